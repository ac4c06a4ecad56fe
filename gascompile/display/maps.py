"""Pictures of tables: a measure over a grid, lines, boxes and scatters, a panel for each."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gascompile.display.plots import GREY, panels, title


def _grid(tables: Mapping[str, Any], columns: int | None = None) -> tuple[Figure, list[Any]]:
    columns = columns or (len(tables) if len(tables) < 4 else 2 if len(tables) == 4 else 3)
    figure, axes = panels(-(-len(tables) // columns), columns, height=3.3)
    for axis in axes[len(tables) :]:
        axis.set_visible(False)
    for axis, name in zip(axes, tables, strict=False):
        title(axis, name)
    return figure, axes[: len(tables)]


def maps(tables: Mapping[str, pd.DataFrame], signed: bool = False) -> Figure:
    """Blue is good: below 0 if the values are `signed`, else near 1. All panels share a scale."""
    figure, axes = _grid(tables)
    sizes = np.abs(np.concatenate([table.to_numpy(float).ravel() for table in tables.values()]))
    reach = np.nanquantile(sizes[np.isfinite(sizes)], 0.9) or 1.0
    scale = (
        {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
        if signed
        else {"cmap": "RdBu", "vmin": 0, "vmax": 1}
    )
    for axis, table in zip(axes, tables.values(), strict=True):
        values = table.to_numpy(float)
        mesh = axis.pcolormesh(table.columns, table.index, values, shading="nearest", **scale)
        if signed and min(values.shape) > 1 and np.nanmin(values) < 0 < np.nanmax(values):
            axis.contour(table.columns, table.index, values, [0], colors="black", linewidths=0.7)
        axis.set(xlabel=table.columns.name, ylabel=table.index.name)
    figure.colorbar(mesh, ax=axes, extend="both" if signed else "neither")
    return figure


def lines(
    tables: Mapping[str, pd.DataFrame], columns: int | None = None, zero: bool = False
) -> Figure:
    """A line for each column, against the index."""
    figure, axes = _grid(tables, columns)
    for axis, table in zip(axes, tables.values(), strict=True):
        if zero:
            axis.axhline(0, color=GREY, lw=0.7)
        for name, values in table.items():
            axis.plot(
                table.index,
                values.to_numpy(float),
                label=str(name),
                lw=1.1,
                marker="o" if len(table) < 16 else None,
                ms=3,
            )
        axis.set_xlabel(table.index.name or "")
        if table.shape[1] > 1:
            axis.legend(frameon=False, fontsize=8)
    return figure


def boxes(tables: Mapping[str, pd.DataFrame], columns: int | None = None) -> Figure:
    figure, axes = _grid(tables, columns)
    for axis, table in zip(axes, tables.values(), strict=True):
        axis.axhline(0, color=GREY, lw=0.7)
        axis.boxplot([values.dropna() for _, values in table.items()], showfliers=False)
        axis.set_xticks(range(1, table.shape[1] + 1), list(table.columns))
    return figure


def scatters(tables: Mapping[str, pd.DataFrame], columns: int | None = None) -> Figure:
    """The second column against the first."""
    figure, axes = _grid(tables, columns)
    for axis, table in zip(axes, tables.values(), strict=True):
        axis.plot(table.iloc[:, 0], table.iloc[:, 1], ".", ms=2.5, alpha=0.5)
        axis.set(xlabel=table.columns[0], ylabel=table.columns[1])
    return figure
