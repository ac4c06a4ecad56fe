"""The coefficients of the same diffusion, at another interval or with states in other units."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from gascompile.errors import LimitError
from gascompile.runtime.kernels import Kernels

_MISFIT = 1e-7


def rescaled(
    kernels: Kernels, params: np.ndarray, ratio: float, state: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """Parameters under which the states' drift and covariance are `ratio` times as large."""
    if ratio == 1:
        return params.copy()
    found, recursions = params.copy(), kernels.facts.update.recursions
    for c in filter(None, recursions):
        found[[c.omega, *c.gammas]] *= ratio
        found[c.alphas] *= np.sqrt(ratio)
        found[c.betas] = 1 - ratio * (1 - found[c.betas])
    if all(c and c.power is not None for c in recursions):
        return found
    return _matched(kernels, params, found, state, x, ratio, np.ones(len(state)))


def stretched(
    kernels: Kernels,
    params: np.ndarray,
    names: Collection[str],
    factor: float,
    state: np.ndarray,
    x: np.ndarray,
) -> np.ndarray:
    """Parameters under which the named states and constants are `factor` times as large.

    The noise of the observations must not depend on them.
    """
    facts = kernels.facts
    found = params * np.where([name in names for name in facts.parameters], factor, 1.0)
    chosen = [c for f, c in zip(facts.states, facts.update.recursions, strict=True) if f in names]
    for c in filter(None, chosen):
        found[[c.omega, *c.gammas, *c.alphas]] *= factor
    if factor == 1 or all(c and c.power is not None for c in chosen):
        return found
    factors = np.where([f in names for f in facts.states], factor, 1.0)
    return _matched(kernels, params, found, state, x, 1.0, factors)


def _matched(
    kernels: Kernels,
    params: np.ndarray,
    guess: np.ndarray,
    state: np.ndarray,
    x: np.ndarray,
    ratio: float,
    stretch: np.ndarray,
) -> np.ndarray:
    """A driver or an update may mix drift and noise in one coefficient, so match the moments.

    The interval grows by `ratio` and each state by `stretch`. The constants are those of `guess`.
    """
    from scipy.optimize import least_squares

    from gascompile.algebra.evaluate import Evaluator

    facts, moments = kernels.facts, kernels.derived.moments
    dynamics, sums = moments.dynamics, len(moments.sums)
    free = [i for i, name in enumerate(facts.parameters) if name not in facts.static]
    states = state + np.where(state == 0, 1.0, state) * np.random.default_rng(0).uniform(
        -0.2, 0.2, (8, len(state))
    )
    pairs = [(i, j) for j in range(sums, len(moments.drift)) for i in range(j + 1)]
    entries = [*moments.drift[sums:], *(moments.covariance[pair] for pair in pairs)]
    entries = [entry.xreplace(dynamics.model.links) for entry in entries]
    noise = np.append(np.ones(sums), np.sqrt(ratio) * stretch)
    growth = np.append(ratio * stretch, [noise[i] * noise[j] for i, j in pairs])[:, None]

    def values(constants: np.ndarray, chosen: np.ndarray, at: np.ndarray) -> np.ndarray:
        point = constants.copy()
        point[free] = chosen
        symbols = (*dynamics.states, *dynamics.covariates, *dynamics.parameters)
        value = Evaluator(dict(zip(symbols, (*at.T, *x, *point), strict=True)))
        with np.errstate(all="ignore"):
            return np.array([value(entry) + np.zeros(len(at)) for entry in entries])

    before = values(params, params[free], states)
    sizes = np.nanmax(np.abs(before), axis=1, keepdims=True)
    chosen, steps = guess[free], 1
    if None in facts.update.recursions:
        # By small changes, so that each coefficient keeps its sign.
        chosen, steps = params[free], int(np.ceil(np.abs(np.log(ratio * stretch)).max() / 0.7))
    for share in np.arange(1, steps + 1) / steps:
        factors, at = growth**share, states * stretch**share
        aim, unit = before * factors, np.where(sizes > 0, sizes * factors, 1.0)
        # The drift is f' - f, so near a unit root it is known only to the rounding of f.
        rounding = 1e-14 * max(1.0, ratio**share) * np.abs(at).max(axis=0)[:, None]
        unit[: len(state)] = np.maximum(unit[: len(state)], rounding / _MISFIT)
        solution = least_squares(
            lambda p, at, aim, unit: np.nan_to_num((values(guess, p, at) - aim) / unit).ravel(),
            chosen,
            x_scale="jac",
            xtol=1e-15,
            ftol=1e-15,
            gtol=1e-15,
            args=(at, aim, unit),
        )
        chosen = solution.x
    if np.abs(solution.fun).max() > _MISFIT:
        raise LimitError(
            "No values of this update's coefficients give the same diffusion at another step. "
            "Give the drift and the noise coefficients of their own."
        )
    guess[free] = chosen
    return guess
