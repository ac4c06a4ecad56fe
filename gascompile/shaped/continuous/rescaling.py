"""The coefficients of the same diffusion at another interval."""

from __future__ import annotations

import numpy as np
import sympy as sp

from gascompile.errors import LimitError
from gascompile.language.symbols import kind_of
from gascompile.shaped.continuous.coefficients import Coefficients
from gascompile.shaped.fitting.layout import Arrays, Layout
from gascompile.shaped.formulas.nodes import holds

_MISFIT = 1e-7
_MOST_MATCHED = 1500  # coefficients that are found by least squares
_POINTS = 6


def rescaled(numbers: Coefficients, ratio: float, state: Arrays) -> Arrays:
    """Values under which the states' drift and covariance are `ratio` times as large."""
    found, moments, derived = dict(numbers.values), numbers.moments, numbers.derived
    if ratio == 1:
        return found
    unsettled = []
    for f in derived.states:
        drift, own = moments.steps[f].drift, derived.signature.coefficients.get(f)
        if drift is None:
            raise LimitError(
                f"The drift of {f} has no formula, so its coefficients at another step cannot be "
                "found. Drive it by scores, or use step=1."
            )
        if own:
            found |= {s.name: ratio * found[s.name] for s in (own.omega, *own.gammas)}
            found |= {s.name: np.sqrt(ratio) * found[s.name] for s in own.alphas}
            found |= {s.name: 1 - ratio * (1 - found[s.name]) for s in own.betas}
        if not own or holds(drift, *own.alphas):
            unsettled.append(moments.steps[f].change)
    if not unsettled:
        return found
    free = [p for p in derived.signature.parameters if not holds(derived.logpdf, p)]
    free = [p for p in free if holds(sp.Tuple(*unsettled), p)]
    noises = sp.Tuple(*(moments.steps[f].noise or 0 for f in derived.model.update))
    found |= {p.name: np.sqrt(ratio) * numbers.values[p.name] for p in free if holds(noises, p)}
    return _matched(numbers, Layout(free, numbers.axes), found, ratio, state)


def _near(numbers: Coefficients, state: Arrays) -> list[Arrays]:
    """States within the domain, among which no two coefficients do the same work."""
    rng, found = np.random.default_rng(0), []
    widest = max(
        numbers.axes.shape(f)[0] if len(f.shape) == 1 else 1 for f in numbers.derived.states
    )
    for _ in range(10 * (_POINTS + widest)):
        point = {}
        for f in numbers.derived.states:
            value = state[f.name]
            if kind_of(f) == "covariance":
                turn = np.eye(len(value)) + rng.uniform(-0.2, 0.2, value.shape) / len(value) ** 0.5
                turn = np.linalg.cholesky(value) @ turn
                point[f.name] = turn @ turn.T
            else:
                sizes = np.where(value == 0, 1.0, value)
                point[f.name] = value + sizes * rng.uniform(-0.2, 0.2, value.shape)
        found += [point] if numbers.is_inside(point) else []
        # A full matrix of coefficients takes as many points as it has columns.
        if len(found) == _POINTS + (widest if numbers.derived.model.update else 0):
            break
    return found or [state]


def _matched(
    numbers: Coefficients, free: Layout, guess: Arrays, ratio: float, state: Arrays
) -> Arrays:
    """A driver or an update may mix drift and noise in one coefficient, so match both. The noise is
    matched at the same random numbers."""
    from scipy.optimize import least_squares

    if free.count > _MOST_MATCHED:
        raise LimitError(
            f"This update has {free.count:,} coefficients, and those at another step are found for "
            f"up to {_MOST_MATCHED:,}. Use step=1, or a driver whose mean is 0."
        )
    points, layout, moments = _near(numbers, state), numbers.layout, numbers.moments
    states = {name: np.array([point[name] for point in points]) for name in state}
    owners = np.repeat(range(len(state)), [len(layout.cells[name]) for name in state])

    def values(given: Arrays) -> np.ndarray:
        trial, rng = Coefficients(moments, numbers.axes, given), np.random.default_rng(1)
        if moments.is_closed:
            noises, normals = moments.gaussian
            drawn = {w: rng.normal(size=(len(points), *numbers.axes.shape(w))) for w in normals}
            noise = trial.flat(trial.at(states, drawn), noises)
        else:
            noise = np.subtract(*(trial.drawn(states, len(points), rng) for _ in range(2)))
        return np.array([trial.known_drift(states), noise])[..., layout.places(*state)]

    aim = values(numbers.values) * np.array([ratio, np.sqrt(ratio)])[:, None, None]
    sizes = np.array([np.abs(aim[..., owners == i]).max(axis=(1, 2)) for i in range(len(state))]).T
    # The drift is f' - f, so near a unit root it is known only to the rounding of f.
    rounding = 1e-14 * max(1.0, ratio) * np.array([np.abs(x).max() for x in states.values()])
    unit = np.maximum(sizes, np.maximum(rounding / _MISFIT, 1e-300))[:, None, owners]

    def misfit(flat: np.ndarray) -> np.ndarray:
        return np.nan_to_num((values(guess | free.arrays(flat)) - aim) / unit, nan=1e9).ravel()

    flat = free.flat(guess)
    if free.count and np.abs(misfit(flat)).max() > _MISFIT / 1000:
        method = "lm" if aim.size >= free.count else "trf"
        flat = least_squares(misfit, flat, method=method, x_scale="jac", xtol=1e-11, gtol=1e-13).x
    if np.abs(misfit(flat)).max() > _MISFIT:
        raise LimitError(
            "No values of this update's coefficients give the same diffusion at another step. "
            "Give the drift and the noise coefficients of their own."
        )
    return guess | free.arrays(flat)
