"""Maximising a likelihood over coordinates, with the outer product of its scores as the metric."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gascompile.optimise.search import ascend
from gascompile.optimise.state import CONVERGED, INFEASIBLE, Settings, Trials
from gascompile.shaped.fitting.coordinates import Coordinates
from gascompile.shaped.fitting.likelihood import Likelihood
from gascompile.shaped.fitting.limits import is_definite

FEWEST = 3  # coordinates, up to which differences cost no more than the gradient
FEW = 16  # coordinates, up to which the scores come from differences alone
MOST_DIFFERENCES = 150
MOST_DENSE = 700  # coordinates; past this the metric is diagonal
_PROBES = 8


class Optimum(NamedTuple):
    levelled: np.ndarray
    value: float
    converged: bool
    is_bound: np.ndarray  # for each coordinate


class Objective:
    def __init__(self, likelihood: Likelihood, coordinates: Coordinates) -> None:
        self.likelihood, self.coordinates = likelihood, coordinates
        self.limits, self.layout = coordinates.limits, coordinates.layout
        self.slacks = self.limits.among(coordinates.moving)
        self.errors = np.full(coordinates.count, np.nan)  # rough standard errors, each alone
        self._matrices = [name for name in coordinates.moving if self.layout.is_symmetric(name)]

    def _is_definite(self, x: np.ndarray) -> bool:
        arrays = (self.layout.array(name, self.coordinates.levelled(x)) for name in self._matrices)
        return all(map(is_definite, arrays))

    def terms(self, x: np.ndarray) -> np.ndarray:
        return self.likelihood.terms(self.coordinates.flat(x))

    def value(self, x: np.ndarray) -> float:
        found = float(self.terms(x).sum()) if self._is_definite(x) else np.nan
        return found if np.isfinite(found) and (self.slacks_at(x) >= 0).all() else -np.inf

    def gradient(
        self, x: np.ndarray, weights: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        terms, gradient = self.likelihood.gradient(self.coordinates.flat(x), weights)
        return terms + (
            0.0 if self._is_definite(x) else np.nan
        ), gradient @ self.coordinates.jacobian(x)

    def slacks_at(self, x: np.ndarray) -> np.ndarray:
        if not self.slacks:
            return np.empty(0)
        return self.limits.at(self.slacks, self.layout.arrays(self.coordinates.flat(x)))[0]

    def normals(self, x: np.ndarray) -> np.ndarray:
        return self.limits.jacobian(
            self.slacks, self.coordinates.flat(x)
        ) @ self.coordinates.jacobian(x)

    def steps(self, x: np.ndarray, share: float) -> np.ndarray:
        """For differences: a share of a standard error, towards the side with more room."""
        lower, upper, _ = self.coordinates.box
        below, above = x - lower, upper - x
        plain = 1e-6 * np.abs(x) + 1e-9
        sizes = np.where(np.isfinite(self.errors), share * self.errors, plain)
        sizes = np.clip(sizes, 1e-11 * np.abs(x), np.maximum(below, above) / 1e3)
        room = np.where(np.isnan(self.coordinates.box[2]), np.inf, np.minimum(below, above))
        return np.minimum(sizes, room / 1e3) * np.where(above < below, -1.0, 1.0)

    def _differences(
        self, x: np.ndarray, terms: np.ndarray, among: np.ndarray, share: float
    ) -> np.ndarray:
        found = np.empty((len(terms), len(among)))
        for column, j, step in zip(found.T, among, self.steps(x, share)[among], strict=True):
            moved = x + step * (np.arange(len(x)) == j)
            column[:] = (self.terms(moved) - terms) / (moved[j] - x[j])
        return found

    def by_differences(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The terms and the rows' scores; None at the very edge of the domain."""
        terms = self.terms(x) + (0.0 if self._is_definite(x) else np.nan)
        if not np.isfinite(terms.sum()):
            return terms, np.zeros((1, len(x)))
        scores = self._differences(x, terms, np.arange(len(x)), 2e-5)
        self.errors = (scores**2).sum(axis=0) ** -0.5
        return (terms, scores) if np.isfinite(scores).all() else None

    def metric(self, x: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows' scores, and what to add to the diagonal of their outer product. Where a score
        is too dear, gradients with random signs on the rows give the sum of its squares."""
        coordinates, count = self.coordinates, self.coordinates.count
        rough = {}
        if count > FEW:
            rough = self.likelihood.rough_scores(coordinates.flat(x), coordinates.moving)
        others = self.layout.places(*(name for name in coordinates.moving if name not in rough))
        rest = np.unique(coordinates.basis[others].indices)
        is_probed, diagonal = len(rest) > MOST_DIFFERENCES, np.zeros(count)
        scores = np.zeros((len(terms) if rough or not is_probed else 0, count))
        for name, part in rough.items():
            block = coordinates.basis[self.layout.slices[name]]
            used = np.unique(block.indices)
            scores[:, used] += part @ block[:, used]
        if is_probed:
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(terms)))
            squares = np.mean([self.gradient(x, weights)[1] ** 2 for weights in signs], axis=0)
            scores[:, rest], diagonal[rest] = 0.0, squares[rest] + 0.05 * np.median(squares[rest])
        else:
            scores[:, rest] = self._differences(x, terms, rest, 1e-3)
        np.nan_to_num(scores, copy=False, nan=0.0, posinf=0.0, neginf=0.0)
        own = np.einsum("tj,tj->j", scores, scores)
        with np.errstate(divide="ignore"):
            self.errors = (own + diagonal) ** -0.5
        # With few rows to a coordinate, the outer product is near singular by chance.
        return scores, diagonal + own * min(1.0, count / len(terms)) ** 2 * (count > FEW)


def maximise(
    likelihood: Likelihood, coordinates: Coordinates, tolerance: float, most_trials: int
) -> Optimum:
    """From the anchor. `tolerance` is the gain that is no longer worth a step."""
    objective, (lower, upper, _) = Objective(likelihood, coordinates), coordinates.box
    x = np.clip(coordinates.start, lower, upper)
    with np.errstate(all="ignore"):
        if not coordinates.count:
            value = objective.value(x)
            return Optimum(coordinates.anchor, value, value > -np.inf, np.zeros(0, dtype=bool))
        climb = _by_dense_metric if coordinates.count <= MOST_DENSE else _by_diagonal_metric
        x, value, converged, is_bound = climb(objective, x, tolerance, most_trials)
    return Optimum(coordinates.levelled(x), value, converged, is_bound)


Ending = tuple[np.ndarray, float, bool, np.ndarray]


def _by_dense_metric(
    objective: Objective, x: np.ndarray, tolerance: float, most_trials: int
) -> Ending:
    n, m = len(x), len(objective.slacks_at(x))
    shapes = (), (n,), (n, n), (0, 0), (m,), (m, n)
    trials = Trials(x[None].copy(), *(np.zeros((1, *shape)) for shape in shapes))

    def evaluate(_: np.ndarray, with_curvature: bool) -> None:
        x = trials.params[0]
        if m:
            trials.slacks[0], trials.jacobians[0] = objective.slacks_at(x), objective.normals(x)
        if found := objective.by_differences(x) if n <= FEWEST else None:
            terms, scores = found
            trials.gradients[0], trials.outers[0] = scores.sum(axis=0), scores.T @ scores
        else:
            terms, trials.gradients[0] = objective.gradient(x)
        trials.values[0] = total if np.isfinite(total := terms.sum()) else -np.inf
        if with_curvature and np.isfinite(total) and not found:
            scores, diagonal = objective.metric(x, terms)
            trials.outers[0] = scores.T @ scores + np.diag(diagonal)

    rows = np.array([max(objective.likelihood.filter.nobs, 1)])
    box = objective.coordinates.box
    found = ascend(
        evaluate, trials, Settings(np.arange(n), box, rows, False, False, tolerance, most_trials, 4)
    )
    (status,), (gain,), (binding,) = found.status, found.remaining_gains, found.binding
    value = -np.inf if status == INFEASIBLE else float(found.values[0])
    converged = status == CONVERGED or (abs(gain) < max(1e-5, 100 * tolerance) and value > -np.inf)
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
