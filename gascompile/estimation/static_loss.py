"""The constant states that minimise a loss."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gascompile.data.arguments import inside
from gascompile.estimation.ascent import maximise
from gascompile.estimation.grid import grid_of
from gascompile.estimation.problems import Problems
from gascompile.estimation.smoothing import SHARP, Rows, alone, rows_of, smoothed
from gascompile.estimation.space import Space
from gascompile.evaluation.conditional import Conditional
from gascompile.evaluation.filtering import carried_from

_SCAN_ROWS = 256
_LEVELS = (0.01, 0.1, 0.5, 0.9, 0.99)
_PLAIN = (0.0, 1.0, -1.0, 0.3, 3.0, -3.0)
_SHARES = (0.5, 0.1, 0.9)
_EXACT = 1e-6  # a tolerance below this asks for the minimum of the loss itself


@np.errstate(over="ignore", invalid="ignore")  # a loss may have no lower bound
def static_minima(
    rows: Problems, held: Mapping[str, float], tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each problem: the unknowns of `Facts.static`, the loss's curvature in each state, and
    its weight."""
    space = grid_of(rows.kernels, tuple(held.items())).space
    given = np.array([held.get(name, 0.0) for name in rows.kernels.facts.static])
    found = [_minimum(alone(rows, i), space, given, tolerance) for i in range(len(rows))]
    params, curvatures, weights = map(np.array, zip(*found, strict=True))
    return params, curvatures, weights


def _minimum(
    problem: Problems, space: Space, given: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray, float]:
    k = len(problem.kernels.facts.states)
    point = _scanned(problem, space, given)
    if not len((at := _rows_at(problem, point)).losses):
        return point, np.ones(k), 1.0
    point, sharpness = _descended(problem, space, point, at)
    if idle := _idle_states(smoothed(problem, sharpness, 1.0), space, point):
        # A custom update need not reach every level, so the constants carry it where they can.
        for level in (0.0, 1.0):
            point_, space_ = point.copy(), space.holding(idle)
            point_[idle] = level
            point_ = _scanned(problem, space_, point_)
            if len((at := _rows_at(problem, point_)).losses):
                space, (point, sharpness) = space_, _descended(problem, space_, point_, at)
                break
    at = _rows_at(problem, point, sharpness)
    for power in range(1, 10 if tolerance < _EXACT and len(sharpness) else 0):
        sharper = smoothed(problem, 6.0**power * sharpness, at.weight)
        point = maximise(sharper, point[None], space, tolerance).params[0]
    curvatures = at.state_curvatures.mean(axis=0)
    return point, np.where(curvatures > 0, curvatures, at.weight * at.scores.var(axis=0)), at.weight


def _descended(
    problem: Problems, space: Space, point: np.ndarray, at: Rows
) -> tuple[np.ndarray, np.ndarray]:
    """With the last sharpness. The ramps are as wide as the switches' spread, which hardly depends
    on where the search starts."""
    weight = 1 / (at.losses.std() or 1.0)
    for tolerance in (1e-2, 1e-14):
        spread = np.abs(at.switches - at.switches.mean(axis=0)).mean(axis=0)
        sharpness = 1 / np.maximum(0.7 * spread, 1 / SHARP)
        point = maximise(
            smoothed(problem, sharpness, weight), point[None], space, tolerance
        ).params[0]
        weight = (at := _rows_at(problem, point, sharpness)).weight
    return point, sharpness


def _idle_states(problem: Problems, space: Space, point: np.ndarray) -> list[int]:
    """Those that do nothing which the free constants could not do, as f in a * exp(f)."""
    k, free = len(problem.kernels.facts.states), np.flatnonzero(space.slots >= 0).tolist()
    kept, idle = [j for j in free if j >= k], list[int]()
    if not kept:
        return []
    lower = problem.at(point[None]).run().outers[0]
    sizes = np.sqrt(np.maximum(lower.diagonal(), 1e-300))
    outer = np.nan_to_num((lower + np.tril(lower, -1).T) / np.outer(sizes, sizes))

    def rank(places: list[int]) -> int:
        return int(np.linalg.matrix_rank(outer[np.ix_(places, places)], 1e-10, hermitian=True))

    for j in (j for j in free if j < k):
        (idle if rank([*kept, j]) == rank(kept) else kept).append(j)
    return idle


def _rows_at(problem: Problems, point: np.ndarray, sharpness: np.ndarray | float = SHARP) -> Rows:
    facts = problem.kernels.facts
    k, c = len(facts.states), len(facts.covariates)
    params = np.array([*map(inside, facts.lows, facts.highs)])
    params[[facts.parameters.index(name) for name in facts.static[k:]]] = point[k:]
    carried = carried_from(facts, np.tile(point[:k], (len(problem.y), 1)))
    for lag, values in zip(facts.layout.lags, problem.x[:-1, c:].T, strict=True):
        carried[:, facts.layout.place_of(lag)] = values
    law = Conditional(problem.kernels, params, carried, problem.x[:, :c])
    return rows_of(law, problem.y, sharpness)


def _scanned(problem: Problems, space: Space, given: np.ndarray) -> np.ndarray:
    """Change one unknown at a time to its best candidate, while that lowers the loss."""
    facts, free = problem.kernels.facts, np.flatnonzero(space.slots >= 0)
    if not len(free):
        return given
    guesses = dict(zip(facts.parameters, facts.search.guesses, strict=True))
    pool = _statistics(problem.y)
    options = [
        _candidates(pool, space.lows[j], space.highs[j], guesses.get(facts.static[j])) for j in free
    ]
    owners, values = free.repeat([*map(len, options)]), np.concatenate(options)
    trials = smoothed(problem.truncated(_SCAN_ROWS), SHARP, 1.0)
    best, reached, rng = given.copy(), -np.inf, np.random.default_rng(0)
    best[free] = [own[0] for own in options]
    for round_ in range(40):
        points = np.tile(best, (len(values), 1))
        points[np.arange(len(values)), owners] = values
        found = np.nan_to_num(trials.at(points).run_values().values, nan=-np.inf, neginf=-np.inf)
        if found.max() == -np.inf:  # no single change is valid, so try another corner
            best[free] = [rng.choice(own) for own in options]
        elif found.max() > reached and (round_ <= 2 * len(free) or reached == -np.inf):
            best, reached = points[found.argmax()], found.max()
        else:
            break
    return best


def _statistics(y: np.ndarray) -> np.ndarray:
    """Values in the units of each observation, of its square, its inverse and its logarithm."""
    places = np.sort(y, axis=0)[(np.array(_LEVELS) * len(y)).astype(int)]
    sizes = np.concatenate([y.std(axis=0), y.var(axis=0), np.abs(places[[0, 2, 4]]).ravel()])
    sizes = sizes[sizes > 0]
    signed = np.concatenate([places.ravel(), sizes, 1 / sizes[:2], np.log(sizes)])
    return np.concatenate([_PLAIN, signed, -signed])


def _candidates(pool: np.ndarray, low: float, high: float, guess: float | None) -> np.ndarray:
    """The first is the default."""
    if np.isfinite(high - low):
        pool = np.append(low + (high - low) * np.array(_SHARES), pool)
    elif (end := low if np.isfinite(low) else high) and np.isfinite(end):
        pool = np.append(end + pool[: len(_PLAIN)], pool)
    pool = pool if guess is None else np.append(guess, pool)
    return pool[(low < pool) & (pool < high)]
