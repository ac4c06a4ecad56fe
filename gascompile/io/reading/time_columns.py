"""Which columns of a table tell the time, found by their values and helped by their names."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from gascompile.errors import DataError
from gascompile.io.reading import coded_dates as codes
from gascompile.io.reading import names
from gascompile.io.reading.coded_dates import counts_rows, direction
from gascompile.io.reading.dates import (
    WHICH_FIRST,
    looks_like_zone,
    month_named,
    parse_dates,
    seconds_of_day,
)
from gascompile.io.reading.days import (
    calendar_days,
    days_of_year,
    full_year,
    later,
    quarters,
    weeks,
)
from gascompile.io.reading.grid import UNCOMPUTED, Grid, sampled
from gascompile.io.reading.layout import Layout
from gascompile.io.reading.numbers import bare, loose_numbers

_MIDNIGHT = re.compile(r"[T ]0?0:00(:00(\.0+)?)?$| 12:00(:00)? AM$")
_NO_NAME = re.compile(r"((v|x|c|col|column|var|field|unnamed) ?)?\d*")


@dataclass(frozen=True)
class Times:
    """When each row was. Rows are ordered by `dates`, and then by `order`; either may be absent."""

    rows: np.ndarray
    used: tuple[int, ...] = ()  # the columns that tell it
    dates: pd.DatetimeIndex | None = None
    order: np.ndarray | None = None
    annual: bool = False
    notes: tuple[str, ...] = ()


class Columns:
    """The columns that could tell the time, as numbers. Each is converted once, when asked for."""

    def __init__(self, grid: Grid, layout: Layout, excluded: Collection[int]) -> None:
        self.grid, self.layout, self.rows = grid, layout, layout.rows
        self.few = sampled(layout.rows)
        numeric = [j for j in layout.numeric if j not in excluded]
        self.numeric = numeric if len(numeric) > 1 else []  # the only one is the data
        self.texts = [j for j in layout.texts if j not in excluded]
        self._values: dict[int, np.ndarray] = {}

    def name(self, j: int) -> str:
        return self.layout.names[j] if self.layout.has_header else "1"

    def nameless(self, j: int) -> bool:
        return _NO_NAME.fullmatch(names.plain(self.name(j))) is not None

    def sample(self, j: int) -> np.ndarray:
        return self._numbers(j, self.few)

    def values(self, j: int) -> np.ndarray:
        if j not in self._values:
            self._values[j] = self._numbers(j, self.rows)
        return self._values[j]

    def _numbers(self, j: int, rows: np.ndarray) -> np.ndarray:
        cells = self.grid.cells[rows, j]
        if j in self.layout.numeric:
            values = loose_numbers(cells)
            # A year is often written only where it changes, or in a merged cell.
            if np.mean(blank := cells == "") > 0.5 and names.names_a_part(self.name(j), "year"):
                values = np.where(blank, pd.Series(values).ffill(), values)
            return values
        places, distinct = pd.factorize(cells)
        convert = seconds_of_day if j in self.layout.clocks else _numbered
        return np.array([convert(cell) for cell in distinct], dtype=float)[places]

    def within(self, j: int, low: float, high: float, share: float = 0.8) -> bool:
        """Whether it holds whole numbers in this range, or names of months and the like."""
        if j not in self.numeric and j not in self.texts:
            return False
        few = self.sample(j)
        return bool(np.mean((few >= low) & (few <= high) & (few % 1 == 0)) >= share)

    def named(self, part: str, low: float, high: float, taken: Collection[int] = ()) -> int | None:
        """The column that is named as this part of a time and fits its range."""
        for loosely, j in product((False, True), sorted([*self.numeric, *self.texts])):
            if j not in taken and names.names_a_part(self.name(j), part, loosely):
                if self.within(j, low, high):
                    return j
        return None

    def dated(self, stamps: np.ndarray, used: tuple[int, ...], annual: bool = False) -> Times:
        name = self.layout.names[used[0]]
        return Times(self.rows, used, pd.DatetimeIndex(stamps, name=name or None), annual=annual)


def _numbered(cell: str) -> float:
    """March, M03, Q3 and W3 are all 3."""
    text = names.plain(cell)
    if found := re.fullmatch(r"(?:[mqtwp]|qtr|quarter|week|kw|month)? ?(\d\d?)(?:q|月)?", text):
        return float(found[1])
    return (month_named(text) if text.isalpha() and len(text) < 11 else None) or np.nan


def find_times(columns: Columns, wanted: Collection[int], dayfirst: bool | None) -> Times | None:
    """The dates of the rows. A `wanted` column is data, unless its name says otherwise."""
    found = _written_dates(columns, dayfirst) if columns.layout.dates else None
    if found is None or (len(found.rows) > 2 and _distinct(found) == 1):
        others = [*_named_parts(columns), *_coded(columns, wanted, dayfirst)]
        if not any(_distinct(times) == len(times.rows) for times in others):
            others += _unnamed_parts(columns, wanted, dayfirst)
        # A column that is wrong in places is chosen too, to be refused rather than passed over.
        found = max([*filter(None, [found]), *others], key=_distinct, default=None)
    if found is None or found.dates is None:
        return None
    for j in found.used:
        columns.grid.require_computed(found.rows, j, columns.layout.name(j))
    if found.dates.hasnans:
        faulty, sound = found.rows[found.dates.isna()], found.dates.dropna()
        row, blank = faulty[0], (columns.grid.cells[faulty][:, found.used] == "").any(axis=1).all()
        if blank and sound.is_monotonic_increasing and sound.is_unique:
            note = f"No dates were read, since {columns.grid.place(row)} has none."
            return Times(found.rows, found.used, notes=(note,))
        text = " ".join(bare(columns.grid.cells[row, j]) for j in found.used)
        raise DataError(
            f"{columns.grid.place(row)} holds {text[:40]!r} in "
            f"{names.listed([columns.layout.name(j) for j in found.used])}, where the other rows "
            "have a date. Correct it, or remove the second table from the file."
        )
    if len(found.rows) == len(columns.rows) and _has_ties(found.dates):
        found = _with_slot(columns, found if found.annual else _with_time_of_day(columns, found))
    return found


def _has_ties(dates: pd.DatetimeIndex) -> bool:
    steps = np.diff(dates.asi8)
    return not ((steps > 0).all() or (steps < 0).all() or dates.is_unique)


def _distinct(times: Times) -> int:
    assert times.dates is not None
    stamps = times.dates.asi8
    return len(np.unique(stamps)) if _has_ties(times.dates) else len(stamps)


def _written_dates(columns: Columns, dayfirst: bool | None) -> Times:
    grid, layout, rows = columns.grid, columns.layout, columns.rows
    j = layout.dates[0]
    grid.require_computed(rows, j, layout.name(j))
    stamps, used = grid.cells[rows, j], [j]
    few = [_MIDNIGHT.sub("", cell) for cell in grid.cells[columns.few, j]]
    if not any(":" in cell for cell in few) and j not in grid.zones:
        # Elsewhere than beside the date, a time may be that of the day's high, say.
        beside = [k for k in layout.clocks if k == j + 1]
        if clock := beside or (layout.clocks if layout.clocks and _repeat(stamps) else []):
            grid.require_computed(rows, clock[0], layout.name(clock[0]))
            if few != list(grid.cells[columns.few, j]):
                stamps = np.array([_MIDNIGHT.sub("", cell) for cell in stamps], dtype=object)
            stamps, used = stamps + " " + grid.cells[rows, clock[0]], [j, clock[0]]
    k = used[-1] + 1
    if k in layout.texts and all(map(looks_like_zone, grid.cells[columns.few, k])):
        if all(re.search(r":\d\d( ?[AP]M)?$", cell) for cell in sampled(stamps)):
            stamps, used = stamps + " " + grid.cells[rows, k], [*used, k]
    dates, kept, notes = parse_dates(stamps, dayfirst, lambda i: grid.place(rows[i]))
    if j in grid.zones:
        dates = dates.tz_localize("UTC").tz_convert(grid.zones[j])
    return Times(rows[kept], tuple(used), dates.rename(layout.names[j] or None), notes=notes)


def _repeat(cells: np.ndarray) -> bool:
    return len(set(cells[:10_000])) < len(cells[:10_000])


def _named_parts(columns: Columns) -> Iterator[Times]:
    """A column named as the year, with those named as the month and the day, or the like."""
    if (y := columns.named("year", 1000, 2299)) is not None:
        year = columns.values(y)
    elif (y := columns.named("year", 0, 99)) is not None and columns.named("month", 1, 12):
        year = full_year(columns.values(y))
    else:
        return
    month, quarter = columns.named("month", 1, 12), columns.named("quarter", 1, 4)
    for j in columns.texts:  # M01, Jan and Q1 need no name
        first = names.plain(columns.grid.cells[columns.rows[0], j])
        if (
            month is None
            and re.fullmatch(r"m\d\d|[a-z]{3,10}", first)
            and columns.within(j, 1, 13, 1)
        ):
            month = j if len(set(columns.sample(j))) > 2 else None
        elif quarter is None and re.fullmatch(r"q0?\d", first) and columns.within(j, 1, 5, 1):
            quarter = j
    day, week = columns.named("day", 1, 366), columns.named("week", 0, 53)
    found = []
    if month is not None:
        found.append(_by_parts(columns, y, month, calendar_days(year, columns.values(month), 1)))
        if day is not None and columns.within(day, 1, 31):
            days = calendar_days(year, columns.values(month), columns.values(day))
            if names.names_a_part(columns.name(day), "day") or direction(days):
                found.insert(0, columns.dated(days, (y, month, day)))
    if quarter is not None:
        found.append(_by_parts(columns, y, quarter, quarters(year, columns.values(quarter))))
    if week is not None and not np.isnat(days := weeks(year, columns.values(week))).any():
        found.append(columns.dated(days, (y, week)))
    elif day is not None and (month is None or not columns.within(day, 1, 31)):
        if direction(days := days_of_year(year, columns.values(day))):
            found.append(columns.dated(days, (y, day)))
    for times in found:
        # A loose name may be that of data, as y and m may; then the rows show no order.
        sure = names.names_a_date(columns.name(y)) and names.names_a_date(
            columns.name(times.used[1])
        )
        assert times.dates is not None
        if sure or (direction(times.dates.to_numpy()) and _moves_like_years(year)):
            yield times
    if names.plain(columns.name(y)) in ("yr", "yyyy") and year.min() > 999:
        yield columns.dated(calendar_days(year, 1, 1), (y,), annual=True)


def _moves_like_years(year: np.ndarray) -> bool:
    return bool(np.mean(np.diff(year) == 0) >= 0.5) if len(year) > 1 else False


def _by_parts(columns: Columns, year: int, part: int, stamps: np.ndarray) -> Times:
    """Without the annual means that some agencies list as M13 or Q05."""
    times, cells = columns.dated(stamps, (year, part)), columns.grid.cells[columns.rows, part]
    if not (annual := np.isin(cells, ["M13", "Q05"])).any() or times.dates is None:
        return times
    note = f"The file mixes frequencies. Its {annual.sum()} annual rows were left out."
    return replace(times, rows=times.rows[~annual], dates=times.dates[~annual], notes=(note,))


def _coded(columns: Columns, wanted: Collection[int], dayfirst: bool | None) -> Iterator[Times]:
    """Columns that each hold a whole date as a number; those with a time's name come first."""
    beside_dates = any(names.names_a_date(columns.name(j)) for j in columns.numeric) or bool(
        columns.layout.dates
    )
    for j in sorted(columns.numeric, key=lambda j: not names.names_a_time(columns.name(j))):
        name, few = columns.name(j), columns.sample(j)
        if len(columns.grid.flagged(UNCOMPUTED, columns.few, j)) and j not in wanted:
            if names.names_a_time(name):
                columns.grid.require_computed(columns.rows, j, columns.layout.name(j))
        if np.mean(few >= 1000) <= 0.5:
            continue
        named = names.names_a_date(name) and not _names_data(name)
        if not named and names.names_a_time(name) and (name or j == 0):
            if beside_dates and np.nanmedian(few) < 1e6 and re.search("(?i)time|zeit", name):
                continue  # a time of day
            named = j not in wanted and bool(direction(columns.values(j), 0.9))
        if not named and (j in wanted or names.names_a_measure(name) or names.names_a_group(name)):
            continue
        values = columns.values(j)
        if counts_rows(values) and min(values[0], values[-1]) <= 1:
            continue
        weekly = bool(re.search(r"(?i)week|woche|wk|ww", name))
        if found := codes.coded_dates(values, named, weekly, dayfirst, columns.grid.from_1904):
            times = columns.dated(found.stamps, (j,), found.annual)
            note = (
                f"The numbers in {columns.layout.name(j)} were taken for a spreadsheet's days. If "
                "they count from 1960 or 1970, as in Stata or R, the dates are that much too early."
            )
            early = 10_000 < np.nanmedian(few) < 25_569 and found.stamps[0] < np.datetime64("1970")
            yield replace(times, notes=(note,)) if early and named else times


