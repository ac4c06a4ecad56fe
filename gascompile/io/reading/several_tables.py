"""Tables that stand one below another or side by side, of which only one is read."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from gascompile.errors import DataError
from gascompile.io.reading.dates import is_value, looks_like_date
from gascompile.io.reading.grid import Grid, matching, sampled
from gascompile.io.reading.layout import Layout
from gascompile.io.reading.names import names_a_date, plain
from gascompile.io.reading.numbers import MissingMarks, bare

_PLAIN_VALUE = r" *+[-+$]?+\.?+[0-9][0-9.,:/ T+-]*+(?:e[-+]?[0-9]+)?"
_MOST_TABLES = 1000


@dataclass(frozen=True)
class Block:
    rows: np.ndarray  # those that are not empty, with titles and header
    notes: list[str] = field(default_factory=list)
    seams: list[int] = field(default_factory=list)  # rows at which its header came again


def first_table(grid: Grid, wanted: Sequence[str], missing: MissingMarks) -> Block:
    """The first table, or the first one whose header has the `wanted` names."""
    cells = grid.cells
    valued, worded = _kinds_of_row(cells)
    filled = valued | worded
    if grid.header is not None:
        return Block(np.arange(len(cells)))
    values = np.flatnonzero(valued)
    starts: list[int] = [0]
    seams: list[int] = []
    if len(values):
        preamble = {tuple(row) for row in cells[: values[0]][-100:]}
        titled = values[0] > 1 and _is_lone_word(cells[values[0] - 1], cells[values[0]], missing)
        titles = [row for row in np.flatnonzero(worded) if not all(map(missing.is_gap, cells[row]))]
        after = np.unique(np.searchsorted(values, titles))
        for k in after[(after > 0) & (after < len(values))]:
            between = np.arange(values[k - 1] + 1, values[k])
            words = between[worded[between]]
            # Where every other line is empty, an empty line parts nothing.
            parted = words[0] > between[0] and (k < 2 or filled[values[k - 1] - 1])
            parted |= titled and _is_lone_word(cells[words[-1]], cells[values[k]], missing)
            over = cells[words][:, [is_value(cell) for cell in cells[values[k]]]]
            # A row with marks where the values should be is data.
            marked = [any(row) and all(map(missing.is_gap, row)) for row in over]
            words, over = words[np.logical_not(marked)], over[np.logical_not(marked)]
            if any(map(any, over)) and all(tuple(cells[row]) in preamble for row in words):
                filled[words] = False
                seams.append(int(words[-1]))
            elif _starts_table(cells[words], over, parted, missing):
                starts.append(int(words[0]))
                if len(starts) > _MOST_TABLES:
                    break
    if len(starts) == 1:
        return Block(np.flatnonzero(filled), seams=seams)
    ends = [*starts[1:], len(cells)]
    bodies = [a + np.flatnonzero(valued[a:b]) for a, b in zip(starts, ends, strict=True)]
    tables = _tables(cells, bodies)

    def has_wanted(i: int) -> bool:
        names = {bare(cell).casefold() for cell in cells[starts[i] : bodies[i][0]][-20:].ravel()}
        return all(name.casefold() in names for name in wanted)

    chosen = next(filter(has_wanted, tables), tables[0])
    # A description of the columns may stand between the header and the data.
    earlier = chosen != tables[0] or any(_table_rows(cells[b[:20]]) > 2 for b in bodies[:chosen])
    start = starts[chosen] if earlier else 0
    later = [body for body in bodies[chosen + 1 :] if _table_rows(cells[body[:20]])]
    notes = []
    if earlier or later:
        first, last = bodies[chosen][[0, -1]]
        notes.append(
            f"The file holds more than one table. Only the one from {grid.place(first)} to "
            f"{grid.place(last)} was read."
        )
    rows = start + np.flatnonzero(filled[start : ends[chosen]])
    return Block(rows, notes, [row for row in seams if bodies[chosen][0] < row < ends[chosen]])


def _kinds_of_row(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which rows hold a number or a date, and which hold only words."""
    valued, worded = np.zeros((2, len(cells)), dtype=bool)
    few = cells[sampled(np.arange(len(cells)))[::5]]
    plainest = np.argsort([-matching(_PLAIN_VALUE, c).sum() for c in few.T])
    rest = np.arange(len(cells))
    for j in plainest[:5]:
        found = matching(_PLAIN_VALUE, cells[rest, j])
        valued[rest[found]], rest = True, rest[~found]
    for row in rest[(cells[rest] != "").any(axis=1)]:
        if any(map(str.strip, cells[row])):
            (valued if any(map(is_value, filter(None, cells[row]))) else worded)[row] = True
    return valued, worded


