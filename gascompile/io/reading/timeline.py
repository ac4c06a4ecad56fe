"""The rows of a table in time order, as one series or parted by their labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gascompile.errors import DataError
from gascompile.io.reading.columns import Times
from gascompile.io.reading.grid import Grid, require_few_cells
from gascompile.io.reading.labels import (
    check_one_series,
    factorized,
    label_columns,
    parting_columns,
    several_series,
)
from gascompile.io.reading.layout import Layout
from gascompile.io.reading.names import listed, names_a_group

_ONE_SERIES = "They were read as one series, in the file's order; --by (by=) parts several."


@dataclass(frozen=True)
class Timeline:
    rows: np.ndarray  # of the grid, by time and series; -1 where a series has none
    index: pd.Index
    labels: list[str]  # of the series, if the rows were parted
    notes: list[str]


def one_series(
    grid: Grid,
    layout: Layout,
    times: Times,
    repeats: bool,
    asked: Sequence[int],
    seams: Sequence[int],
) -> Timeline:
    """`asked` are columns of data. `seams` are the rows at which the header came again."""
    order, ticks, in_order = _sorted(times)
    rows, notes, taken = times.rows[order], list(times.notes), (*times.used, *asked)
    tied = np.flatnonzero(ticks[1:] == ticks[:-1])
    if len(tied) and not repeats:
        first, second = sorted(rows[tied[0] : tied[0] + 2])
        what = "date" if times.dates is not None else "time"
        shared = f"{grid.place(first)} and {grid.place(second)} have the same {what}"
        candidates = label_columns(grid, layout, taken)
        if parting := parting_columns(grid, layout, candidates, rows, ticks):
            raise several_series(layout, parting, shared)
        if not in_order:
            for j in candidates:
                if names_a_group(layout.names[j]) and grid.cells[first, j] != grid.cells[second, j]:
                    raise several_series(layout, [j], shared)
        if times.dates is None and not in_order:
            rows, notes = times.rows, [*notes, f"The time starts again: {shared}. {_ONE_SERIES}"]
        elif not in_order or (any(first < seam < second for seam in seams) and len(tied) > 1):
            raise DataError(
                f"{shared}, so the file seems to hold several series or tables, or parts that "
                "overlap. Keep one row for each date, part the series with --by (by=), or allow "
                "shared dates with --repeats (repeats=True)."
            )
        elif len(tied) >= 0.25 * len(rows) and not _are_events(times, ticks):
            if times.dates is not None or not notes:
                notes.append(f"Many rows share a {what}: {shared}. {_ONE_SERIES}")
    if not repeats:
        notes += check_one_series(grid, layout, taken, rows, bool(times.used))
    if seams and not times.used:
        notes.append(
            f"The header comes again in {grid.place(seams[0])}, and the tables were read as one "
            "series, since no dates tell whether they are."
        )
    if times.annual and times.dates is not None and not times.dates.is_unique:
        if times.order is not None or not repeats:
            times = replace(times, dates=None)
        if times.order is not None:
            notes.append(_in_order_only(layout, times))
    index = pd.RangeIndex(len(rows)) if times.dates is None else times.dates[order]
    return Timeline(rows[:, None], index, [], notes)


def _are_events(times: Times, ticks: np.ndarray) -> bool:
    """Trades share a second by chance, so their number differs from one time to the next."""
    counts = np.bincount(ticks)
    uneven = np.mean(counts == np.median(counts)) < 0.8
    return times.dates is not None and not times.dates.is_normalized and bool(uneven)


def _in_order_only(layout: Layout, times: Times) -> str:
    names = listed([layout.name(j) for j in times.used])
    return f"The columns {names} put the rows in time order, but give no dates."


def parted_series(
    grid: Grid, layout: Layout, times: Times, repeats: bool, by: Sequence[int]
) -> Timeline:
    order, ticks, _ = _sorted(times)
    cells = grid.cells[times.rows, by[0]]
    for j in by[1:]:
        cells = cells + " " + grid.cells[times.rows, j]
    codes, labels = factorized(cells)
    if "" in labels:
        row = times.rows[np.argmax(labels[codes] == "")]
        raise DataError(f"{grid.place(row)} has no label in {layout.name(by[0])}. Fill it in.")
    rows, series = times.rows[order], codes[order]
    if times.dates is None and ticks[-1] == len(ticks) - 1:
        ticks = np.zeros(len(rows), dtype=int)  # no time is shared, so the series start together
    turn = pd.Series(series).groupby([ticks, series]).cumcount().to_numpy()
    if turn.any() and ticks.any() and not repeats:
        second = int(np.argmax(turn > 0))
        first = int(np.argmax((ticks == ticks[second]) & (series == series[second])))
        others = label_columns(grid, layout, (*times.used, *by))
        others = [j for j in others if grid.cells[rows[first], j] != grid.cells[rows[second], j]]
        further = next((layout.name(j) for j in others if j in layout.texts), "a further column")
        raise DataError(
            f"{grid.place(rows[first])} and {grid.place(rows[second])} have the same date and "
            f"the same label, {labels[series[second]]}. Keep one, add {further} to --by (by=), or "
            "allow shared dates with --repeats (repeats=True)."
        )
    _, firsts, places = np.unique(
        ticks * (turn.max() + 1) + turn, return_index=True, return_inverse=True
    )
    require_few_cells(len(firsts) * len(labels))
    table = np.full((len(firsts), len(labels)), -1)
    table[places, series] = rows
    notes = list(times.notes)
    if times.dates is None or (times.annual and times.order is not None):
        notes += [_in_order_only(layout, times)] * (times.dates is not None)
        return Timeline(table, pd.RangeIndex(len(table)), list(labels), notes)
    return Timeline(table, times.dates[order][firsts], list(labels), notes)


def _sorted(times: Times) -> tuple[np.ndarray, np.ndarray, bool]:
    """The order of the rows, the number of each one's time in it, and whether the file had one.

    Rows that share a time keep their order, which is read from the end if the newest is first.
    """
    count = len(times.rows)
    keys = times.order if times.dates is None else times.dates.asi8
    if keys is None:
        return np.arange(count), np.arange(count), True
    if times.dates is not None and times.order is not None:
        keys, within = (np.unique(part, return_inverse=True)[1] for part in (keys, times.order))
        keys = keys * count + within
    rising, falling = (keys[1:] >= keys[:-1]).all(), (keys[1:] <= keys[:-1]).all()
    if rising or falling:
        order = np.arange(count) if rising else np.arange(count)[::-1]
    else:
        order = np.argsort(keys, kind="stable")
    keys = keys[order]
    return order, np.append(0, np.cumsum(keys[1:] != keys[:-1])), bool(rising or falling)
