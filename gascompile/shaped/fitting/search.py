"""Maximising a likelihood over coordinates, with the outer product of its scores as the metric."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gascompile.optimise.search import ascend
from gascompile.optimise.state import CONVERGED, INFEASIBLE, Settings, Trials
from gascompile.shaped.fitting.coordinates import Coordinates
from gascompile.shaped.fitting.likelihood import Likelihood
from gascompile.shaped.fitting.objective import Objective

FEWEST = 3  # coordinates, up to which differences cost no more than the gradient
_CHEAP_NEWTON = 40  # up to which Hessians may serve most of a search
MOST_NEWTON = 150  # up to which a Hessian is worth its gradients
MOST_DENSE = 700  # past which the metric is diagonal
_RIDGE = 1e-8


class Optimum(NamedTuple):
    levelled: np.ndarray
    value: float
    converged: bool
    is_bound: np.ndarray  # for each coordinate


def maximise(
    likelihood: Likelihood, coordinates: Coordinates, tolerance: float, is_rough: bool = False
) -> Optimum:
    """From the anchor. `tolerance` is the gain that is no longer worth a step. A search that
    `is_rough` only serves to start another, and soon gives up."""
    objective, (lower, upper, _) = Objective(likelihood, coordinates), coordinates.box
    x = np.clip(coordinates.start, lower, upper)
    with np.errstate(all="ignore"):
        if not coordinates.count:
            value = objective.value(x)
            return Optimum(coordinates.anchor, value, value > -np.inf, np.zeros(0, dtype=bool))
        for climb, trials in _methods(len(x), is_rough):
            x, value, converged, is_bound = climb(objective, x, tolerance, trials)
            if converged or value == -np.inf:
                break
    return Optimum(coordinates.levelled(x), value, converged, is_bound)


Ending = tuple[np.ndarray, float, bool, np.ndarray]


def _methods(count: int, is_rough: bool) -> list[tuple[Callable[..., Ending], int]]:
    """In turn until one converges, each with its most trials. The outer product is a poor metric
    for a model that is far from the truth, as a static one is."""
    newton = partial(_by_dense_metric, newton=True)
    if is_rough:
        first = _by_dense_metric if count <= MOST_DENSE else _by_diagonal_metric
        return [(first, 8), *[(newton, 20)] * (count <= _CHEAP_NEWTON)]
    if count <= MOST_NEWTON:
        trials = (30 + count // 2, 100, 300) if count <= _CHEAP_NEWTON else (200, 12, 100)
        return list(zip((_by_dense_metric, newton, _by_dense_metric), trials, strict=True))
    return [*[(_by_dense_metric, 200)] * (count <= MOST_DENSE), (_by_diagonal_metric, 900)]


def _by_dense_metric(
    objective: Objective, x: np.ndarray, tolerance: float, most_trials: int, newton: bool = False
) -> Ending:
    n, m = len(x), len(objective.slacks_at(x))
    shapes = (), (n,), (n, n), (n * newton,) * 2, (m,), (m, n)
    trials = Trials(x[None].copy(), *(np.zeros((1, *shape)) for shape in shapes))

    def evaluate(problems: np.ndarray, with_curvature: bool) -> None:
        x = trials.params[0]
        if m:
            trials.slacks[0], trials.jacobians[0] = objective.slacks_at(x), objective.normals(x)
        if found := objective.by_differences(x) if n <= FEWEST and not newton else None:
            terms, scores = found
            trials.gradients[0], trials.outers[0] = scores.sum(axis=0), scores.T @ scores
        else:
            terms, trials.gradients[0] = objective.gradient(x)
        trials.values[0] = total if np.isfinite(total := terms.sum()) else -np.inf
        if with_curvature and np.isfinite(total) and newton:
            scores, hessian, _ = objective.curvature(x, central=False)
            scores = np.nan_to_num(scores)
            trials.outers[0], trials.hessians[0] = scores.T @ scores, hessian
        elif with_curvature and np.isfinite(total) and not found:
            scores, diagonal = objective.metric(x, terms)
            trials.outers[0] = scores.T @ scores + np.diag(diagonal)
        if with_curvature or found:  # so that rounding leads nowhere in a flat direction
            ridge = np.diag(_RIDGE * trials.outers[0].diagonal())
            trials.outers[0] += ridge
            trials.hessians[0] -= ridge if newton else 0.0

    rows = np.array([max(objective.likelihood.filter.nobs, 1)])
    box = objective.coordinates.box
    found = ascend(
        evaluate,
        trials,
        Settings(np.arange(n), box, rows, newton, False, tolerance, most_trials, 4),
    )
    (status,), (gain,), (binding,) = found.status, found.remaining_gains, found.binding
    value = -np.inf if status == INFEASIBLE else float(found.values[0])
    converged = status == CONVERGED or (abs(gain) < max(1e-5, tolerance) and value > -np.inf)
    is_bound = (
        binding[:n] | binding[n : 2 * n] | found.normals[0, 2 * n :][binding[2 * n :]].any(axis=0)
    )
    return trials.params[0], value, bool(converged), is_bound


def _by_diagonal_metric(
    objective: Objective, x: np.ndarray, tolerance: float, most_trials: int
) -> Ending:
    """scipy's L-BFGS-B in units of standard errors, which are measured anew every few dozen
    steps."""
    from scipy.optimize import minimize

    (lower, upper, origin), value = objective.coordinates.box, objective.value(x)
    converged, is_bound = False, np.zeros(len(x), dtype=bool)
    for _ in range(max(1, most_trials // 60) if value > -np.inf else 0):
        scores, diagonal = objective.metric(x, objective.terms(x))
        units = np.nan_to_num(
            (np.einsum("tj,tj->j", scores, scores) + diagonal) ** -0.5, posinf=0.0
        )
        units = np.where(units > 0, np.minimum(units, upper - lower), 1e-3)
        near = np.where(np.isnan(origin), 0.0, np.abs(x - origin) / 100)
        del scores

        def fall(
            u: np.ndarray, x: np.ndarray = x, units: np.ndarray = units, at: float = value
        ) -> tuple[float, np.ndarray]:
            terms, gradient = objective.gradient(point := x + units * u)
            if (
                np.isfinite(terms.sum() + gradient.sum())
                and (objective.slacks_at(point) >= 0).all()
            ):
                return at - terms.sum(), -gradient * units
            return 1e3 + u @ u, 2 * u  # a wall that the line search can back away from

        bounds = np.transpose([lower + near - x, upper - near - x] / units)
        options = {"maxfun": 60, "maxcor": 20, "ftol": 0.0, "gtol": tolerance**0.5}
        found = minimize(fall, 0 * x, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        x, value = np.clip(x + units * found.x, lower, upper), value - found.fun
        is_bound = (found.x <= bounds[:, 0]) | (found.x >= bounds[:, 1])
        slope = np.where(is_bound, 0.0, found.jac)
        if (converged := bool(slope @ slope < 1e-5 * len(x))) or -found.fun < tolerance:
            break
    return x, value, converged, is_bound