def _names_data(name: str) -> bool:
    """As in "sales to date" or "year to date total"."""
    return " to date" in names.plain(name)


def _unnamed_parts(
    columns: Columns, wanted: Collection[int], dayfirst: bool | None
) -> Iterator[Times]:
    """Neighbouring columns that together run like a calendar, whatever their names."""

    def part(j: int, low: int, high: int) -> np.ndarray | None:
        if j in wanted or not columns.within(j, low, high, 1):
            return None
        other = names.names_a_group(columns.name(j)) or names.names_a_measure(columns.name(j))
        return None if other else columns.values(j)

    for y in columns.numeric:
        if (year := part(y, 1600, 2100)) is None or not _moves_like_years(year):
            continue
        found = {}
        for m, d in ((y + 1, y + 2), (y - 2, y - 1), (y - 1, y - 2)):
            if (month := part(m, 1, 12)) is not None and (day := part(d, 1, 31)) is not None:
                days, months = calendar_days(year, month, day), calendar_days(year, month, 1)
                once = len(np.unique(months)) == len(months)
                monthly = once and (np.ptp(day) == 0 or day.min() > 24)
                daily = not once and (day.max() > 24 or np.ptp(month) < 2)
                enough = len(np.unique(days)) > (3 if len(days) < 20 else 1)
                if (monthly or daily) and direction(days, 0.9) and enough:
                    found[m, d] = columns.dated(days, (y, m, d))
        if (y - 2, y - 1) in found and (y - 1, y - 2) in found:
            if dayfirst is None:
                raise DataError(f"its dates are split over columns, and {WHICH_FIRST}")
            del found[(y - 2, y - 1) if dayfirst else (y - 1, y - 2)]
        yield from found.values()
        for j in () if found else (y + 1, y - 1):
            if (values := part(j, 1, 366)) is not None:
                yield from _year_and_part(columns, y, j, year, values)


