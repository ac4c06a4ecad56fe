"""The order of rows that have no dates, and a note on any column that seems to tell the time."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from gascompile.io.reading import names
from gascompile.io.reading.coded_dates import (
    counts_rows,
    direction,
    is_recent,
    spreadsheet_days,
    unix_times,
)
from gascompile.io.reading.columns import Columns, Times

_TIMELY_TEXT = re.compile(
    r"(?<!\d)(19|20)\d\d(\d\d){0,5}(?!\d)|\d:\d\d"
    r"|\d[-/.]\d+[-/.]\d|^\d\d[-/.]\d\d$|\d[-/ ][A-Z][a-z]{2}\b|^FY"
)
_PARTS = ("year", "quarter", "month", "week", "day", "hour", "minute", "second")


def undated_times(columns: Columns, wanted: Collection[int]) -> Times:
    rows, layout = columns.rows, columns.layout
    free = [j for j in columns.numeric if j not in wanted]
    numbered = [j for j in free if _numbers_rows(columns, j)]
    # A row number gives way to a time, which may run against it.
    timed = [j for j in numbered if columns.name(j) and names.names_a_time(columns.name(j))]
    doubtful = [j for j in (*layout.clocks, *columns.texts, *free) if _seems_time(columns, j)]
    doubtful = [j for j in doubtful if j not in wanted and j not in timed]
    if timed or (numbered and not doubtful):
        j = (timed or numbered)[0]
        order = columns.values(j)
        falling = direction(order) < 0
        # A count of rows or of elapsed time has no dates to lose.
        plain = counts_rows(order) or (not falling and np.median(order) < 1e4)
        noted = (names.names_a_date(columns.name(j)) and order.min() > 1) or not plain
        return Times(rows, (j,), order=order, notes=(_note(columns, [j], falling),) * bool(noted))
    if not doubtful:
        return Times(rows)
    # Months or hours come round again, so they show which way the rows run, and no more.
    sure = [j for j in doubtful if j in layout.clocks or names.names_a_time(columns.name(j))]
    sure = [j for j in sure if not np.isnan(columns.values(j)).any()]
    if not sure:
        return Times(rows, notes=(_note(columns, doubtful, False),))
    parts = np.column_stack([columns.values(j) for j in sure])
    finest = parts[:, np.argmax((np.diff(parts, axis=0) != 0).sum(axis=0))]
    falling = direction(finest, 0.7) < 0
    order = np.cumsum(np.append(0, (np.diff(parts, axis=0) != 0).any(axis=1)))
    return Times(
        rows,
        tuple(sure),
        order=-order if falling else order,
        notes=(_note(columns, doubtful, falling),),
    )


def _note(columns: Columns, used: list[int], reversed_: bool) -> str:
    listed = names.listed([columns.layout.name(j) for j in used])
    subject = f"The columns {listed} seem" if len(used) > 1 else f"The column {listed} seems"
    outcome = (
        "The rows were reversed, since the time falls."
        if reversed_
        else "The rows are in the file's order; check that the oldest is first."
    )
    return f"{subject} to tell the time, but no dates could be read. {outcome}"


def _numbers_rows(columns: Columns, j: int) -> bool:
    """Whether it counts rows or elapsed time, perhaps anew for each of several series."""
    name = columns.name(j)
    named = names.names_a_row(name) and (bool(name) or j == 0)
    if not named and not (j == 0 and columns.within(j, 0, 1e18, 1)):
        return False
    if np.isnan(values := columns.values(j)).any() or len(values) < 3:
        return False
    if counts_rows(values):
        return True
    if not name or not names.names_a_time(name):
        return False
    cyclic = any(names.names_a_part(name, part) for part in _PARTS)
    if direction(values, 1.0):
        return len(values) > 3 and not cyclic
    return bool(not cyclic and np.mean(np.abs(np.diff(values)) == 1) >= 0.8 and direction(values))


def _seems_time(columns: Columns, j: int) -> bool:
    name, cells = columns.name(j), columns.grid.cells[columns.few, j]
    if len(set(cells)) < 2:
        return False
    if j in columns.layout.clocks or names.names_a_date(name):
        return True
    if j in columns.texts:
        timely = np.mean([bool(_TIMELY_TEXT.search(cell)) for cell in cells]) > 0.8
        named = bool(name) and names.names_a_time(name)
        return named or bool(timely) or (len(set(cells)) > 3 and columns.within(j, 1, 53, 1))
    if names.names_a_measure(name) or names.names_a_group(name):
        return False
    if any(names.names_a_part(name, part) for part in _PARTS):
        return columns.within(j, 0, 2400) and bool(direction(columns.values(j), 0.7))
    few = columns.sample(j)
    if columns.within(j - 1, 1800, 2100, 1) and np.ptp(columns.sample(j - 1)) <= len(few) / 8:
        if columns.within(j, 1, 366, 1) and direction(columns.values(j), 0.9):
            return True  # a part of the year that stands beside it
    if (
        len(few) < 5
        or not np.mean(few >= 1000) > 0.8
        or not direction(values := columns.values(j), 0.9)
    ):
        return False
    usual = np.nanmedian(values)
    stamps = spreadsheet_days(values, False) if usual < 1e5 else unix_times(values)
    digits = usual > 1e4 and re.match(r"(19|20)\d\d", f"{usual:.0f}")
    return bool(1800 < usual < 2100 or digits or is_recent(stamps))


def holds_no_data(columns: Columns, j: int) -> bool:
    """Whether a column that is not used for the time still tells it, or numbers the rows."""
    name = columns.name(j)
    if not names.names_a_row(name) and j > 0:
        return False
    few = columns.sample(j)
    if np.isnan(few).any():
        return False
    if names.names_a_date(name) and ((few % 1 == 0).all() or direction(few, 0.9)):
        return True
    if not direction(few, 1.0) and np.ptp(few):
        return (
            bool(name)
            and names.names_a_time(name)
            and np.median(few) > 1e7
            and bool(direction(columns.values(j)))
        )
    level = names.plain(name) == "index" and (few % 1 != 0).any()
    return counts_rows(columns.values(j)) or (
        names.names_a_row(name) and len(few) > 3 and not level
    )
