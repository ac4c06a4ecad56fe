"""Checks on a fit: what is left to predict, and how long the filter remembers."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gascompile.estimation.problems import problems_of
from gascompile.estimation.smoothing import rows_at
from gascompile.evaluation.loss_quantiles import MovingQuantile, moving_quantiles, moving_values
from gascompile.inference.fit import Fit
from gascompile.inference.sandwich import linearised

LAGS = 10


class Check(NamedTuple):
    name: str
    statistic: float
    pvalue: float


def chi_square_tail(statistic: float, degrees: int) -> float:
    """P(X > statistic). Written out, since importing scipy would slow every fit from the shell."""
    if not 0 < statistic < math.inf:
        return 1.0 if statistic <= 0 else 0.0 if statistic > 0 else math.nan
    half = statistic / 2
    powers = np.arange(degrees % 2 / 2, degrees / 2 - 0.75)
    terms = [math.exp(p * math.log(half) - half - math.lgamma(p + 1)) for p in powers]
    return min(1.0, sum(terms) + degrees % 2 * math.erfc(math.sqrt(half)))


def ljung_box(values: np.ndarray, lags: int = LAGS) -> tuple[float, float]:
    """The statistic of Ljung and Box (1978) and its p-value. Missing values are left out."""
    values = values[np.isfinite(values)]
    n = len(values)
    if n <= lags + 1 or np.ptp(values) == 0:
        return math.nan, math.nan
    centred = (values - values.mean()) / np.ptp(values)
    sums = np.array([centred[k:] @ centred[: n - k] for k in range(lags + 1)])
    statistic = float(
        n * (n + 2) * np.sum((sums[1:] / sums[0]) ** 2 / (n - np.arange(1, lags + 1)))
    )
    return statistic, chi_square_tail(statistic, lags)


def serial_checks(fit: Fit, lags: int = LAGS) -> list[Check]:
    """Ljung-Box on each PIT and on each linked state's score."""
    facts = fit.kernels.facts
    scores = fit.conditional.score(fit.sample.y)[fit.sample.counted]
    with_pit = () if fit.kernels.loss else facts.observations
    columns = [(f"PIT of {y}", fit.pit[:, i]) for i, y in enumerate(with_pit)]
    columns += [
        (f"score of {f}", scores[:, i])
        for i, f in enumerate(facts.states)
        if facts.search.identified[i]
    ]
    return [Check(f"Ljung-Box, {name}", *ljung_box(values, lags)) for name, values in columns]


def quantile_paths(fit: Fit) -> list[tuple[MovingQuantile, np.ndarray, np.ndarray]]:
    """Each quantile that the fit's loss defines, its path, and whether each row that counts is
    below it."""
    quantiles, y = moving_quantiles(fit.kernels, fit.setup.fixed), fit.sample.y
    values = moving_values(fit.conditional) if quantiles else np.empty(0)
    return [
        (q, values[:, q.column], (y[:, q.observation] < values[:, q.column])[fit.sample.counted])
        for q in quantiles
    ]


def lyapunov_exponent(fit: Fit) -> float:
    """Negative if the filter forgets its start. One that follows a loss may do so through its
    jumps alone, so their mean effect counts."""
    kernels, x = fit.kernels, fit.sample.x
    if kernels.loss and kernels.loss.jumps:
        problem = problems_of(kernels, [fit.sample]).starting("given", fit.first[None])
        twin = linearised(problem, rows_at(problem, fit.params))
        kernels, x = twin.kernels, twin.x
    return kernels.kernel("lyapunov")(fit.sample.y, x, fit.params, fit.first)
