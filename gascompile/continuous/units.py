"""What a model's mean and variance hang on, so that a fit can be told in other units."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from itertools import combinations, islice

import numpy as np

from gascompile.evaluation.conditional import Conditional

_ROWS = 64
_MOST_SUBSETS = 1024
_INCREMENT = 1e-4


def _centre_and_spread(law: Conditional) -> list[np.ndarray]:
    """The mean and the variance; without those, the median and the squared interquartile range."""
    moments = law.moments()
    if np.isfinite(moments).all():
        return moments
    return [law.quantile(0.5), (law.quantile(0.75) - law.quantile(0.25)) ** 2]


def relative_volatility(law: Conditional, covariance: np.ndarray, step: float) -> np.ndarray:
    """For each observation's variance v, the kappa of dv = ... + kappa v dW, by Ito's formula.

    `law` has one row. `covariance` is that of the states there, per unit of time.
    """
    k = len(covariance)
    increments = np.diag(_INCREMENT * np.sqrt(step * covariance.diagonal()))
    near = law.repeated(2 * k + 1)
    near.carried[: 2 * k, :k] += np.vstack([increments, -increments])
    variance = _centre_and_spread(near)[1]
    widths = (near.carried[:k] - near.carried[k : 2 * k]).diagonal()[:, None]
    jacobian = (variance[:k] - variance[k : 2 * k]) / np.where(widths > 0, widths, np.inf)
    squares = np.einsum("ij,ik,kj->j", jacobian, covariance, jacobian)
    return np.sqrt(np.maximum(squares, 0)) / variance[-1]


def _times(law: Conditional, names: Collection[str], factor: float) -> Conditional:
    facts, carried = law.kernels.facts, law.carried.copy()
    carried[:, : len(facts.states)] *= np.where([f in names for f in facts.states], factor, 1.0)
    params = law.params * np.where([name in names for name in facts.parameters], factor, 1.0)
    return replace(law, params=params, carried=carried)


def in_units_of_the_mean(path: Conditional) -> tuple[str, ...] | None:
    """The states and constants that, halved together, halve the mean along `path` and leave the
    variance alone. None if there are no such ones."""
    rows = np.arange(0, len(path.carried), 1 + len(path.carried) // _ROWS)
    law = replace(path, carried=path.carried[rows], x=path.x[np.append(rows, -1)])
    mean, variance = _centre_and_spread(law)
    rounding = 1e-9 * (np.abs(mean) + 1e-3 * np.sqrt(variance))

    def means_if_halved(names: Collection[str]) -> np.ndarray:
        found, spread = _centre_and_spread(_times(law, names, 0.5))
        return found if np.allclose(spread, variance, rtol=1e-9, atol=0) else np.nan * found

    if (np.abs(mean) <= rounding).all():
        return ()
    movers = [
        name
        for name in law.kernels.facts.static
        if (np.abs(means_if_halved([name]) - mean) > rounding).any()
    ]
    subsets = (s for size in range(len(movers), 0, -1) for s in combinations(movers, size))
    for names in islice(subsets, _MOST_SUBSETS):
        if (np.abs(means_if_halved(names) - mean / 2) <= rounding).all():
            return names
    return None