def _year_and_part(
    columns: Columns, y: int, j: int, year: np.ndarray, part: np.ndarray
) -> Iterator[Times]:
    """The largest number tells what the part is. Four regions would look like four quarters."""
    most, open_name = part.max(), columns.nameless(j) or names.names_a_slot(columns.name(j))
    if most == 12:
        what, stamps = "month", calendar_days(year, part, 1)
    elif most == 4 and open_name:
        what, stamps = "quarter", quarters(year, part)
    elif most in (52, 53):
        what, stamps = "week", weeks(year, part)
    elif most > 360:
        what, stamps = "day", days_of_year(year, part)
    else:
        return
    if codes.is_regular(stamps, 95) and not np.isnat(stamps).any():
        note = f"The column {columns.layout.name(j)} was taken for the {what} of the year."
        yield replace(columns.dated(stamps, (y, j)), notes=() if open_name else (note,))


def _with_time_of_day(columns: Columns, times: Times) -> Times:
    """Rows that share a day may have their times in further columns."""
    dates = times.dates
    assert dates is not None
    if dates.tz is not None or not dates.is_normalized:
        return times
    for used, seconds in _times_of_day(columns, times):
        stamps = later(dates.to_numpy(), seconds)
        # A duration or a count under such a name does not rise through the day.
        in_full = (
            names.names_a_part(columns.name(used[0]), "hour") or used[0] in columns.layout.clocks
        )
        same_day = dates.asi8[1:] == dates.asi8[:-1]
        steps = np.diff(seconds)[same_day]
        ordered = max(np.mean(steps >= 0), np.mean(steps <= 0)) >= 0.9 if len(steps) else False
        if (in_full or ordered) and not np.isnat(stamps).any():
            index = pd.DatetimeIndex(stamps, name=dates.name)
            return replace(times, dates=index, used=(*times.used, *used))
    return times


