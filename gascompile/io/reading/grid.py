"""The cells of a file as text, whatever its format, and the limits on their size."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gascompile.errors import DataError

MAX_BYTES = 2 * 1024**3
MAX_CELLS = 200_000_000
_SAMPLE = 150

# What a format knows about a cell beyond its text: bits of `Grid.flags`.
STORED_NUMBER, PERCENT, UNCOMPUTED, EMPTY_TEXT = 1, 2, 4, 8


@dataclass(frozen=True)
class Grid:
    cells: np.ndarray  # of str
    separator: str = ""  # empty for a single column, or a format that needs none
    unit: str = "line"  # what a row is in the file, for messages
    lines: np.ndarray | None = None  # the number of each row there, unless it is 1, 2, ...
    header: int | None = None  # the row of names, where that is certain
    flags: np.ndarray | None = None
    zones: Mapping[int, datetime.tzinfo] = field(default_factory=dict)  # of columns written in UTC
    from_1904: bool = False  # a workbook that counts its days from 1904

    def place(self, row: int) -> str:
        return f"{self.unit} {row + 1 if self.lines is None else self.lines[row]}"

    def flagged(self, flag: int, rows: np.ndarray, column: int) -> np.ndarray:
        """Those of the rows whose cell has the flag."""
        return rows[:0] if self.flags is None else rows[self.flags[rows, column] & flag > 0]

    def require_computed(self, rows: np.ndarray, column: int, name: str) -> None:
        if len(found := self.flagged(UNCOMPUTED, rows, column)):
            raise DataError(
                f"{self.place(found.min())} of the column {name} holds a formula with no stored "
                "value. Open the workbook in a spreadsheet program, recalculate it and save it."
            )


def require_few_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise DataError(
            f"it has more than the limit of {MAX_CELLS:,} cells. Keep fewer rows or columns."
        )


def require_few_bytes(count: int, verb: str = "unpacks to") -> None:
    if count > MAX_BYTES:
        raise DataError(f"it {verb} more than the limit of 2 GB. Split it, or keep fewer columns.")


def matching(pattern: str, cells: np.ndarray) -> np.ndarray:
    """Which cells have the pattern. Most runs of cells all do, which one search shows at once."""
    one, run = re.compile(pattern), re.compile(rf"(?:{pattern}\0)*")
    found = np.ones(len(cells), dtype=bool)
    for start in range(0, len(cells), 512):
        part = cells[start : start + 512].tolist()
        if not run.fullmatch("\0".join(part) + "\0"):
            found[start : start + 512] = list(map(bool, map(one.fullmatch, part)))
    return found


def sampled(rows: np.ndarray) -> np.ndarray:
    """Rows from all over the table, enough to tell what its columns hold."""
    if len(rows) <= _SAMPLE:
        return rows
    return rows[np.linspace(0, len(rows) - 1, _SAMPLE).astype(int)]
