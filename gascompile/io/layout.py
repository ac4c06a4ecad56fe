"""Where the table is in a grid: its header, its rows, and which columns hold time and numbers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gascompile.errors import DataError
from gascompile.io.dates import looks_like_date, looks_like_time, unaccented
from gascompile.io.numbers import bare, is_missing, looks_like_number

_SAMPLE = 150
_TIME_WORDS = re.compile(
    r"(\w+ )?(date|datetime|time|timestamp|datum|data|fecha|dtyyyymmdd|yyyymmdd|yyyymm|unix|"
    r"epoch)( \w+)?"
    r"|t|day|week|month|quarter|period|year|jahr|tag|woche|monat|zeit|annee|ano|anno|jaar|"
    r"caldt|index|obs|id|"
)
ADJUSTED_CLOSE = re.compile(r"(adj|adjusted) ?(close|closing)( price)?|close adj(usted)?")
CLOSE = re.compile(
    r"(close|closing|last)( last| price)?|px last|price|ultimo|zamkniecie|schluss(kurs)?|zuletzt"
    r"|dernier|cloture|cierre|fechamento|chiusura|slot(koers)?"
)
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|mean|average|avg|median|count|min|max|rows)( \w+)?"
)


def plain(name: str) -> str:
    """A header in lower case, without accents, units in brackets, or punctuation."""
    letters = unaccented(name)
    return " ".join(
        re.findall(r"[^\W_]+", re.sub(r"(?<=\w) ?(\(.*\)|\[.*\])", "", letters.lower()))
    )


def names_a_time(name: str) -> bool:
    return _TIME_WORDS.fullmatch(plain(name)) is not None


@dataclass(frozen=True)
class Layout:
    names: list[str]
    rows: np.ndarray  # those of the grid that hold data
    numeric: list[int]
    texts: list[int]
    date: int | None  # a column of dates in words or with marks
    clock: int | None  # a column of times of day beside it
    has_header: bool


def sampled(rows: np.ndarray) -> np.ndarray:
    """Rows from all over the table, enough to tell what its columns hold."""
    return (
        rows[np.unique(np.linspace(0, len(rows) - 1, _SAMPLE).astype(int))] if len(rows) else rows
    )


def find_layout(cells: np.ndarray, wanted: Sequence[str]) -> Layout:
    filled = np.zeros(len(cells), dtype=bool)
    for column in cells.T:
        rest = np.flatnonzero(~filled)
        filled[rest] = np.fromiter(map(bool, map(str.strip, column[rest])), bool, len(rest))
    rows = np.flatnonzero(filled)
    sample = cells[sampled(rows)]
    sample = sample[
        [any(looks_like_number(c) or looks_like_date(c) for c in row) for row in sample]
    ]
    if not len(sample):
        raise DataError("it has no rows of numbers: there are no observations.")

    def share(j: int, test: Callable[[str], bool]) -> float:
        present = [cell for cell in sample[:, j] if not is_missing(cell)]
        return sum(map(test, present)) / len(present) if present else 0.0

    columns = range(cells.shape[1])
    dated = [j for j in columns if share(j, looks_like_date) > 0.5]
    date = next(
        (j for j in dated if sum(map(looks_like_date, sample[:, j])) >= len(sample) / 3), None
    )
    clock = next(
        (
            j
            for j in columns
            if date is not None and j == date + 1 and share(j, looks_like_time) > 0.5
        ),
        None,
    )
    numeric = [j for j in columns if j not in dated and share(j, looks_like_number) > 0.5]
    if not numeric:
        raise DataError(
            "it has no column of numbers. Check the file, and what separates its columns."
        )
    first, last = _extent(cells, rows, date, numeric)
    header = _header(cells, rows[:first], date, numeric, wanted)
    body = _without_interruptions(
        cells, rows[first : last + 1], header, numeric[0] if date is None else date
    )
    names = _names(cells, header, rows[:first], body, date, numeric)
    texts = [j for j in columns if j not in (*numeric, *dated, clock) and share(j, bool)]
    return Layout(names, body, numeric, texts, date, clock, header is not None)


def _extent(
    cells: np.ndarray, rows: np.ndarray, date: int | None, numeric: list[int]
) -> tuple[int, int]:
    """The places in `rows` of the first and the last row of data."""

    def is_data(place: int) -> bool:
        row = cells[rows[place]]
        values = [row[j] for j in numeric]
        numbers = sum(map(looks_like_number, values))
        sound = numbers + sum(map(is_missing, values))
        if any(_SUMMARY.fullmatch(plain(cell)) for cell in row[:2]) or (
            row[0].startswith("#") and not is_missing(row[0])
        ):
            return False
        if date is None:
            marked = all(map(is_missing, values)) and all(map(str.strip, values))
            return (numbers > 0 and sound > len(values) / 2) or marked
        # A garbled date beside numbers is a fault to report, not a title or a footer to pass over.
        garbled = (
            numbers == len(values)
            and not re.search(r"[^\W\d]{4}", row[date])
            and not looks_like_number(row[date])
        )
        return looks_like_date(row[date]) or garbled

    places = range(len(rows))
    first = next((i for i in places if is_data(i)), None)
    if first is None:
        raise DataError("it has no rows of numbers: there are no observations.")
    return first, next(i for i in reversed(places) if is_data(i))


def _header(
    cells: np.ndarray,
    above: np.ndarray,
    date: int | None,
    numeric: list[int],
    wanted: Sequence[str],
) -> int | None:
    """Of the rows above the data, the one most like a header."""

    def likeness(row: int) -> tuple[int, ...]:
        names = [cells[row, j] for j in numeric]
        first = cells[row, 0 if date is None else date]
        return (
            any(bare(cell) in wanted for cell in cells[row]),
            sum(not is_missing(name) or name.strip() in ("NA", "nan") for name in names),
            any(
                pattern.fullmatch(plain(name))
                for name in names
                for pattern in (CLOSE, ADJUSTED_CLOSE)
            ),
            names_a_time(first) + bool(names_a_time(first) and first.strip()),
            row if first.strip() else -row,
        )

    best = max(above[-100:], key=likeness, default=None)
    if best is None or not any(
        cells[best, j].strip() for j in (*numeric, numeric[0] - 1) if j >= 0
    ):
        return None
    return int(best) if likeness(best)[1] or _lacks_first_name(cells[best], numeric) else None


def _lacks_first_name(header: np.ndarray, numeric: list[int]) -> bool:
    return (
        numeric[-1] > 0
        and not header[numeric[-1]].strip()
        and bool(header[numeric[-1] - 1].strip())
    )


def _without_interruptions(
    cells: np.ndarray, rows: np.ndarray, header: int | None, key: int
) -> np.ndarray:
    """Comments and repeated headers, as in files that were joined, are no data."""
    repeated = np.zeros(len(rows), dtype=bool)
    if header is not None:
        same = np.flatnonzero(cells[rows, key] == cells[header, key])
        repeated[same] = (cells[rows[same]] == cells[header]).all(axis=1)
    comments = [
        i for i, cell in enumerate(cells[rows, 0]) if cell[:1] == "#" and not is_missing(cell)
    ]
    repeated[comments] = True
    return rows[~repeated]


def _names(
    cells: np.ndarray,
    header: int | None,
    above: np.ndarray,
    body: np.ndarray,
    date: int | None,
    numeric: list[int],
) -> list[str]:
    width = cells.shape[1]
    if header is None:
        return [str(j + 1) for j in range(width)]
    names = [
        " ".join(bare(cell).split()) if cell[:1] != "=" else cell.strip() for cell in cells[header]
    ]
    names[0] = names[0].removeprefix("# ") if width > 1 else names[0]
    named = max(j for j, name in enumerate(names) if name) + 1
    for j in range(named, width):
        filled = body[cells[body, j] != ""]
        spilt = [row for row in filled if looks_like_number(cells[row, j])]
        labels = date == 0 or 0 not in numeric or cells[body[0], 0].strip() == "1"
        shifted = j == named and spilt and len(filled) > 0.9 * len(body)
        if shifted and labels and not names_a_time(names[0]):
            names = ["", *names[:-1]]  # R leaves the column of row names without a header
        elif spilt:
            raise DataError(
                f"line {spilt[0] + 1} has more fields than the header. Put numbers that hold the "
                "separator in quotes, or name every column."
            )
    below = above[above > header]
    counts = Counter(names)
    if len(below) and any(counts[names[j]] > 1 for j in numeric):
        second = cells[below[0]]
        names = [
            f"{n} {bare(s)}".strip() if counts[n] > 1 else n
            for n, s in zip(names, second, strict=True)
        ]
    return names
