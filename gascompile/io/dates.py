"""Dates as people write them. Where day and month could be swapped, the caller must say."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from gascompile.errors import DataError
from gascompile.io.numbers import bare

# The starts of the months' names in English, German, French, Spanish, Portuguese, Italian, Dutch.
_MONTHS = (
    "jan ene gen", "feb fev", "mar mrz mrt maa mae", "apr avr abr", "may mai mag mei",
    "jun juin giu", "jul juil lug", "aug aou ago", "sep set", "oct okt out ott", "nov",
    "dec dez dic",
)  # fmt: skip
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so)\.?,? "
_TIME = (
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? "
    r"?(?P<half>[ap])?(?:\.?m\.?)?"
    r" ?(?:z|utc|gmt|uhr|[a-z]{2,3}t)? ?(?P<zone>[-+]\d\d(?::?\d\d)?)?"
)
_STAMP = re.compile(rf"(?:{_WEEKDAY})?(?P<date>.*?\d\.?日?)(?:(?:t|,? +|, ?| at ){_TIME})?")
_NAME = r"(?P<name>[a-z]{3,10})\.?"
_GAP = r"(?:[-/., ] ?| de )"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th|er)?"
_YEAR, _ANY_YEAR = r"(?P<year>[12]\d{3})", r"'?(?P<year>[12]\d{3}|\d\d)"
_FORMS = [
    re.compile(form)
    for form in (
        rf"{_YEAR}[-/.年] ?(?P<month>\d{{1,2}})[-/.月] ?{_DAY}[.日]?",
        rf"(?P<a>\d{{1,2}})[-/.] ?(?P<b>\d{{1,2}})[-/.] ?{_ANY_YEAR}",
        rf"{_DAY}{_GAP}?{_NAME}{_GAP}?{_ANY_YEAR}",
        rf"{_NAME}{_GAP}{_DAY}{_GAP}{_ANY_YEAR}",
        rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY})?",
        rf"{_NAME}{_GAP}{_ANY_YEAR}",
        rf"{_YEAR}(?:[-/:]| ?m)(?P<month>\d{{1,2}})",
        rf"(?P<month>\d{{1,2}})[-/]{_YEAR}",
        rf"{_YEAR}[-: ]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-/ ]{_YEAR}",
        rf"{_YEAR}-?w(?P<week>\d\d)",
    )
]
_COMPACT = re.compile(rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?")


class _Parts(NamedTuple):
    year: int
    month: int
    day: int
    unordered: bool  # month and day are just the first and the second number
    seconds: float
    offset: int
    short_year: bool


def _month(name: str) -> int | None:
    return next(
        (i for i, starts in enumerate(_MONTHS, 1) if name.startswith(tuple(starts.split()))), None
    )


@lru_cache(maxsize=100_000)
def _day_of(text: str, timed: bool) -> tuple[int, int, int, bool, bool] | None:
    for form in (*_FORMS, _COMPACT) if timed else _FORMS:
        if found := form.fullmatch(text):
            part = found.groupdict()
            year, short = int(part["year"]), len(part["year"]) == 2
            if short:
                year += 2000 if year <= datetime.date.today().year % 100 + 10 else 1900
            if "a" in part:
                return year, int(part["a"]), int(part["b"]), True, short
            if "week" in part:
                first = datetime.date.fromisocalendar(year, 1, 1)
                monday = first + datetime.timedelta(weeks=int(part["week"]) - 1)
                return monday.year, monday.month, monday.day, False, False
            month = 3 * int(part["quarter"]) - 2 if "quarter" in part else None
            month = month or (_month(part["name"]) if "name" in part else int(part["month"]))
            if month is not None:
                return year, month, int(part.get("day") or 1), False, short
    return None


def unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def _parts(cell: str) -> _Parts | None:
    if not 4 < len(cell) < 80:
        return None
    text = bare(cell).lower()
    if not text.isascii():
        text = unaccented(text)
    stamp = _STAMP.fullmatch(text)
    day = _day_of(stamp["date"] if stamp else text, bool(stamp and stamp["hour"]))
    if day is None:
        return None
    seconds, offset = 0.0, 0
    if stamp and stamp["hour"]:
        hour = int(stamp["hour"])
        hour = hour % 12 + 12 * (stamp["half"] == "p") if stamp["half"] else hour
        seconds = (
            3600 * hour
            + 60 * int(stamp["minute"])
            + float((stamp["second"] or "0").replace(",", "."))
        )
        if zone := (stamp["zone"] or "").replace(":", ""):
            offset = int(f"{zone[0]}1") * (3600 * int(zone[1:3]) + 60 * int(zone[3:] or 0))
    return _Parts(*day[:4], seconds, offset, day[4])


def looks_like_date(cell: str) -> bool:
    return _ISO.fullmatch(cell) is not None or _parts(cell) is not None


def looks_like_time(cell: str) -> bool:
    return re.fullmatch(_TIME, bare(cell).lower()) is not None


def parse_dates(
    cells: np.ndarray, dayfirst: bool | None, where: Callable[[int], str]
) -> pd.DatetimeIndex:
    """`where` names a cell's place, for a message."""
    if all(map(_ISO.fullmatch, cells)):
        try:
            return pd.DatetimeIndex(cells.astype("datetime64[us]"))
        except ValueError:
            pass  # the slow way names the cell

    def refusal(i: int, trouble: str = "which is no date. Correct it.") -> DataError:
        return DataError(f"{where(int(i))} holds {cells[i][:40]!r}, {trouble}")

    table = np.empty((len(cells), len(_Parts._fields)))
    for i, cell in enumerate(cells):
        if (parts := _parts(cell)) is None:
            raise refusal(i)
        table[i] = parts
    year, month, day, unordered, seconds, offset, short_year = table.T
    swappable = (unordered > 0) & (month != day)
    if dayfirst is None and swappable.any():
        telling = np.flatnonzero(swappable & (np.maximum(month, day) > 12))
        if not len(telling):
            raise refusal(
                int(np.argmax(swappable)),
                "and no date shows whether the day or the month comes first. Say which, with "
                "--dayfirst or --monthfirst (dayfirst=).",
            )
        dayfirst = bool(month[telling[0]] > 12)
    if dayfirst:
        month, day = np.where(swappable, day, month), np.where(swappable, month, day)
    days = calendar_days(year, month, day)
    if len(wrong := np.flatnonzero(np.isnat(days) | (seconds > 86400))):
        order = f" with the {'day' if dayfirst else 'month'} first" * bool(swappable[wrong[0]])
        raise refusal(wrong[0], f"which is no date{order}. Correct it, or check --dayfirst.")
    # A daily stamp keeps its local day. Times within days are in UTC once the offset changes.
    seconds = seconds - (offset if np.ptp(offset) and np.ptp(seconds) else 0)
    dates = pd.DatetimeIndex(days + np.round(seconds * 1e6).astype("timedelta64[us]"))
    if short_year.any() and _year_is_doubtful(dates):
        raise refusal(
            int(np.argmax(short_year)), "and its year could be misread. Write years in four digits."
        )
    return dates


