"""Forecasts of several series, as tables with a row for each step and series."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gascompile.notes import with_notes


def by_series(table: pd.DataFrame) -> pd.DataFrame:
    """From columns such as mean_IBM and q0.01_IBM, which are too many to read side by side."""
    labels = [name.removeprefix("mean_") for name in table if name.startswith("mean_")]
    if len(labels) < 2:
        return table
    first = [name for name in table.columns[:: len(labels)] if name.endswith(f"_{labels[0]}")]
    stems = [name.removesuffix(f"_{labels[0]}") for name in first]
    columns = {stem: table[[f"{stem}_{y}" for y in labels]].to_numpy().ravel() for stem in stems}
    series = pd.array(labels * len(table), dtype="string")
    return pd.DataFrame({"series": series} | columns, table.index.repeat(len(labels)))


def covariance_table(result: Any, matrices: np.ndarray, x: Any) -> pd.DataFrame:
    """Each step's matrix below the one before, with the notes of the fit."""
    fit, (horizon, n, _) = result._fit, matrices.shape
    if "arrays" in fit.kernels.tree:
        from gascompile.shaped.results.extending import ahead_of

        ahead, index, _ = ahead_of(fit, horizon, x)
        y, labels = fit.kernels.signature.weighted, fit.kernels.signature.observations
        labels = ahead.axes.names(y.shape[0]) if y.is_Symbol else labels
    else:
        from gascompile.forecasting.future import future_of

        index = future_of(fit.kernels.facts, fit.sample, horizon, x).index
        labels = fit.sample.y_columns or fit.kernels.facts.observations
    labels = list(map(str, labels))
    table = pd.DataFrame(matrices.reshape(-1, n), index.repeat(n), labels)
    title = "series" + "_" * ("series" in labels)
    table.insert(0, title, pd.array(labels * horizon, dtype="string"))
    return with_notes(table, result.notes)