def _is_lone_word(row: np.ndarray, below: np.ndarray, missing: MissingMarks) -> bool:
    """Whether it is like the title of a section: a word over a value, and nothing beside it."""
    return len(row) > 1 and not any(row[1:]) and not missing.is_gap(row[0]) and is_value(below[0])


def _starts_table(
    words: np.ndarray, over_values: np.ndarray, parted: bool, missing: MissingMarks
) -> bool:
    """Whether rows of words among the data are a title or a header, and not faulty data."""
    titles = [row for row in words if not row[0].startswith("#") or sum(map(bool, row)) > 1]
    if parted and any(not missing.is_gap(cell) for row in titles for cell in row):
        return True
    return any(
        len(names := {cell for cell in row if not missing.is_gap(cell)}) > 1
        or (len(names) == 1 < len(row) and not row[0].strip())
        for row in over_values
    )


def _table_rows(rows: np.ndarray) -> int:
    """How many are like rows of a table, and not like a name with its value."""
    cells = ([cell for cell in row if cell.strip()] for row in rows)
    return sum(is_value(row[0]) or sum(map(is_value, row[:50])) > 1 for row in cells)


def _tables(cells: np.ndarray, bodies: list[np.ndarray]) -> list[int]:
    """The stretches of values that are tables, as against a description or a summary."""
    largest = int(np.argmax([len(body) for body in bodies]))
    starts = [cells[body[:20]] for body in bodies]
    dated = [np.mean([any(map(looks_like_date, row)) for row in rows]) > 0.5 for rows in starts]
    return [
        i
        for i, rows in enumerate(starts)
        if i == largest
        or (_table_rows(rows) >= max(3, 0.6 * len(rows)) and dated[i] >= dated[largest])
    ]


def beside_others(grid: Grid, layout: Layout, wanted: Sequence[str]) -> tuple[Grid, str] | None:
    """Of tables side by side, each with its own dates, the wanted one alone, and a note on it."""
    cells, few = grid.cells, sampled(layout.rows)
    dates = [j for j in range(cells.shape[1]) if j not in layout.numeric]
    dates = [j for j in dates if looks_like_date(cells[layout.rows[0], j]) or j in layout.dates]

    def starts_table(before: int, j: int) -> bool:
        stems = [set(re.findall(r"[^\W\d]+", plain(layout.names[i]))) for i in (before, j)]
        alike = stems[0] == stems[1] or (
            len(stems[0]) == len(stems[1]) and any(map(names_a_date, stems[0] & stems[1]))
        )
        apart = not layout.names[j - 1] and not any(cells[few, j - 1])
        between = any(before < i < j for i in layout.numeric) and layout.numeric[-1] > j
        return between and (alike or apart)

    starts = [0, *(j for before, j in pairwise(dates) if starts_table(before, j))]
    if all((cells[layout.rows, j] == cells[layout.rows, dates[0]]).all() for j in starts[1:]):
        return None
    spans = list(pairwise([*starts, cells.shape[1]]))
    asked = set(map(plain, wanted))
    holding = [(a, b) for a, b in spans if asked & set(map(plain, layout.names[a:b]))]
    whole = [(a, b) for a, b in holding if asked <= set(map(plain, layout.names[a:b]))]
    if len(holding) > 1 and not whole:
        raise DataError(
            f"the columns {', '.join(wanted)} are in separate tables, side by side, each with its "
            "own dates. Read them one at a time."
        )
    a, b = (whole or holding or spans)[0]
    flags = None if grid.flags is None else grid.flags[:, a:b]
    zones = {j - a: zone for j, zone in grid.zones.items() if a <= j < b}
    note = f"The file holds tables side by side. Only the one in columns {a + 1} to {b} was read."
    return replace(grid, cells=cells[:, a:b], flags=flags, zones=zones), note * (len(holding) != 1)