def _times_of_day(columns: Columns, times: Times) -> Iterator[tuple[list[int], np.ndarray]]:
    free = [j for j in columns.numeric if j not in times.used]
    for j in columns.layout.clocks:
        yield [j], columns.values(j)
    hour = columns.named("hour", 0, 24, times.used)
    after = max(times.used) + 1
    if (
        hour is None
        and after in free
        and columns.nameless(after)
        and columns.within(after, 0, 24, 1)
    ):
        hour = after if len(np.unique(columns.values(after))) > 5 else None
    if hour is not None:
        used, seconds = [hour], 3600 * columns.values(hour)
        for part, unit in (("minute", 60), ("second", 1)):
            fits = [j for j in free if j not in used and j > hour and columns.sample(j).max() < 61]
            named = [j for j in fits if names.names_a_part(columns.name(j), part, True)]
            j = used[-1] + 1
            if not named and j in fits and columns.nameless(j) and columns.within(j, 0, 59, 1):
                finer = (seconds + unit * columns.values(j)) + times.dates.asi8 // 10**6  # type: ignore[union-attr]
                coarse = len(np.unique(finer - unit * columns.values(j)))
                named = [j] * (coarse < len(finer) and bool(direction(finer, 0.98)))
            if not named:
                break
            used, seconds = [*used, named[0]], seconds + unit * columns.values(named[0])
        yield used, seconds
    for j in free:
        name = columns.name(j)
        parts = [
            part for part in ("hour", "minute", "second") if names.names_a_part(name, part, True)
        ]
        timely = bool(name) and names.names_a_time(name) and not names.names_a_slot(name)
        if parts or (timely and not names.names_a_date(name)) or "timestamp" in name.lower():
            if (seconds := _as_seconds(columns.values(j), parts)) is not None:
                yield [j], seconds
        elif j == after and columns.nameless(j) and np.ptp(values := columns.values(j)) >= 100:
            readings = (codes.clock_seconds(values, digits) for digits in (4, 6))
            yield from (([j], seconds) for seconds in readings if (seconds % 60 == 0).all())


