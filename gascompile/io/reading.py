"""A data file as a series in time order."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from gascompile.errors import DataError
from gascompile.io.cells import read_grid
from gascompile.io.layout import ADJUSTED_CLOSE, CLOSE, find_layout, plain, sampled
from gascompile.io.numbers import decimal_mark, parse_numbers
from gascompile.io.timeline import timeline_of
from gascompile.runtime.sample import row_label

_CODES_FOR_MISSING = (-99.99, -999.0, -999.99, -9999.0, -99999.0)


def read(
    path: str | os.PathLike[str],
    column: str | Sequence[str] | None = None,
    prices: bool = False,
    dayfirst: bool | None = None,
    *,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.Series | pd.DataFrame:
    """A column of a CSV, TSV or xlsx file in time order, or a DataFrame for a list of columns.

    With no `column` it takes the only numeric one, else the adjusted close, else the close.
    With `prices`, rows with no value are dropped, and the result is 100 times the log returns.
    """
    several = isinstance(column, list | tuple)
    wanted = [] if column is None else [str(name) for name in column] if several else [str(column)]
    table = Table(path, wanted, dayfirst, decimal, sheet)
    frame = table.columns(wanted if column is not None else [table.default_column()], prices)
    return frame if several else frame.iloc[:, 0]


class Table:
    """The table in a file. `wanted` are names that help to find its header."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        wanted: Sequence[str] = (),
        dayfirst: bool | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise DataError(f"The decimal mark is {decimal!r}; give '.' or ','.")
        self._path, self._decimal = Path(os.path.expanduser(path)), decimal
        with self._naming_the_file():
            self._grid = read_grid(self._path, sheet)
            self._layout = find_layout(self._grid.cells, wanted)
            self._timeline = timeline_of(self._grid.cells, self._layout, dayfirst)
        self._numeric = [j for j in self._layout.numeric if j not in self._timeline.columns]
        self.names = [self._name(j) for j in self._numeric]

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except DataError as error:
            raise DataError(f"{self._path}: {error}") from None

    def _name(self, j: int) -> str:
        return self._layout.names[j] or str(j + 1)

    def default_column(self, other_than: Sequence[str] = ()) -> str:
        names = [name for name in self.names if name not in other_than]
        adjusted, closes = (
            [n for n in names if p.fullmatch(plain(n))] for p in (ADJUSTED_CLOSE, CLOSE)
        )
        closes = [name for name in closes if plain(name).startswith("clos")] or closes
        if len(found := adjusted or closes or names) != 1:
            raise DataError(
                f"{self._path}: it has the numeric columns {_listed(found or self.names)}. "
                "Choose one with --column (column=)."
            )
        return found[0]

    def columns(self, names: Sequence[str], prices: bool = False) -> pd.DataFrame:
        with self._naming_the_file():
            if not names:
                raise DataError(f"no column was asked for. It has: {_listed(self.names)}.")
            places = [self._place(name) for name in names]
            values = np.column_stack([self._numbers(j) for j in places])
            frame = pd.DataFrame(values, self._timeline.index, list(map(self._name, places)))
            return self._returns(frame) if prices else frame

    def with_covariates(
        self, names: Sequence[str], covariates: Sequence[str], prices: bool
    ) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """Some columns, and others as they stand on the same rows."""
        levels = self.columns(names)
        with self._naming_the_file():
            y = self._returns(levels) if prices else levels
        if not covariates:
            return y, None
        x = self.columns(covariates).set_axis(list(covariates), axis=1)
        return y, x[levels.notna().all(axis=1).to_numpy()].iloc[1:] if prices else x

    def _place(self, name: str) -> int:
        everything = range(len(self._layout.names))
        for alike in (str, lambda text: text.casefold().strip(), plain):
            found = [j for j in everything if alike(self._name(j)) == alike(name) != ""]
            found = [j for j in found if j != self._layout.date]
            if len(found) > 1:
                raise DataError(f"several columns are named {name}. Rename all but one.")
            if found:
                return found[0]
        raise DataError(
            f"it has no column {name!r}. Its numeric columns are: {_listed(self.names)}."
        )

    def _numbers(self, j: int) -> np.ndarray:
        cells, rows, name = self._grid.cells, self._timeline.rows, self._name(j)
        few = cells[sampled(rows)]
        others = few[:, [i for i in self._numeric if i != j]].ravel()
        point = self._decimal or decimal_mark(
            cells[rows, j], few[:, j], others, self._grid.separator, name
        )

        def where(i: int) -> str:
            return f"line {rows[i] + 1} of the column {name}"

        values = parse_numbers(cells[rows, j], point, where)
        coded = np.isin(values, _CODES_FOR_MISSING)
        if coded.any() and not (values[~coded] < values[coded].max() / 2).any():
            raise DataError(
                f"{where(int(np.argmax(coded)))} holds {values[coded][0]:g}, which looks "
                "like a code "
                "for a missing value. Leave such cells empty."
            )
        return values

    def _returns(self, frame: pd.DataFrame) -> pd.DataFrame:
        kept = frame.notna().all(axis=1).to_numpy()
        frame, values = frame[kept], frame.to_numpy()[kept]
        if len(faults := np.argwhere(~((values > 0) & np.isfinite(values)))):
            row, column = faults[0]
            date = row_label(frame.index, row)
            place = f"line {self._timeline.rows[kept][row] + 1}"
            place = (
                f"on {date} ({place})"
                if isinstance(frame.index, pd.DatetimeIndex)
                else f"in {place}"
            )
            raise DataError(
                f"{frame.columns[column]} is {values[row, column]:g} {place}, and only positive "
                "prices have log returns. Leave that row out, or drop --prices."
            )
        if len(frame) < 2:
            raise DataError("it has fewer than two prices, so there are no observations.")
        return pd.DataFrame(100 * np.diff(np.log(values), axis=0), frame.index[1:], frame.columns)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:30]) + (f" and {len(names) - 30} more" if len(names) > 30 else "")