def _year_is_doubtful(dates: pd.DatetimeIndex) -> bool:
    """Read wrongly, years of two digits put the rows out of order, or a year apart."""
    steps = np.diff(dates.to_numpy()) / np.timedelta64(1, "D")
    ordered = (steps >= 0).all() or (steps <= 0).all()
    return bool(
        len(steps)
        and np.abs(steps).max() > 360
        and (not ordered or (np.ptp(np.abs(steps)) > 5 and np.median(np.abs(steps)) > 360))
    )


def calendar_days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """NaT where there is no such day."""
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    days = months + (day - 1).astype(np.int64).astype("timedelta64[D]")
    valid = (days.astype("datetime64[M]") == months) & (month >= 1) & (month <= 12)
    return np.where(valid, days.astype("datetime64[us]"), np.datetime64("NaT", "us"))


def dates_from_numbers(values: np.ndarray, named: bool) -> np.ndarray | None:
    """Numbers as YYYYMMDD; if the column is `named` as a time, also as years, YYYYMM, Unix time
    or a spreadsheet's days. NaT marks what does not fit the kind that most of them have."""
    usual, whole = np.median(values), np.where(values % 1 == 0, values, 0.0)
    whole, ones = np.clip(whole, 0, 1e9), np.ones(len(values))
    if 1.5e7 < usual < 2.3e7:
        return np.where(
            whole > 1e7,
            calendar_days(whole // 10_000, whole // 100 % 100, whole % 100),
            np.datetime64("NaT"),
        )
    if not named:
        return None
    if 1000 <= usual < 2300 and (values % 1 == 0).all():
        return calendar_days(whole, ones * (whole >= 1000) * (whole < 2300), ones)
    if 1.5e5 < usual < 2.3e5:
        return calendar_days(whole // 100, whole % 100 * (whole > 1e5), ones)
    if 10_000 < usual < 80_000:
        seconds = np.round((values - 25_569) * 86_400)
    elif 1e8 < usual < 1e19:
        seconds = values / 1000 ** np.floor(np.log10(np.maximum(values, 1e8) / 1e8) / 3)
    else:
        return None
    stamps = np.round(np.clip(seconds, -1e11, 1e11) * 1e6).astype(np.int64).astype("datetime64[us]")
    return np.where(np.abs(seconds) < 1e10, stamps, np.datetime64("NaT"))
