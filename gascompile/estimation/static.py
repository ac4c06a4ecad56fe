"""The fit with constant states, which gives start values and the "sample" first state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gascompile.errors import DataError
from gascompile.estimation.ascent import Space, maximise
from gascompile.estimation.problems import Evaluation, Problems
from gascompile.facts import Facts
from gascompile.runtime.kernels import Kernels

SAMPLE_ROWS = 100
_SCAN_ROWS = 48
_PLAIN_REALS = (0.5, 0.0, -0.5, 5.0)
_PLAIN_DISTANCES = (2.0, 0.3, 1.0, 6.0, 30.0)
_PLAIN_SHARES = (0.5, 0.1, 0.3, 0.7, 0.9)


@dataclass(frozen=True)
class StaticFit:
    """Columns follow `Facts.static`: the states, then the density's parameters."""

    params: np.ndarray
    information: np.ndarray  # per row, of each state
    problems: Problems  # the rows that were used


def chosen_rows(problems: Problems, count: int, spread: bool) -> Problems:
    """Up to `count` usable rows of each problem: the first ones, or spread over it.

    Lags become further covariates, so the rows need not be neighbours.
    """
    facts, y = problems.kernels.facts, problems.y
    starts, stops = problems.rows[:, 0] + facts.layout.conditioning_rows, problems.rows[:, 1]
    usable = None
    if facts.layout.lags or (problems.nobs < stops - starts).any():
        complete = y[:, 0] == y[:, 0]
        for column, steps in facts.layout.lags:
            complete[steps:] &= y[:-steps, column] == y[:-steps, column]
        usable = np.flatnonzero(complete)
        starts, stops = np.searchsorted(usable, starts), np.searchsorted(usable, stops)
    available = np.maximum(stops - starts, 0)
    if not available.all():
        raise DataError("No row has its value and all its lags. The model needs more observations.")
    taken = np.minimum(available, count)
    places = np.minimum(np.arange(count), taken[:, None] - 1)
    if spread:
        # Steps of the golden ratio: any first few are spread too, and none keeps step with a
        # season.
        scattered = (np.arange(count) * 0.6180339887498949 % 1 * available[:, None]).astype(np.intp)
        places = np.where(available[:, None] > count, scattered, places)
    picked = (starts[:, None] + places).ravel()
    picked = picked if usable is None else usable[picked]
    x = np.empty((picked.size + 1, len(facts.covariates) + len(facts.layout.lags)))
    if x.size:
        lagged = [y[picked - steps, column] for column, steps in facts.layout.lags]
        x[:-1], x[-1] = np.column_stack([problems.x[picked], *lagged]), np.nan
    rows = np.empty((len(problems), 2), dtype=np.int64)
    rows[:, 0] = count * np.arange(len(problems))
    rows[:, 1] = rows[:, 0] + taken
    return Problems(
        problems.kernels, y[picked], x, rows, taken, problems.means, "static", problems.first
    )


@dataclass(frozen=True)
class _Grid:
    """The values that the scan tries: `owners` says for which unknown, and `picks` which column of
    the data's statistics followed by `plain`. The first value of each unknown is its default."""

    space: Space
    plain: np.ndarray
    picks: np.ndarray
    owners: np.ndarray
    defaults: np.ndarray


def _space(facts: Facts, held: Mapping[str, float]) -> Space:
    count = len(facts.states)
    places = [facts.parameters.index(name) for name in facts.static[count:]]
    free = np.array(
        [*facts.search.identified, *(name not in held for name in facts.static[count:])]
    )
    lows = np.array([-np.inf] * count + [facts.lows[i] for i in places])
    highs = np.array([np.inf] * count + [facts.highs[i] for i in places])
    return Space(
        np.where(free, np.cumsum(free) - 1, -1), lows, highs, np.arange(len(free)) >= count
    )


def fit_static(rows: Problems, held: Mapping[str, float], tolerance: float) -> StaticFit:
    """`rows` come from `chosen_rows`. Parameters in `held` keep the values given there."""
    grid, count = _grid(rows.kernels, tuple(held.items())), len(rows.kernels.facts.states)
    optima = maximise(rows, _scan(rows, grid), grid.space, tolerance)
    outers = Evaluation(rows, optima.params).run(with_outer=True).outers
    return StaticFit(optima.params, outers.diagonal(0, 1, 2)[:, :count] / rows.nobs[:, None], rows)


