"""The backtest of a model with arrays: one-step forecasts, each from earlier rows alone."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from gascompile.errors import DataError
from gascompile.evaluation.conditional import pit_uniforms
from gascompile.forecasting import PATHS
from gascompile.forecasting.backtest import Backtest
from gascompile.forecasting.paths import order_statistics
from gascompile.forecasting.rolling import Rolled, Schedule
from gascompile.parallel.tasks import run_tasks
from gascompile.shaped.fitting.estimate import estimate
from gascompile.shaped.fitting.filtering import Filter
from gascompile.shaped.fitting.fit import Fit
from gascompile.shaped.fitting.layout import Arrays
from gascompile.shaped.fitting.plan import Options, make_plan
from gascompile.shaped.results.ahead import Ahead
from gascompile.shaped.results.extending import as_sample, on_panel
from gascompile.shaped.results.forecasts import Outcomes

_SIMULATED = (
    f"This law has no formula for the quantiles, so they and the PIT come from {PATHS:,} draws for "
    "each row."
)
_NO_DENSITY = "The weighted sum has no formula for its density, so there is no log score."


def backtest(
    filter: Filter,
    options: Options,
    outcomes: Outcomes,
    schedule: Schedule,
    workers: int | None,
    executor: Executor | None,
) -> Backtest:
    panel, names = filter.panel, make_plan(filter, options).layout.names
    sample = as_sample(panel)
    sample.require_order()
    y = observed_values(filter, outcomes)
    uniforms, tasks = pit_uniforms(y.shape), []
    for origin in range(schedule.window, len(panel), schedule.refit_every):
        start = 0 if schedule.expanding else origin - schedule.window
        rows, new = (
            slice(start, origin + schedule.refit_every),
            slice(origin, origin + schedule.refit_every),
        )
        tasks.append((filter, rows, options, outcomes, schedule, y[new], uniforms[new], len(names)))
    parts = run_tasks(_roll_on, tasks, workers, executor, "Backtesting")
    if all(isinstance(fault, DataError) for _, fault in parts):
        raise DataError(f"No window can be fitted. {parts[0][1]}")
    rolled = Rolled(*map(np.concatenate, zip(*(part for part, _ in parts), strict=True)))
    notes = [_SIMULATED] * (not outcomes.has(filter.kernels, "quantile", "cdf"))
    notes += [_NO_DENSITY] * bool(outcomes.weights and not outcomes.has(filter.kernels, "density"))
    return Backtest(outcomes.columns, replace(sample, y=y), schedule, rolled, names, notes)


def observed_values(filter: Filter, outcomes: Outcomes) -> np.ndarray:
    """A weighted sum is missing where one of its parts is."""
    if not outcomes.weights:
        return outcomes.elements.joined(filter.panel.y)
    (weights,), y = outcomes.weights.values(), filter.signature.weighted
    values = filter.panel.y[y.name] if y.is_Symbol else outcomes.elements.joined(filter.panel.y)
    for _ in y.shape:
        values = values[..., weights != 0] @ weights[weights != 0]
    return values[:, None]


def _roll_on(
    whole: Filter,
    rows: slice,
    options: Options,
    outcomes: Outcomes,
    schedule: Schedule,
    y: np.ndarray,
    uniforms: np.ndarray,
    parameters: int,
) -> tuple[Rolled, DataError | None]:
    """One fit, and the forecasts up to the next."""
    count, panel = len(y), whole.panel.rows(rows)
    shapes = (len(schedule.quantiles), y.shape[1]), (), y.shape[1:]
    quantiles, logpdf, pit = (np.full((count, *shape), np.nan) for shape in shapes)
    params, flags = np.full((count, parameters), np.nan), np.zeros((2, count), dtype=bool)
    rolled = Rolled(quantiles, logpdf, pit, flags[0], params, flags[1])
    try:
        window = Filter(whole.kernels, whole.constants, panel.rows(slice(-count)))
        fit = on_panel(Fit.of(estimate(window, options)), panel)
    except DataError as error:
        return rolled, error
    params[:], flags[0] = fit.flat, fit.estimate.converged
    values, kernels = fit.values | outcomes.weights, whole.kernels
    earlier, new = slice(-count), slice(-count, None)
    states = fit.filter.run(values, fit.first, "term", rows=earlier)
    states = {name: states[name] for name in fit.first}

    def run(*names: str, level: float = 0.5) -> dict[str, np.ndarray]:
        return fit.filter.run(values | {"_level": np.full(count, level)}, states, *names, rows=new)

    is_seen = ~np.isnan(y)
    if not outcomes.weights or outcomes.has(kernels, "density"):
        name = "portfolio.density" if outcomes.weights else "term"
        logpdf[:] = np.where(is_seen.any(axis=1), run(name)[name], np.nan)
    if outcomes.has(kernels, "quantile", "cdf"):
        for j, p in enumerate(schedule.quantiles):
            quantiles[:, j] = outcomes.joined(run(*outcomes.asked("quantile"), level=p), "quantile")
        pit[:] = randomised_pit(outcomes, run, uniforms)
    else:
        _by_simulation(fit, values, states, outcomes, schedule, y, uniforms, rolled)
    pit[~is_seen] = np.nan
    return rolled, None


def randomised_pit(
    outcomes: Outcomes, run: Callable[..., Arrays], uniforms: np.ndarray
) -> np.ndarray:
    """For a count, at random between its cdf and that of the count below."""
    upper = outcomes.joined(run(*outcomes.asked("cdf")), "cdf")
    if not any(outcomes.columns.discrete):
        return upper
    lower = outcomes.joined(run(*outcomes.asked("below")), "below")
    return np.where(outcomes.columns.discrete, lower + uniforms * (upper - lower), upper)


def _by_simulation(
    fit: Fit,
    values: Arrays,
    states: Arrays,
    outcomes: Outcomes,
    schedule: Schedule,
    y: np.ndarray,
    uniforms: np.ndarray,
    rolled: Rolled,
) -> None:
    """Every row has the same random numbers, so no forecast depends on how many follow."""
    filter, panel = fit.filter, fit.filter.panel
    if not fit.kernels.facts["can_draw"]:
        return
    for i, t in enumerate(range(len(panel) - len(y), len(panel))):
        lags = {s.name: panel.y[s.source.name][t - s.steps] for s in filter.signature.all_lags}
        known, x = filter.constants | values | states | lags, {k: v[t:] for k, v in panel.x.items()}
        try:
            drawn = Ahead(fit.kernels, panel.axes, known, x).drawn(
                1, PATHS, np.random.default_rng(0), *outcomes.asked("value")
            )
        except DataError:
            return
        draws = outcomes.joined(drawn, "value")[:, 0]
        rolled.quantiles[i] = order_statistics(draws, schedule.quantiles)[: len(schedule.quantiles)]
        rolled.pit[i] = (draws < y[i]).mean(axis=0) + uniforms[i] * (draws == y[i]).mean(axis=0)
        row = slice(t - filter.skipped, t - filter.skipped + 1)
        states = {
            k: v for k, v in filter.run(values, states, "term", rows=row).items() if k in states
        }
