"""Several observations together: their covariance, and the law of their weighted sum."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gascompile.data.labels import as_floats, as_pandas
from gascompile.errors import DataError
from gascompile.evaluation.conditional import Conditional
from gascompile.evaluation.filtering import simulate_paths
from gascompile.forecasting import PATHS
from gascompile.forecasting.paths import order_statistics
from gascompile.runtime.kernels import Kernels


@dataclass(frozen=True)
class OneSeries:
    """What a table of forecasts of the weighted sum is about."""

    observations: tuple[str, ...] = ("y",)
    discrete: tuple[bool, ...] = (False,)


def read_weights(weights: Any, names: Sequence[str], columns: Sequence[str]) -> np.ndarray:
    """By the `names` of the observations or by the `columns` of the data. One that is left out has
    weight 0."""
    if isinstance(weights := as_pandas(weights), str) and weights == "equal":
        weights = 1 / len(names)
    if hasattr(weights, "items") and not isinstance(getattr(weights, "index", None), pd.RangeIndex):
        named = {str(label): weight for label, weight in weights.items()}
        if len(named) < len(weights):
            raise DataError("weights names a series twice; keep one.")
        known = names if set(named) <= set(names) else columns or names
        if unknown := [label for label in named if label not in known]:
            raise DataError(
                f"weights has the unknown label {unknown[0]}. Use the model's: {', '.join(known)}."
            )
        weights = [named.get(label, 0.0) for label in known]
    found = as_floats(weights, "weights")
    if found.shape not in ((), (len(names),)):
        raise DataError(
            f"The shapes do not match: weights has shape {found.shape}, but the model needs "
            f"({len(names)},). Give that shape, or one number."
        )
    if not np.isfinite(found).all():
        raise DataError("weights holds NaN or an infinite value; give finite numbers.")
    if not found.any():
        raise DataError("The weights are all 0. Give the share or the amount of each series.")
    return found + np.zeros(len(names))


def weighted(y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """With a last axis of one series. A series without weight does not count, even as NaN."""
    return y[..., weights != 0] @ weights[weights != 0, None]


def is_elliptical(kernels: Kernels) -> bool:
    return len(kernels.facts.observations) > 1 and bool(
        kernels.remembered("elliptical", lambda derived: bool(derived.dynamics.law.ellipse))
    )


def has_exact_sums(kernels: Kernels) -> bool:
    """Whether `WeightedSum` has the law of a weighted sum."""
    return kernels.facts.discrete == [False] or is_elliptical(kernels)


def mean_and_noise(law: Conditional, y: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The mean in each row, and the mean over the rows of the covariance matrix.

    The variances are exact. Without `has_exact_sums` the correlations are those of `y`, which has a
    draw from each row.
    """
    mean, variance = law.moments()
    if is_elliptical(law.kernels):
        scale = law.ellipse()[1]
        return mean, (scale * (variance[:, 0] / scale[:, 0, 0])[:, None, None]).mean(axis=0)
    noise = np.diag(variance.mean(axis=0))
    if y is not None and len(noise) > 1:
        products = (y - mean).T @ (y - mean)
        with np.errstate(all="ignore"):
            ratio = np.where(products.diagonal() == 0, 0, noise.diagonal() / products.diagonal())
            scaled = products * np.sqrt(np.outer(ratio, ratio))
        noise = np.where(np.eye(len(noise), dtype=bool), noise, scaled)
    return mean, noise


@dataclass(frozen=True)
class WeightedSum:
    """Of one continuous observation, or under an elliptical law, it is distributed as a shift plus
    a multiple of the first observation. Each method has a column for the one series."""

    law: Conditional
    weights: np.ndarray

    @cached_property
    def _line(self) -> tuple[np.ndarray, np.ndarray]:
        if len(self.weights) == 1:
            return np.zeros((1, 1)), self.weights[None]
        centre, scale = self.law.ellipse()
        factor = np.sqrt(scale @ self.weights @ self.weights / scale[:, 0, 0])[:, None]
        return weighted(centre, self.weights) - factor * centre[:, :1], factor

    @property
    def turns_over(self) -> bool:
        """Whether the lower tail of the sum is the upper one of the observation."""
        return len(self.weights) == 1 and self.weights[0] < 0

    def of_first(self, values: np.ndarray) -> np.ndarray:
        """The sums that stand for these values of the first observation."""
        return self._line[0] + self._line[1] * values[..., :1]

    def _as_first(self, y: np.ndarray) -> np.ndarray:
        return np.repeat((y - self._line[0]) / self._line[1], len(self.weights), axis=1)

    def moments(self) -> list[np.ndarray]:
        mean, variance = self.law.moments()
        return [self.of_first(mean), self._line[1] ** 2 * variance[:, :1]]

    def quantile(self, p: Any) -> np.ndarray:
        return self.of_first(self.law.quantile(1 - p if self.turns_over else p))

    def cdf(self, y: np.ndarray) -> np.ndarray:
        found = self.law.cdf(self._as_first(y))[:, :1]
        return np.where(np.isnan(y), np.nan, 1 - found if self.turns_over else found)

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        density = self.law.logpdf if len(self.weights) == 1 else self.law.first_logpdf
        return density(self._as_first(y)) - np.log(np.abs(self._line[1][:, 0]))


def scored(
    law: Conditional, weights: np.ndarray, y: np.ndarray, levels: Sequence[float], uniforms: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row of the law: the sum's quantiles, and the log-density and the PIT of that of y.

    Where they are simulated, every row has the same random numbers, so that no forecast depends on
    how many follow.
    """
    y, rows = weighted(y, weights), len(y)
    quantiles, pit = np.full((rows, len(levels), 1), np.nan), np.full((rows, 1), np.nan)
    if has_exact_sums(law.kernels):
        total = WeightedSum(law, weights)
        for j, p in enumerate(levels):
            quantiles[:, j] = total.quantile(p)
        return quantiles, total.logpdf(y), total.cdf(y)
    for t, start in enumerate(law.carried):
        x, rng = law.x[t : t + 2], np.random.default_rng(0)
        try:
            drawn = simulate_paths(law.kernels, law.params, start, x, PATHS, rng)
        except DataError:
            break
        draws = weighted(drawn.y[:, 0], weights)
        quantiles[t] = order_statistics(draws, levels)[: len(levels)]
        pit[t] = (draws < y[t]).mean() + uniforms[t, 0] * (draws == y[t]).mean()
    return quantiles, np.full(rows, np.nan), np.where(np.isnan(y), np.nan, pit)


def backtest_notes(kernels: Kernels) -> list[str]:
    note = (
        "The weighted sum has no formula under this law, so its quantiles and the PIT come from "
        f"{PATHS:,} draws for each row, and there is no log score."
    )
    return [] if has_exact_sums(kernels) else [note]
