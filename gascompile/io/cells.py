"""A text file or a workbook as a grid of text cells, with a row for each line."""

from __future__ import annotations

import codecs
import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gascompile.errors import DataError
from gascompile.io.dates import looks_like_date
from gascompile.io.numbers import looks_like_number

MAX_BYTES = 2 * 1024**3
MAX_CELLS = 200_000_000
_SHEET_ROWS = 2**20
_SAMPLE_LINES = 200
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_PACKED = {
    b"\x1f\x8b": "gzip",
    b"\xd0\xcf\x11\xe0": "old Excel",
    b"PAR1": "Parquet",
    b"%PDF": "PDF",
}


@dataclass(frozen=True)
class Grid:
    cells: np.ndarray  # of str
    separator: str  # empty for a workbook or a single column


def read_grid(path: Path, sheet: str | None) -> Grid:
    try:
        with path.open("rb") as stream:
            if (
                path.stat().st_size > MAX_BYTES
                or len(data := stream.read(MAX_BYTES + 1)) > MAX_BYTES
            ):
                raise DataError(
                    "it is larger than the limit of 2 GB. Split it, or keep fewer columns."
                )
    except (OSError, ValueError) as error:
        if isinstance(error, DataError):
            raise
        raise DataError(
            f"it cannot be read ({getattr(error, 'strerror', error)}). Check the path."
        ) from None
    if data.startswith(b"PK\x03\x04"):
        return Grid(_workbook(data, sheet), "")
    if kind := next((kind for mark, kind in _PACKED.items() if data.startswith(mark)), None):
        raise DataError(f"it is a {kind} file. Save it as CSV or xlsx.")
    text = _decoded(data).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    if "\0" in text:
        raise DataError("it is not text. Save it as CSV or xlsx.")
    if not text.strip():
        raise DataError("it is empty: there are no observations.")
    return _split(text.replace("\ufeff", ""))


def _decoded(data: bytes) -> str:
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and data[:200].count(0) > len(data[:200]) / 4:
        encodings = ["utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"]
    for encoding in (*encodings, "utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeError:
            continue
    return data.decode("latin-1")


def _fields(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        raise DataError("a line is too long to be a row of a table. Check the file.") from None


def _is_value(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_date(cell)


def _separator(lines: list[str]) -> str:
    """The first mark that splits most lines with digits into values, or none."""
    body = [line for line in lines if re.search(r"\d", line)] or lines
    for mark in "\t;|, ":
        rows = [_fields(line.strip() if mark == " " else line, mark) for line in body]
        split = sum(len(row) > 1 and any(map(_is_value, row)) for row in rows)
        whole = [looks_like_number(line) for line in body]
        if mark in ", " and sum(whole) >= 0.6 * len(body):
            # 1,5 on every line is one column, unless a header names two.
            header = next(
                (line for line in reversed(lines[: lines.index(body[whole.index(True)])])), None
            )
            names = len(_fields(header.strip(), mark)) if header else 0
            widths = {len(row) for row, is_whole in zip(rows, whole, strict=True) if is_whole}
            if names == 1 or len(widths) > 1 or (mark == " " and names not in widths):
                continue
        if split >= 0.5 * len(body):
            return mark
    return ""


def _split(text: str) -> Grid:
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text)
    if declared:
        text = "\n" + text[declared.end() :]
    head, tail = (
        text[:200_000].split("\n"),
        text[-50_000:].split("\n")[1:] if len(text) > 200_000 else [],
    )
    lines = [line for line in head if line.strip(' \t,;|"') and not line.startswith("#")]
    lines = lines[:_SAMPLE_LINES] + [line for line in tail if line.strip()][-20:]
    separator = declared[1] if declared else _separator(lines)
    if separator == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text)
    mark = separator or "\x1f"
    widths = Counter(len(_fields(line, mark)) for line in (*head[:_SAMPLE_LINES], *lines))
    for width in (max(*widths, 1), None):
        width = width or 1 + max(line.count(mark) for line in io.StringIO(text))
        if width * (text.count("\n") + 1) > MAX_CELLS:
            raise DataError(f"it has more than {MAX_CELLS:,} cells. Keep fewer rows or columns.")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", pd.errors.ParserWarning)
                frame = pd.read_csv(
                    io.BytesIO(text.encode("utf-8", "replace")),
                    sep=mark,
                    names=range(width),
                    index_col=False,
                    dtype=object,
                    na_filter=False,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                )
            return Grid(frame.to_numpy(), separator)
        except (ValueError, pd.errors.ParserWarning):
            continue
    raise DataError("it has a quotation mark that is never closed. Close it, or remove it.")


def _workbook(data: bytes, sheet: str | None) -> np.ndarray:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
            raise DataError("it unpacks to more than the limit of 2 GB. Save the sheet as CSV.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            if sheet is not None and sheet not in book.sheetnames:
                raise DataError(f"it has no sheet {sheet!r}. It has: {', '.join(book.sheetnames)}.")
            shown = [page for page in book.worksheets if page.sheet_state == "visible"]
            pages = {
                page.title: _rows(page) for page in (shown if sheet is None else [book[sheet]])
            }
    except DataError:
        raise
    except Exception:  # openpyxl has no error of its own for a damaged file
        raise DataError(
            "it is not a sound xlsx workbook. Unzip it, or save it again as xlsx or CSV."
        ) from None
    filled = {
        name: rows
        for name, rows in pages.items()
        if sum(any(map(_is_value, r)) for r in rows[:50]) > 2
    }
    filled = filled or {name: rows for name, rows in pages.items() if any(map(any, rows))}
    if len(filled) != 1:
        found = f"the sheets {', '.join(filled)} all hold data. Choose one with --sheet (sheet=)."
        raise DataError(found if filled else "it is empty: there are no observations.")
    (rows,) = filled.values()
    width = max(map(len, rows))
    if width * len(rows) > MAX_CELLS:
        raise DataError(f"it has more than {MAX_CELLS:,} cells. Keep fewer rows or columns.")
    return np.array([row + [""] * (width - len(row)) for row in rows], dtype=object)


def _rows(page: Any) -> list[list[str]]:
    page.reset_dimensions()
    # openpyxl fills the gap up to any row number that a damaged sheet names.
    rows = islice(page.iter_rows(values_only=True), _SHEET_ROWS + 1)
    texts = [[_text(cell) for cell in row] for row in rows]
    if len(texts) > _SHEET_ROWS:
        raise DataError(f"a sheet runs past row {_SHEET_ROWS:,}, as no xlsx may. Save it as CSV.")
    return texts


def _text(cell: object) -> str:
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    if isinstance(cell, float) and not cell.is_integer():
        return f"{cell:.16e}"  # in which the point cannot be taken for a thousands mark
    return "" if cell is None else str(int(cell) if isinstance(cell, float) else cell)
