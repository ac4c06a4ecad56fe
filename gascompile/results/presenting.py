"""A fit as the plain tables that the summary, the pictures and the report are drawn from."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gascompile.display.text import Summary
from gascompile.errors import DataError
from gascompile.evaluation.conditional import Conditional, held
from gascompile.evaluation.impact import news_impact
from gascompile.evaluation.tables import per_observation, table
from gascompile.facts import Series
from gascompile.forecasting.forecast import forecast
from gascompile.forecasting.portfolio import OneSeries, read_weights, weighted
from gascompile.inference.checks import quantile_paths
from gascompile.inference.fit import Fit
from gascompile.io.writing import write_atomically
from gascompile.results.smoothed import smoothed_picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = ("filtered", "smoothed", "news_impact", "pit", "forecast")
_WITH_A_LOSS = ("filtered", "news_impact")
FAN = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


def loss_measures(fit: Fit) -> dict[str, str]:
    """The mean loss, and how often the outcome is below each moving quantile."""
    measures = {"Mean loss": f"{fit.loss:.6g}"}
    with suppress(DataError):  # the notes say so if the filter fails
        for quantile, _, hits in quantile_paths(fit):
            measures[f"Below {quantile.name}"] = f"{hits.sum()} ({hits.mean():.2%})"
    return measures


def overview_of(fit: Fit, measures: dict[str, str]) -> dict[str, str]:
    setup, sample = fit.setup, fit.sample
    first = ", ".join(f"{state} = {value:.5g}" for state, value in fit.initial.items())
    dated = isinstance(sample.index, pd.DatetimeIndex | pd.PeriodIndex)
    span = f" ({sample.label(0)} to {sample.label(len(sample) - 1)})" if dated else ""
    overview = {
        "Observations": f"{sample.nobs}{span}",
        **measures,
        "First state": f"{first} ({setup.rule})",
        "Converged": "yes" if fit.converged else "NO",
    }
    if setup.fixed:
        overview["Fixed"] = ", ".join(f"{name} = {value}" for name, value in setup.fixed.items())
    return overview


def picture_of(fit: Fit, kind: str, options: dict[str, Any]) -> Figure:
    from gascompile.display import plots

    if kind not in PICTURES or (options and kind != "forecast"):
        raise DataError(
            f"There is no picture {kind!r} with these options. Use one of: {', '.join(PICTURES)}."
        )
    facts = fit.kernels.facts
    data = table(fit.sample.index, (facts.observations, fit.sample.y))
    if kind not in _WITH_A_LOSS:
        fit.kernels.require_density(
            f"The picture {kind!r}", f"Use {' or '.join(map(repr, _WITH_A_LOSS))}."
        )
    if kind == "filtered" and fit.kernels.loss:
        edges = [(q.observation, q.level, values) for q, values, _ in quantile_paths(fit)]
        return plots.filtered(data, table(data.index, (facts.moving, fit.path.moving)), None, edges)
    if kind == "filtered":
        band = (
            [fit.conditional.quantile(p) for p in (0.05, 0.95)]
            if len(facts.observations) == 1
            else None
        )
        return plots.filtered(data, table(data.index, (facts.moving, fit.path.moving)), band)
    if kind == "smoothed":
        return smoothed_picture(fit)
    if kind == "pit":
        return plots.pit_histogram(pd.DataFrame(fit.pit, columns=list(facts.observations)))
    if kind == "news_impact":
        carried, x = (rows[:-1][fit.sample.counted] for rows in (fit.path.carried, fit.sample.x))
        usual = np.median(carried, axis=0)[None], held(np.median(x, axis=0), 1)
        law = Conditional(fit.kernels, fit.params, *usual)
        curves = news_impact(law, *_range_and_medians(fit) if fit.kernels.loss else ())
        return plots.news_impact(curves[list(facts.moving)], law.moving()[0])
    options = {"horizon": 20, "rng": 0, **options, "quantiles": FAN, "shortfalls": False}
    ahead = forecast(fit, **options)
    series: Series = facts
    if options.get("weights") is not None:
        weights = read_weights(options["weights"], facts.observations, fit.sample.y_columns)
        series, data = OneSeries(), table(data.index, (["y"], weighted(fit.sample.y, weights)))
    fan = np.stack([ahead[per_observation(series, f"q{p:g}")].to_numpy() for p in FAN])
    return plots.fan(data, ahead.index, FAN, fan)


def _range_and_medians(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """A grid over the first observation's values, and the median of each observation."""
    y = fit.sample.y[fit.sample.counted]
    low, median, high = np.quantile(y, [0.001, 0.5, 0.999], axis=0, method="nearest")
    grid = np.linspace(low[0], high[0], 201)
    return np.unique(np.round(grid)) if fit.kernels.facts.discrete[0] else grid, median


def write_report(
    path: str | os.PathLike[str], fit: Fit, summary: Summary, checks: pd.DataFrame
) -> None:
    from gascompile.display.report import report_page

    kinds = [kind for kind in PICTURES if kind != "forecast" or not fit.kernels.facts.covariates]
    kinds.remove("smoothed")  # not every model has one
    kinds = list(_WITH_A_LOSS) if fit.kernels.loss else kinds
    pictures = {}
    for kind in kinds:
        try:
            pictures[kind] = picture_of(fit, kind, {})
        except DataError as error:
            summary = replace(
                summary, notes=[*summary.notes, f"There is no {kind} picture. {error}"]
            )
    derivation = fit.kernels.derived.equations
    sheet, methods = derivation._sheet, derivation.method
    page = report_page(summary, sheet.mathml(), methods, checks, pictures, (), sheet.sentences())
    write_atomically(path, page)
