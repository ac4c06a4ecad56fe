"""Forecasts: exact one step ahead, and by simulated paths beyond."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gascompile.data import arguments
from gascompile.data.sample import Sample
from gascompile.evaluation.conditional import SHARES, WEIGHTS, Conditional, held
from gascompile.evaluation.filtering import run_filter, simulate_paths
from gascompile.evaluation.tables import per_observation, table
from gascompile.forecasting import PATHS
from gascompile.forecasting.future import future_of
from gascompile.forecasting.paths import later_steps
from gascompile.forecasting.tails import divergence_notes
from gascompile.inference.fit import Fit
from gascompile.notes import with_notes


def forecast(
    fit: Fit,
    horizon: int,
    quantiles: Any,
    paths: int = PATHS,
    x: Any = None,
    rng: Any = None,
    cumulative: bool = False,
    shortfalls: bool = True,
) -> pd.DataFrame:
    """Without `shortfalls` the first row has NaN for them, since each costs many quantiles.

    The table's notes are those of the forecast alone.
    """
    facts, sample = fit.kernels.facts, fit.sample
    horizon, paths = arguments.whole(horizon, "horizon"), arguments.whole(paths, "paths", 2)
    arguments.require_memory(8.0 * horizon * paths, "The forecast", "Ask for fewer steps or paths.")
    quantiles, rng = arguments.probabilities(quantiles), arguments.generator(rng)
    index, future, notes = future_of(facts, sample, horizon, x)
    # The last state takes in the first future row of the regressors.
    ahead = Sample(sample.y, np.vstack([sample.x[:-1], future[:1]]))
    start = (
        run_filter(fit.kernels, ahead, fit.params, fit.first) if x is not None else fit.path
    ).carried[-1]
    next_law = Conditional(fit.kernels, fit.params, start[None], held(future[0], 1))
    rows = [_exact(next_law, quantiles, shortfalls)]
    moving, doubts = next_law.moving(), []
    if horizon > 1:
        simulated = simulate_paths(fit.kernels, fit.params, start, future, paths, rng)
        rows += _beyond(fit, simulated.y, simulated.states, start, future, quantiles, cumulative)
        moving = np.vstack([moving, simulated.moving[:, 1:].mean(axis=0)])
        doubts = divergence_notes(fit, future, next_law, horizon)
    stems = ["mean", "variance", *(f"{kind}{p:g}" for kind in ("q", "es") for p in quantiles)]
    names = [name for stem in stems for name in per_observation(facts, stem)]
    further = [] if cumulative else [theta + "_" * (theta in names) for theta in facts.moving]
    found = table(index, (names, np.reshape(rows, (horizon, -1))), (further, moving))
    return with_notes(found, notes, doubts)


def _exact(law: Conditional, quantiles: Sequence[float], shortfalls: bool) -> np.ndarray:
    mean, variance = (moment[0] for moment in law.moments())
    points = [law.quantile(p)[0] for p in quantiles]
    tails = [
        _shortfall(law, p, q, mean) if shortfalls else q * np.nan
        for p, q in zip(quantiles, points, strict=True)
    ]
    return np.array([mean, variance, *points, *tails])


def _shortfall(law: Conditional, p: float, point: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The mean of the worst share p of outcomes: the lowest for p up to 1/2, else the highest."""
    supports = law.kernels.facts.supports
    lower = np.zeros(len(supports))
    if not all(support.discrete for support in supports):
        values = law.repeated(len(SHARES)).quantile(p * SHARES[:, None])
        lower = WEIGHTS @ np.where(np.isfinite(values) | np.isnan(point), values, 0.0)
    for i in (
        i for i, support in enumerate(supports) if support.discrete and np.isfinite(point[i])
    ):
        lower[i] = point[i] - law.lower_partial_moment(i, point[i]) / p
    bounded = np.isfinite([support.low for support in supports])
    lower = np.where(np.isnan(mean) & ~bounded, np.nan, lower)
    return lower if p <= 0.5 else (mean - p * lower) / (1 - p)


def _beyond(
    fit: Fit,
    y: np.ndarray,
    states: np.ndarray,
    start: np.ndarray,
    future: np.ndarray,
    quantiles: Sequence[float],
    cumulative: bool,
) -> list[np.ndarray]:
    facts, (paths, horizon, _) = fit.kernels.facts, y.shape
    carried = np.tile(start, (paths, 1))

    def moments(t: int) -> Sequence[np.ndarray]:
        carried[:, : len(facts.states)] = states[:, t]
        for i, (column, steps) in enumerate(facts.layout.past, facts.layout.first_past):
            carried[:, i] = y[:, t - steps, column] if t >= steps else start[i - t]
        return Conditional(fit.kernels, fit.params, carried, held(future[t], paths)).moments()

    return later_steps(y, map(moments, range(horizon)), quantiles, cumulative)
