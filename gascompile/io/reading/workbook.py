"""A sheet of an xlsx workbook as a grid."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from gascompile.errors import DataError
from gascompile.io.reading.dates import is_value
from gascompile.io.reading.grid import (
    EMPTY_TEXT,
    PERCENT,
    STORED_NUMBER,
    UNCOMPUTED,
    Grid,
    require_few_cells,
)

_SHEET_ROWS = 2**20
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_MIDNIGHT = datetime.time()


def workbook_grid(data: bytes, sheet: str | None) -> Grid:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            archive = zipfile.ZipFile(io.BytesIO(data))
            _require_xlsx(archive)
            book = _opened(data, values=True)
            title, cells, flags = _chosen(book, sheet)
            if _has_formulas(archive):
                _mark_uncomputed(_opened(data, values=False)[title], cells, flags)
    except (DataError, MemoryError):
        raise
    except Exception:  # openpyxl has no error of its own for a damaged file
        raise DataError("it is not a sound xlsx workbook. Save it again as xlsx or CSV.") from None
    return Grid(cells, unit="row", flags=flags, from_1904=book.epoch.year == 1904)


def _opened(data: bytes, values: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)


def _require_xlsx(archive: zipfile.ZipFile) -> None:
    names = archive.namelist()
    if "xl/workbook.bin" in names:
        raise DataError("it is a binary workbook (xlsb). Save it as xlsx or CSV.")
    if "xl/workbook.xml" in names:
        with archive.open("xl/workbook.xml") as stream:
            if b"purl.oclc.org/ooxml/spreadsheetml" in stream.read(10_000):
                raise DataError(
                    "it is a Strict Open XML (Strict OOXML) workbook, which is not read. Save it "
                    "as an ordinary Excel workbook, or as CSV."
                )


def _chosen(book: Any, sheet: str | None) -> tuple[str, np.ndarray, np.ndarray]:
    """The named sheet, or the only one with data."""
    if sheet is not None and sheet not in book.sheetnames:
        raise DataError(f"it has no sheet {sheet!r}. It has: {', '.join(book.sheetnames)}.")
    shown = [page for page in book.worksheets if page.sheet_state == "visible"]
    starts = {
        page.title: [row for _, row in zip(range(50), _filled_rows(page), strict=False)]
        for page in (shown if sheet is None else [book[sheet]])
    }
    filled = [
        title for title, rows in starts.items() if sum(any(map(is_value, r)) for r in rows) > 2
    ] or [title for title, rows in starts.items() if rows]
    if len(filled) != 1:
        found = f"the sheets {', '.join(filled)} all hold data. Choose one with --sheet (sheet=)."
        raise DataError(found if filled else "it is empty: there are no observations.")
    rows = [
        ([_text(c.value) for c in row], bytes(map(_flags, row))) for row in _rows(book[filled[0]])
    ]
    shape = len(rows), max(len(texts) for texts, _ in rows)
    cells, flags = np.full(shape, "", dtype=object), np.zeros(shape, dtype=np.uint8)
    for i, (texts, bits) in enumerate(rows):
        cells[i, : len(texts)], flags[i, : len(texts)] = texts, list(bits)
    return filled[0], cells, flags


def _rows(page: Any) -> Iterator[tuple[Any, ...]]:
    page.reset_dimensions()
    width = 0
    # openpyxl makes empty cells up to any row and column that a sheet names.
    for count, row in enumerate(page.iter_rows(), 1):
        if count > _SHEET_ROWS:
            raise DataError(
                f"a sheet runs past row {_SHEET_ROWS:,}, as no xlsx may. Save it as CSV."
            )
        require_few_cells(count * (width := max(width, len(row))))
        yield row


def _filled_rows(page: Any) -> Iterator[list[str]]:
    return filter(any, ([_text(cell.value) for cell in row] for row in _rows(page)))


def _text(value: object) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, datetime.datetime):
        if value.year == 1899:  # a time of day on the day that stands for none
            return value.time().isoformat()
        return (value.date() if value.time() == _MIDNIGHT else value).isoformat()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _flags(cell: Any) -> int:
    if cell.value is None:
        return 0 if cell.data_type == "n" else EMPTY_TEXT
    if cell.data_type != "n":
        return 0
    return STORED_NUMBER | PERCENT * _shows_percent(cell.number_format)


@lru_cache(maxsize=256)
def _shows_percent(number_format: str) -> bool:
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    """A quick look at the XML, which spares most workbooks a second reading."""
    for name in archive.namelist():
        if "worksheets/" in name:
            with archive.open(name) as stream:
                last = b""
                while chunk := stream.read(2**20):
                    if _FORMULA.search(last[-20:] + chunk):
                        return True
                    last = chunk
    return False


def _mark_uncomputed(page: Any, cells: np.ndarray, flags: np.ndarray) -> None:
    """Libraries that write formulas store no value for them, or 0 for all of them."""
    formulas = np.zeros(cells.shape, dtype=bool)
    for i, row in enumerate(_rows(page)):
        formulas[i, : len(row)] = [cell.data_type == "f" for cell in row]
    uncomputed = formulas & (cells == "") & (flags != EMPTY_TEXT)
    if formulas.sum() > 2 and (cells[formulas] == "0").all():
        uncomputed = formulas
    cells[uncomputed], flags[uncomputed] = "0", UNCOMPUTED  # a number, so the column is found
