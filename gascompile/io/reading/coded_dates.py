"""Dates written as numbers, such as 20210614 or 2021.5, and how to tell them from data."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gascompile.io.reading.days import (
    DAY,
    calendar_days,
    days_of_year,
    full_year,
    later,
    quarters,
    spacings_in_days,
    weeks,
)

_EPOCH = np.datetime64("1970-01-01", "us")
Code = Callable[[np.ndarray], np.ndarray]


def direction(values: np.ndarray, share: float = 0.8) -> int:
    """1 if that share of the steps rise, -1 if they fall, else 0. Ties and NaN do not count."""
    rises, falls = np.sum(values[1:] > values[:-1]), np.sum(values[1:] < values[:-1])
    return (
        int(np.sign(int(rises) - int(falls))) if max(rises, falls) >= share * (rises + falls) else 0
    )


def counts_rows(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return len(steps) > 1 and bool((steps == 1).all() or (steps == -1).all())


def is_regular(stamps: np.ndarray, longest: float = 400) -> bool:
    """Whether they move one way, mostly by one step, as times do and data do not."""
    spacings = spacings_in_days(stamps)
    if len(spacings) < 3 or not direction(stamps, 0.7) or (usual := np.median(spacings)) > longest:
        return False
    return bool(np.mean(np.abs(spacings / usual - 1) < 0.12) >= 0.6)


def clock_seconds(values: np.ndarray, digits: int) -> np.ndarray:
    """HH, HHMM or HHMMSS as seconds; NaN where it is no time of day."""
    whole = values * 10 ** (6 - digits)
    hour, minute, second = whole // 10_000, whole // 100 % 100, whole % 100
    valid = (whole >= 0) & (whole <= 240_000) & (minute < 60) & (second < 60)
    return np.where(valid & (values % 1 == 0), 3600 * hour + 60 * minute + second, np.nan)


def _year(values: np.ndarray, low: int = 1500, high: int = 2300) -> np.ndarray:
    return np.where((values >= low) & (values < high), values, np.nan)


def _yyyymmdd(values: np.ndarray) -> np.ndarray:
    return calendar_days(_year(values // 10_000), values // 100 % 100, values % 100)


def _with_clock(digits: int) -> Code:
    def code(values: np.ndarray) -> np.ndarray:
        day = values // 10**digits
        day = np.where((day > 1.9e7) & (day < 2.1e7), day, np.nan)  # lest Unix time pass for it
        return later(_yyyymmdd(day), clock_seconds(values % 10**digits, digits))

    return code


def _yyyymm(values: np.ndarray) -> np.ndarray:
    return calendar_days(_year(values // 100), values % 100, 1)


def _yyyyww(values: np.ndarray) -> np.ndarray:
    return weeks(_year(values // 100, 1900, 2100), values % 100)


def _yymmdd(values: np.ndarray) -> np.ndarray:
    year = full_year(_year(values // 10_000, 0, 100))
    return calendar_days(year, values // 100 % 100, values % 100)


def _year_last(digits: int, dayfirst: bool) -> Code:
    def code(values: np.ndarray) -> np.ndarray:
        both, year = np.divmod(values, 10**digits)
        first, second = np.divmod(both, 100)
        year = full_year(year) if digits == 2 else _year(year, 1800, 2100)
        return (
            calendar_days(year, second, first) if dayfirst else calendar_days(year, first, second)
        )

    return code


def _year_point_month(values: np.ndarray) -> np.ndarray:
    """1871.01 to 1871.12, in which 1871.1 is October."""
    return _yyyymm(np.round(values * 100, 6))


def _year_point_quarter(values: np.ndarray) -> np.ndarray:
    return quarters(_year(values // 1), np.round(values % 1 * 10, 6))


def _decimal_years(values: np.ndarray) -> np.ndarray:
    """A month, quarter or half is dated by its first day, wherever in it the number falls."""
    year = _year(values // 1, 1000)
    steps = np.diff(np.unique(values[~np.isnan(year)]))
    usual = np.median(steps) if len(steps) else 1.0
    for count in (1, 2, 4, 12):
        if abs(usual * count - 1) < 0.22:
            year, part = np.divmod(np.floor(values * count + 0.1), count)
            return calendar_days(_year(year, 1000), part * (12 // count) + 1, 1)
    start = calendar_days(year, 1, 1)
    days = values % 1 * ((calendar_days(year + 1, 1, 1) - start) / DAY)
    if usual < 0.9 / 366:
        return later(start, np.round(days * 1440) * 60)
    whole = np.floor(days + 0.25)
    # 365.25 days to the year, as in R, can put two rows on one day.
    apart = len(np.unique(year * 400 + whole)) > len(steps)
    return later(start, whole * 86_400 if apart else np.round(days * 24) * 3600)


def spreadsheet_days(values: np.ndarray, from_1904: bool) -> np.ndarray:
    return later(_EPOCH, np.round((values - (24_107 if from_1904 else 25_569)) * 86_400))


def unix_times(values: np.ndarray) -> np.ndarray:
    """Each in seconds, milliseconds, microseconds or nanoseconds, by its size."""
    thousands = np.floor(np.log10(np.maximum(values, 1e8) / 1e8) / 3)
    return later(_EPOCH, values / 1000**thousands)


class Coded(NamedTuple):
    stamps: np.ndarray  # NaT where a number does not fit the code that the others have
    annual: bool = False


def coded_dates(
    values: np.ndarray, named: bool, weekly: bool, dayfirst: bool | None, from_1904: bool
) -> Coded | None:
    """The numbers as dates, if they are that.

    Unless the column is `named` as a time, its numbers must show it: by their digits, which few
    data would fit, or by moving one way in steps that a calendar has.
    """
    seen = values[~np.isnan(values)]
    if len(seen) <= len(values) / 2 or (usual := np.median(seen)) < 1000:
        return None
    if usual < 2300:
        return _years(values, seen, named)
    counter = counts_rows(seen)

    def fitting(code: Code, share: float) -> np.ndarray | None:
        if np.mean(np.isnat(code(seen[:: len(seen) // 200 + 1]))) > 1.1 - share:
            return None
        stamps = code(values)
        valid = stamps[~np.isnat(stamps)]
        if len(valid) < share * len(seen):
            return None
        # Data that happen to lie among such numbers wander, within a month or a year.
        spread = len(valid) == len(seen) and (
            np.ptp(seen) > 60 or len(np.unique(seen)) == len(seen) > 7
        )
        return stamps if named or spread or direction(seen) else None

    for code in (_yyyymmdd, *map(_with_clock, (2, 4, 6))):
        share = 0.5 if named and code is _yyyymmdd else 0.9 if named or not counter else 1.0
        if (stamps := fitting(code, share)) is not None:
            spacings = spacings_in_days(stamps)
            if named or (len(spacings) >= 1 + (len(seen) < 8) and np.median(spacings) < 400):
                return Coded(stamps)
    months = None if weekly else fitting(_yyyymm, 1.0 if counter else 0.8)
    if months is not None and not np.isnat(months).any() and usual < 210_000:
        if named or _is_monthly(months):
            return Coded(months)
    # These have so few digits to spare that data and other codes often fit them too.
    orders = (True, False) if dayfirst is None else (dayfirst,)
    codes: list[Code] = [_yymmdd, *(_year_last(n, order) for n in (2, 4) for order in orders)]
    codes += [
        lambda v: days_of_year(_year(v // 1000, 1900, 2100), np.where(v % 1, 0, v % 1000)),
        lambda v: quarters(_year(v // 10, 1800, 2100), v % 10),
    ]
    for group in ([] if weekly else codes, [_yyyyww]):
        found = [s for code in group if (s := fitting(code, 1.0)) is not None and is_regular(s, 95)]
        if weekly and group and (stamps := fitting(_yyyyww, 0.9)) is not None:
            return Coded(stamps)
        if found and (named or not counter) and (named or len(seen) > 7):
            if group is not codes or all(np.array_equal(found[0], s, True) for s in found):
                return Coded(found[0])
            return None
    if months is not None and (named or _is_monthly(months)):
        return Coded(months)
    return _elapsed(values, usual, named, from_1904)


def _is_monthly(stamps: np.ndarray) -> bool:
    return is_regular(stamps) or (
        len(spacings := spacings_in_days(stamps)) > 1 and np.median(spacings) < 32
    )


def _years(values: np.ndarray, seen: np.ndarray, named: bool) -> Coded | None:
    if (seen % 1 == 0).all():
        steps = np.diff(seen)
        moves = steps[steps != 0]
        stamps = calendar_days(_year(values, 1000), 1, 1)
        if named:
            return Coded(stamps, annual=True)
        if len(moves) < 2 or seen.min() <= 1500 or seen.max() > 2100:
            return None
        usual = np.median(moves)
        runs = np.diff(np.flatnonzero(steps))  # as in a panel, with several rows to a year
        runs = runs if len(moves) > 5 else np.unique(seen, return_counts=True)[1]
        even = np.mean(runs == np.median(runs)) >= (0.6 if len(moves) > 5 else 1)
        steady = np.mean(moves == usual) >= (0.75 if len(moves) > 5 else 1)
        fits = steady and even and abs(usual) in (1, 2, 4, 5, 10)
        return Coded(stamps, annual=True) if fits else None
    if not named and (seen.min() <= 1500 or seen.max() > 2100 or not direction(seen)):
        return None
    for code in (_year_point_month, _year_point_quarter):
        if not np.isnat(code(seen)).any() and is_regular(stamps := code(values), 95):
            return Coded(stamps)
    stamps = _decimal_years(values)
    if named:
        return Coded(stamps)
    steps = np.diff(np.unique(seen))
    counts = np.array([1, 2, 4, 12, 52, 252, 365])
    steady = len(steps) > 4 and np.mean(np.abs(steps / np.median(steps) - 1) < 0.26) >= 0.75
    known = steady and (np.abs(np.median(steps) * counts - 1) < 0.1).any()
    return Coded(stamps) if known else None


def _elapsed(values: np.ndarray, usual: Any, named: bool, from_1904: bool) -> Coded | None:
    """A spreadsheet's days, or Unix time."""
    if 10_000 < usual < 80_000:
        stamps = spreadsheet_days(values, from_1904)
    elif 1e8 < usual < 1e19:
        stamps = unix_times(values)
    else:
        return None
    if named:
        return Coded(stamps)
    if len(values) < 8 or not (is_recent(stamps) and is_regular(stamps, 95)):
        return None
    spacings, days = spacings_in_days(stamps), stamps[~np.isnat(stamps)].astype("M8[D]")
    spacing = np.median(spacings)
    if usual < 80_000:
        # Steps of a day or a week could as well be a count. Weekends and month ends could not.
        ends = (days + DAY).astype("M8[M]") != (days - DAY).astype("M8[M]")
        weekdays = spacing == 1 and np.is_busday(days).all()
        return Coded(stamps) if (weekdays or ends.all()) and (spacings % 1 == 0).all() else None
    minutes = round(float(spacing) * 1440, 6)
    bars = minutes in (1, 2, 3, 5, 10, 15, 30, 60, 120, 240, 360, 480, 720, 1440, 10_080)
    return Coded(stamps) if bars or 28 <= spacing <= 31 else None


def is_recent(stamps: np.ndarray) -> bool:
    """Whether they lie where a file's spreadsheet days or Unix times would."""
    return not ((stamps < np.datetime64("1971")) | (stamps > np.datetime64("2040"))).any()
