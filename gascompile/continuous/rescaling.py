"""The coefficients of the same diffusion, when observations come at another interval."""

from __future__ import annotations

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
    found, recursions = params.copy(), kernels.facts.recursions
    for c in filter(None, recursions):
        found[[c.omega, *c.gammas]] *= ratio
        found[c.alphas] *= np.sqrt(ratio)
        found[c.betas] = 1 - ratio * (1 - found[c.betas])
    if all(c and c.power is not None for c in recursions):
        return found
    return _matched(kernels, params, found, ratio, state, x)


def _matched(
    kernels: Kernels,
    params: np.ndarray,
    guess: np.ndarray,
    ratio: float,
    state: np.ndarray,
    x: np.ndarray,
) -> np.ndarray:
    """A driver or an update may mix drift and noise in one coefficient, so match the moments."""
    from scipy.optimize import least_squares

    from gascompile.expectation.evaluate import Evaluator

    facts, moments = kernels.facts, kernels.program.moments
    dynamics, sums = moments.dynamics, len(moments.sums)
    free = [i for i, name in enumerate(facts.parameters) if name not in facts.static]
    states = state + np.where(state == 0, 1.0, state) * np.random.default_rng(0).uniform(
        -0.2, 0.2, (8, len(state))
    )
    pairs = [(i, j) for j in range(sums, len(moments.drift)) for i in range(j + 1)]
    entries = [*moments.drift[sums:], *(moments.covariance[pair] for pair in pairs)]
    entries = [entry.xreplace(dynamics.model.links) for entry in entries]
    powers = np.array([1.0] * len(state) + [0.5 if i < sums else 1.0 for i, _ in pairs])
    known = dict(zip((*dynamics.states, *dynamics.covariates), (*states.T, *x), strict=True))

    def values(chosen: np.ndarray) -> np.ndarray:
        point = params.copy()
        point[free] = chosen
        value = Evaluator(known | dict(zip(dynamics.parameters, point, strict=True)))
        with np.errstate(all="ignore"):
            return np.array([value(entry) + np.zeros(len(states)) for entry in entries])

    before = values(params[free])
    sizes = np.nanmax(np.abs(before), axis=1, keepdims=True)
    chosen, steps = guess[free], 1
    if None in facts.recursions:
        # By small changes of the interval, so that each coefficient keeps its sign.
        chosen, steps = params[free], int(np.ceil(abs(np.log(ratio)) / 0.7))
    for partial in ratio ** (np.arange(1, steps + 1) / steps):
        factors = partial ** powers[:, None]
        aim, unit = before * factors, np.where(sizes > 0, sizes * factors, 1.0)
        # The drift is f' - f, so near a unit root it is known only to the rounding of f.
        rounding = 1e-14 * max(1.0, partial) * np.abs(states).max(axis=0)[:, None]
        unit[: len(state)] = np.maximum(unit[: len(state)], rounding / _MISFIT)
        solution = least_squares(
            lambda p, aim=aim, unit=unit: np.nan_to_num((values(p) - aim) / unit).ravel(),
            chosen,
            x_scale="jac",
            xtol=1e-15,
            ftol=1e-15,
            gtol=1e-15,
        )
        chosen = solution.x
    if np.abs(solution.fun).max() > _MISFIT:
        raise LimitError(
            "No values of this update's coefficients give the same diffusion at another step. "
            "Give the drift and the noise coefficients of their own."
        )
    guess[free] = chosen
    return guess