def _as_seconds(values: np.ndarray, parts: list[str]) -> np.ndarray | None:
    """A time of day as one number: a fraction of the day, HHMM, HHMMSS, or a plain count."""
    if not 0 <= values.min() < (most := values.max()):
        return None
    if "minute" in parts or "second" in parts:
        seconds = values * (60 if "minute" in parts else 1)
        return seconds if 3660 < seconds.max() <= 86_400 else None
    if most < 1:
        return np.round(values * 86_400, 3)
    for digits in (4, 6) if most > 99 else ():
        if not np.isnan(seconds := codes.clock_seconds(values, digits)).any():
            return seconds
    return values if 3600 < most <= 86_400 else None


def _with_slot(columns: Columns, times: Times) -> Times:
    """A numbered stretch of the day or year, such as a half hour, puts its rows in order."""
    assert times.dates is not None
    for j in () if times.dates.is_unique else (*columns.numeric, *columns.texts):
        name = columns.name(j)
        if j not in times.used and name and (names.names_a_slot(name) or names.names_a_time(name)):
            if columns.within(j, 0, 1e18, 1) and not np.isnan(order := columns.values(j)).any():
                slot = names.names_a_slot(name) or names.names_a_date(name)
                if np.ptp(order) and (slot or direction(order)):
                    return replace(times, order=order, used=(*times.used, j))
    return times
