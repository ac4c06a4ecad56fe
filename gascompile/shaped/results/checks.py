"""Checks on a fit with arrays: its PIT, and what is left to predict."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gascompile.evaluation.conditional import pit_uniforms
from gascompile.evaluation.tables import by_observation
from gascompile.inference.checks import ljung_box
from gascompile.shaped.fitting.fit import Fit
from gascompile.shaped.results.forecasts import Outcomes
from gascompile.shaped.results.rolling import randomised_pit
from gascompile.shaped.results.tables import Elements


def pit_table(fit: Fit) -> pd.Series | pd.DataFrame:
    panel = fit.filter.panel
    outcomes, skipped = Outcomes(fit.filter.signature, panel.axes), fit.filter.skipped
    y = outcomes.elements.joined(panel.y)
    found = np.full(y.shape, np.nan)
    found[skipped:] = randomised_pit(outcomes, fit.rows, pit_uniforms(y.shape)[skipped:])
    return by_observation(outcomes.columns, found + 0 * y, panel.index, "pit")


def serial_checks(fit: Fit, lags: int) -> pd.DataFrame:
    series = {}
    signature, axes = fit.filter.signature, fit.layout.axes
    if Outcomes(signature, axes).has(fit.kernels, "cdf"):
        series = {name: u.to_numpy() for name, u in pd.DataFrame(pit_table(fit)).items()}
    for f in (f for f in signature.states if not signature.is_indexed(f)):
        asked = f"{'total_score' if len(f.shape) == 2 else 'score'}.{f}"
        scores = fit.rows(asked)[asked][fit.filter.by_row["_seen"] > 0]
        names = Elements([f], axes).names if len(f.shape) == 1 else [f.name]
        columns = zip(names, scores.reshape(len(scores), -1).T, strict=True)
        series |= {f"score of {name}": column for name, column in columns}
    rows = {f"Ljung-Box, {name}": ljung_box(values, lags) for name, values in series.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "pvalue"])
    return table.rename_axis("check")
