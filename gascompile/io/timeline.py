"""The time of each row of a table, and the order that it puts them in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gascompile.errors import DataError
from gascompile.io.dates import calendar_days, dates_from_numbers, parse_dates
from gascompile.io.layout import Layout, names_a_time, plain, sampled
from gascompile.io.numbers import bare

_MONTH_COLUMNS = ("month", "monat", "mes", "mois")


@dataclass(frozen=True)
class Timeline:
    rows: np.ndarray  # of the grid, in time order
    index: pd.Index
    columns: list[int]  # those that tell the time or count the rows, and so hold no data


def timeline_of(cells: np.ndarray, layout: Layout, dayfirst: bool | None) -> Timeline:
    rows, names = layout.rows, layout.names
    numbered = {j: v for j in layout.numeric if (v := _as_time(cells, layout, j)) is not None}
    if len(numbered) == len(layout.numeric):
        numbered.pop(layout.numeric[-1])
    if layout.date is not None:
        stamps = cells[rows, layout.date]
        stamps = stamps if layout.clock is None else stamps + " " + cells[rows, layout.clock]
        dates = parse_dates(stamps, dayfirst, lambda i: f"line {rows[i] + 1}")
        return _ordered(
            cells, layout, rows, dates.rename(names[layout.date] or None), list(numbered)
        )
    for j, values in numbered.items():
        if (days := _days(layout, j, numbered)) is not None:
            if len(wrong := np.flatnonzero(np.isnat(days))):
                raise DataError(
                    f"line {rows[wrong[0]] + 1} holds {values[wrong[0]]:.0f} where the other lines "
                    "have a date. Correct it, or remove the second table from the file."
                )
            return _ordered(
                cells, layout, rows, pd.DatetimeIndex(days, name=names[j] or None), list(numbered)
            )
    counters = [j for j, values in numbered.items() if _counts(values)]
    falling = counters and numbered[counters[0]][0] > numbered[counters[0]][-1]
    return Timeline(rows[::-1] if falling else rows, pd.RangeIndex(len(rows)), list(numbered))


def _counts(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return len(steps) > 1 and bool((steps == 1).all() or (steps == -1).all())


def _as_time(cells: np.ndarray, layout: Layout, j: int) -> np.ndarray | None:
    """The column's numbers, if they tell the time or count the rows."""
    named = layout.has_header and names_a_time(layout.names[j])
    if not named and j > 0:
        return None
    try:
        few = np.array([float(bare(cell)) for cell in cells[sampled(layout.rows), j]])
        if not named and (few != np.floor(few)).any():
            return None
        values = np.array([float(bare(cell)) for cell in cells[layout.rows, j]])
    except ValueError:
        return None
    if not np.isfinite(values).all():
        return None
    steps = np.diff(values)
    ordered = (steps >= 0).all() or (steps <= 0).all()
    days = dates_from_numbers(values, named)
    dated = (
        days is not None and np.isnat(days).mean() < (0.5 if named else 0.01) and (ordered or named)
    )
    calendar = (
        plain(layout.names[j]) in (*_MONTH_COLUMNS, "day", "quarter", "week")
        and (values % 1 == 0).all()
    )
    vague = (
        plain(layout.names[j]) in ("data", "time", "") and not ordered and np.median(values) < 1e5
    )
    return (
        values
        if (dated and not vague)
        or _counts(values)
        or calendar
        or (named and ordered and len(steps) > 2)
        else None
    )


def _days(layout: Layout, j: int, numbered: dict[int, np.ndarray]) -> np.ndarray | None:
    values, by_name = numbered[j], {plain(layout.names[i]): v for i, v in numbered.items()}
    named = (layout.has_header and names_a_time(layout.names[j])) or (
        _counts(values) and 1500 < values[0] < 2100
    )
    if _counts(values) and min(values[0], values[-1]) <= 1:
        return None
    days = dates_from_numbers(values, named)
    if days is None or np.median(values) > 2300:
        return days
    months = next((by_name[name] for name in _MONTH_COLUMNS if name in by_name), None)
    if months is None and "quarter" in by_name:
        months = 3 * by_name["quarter"] - 2
    if months is not None:
        return calendar_days(values, months, by_name.get("day", np.ones(len(values))))
    return days if len(np.unique(values)) == len(values) else None


def _ordered(
    cells: np.ndarray, layout: Layout, rows: np.ndarray, dates: pd.DatetimeIndex, columns: list[int]
) -> Timeline:
    stamps = dates.to_numpy()
    steps = np.diff(stamps).astype(np.int64)
    rising, falling = (steps >= 0).all(), (steps <= 0).all()
    order = (
        np.arange(len(rows))
        if rising
        else np.arange(len(rows))[::-1]
        if falling
        else np.argsort(stamps, kind="stable")
    )
    repeats = np.flatnonzero(stamps[order][1:] == stamps[order][:-1])
    if len(repeats):
        first, second = rows[order[repeats]], rows[order[repeats + 1]]
        # Rows that share a date are events in their order, unless a label shows separate series.
        labelled = any((cells[first, j] != cells[second, j]).all() for j in layout.texts)
        if not (rising or falling) or (labelled and len(repeats) > 0.4 * len(rows)):
            raise DataError(
                f"lines {first[0] + 1} and {second[0] + 1} have the same date, so the file "
                "seems to "
                "hold several series or overlapping parts. Keep one row for each date."
            )
    return Timeline(rows[order], dates[order], columns)
