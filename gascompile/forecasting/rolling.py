"""One-step forecasts from a rolling or growing window, each from earlier rows alone."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gascompile.data import arguments
from gascompile.data.sample import Sample
from gascompile.errors import DataError
from gascompile.estimation.estimate import Setup, fault_of
from gascompile.estimation.problems import Problems
from gascompile.estimation.search_notes import have_rivals
from gascompile.evaluation.conditional import Conditional, pit_uniforms
from gascompile.evaluation.loss_quantiles import moving_values
from gascompile.forecasting.portfolio import scored
from gascompile.parallel.tasks import run_tasks

_REFITS_PER_TASK = 256
_LOSS_REFITS_PER_TASK = 16  # each takes far longer, and gains nothing from a batch


@dataclass(frozen=True)
class Schedule:
    window: int
    refit_every: int
    expanding: bool
    quantiles: tuple[float, ...]


def read_schedule(
    rows: int, fewest: int, window: Any, refit_every: Any, expanding: Any, quantiles: Any
) -> Schedule:
    if (window := arguments.whole(window, "window", fewest)) >= rows:
        raise DataError(
            f"The window of {window} leaves none of the {rows} rows to forecast. Shorten it."
        )
    every = arguments.whole(refit_every, "refit_every")
    return Schedule(window, every, bool(expanding), arguments.probabilities(quantiles))


class Rolled(NamedTuple):
    """A row for each forecast; NaN where the window could not be fitted."""

    quantiles: np.ndarray  # (rows, levels, observations)
    logpdf: np.ndarray
    pit: np.ndarray
    converged: np.ndarray
    params: np.ndarray
    rivalled: np.ndarray = np.empty(0)  # whether another optimum fits the window about as well
    moving: np.ndarray = np.empty(0)  # for a model with a loss, its `moving_values`

    @property
    def lost(self) -> np.ndarray:
        """Whether each forecast is missing."""
        figures = [self.params, self.quantiles, *[self.moving] * bool(self.moving.size)]
        return np.any(
            [np.isnan(part).any(axis=tuple(range(1, part.ndim))) for part in figures], axis=0
        )


def roll(
    setup: Setup,
    sample: Sample,
    schedule: Schedule,
    workers: int | None,
    executor: Executor | None,
    weights: np.ndarray | None = None,
) -> Rolled:
    """With `weights`, the forecasts are of the weighted sum."""
    origins = np.arange(schedule.window, len(sample), schedule.refit_every)
    uniforms, tasks = pit_uniforms(sample.y.shape if weights is None else (len(sample), 1)), []
    each = _LOSS_REFITS_PER_TASK if setup.kernels.loss else _REFITS_PER_TASK
    for i in range(0, len(origins), each):
        part = origins[i : i + each]
        start = 0 if schedule.expanding else part[0] - schedule.window
        stop = min(part[-1] + schedule.refit_every, len(sample))
        rows = Sample(
            sample.y[start:stop], sample.x[start : stop + 1], None, sample.conditioning_rows
        )
        tasks.append((setup, rows, part - start, schedule, uniforms[start:stop], weights))
    parts = run_tasks(_roll_on, tasks, workers, executor, "Backtesting")
    return Rolled(*map(np.concatenate, zip(*parts, strict=True)))


def _windows(
    setup: Setup, sample: Sample, origins: np.ndarray, schedule: Schedule
) -> tuple[Problems, np.ndarray]:
    """The problem of each origin, and whether it can be fitted."""
    starts = np.zeros_like(origins) if schedule.expanding else origins - schedule.window
    if sample.x.size or sample.conditioning_rows or sample.nobs < len(sample) or _has_runs(sample):
        windows = [sample.rows(start, stop) for start, stop in zip(starts, origins, strict=True)]
        usable = np.array([not fault_of(setup, window) for window in windows])
        spare = np.zeros_like(sample.means)
        means = np.array([w.means if ok else spare for w, ok in zip(windows, usable, strict=True)])
        nobs = np.array([w.nobs for w in windows])
    else:
        usable, means, nobs = origins > 0, np.empty((len(origins), 0)), origins - starts
    first = np.zeros((len(origins), len(setup.kernels.facts.states)))
    rows = np.column_stack([starts, origins]).astype(np.int64)
    return Problems(
        setup.kernels, sample.y, sample.x, rows, nobs, means, "given", first, True
    ), usable


def _has_runs(sample: Sample) -> bool:
    """Whether a value may fill a whole window, which has ten rows or more."""
    return bool(((sample.y[9:] == sample.y[:-9]) & (sample.y[5:-4] == sample.y[:-9])).any())


def _roll_on(
    setup: Setup,
    sample: Sample,
    origins: np.ndarray,
    schedule: Schedule,
    uniforms: np.ndarray,
    weights: np.ndarray | None,
) -> Rolled:
    facts, d = setup.kernels.facts, uniforms.shape[1]
    problems, usable = _windows(setup, sample, origins, schedule)
    params = np.full((len(origins), len(setup.plan.names)), np.nan)
    first, (converged, rivalled) = problems.first.copy(), np.zeros((2, len(origins)), dtype=bool)
    if len(group := np.flatnonzero(usable)):
        chosen, optima = setup.solved(problems.take(group))
        found = optima.values > -np.inf
        params[group[found]] = optima.params[found]
        converged[group], first[group] = optima.converged, chosen.first
        rivalled[group] = have_rivals(optima)
    count, levels = len(sample) - origins[0], len(schedule.quantiles)
    shapes = (count, levels, d), (count,), (count, d)
    quantiles, logpdf, pit = (np.full(shape, np.nan) for shape in shapes)
    loss = setup.kernels.loss
    moving = np.full((count, len(facts.moving) + len(loss.quantiles) if loss else 0), np.nan)
    owner = np.arange(count) // schedule.refit_every
    for i in np.flatnonzero(np.isfinite(params).all(axis=1)).tolist():
        stop, n = min(origins[i] + schedule.refit_every, len(sample)), len(facts.parameters)
        first[i] = setup.first_at(params[i], problems.means[i], first[i])
        law = _law_ahead(
            setup, sample, params[i, :n], first[i], problems.rows[i, 0], origins[i], stop
        )
        rows, y = slice(origins[i] - origins[0], stop - origins[0]), sample.y[origins[i] : stop]
        own = uniforms[origins[i] : stop]
        if loss:
            moving[rows] = moving_values(law)
            logpdf[rows] = np.where(np.isnan(y[:, 0]), np.nan, law.logpdf(y))
        elif weights is None:
            for j, p in enumerate(schedule.quantiles):
                quantiles[rows, j] = law.quantile(p)
            logpdf[rows], pit[rows] = law.logpdf(y), law.pit(y, own)
        else:
            quantiles[rows], logpdf[rows], pit[rows] = scored(
                law, weights, y, schedule.quantiles, own
            )
    lost = np.isnan(quantiles).any(axis=(1, 2)) | np.isnan(moving).any(axis=1)
    return Rolled(
        quantiles,
        logpdf,
        pit,
        converged[owner] & ~lost,
        params[owner],
        rivalled[owner] & ~lost,
        moving,
    )


def _law_ahead(
    setup: Setup,
    sample: Sample,
    params: np.ndarray,
    first: np.ndarray,
    start: int,
    origin: int,
    stop: int,
) -> Conditional:
    """The laws of the rows from `origin` on. After a row at which the filter fails they are NaN."""
    facts, rows = setup.kernels.facts, stop - start
    carried = np.full((rows + 1, facts.layout.width), np.nan)
    y, x = sample.y[start:stop], sample.x[start : stop + 1]
    setup.kernels.kernel("filter")(y, x, params, first, carried)
    return Conditional(setup.kernels, params, carried[origin - start : -1], x[origin - start :])
