"""Text with separators as a grid. Quotes work as in RFC 4180, and may hold line breaks."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections import Counter
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from gascompile.errors import DataError
from gascompile.io.reading.dates import is_value, looks_like_date
from gascompile.io.reading.grid import Grid, require_few_cells
from gascompile.io.reading.numbers import looks_like_number

_SAMPLE_LINES = 200
_QUOTED = re.compile(r'(?<![^,;\t| \n])"([^"]*+(?:""[^"]*+)*)"(?![^,;\t| \n])')


def text_grid(text: str) -> Grid:
    if "\r" in text:  # much quicker than a search for the pair
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise DataError("it is not text. Save it as CSV or xlsx.")
    if not text or text.isspace():
        raise DataError("it is empty: there are no observations.")
    if declared := re.match(r'"?sep=([^"\n])"?[,;\t]*\n', text):
        text = "\n" + text[declared.end() :]
    head = _without_quoted_text(text[:200_000]).split("\n")
    tail = _without_quoted_text(text[-50_000:]).split("\n")[1:] if len(text) > 200_000 else []
    lines = [line for line in head if line.strip(' \t,;|"') and not line.startswith("#")]
    lines = lines[:_SAMPLE_LINES] + [line for line in tail if line.strip()][-20:]
    separator = declared[1] if declared else _separator(lines)
    if separator == " ":
        text = re.sub(r"(?m)^ +|(?<! ) ++$", "", text.replace("\t", " "))
        text = re.sub(r'(?m)^# +([^ "\n]+)', r'"# \1"', text)  # the mark is no column's name
    mark = separator or "\x1f"
    width = max((len(_fields(line, mark)) for line in (*head[:_SAMPLE_LINES], *lines)), default=1)
    breaks = text.count("\n")
    grid = Grid(_split(text, mark, max(width, 1), breaks + 1), separator)
    if len(grid.cells) < breaks + (not text.endswith("\n")):
        grid = replace(grid, lines=_first_lines(text, mark, len(grid.cells)))
    return grid


def _without_quoted_text(text: str) -> str:
    """With a line for each record, and no mark inside quotes that could pass for a separator."""
    return _QUOTED.sub(
        lambda found: found[0] if "\n" not in found[1] and is_value(found[1]) else '"text"', text
    )


def _fields(line: str, mark: str) -> list[str]:
    line = line.replace("\t", " ").strip() if mark == " " else line
    try:
        return next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])
    except csv.Error:
        raise DataError("a line is too long to be a row of a table. Check the file.") from None


def _separator(lines: list[str]) -> str:
    """The mark that splits most lines with digits into values, or none."""
    body = [line for line in lines if re.search(r"\d", line)] or lines
    whole = [looks_like_number(line) for line in body]
    merits = {}
    for mark in "\t;|, ":
        rows = [_fields(line, mark) for line in body]
        if mark in ", " and any(whole) and sum(whole) >= 0.6 * len(body):
            # 1,5 on every line is one column, unless a header names two.
            above = lines[: lines.index(body[whole.index(True)])]
            names = len(_fields(above[-1].strip(), mark)) if above else 0
            widths = {len(row) for row, is_whole in zip(rows, whole, strict=True) if is_whole}
            if names == 1 or len(widths) > 1 or (mark == " " and names not in widths):
                continue
        split = [row for row in rows if len(row) > 1 and any(map(is_value, row))]
        if split and len(split) >= 0.5 * len(body):
            # A mark inside a column of text splits the lines too, but not at their dates or names.
            width = Counter(map(len, split)).most_common(1)[0][0]
            dated = (
                sum(any(map(looks_like_date, row)) for row in split[-10:]) > len(split[-10:]) / 2
            )
            merits[mark] = dated, mark != " " and width in _header_widths(lines, mark)
    if "\t" in merits and " " in merits and _blanks_part_it(lines):
        return " "
    if any(any(merit) for mark, merit in merits.items() if mark != " "):
        merits.pop(" ", None)
    return max(merits, key=merits.__getitem__, default="") or _between_words(lines)


def _between_words(lines: list[str]) -> str:
    """The mark that splits a table without any value, such as a list of fixtures; or none."""
    for mark in "\t;|,":
        rows = [_fields(line, mark) for line in lines]
        has_values = any(is_value(cell) for cell in (*lines, *chain.from_iterable(rows)))
        if sum(len(row) > 1 for row in rows) >= max(2, len(rows) / 2) and not has_values:
            return mark
    return ""


def _header_widths(lines: list[str], mark: str) -> set[int]:
    rows = (_fields(line, mark) for line in lines[:30])
    return {len(row) for row in rows if not any(map(is_value, row))}


def _blanks_part_it(lines: list[str]) -> bool:
    """Whether tabs and spaces both stand between the columns."""
    body = [line for line in lines if any(map(is_value, _fields(line, " ")))][-20:]
    widths, by_tabs = ({len(_fields(line, mark)) for line in body} for mark in " \t")
    headers = _header_widths(lines, " ")
    if len(widths) != 1 or (headers and not widths & headers):
        return False
    cells = [cell for line in body for cell in _fields(line, "\t") if not is_value(cell)]
    joined = any(
        len(words) > 1 and (all(map(is_value, words)) or looks_like_date(words[0]))
        for words in map(str.split, cells)
    )
    return joined or len(by_tabs) > 1 or bool(headers and not by_tabs & _header_widths(lines, "\t"))


def _split(text: str, mark: str, width: int, lines: int) -> np.ndarray:
    """`width` is that of the sampled lines. All lines are counted only if it proves too small."""
    for counted in (False, True):
        if counted:
            records = io.StringIO(_QUOTED.sub("", text))
            width = max(width, 1 + max((record.count(mark) for record in records), default=0))
        require_few_cells(width * lines)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", pd.errors.ParserWarning)
                return pd.read_csv(
                    io.BytesIO(text.encode("utf-8", "replace")),
                    sep=mark,
                    names=range(width),
                    index_col=False,
                    dtype=object,
                    na_filter=False,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                ).to_numpy()
        except (ValueError, pd.errors.ParserWarning):
            continue
    raise DataError("it has a quotation mark that is never closed. Close it, or remove it.")


def _first_lines(text: str, mark: str, count: int) -> np.ndarray:
    """The line on which each record starts. A stray quote, which swallows lines, is refused."""
    records = csv.reader(io.StringIO(text), delimiter=mark, skipinitialspace=True, strict=True)
    starts = np.empty(count, dtype=int)
    for row in range(count):
        starts[row] = records.line_num + 1
        try:
            next(records, None)
        except csv.Error:
            if records.line_num > starts[row]:
                raise DataError(
                    f"a quotation mark in line {starts[row]} is not closed at the end of a cell. "
                    "Close it, or remove it."
                ) from None
    return starts