def sample_states(problems: Problems, params: np.ndarray) -> np.ndarray:
    """The "sample" first state of each problem. Of `params` it uses only the bounds of counts."""
    facts = problems.kernels.facts
    held = {name: float(params[facts.parameters.index(name)]) for name in facts.integers}
    found = fit_static(chosen_rows(problems, SAMPLE_ROWS, spread=False), held, 1e-12)
    return found.params[:, : problems.first.shape[1]].copy()


def _options(rows: Problems, grid: _Grid) -> np.ndarray:
    """The grid's values for each problem. Each observation has 19 statistics in its own units:
    1 to 9 suit a real parameter, 8 to 13 a positive one, and the rest a negative one."""
    y = rows.y.reshape(len(rows), -1, rows.y.shape[1])
    mean = y.sum(axis=1) / y.shape[1]
    variance = ((y - mean[:, None]) ** 2).sum(axis=1) / y.shape[1]
    sizes = np.concatenate([variance, np.sqrt(variance), np.abs(mean)], axis=1)
    sizes[sizes == 0] = 1.0
    logs, inverses, plain = np.log(sizes), 1 / sizes, grid.plain.repeat(len(rows), axis=0)
    columns = [mean, logs, -logs, sizes, inverses, -sizes, -inverses, plain]
    return np.concatenate(columns, axis=1)[:, grid.picks]


@lru_cache(maxsize=64)
def _grid(kernels: Kernels, given: tuple[tuple[str, float], ...]) -> _Grid:
    facts, held, d = kernels.facts, dict(given), len(kernels.facts.observations)
    space = _space(facts, held)
    guesses = dict(zip(facts.parameters, facts.search.guesses, strict=True))
    plain: list[float] = []
    picks = []
    for name, slot, low, high in zip(
        facts.static, space.slots, space.lows, space.highs, strict=True
    ):
        from_data = range(0)
        if slot < 0:
            values = [held.get(name, 0.0)]
        elif low > -np.inf and high < np.inf:
            values = [low + share * (high - low) for share in _PLAIN_SHARES]
        elif low > -np.inf or high < np.inf:
            end, side = (low, 1) if low > -np.inf else (high, -1)
            values = [end + side * distance for distance in _PLAIN_DISTANCES]
            if end == 0:
                from_data = range(7 * d, 13 * d) if side > 0 else range(13 * d, 19 * d)
        else:
            values, from_data = list(_PLAIN_REALS), range(9 * d)
        if slot >= 0 and (guess := guesses.get(name)) is not None:
            values = [guess, *values]
        first = 19 * d + len(plain)
        picks.append([*range(first, first + len(values)), *from_data])
        plain += values
    counts = np.array(list(map(len, picks)))
    owners = np.arange(len(picks)).repeat(counts)
    return _Grid(space, np.array([plain]), np.concatenate(picks), owners, counts.cumsum() - counts)


def _scan(rows: Problems, grid: _Grid) -> np.ndarray:
    """Change one unknown at a time to its best candidate, until no change gains much."""
    options, owners, count = _options(rows, grid), grid.owners, len(rows)
    best, everyone = options[:, grid.defaults], np.arange(count)
    trials = rows.take(everyone.repeat(len(owners))).truncated(_SCAN_ROWS)
    at = Evaluation(trials, np.empty((len(trials), best.shape[1])))
    points, values = at.params.reshape(count, len(owners), -1), at.values.reshape(count, -1)
    columns, reached, going = np.arange(len(owners)), np.full(count, -np.inf), everyone >= 0
    rng = None
    for _ in range(2 * best.shape[1] + 20):
        points[:] = best[:, None]
        points[:, columns, owners] = options
        at.run(going.repeat(len(owners)).nonzero()[0])
        winners = values.argmax(axis=1)
        top = values[everyone, winners]
        lost = going & (top == -np.inf)
        going &= top > reached + 3.0
        best[going], reached[going] = points[going, winners[going]], top[going]
        if lost.any():  # no single change is valid, so try another corner
            rng = rng or np.random.default_rng(0)
            best[lost] = options[lost][:, grid.defaults + rng.integers(np.bincount(owners))]
        if not (going := going | lost).any():
            break
    return best
