"""Paths through a fitted sample, cut down to what a picture can show before they are stored."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gascompile.display.many_series import MOST_LINES, SPREAD, Lines
from gascompile.language.symbols import Declared
from gascompile.shaped.fitting.fit import Fit

MOST_CELLS = 4_000_000  # that are in memory at once
_MOST_READ = 1e8  # cells in all, which sets how many rows of a large array are drawn
_MOST_ROWS, _FEWEST_ROWS = 20_000, 50


class View(NamedTuple):
    """Series that are read off one of the kernels' quantities."""

    title: str
    quantity: str
    cells: int  # in one row of the quantity
    read: Callable[[np.ndarray], np.ndarray]  # from its rows, a column for each series
    names: Sequence[str] | None  # None where they are too many for lines


def elements_view(fit: Fit, s: Declared, title: str, places: Sequence[int] | None) -> View:
    """Of a scalar or a vector, the diagonal of a square matrix, or all of any other."""
    axes = fit.layout.axes
    shape, is_square = axes.shape(s), len(s.shape) == 2 and s.shape[0] == s.shape[1]
    count = shape[0] if is_square else math.prod(shape)

    def read(rows: np.ndarray) -> np.ndarray:
        rows = rows.diagonal(0, 1, 2) if is_square else rows.reshape(len(rows), -1)
        return rows if places is None else rows[:, places]

    names = None
    if places is not None or count <= MOST_LINES:
        labels = [axes.names(n) for n in s.shape[: 1 if is_square else 2]]
        cells = (np.unravel_index(i, [*map(len, labels)]) for i in places or range(count))
        names = [",".join(own[int(i)] for own, i in zip(labels, at, strict=True)) for at in cells]
    title += f" ({count:,} elements)" * (names is None)
    return View(title, f"value.{s}", math.prod(shape), read, names)


def as_correlations(matrices: np.ndarray, places: Sequence[int] | None) -> np.ndarray:
    """With a first axis over the rows."""
    matrices = matrices if places is None else matrices[:, places][:, :, places]
    roots = np.sqrt(matrices.diagonal(0, 1, 2))
    return matrices / roots[:, None] / roots[..., None]


def pairs_view(
    title: str, quantity: str, labels: Sequence[str], places: Sequence[int] | None
) -> View:
    """The correlations of a matrix that has these labels."""
    chosen = labels if places is None else [labels[i] for i in places]
    i, j = np.triu_indices(len(chosen), 1)
    names = None
    if len(i) <= MOST_LINES:
        names = [f"{chosen[a]}, {chosen[b]}" for a, b in zip(i.tolist(), j.tolist(), strict=True)]
    title += f" ({len(i):,} pairs)" * (names is None)
    return View(
        title, quantity, len(labels) ** 2, lambda x: as_correlations(x, places)[:, i, j], names
    )


def lines_of(fit: Fit, view: View) -> tuple[Lines, np.ndarray]:
    """Also the quantity in the last row. A large array is read in evenly spaced rows alone, and the
    filter runs between them without keeping anything."""
    filter, name = fit.filter, view.quantity
    rows, parts = np.arange(filter.rows), []
    if filter.rows * view.cells <= MOST_CELLS:
        stretches = [(0, filter.rows)]
    elif filter.rows * view.cells <= _MOST_READ / 4:
        step = max(MOST_CELLS // view.cells, 1)
        stretches = [(t, min(t + step, filter.rows)) for t in range(0, filter.rows, step)]
    else:
        count = int(np.clip(_MOST_READ / view.cells, _FEWEST_ROWS, 1000))
        rows = np.unique(np.linspace(0, filter.rows - 1, count).round().astype(int))
        stretches = [(t, t + 1) for t in rows.tolist()]
    states, done = fit.first, 0
    for start, end in stretches:
        if start > done:
            found = filter.run(fit.values, states, "term", rows=slice(done, start))
            states = {f: found[f] for f in states}
        found = filter.run(fit.values, states, "term", name, rows=slice(start, end))
        states, done, series = {f: found[f] for f in states}, end, view.read(found[name])
        parts.append(series.copy() if view.names else np.quantile(series, SPREAD, axis=1).T)
    shown = slice(None, None, 1 + len(rows) // _MOST_ROWS)
    index: pd.Index = filter.panel.times[filter.skipped + rows[shown]]
    return Lines(view.title, index, np.concatenate(parts)[shown], view.names), found[name][-1]
