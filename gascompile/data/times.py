"""The times that row labels stand for, whatever their type: their order, equality and spacing."""

from __future__ import annotations

import re
import warnings
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

DISORDER = "The dates are not in time order. Sort the rows, oldest first, with sort_index()."
_TIME_NAME = re.compile(r"(?i).*(date|year|yyyy).*|time(stamp)?|month|period|day|ym|yr|t|ts")
_DATE_TEXT = re.compile(r"\s*(\d{4}|\d+[-/. ]\w+[-/. ,]+\d\d|[A-Za-z]{3,9}[-. ]+\d\d?[-, ]*\d\d)")
_CLOCK_TEXT = re.compile(r"\s*\d\d?:\d\d(:\d\d(\.\d+)?)?\s*")
_TIME_INDEXES = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)
_UNITS = ("s", "ms", "us", "ns")
_DAY = 86_400.0
# An optimiser asks about one index again and again, and text is slow to parse.
_latest: tuple[Callable[[], Any], pd.Index | None] = (lambda: None, None)


def times_of(labels: Any) -> pd.Index | None:
    """An index of dates, periods, durations or years; None if the labels are not times."""
    global _latest
    if labels is None or not len(labels):
        return None
    if isinstance(labels, _TIME_INDEXES):
        return labels
    asked, times = _latest
    if asked() is not labels:
        _latest = weakref.ref(labels), (times := _from_labels(labels))
    return times


def _from_labels(labels: pd.Index) -> pd.Index | None:
    if isinstance(labels, pd.MultiIndex):
        return _from_levels(labels)
    if isinstance(labels, pd.IntervalIndex):
        return times_of(labels.right)
    if isinstance(labels, pd.CategoricalIndex):
        return times_of(pd.Index(labels.tolist(), name=labels.name))
    if labels.dtype.kind in "iuf":
        return _from_numbers(labels)
    with warnings.catch_warnings(), suppress(ValueError, TypeError, OverflowError):
        warnings.simplefilter("ignore")  # pandas warns of each format that does not fit
        return _from_objects(pd.Index(labels.tolist(), dtype=object, name=labels.name))
    return None


def has_time_name(name: Any) -> bool:
    return isinstance(name, str) and _TIME_NAME.fullmatch(name) is not None


def may_be_positions(labels: Any) -> bool:
    """Whole numbers with no name may be years, or just what a slice left of row numbers."""
    return labels.dtype.kind in "iu" and labels.name is None and labels.max() < 100_000


def _from_levels(labels: pd.MultiIndex) -> pd.Index | None:
    levels = [labels.get_level_values(i) for i in range(labels.nlevels)]
    for i, level in enumerate(levels):
        if (times := times_of(level)) is None:
            continue
        parts = levels[i + 1 : i + 2]
        if times.dtype.kind == "f" and parts and parts[0].dtype.kind in "iu":
            return times + parts[0] / 367  # a quarter, month, week or day of the year
        return times
    return None


def _from_numbers(labels: pd.Index) -> pd.Index | None:
    """Years, YYYYMM, YYYYMMDD or Unix times, if their name or their order says so."""
    ordered = labels.is_monotonic_increasing or labels.is_monotonic_decreasing
    if not (ordered or has_time_name(labels.name)) or labels.hasnans:
        return None
    values = labels.to_numpy(float)
    low, high = values.min(), values.max()
    if low >= 1500 and high < 2200 and (ordered or not (values % 1).any()):
        return pd.Index(values, name=labels.name)
    if (values % 1).any():
        return None
    for digits, pattern in ((100, "%Y%m"), (10_000, "%Y%m%d")):
        if low >= 1700 * digits and high < 2200 * digits:
            dates = pd.to_datetime(values.astype(int).astype(str), format=pattern, errors="coerce")
            return None if dates.hasnans else dates.rename(labels.name)
    for power, unit in enumerate(_UNITS):
        if has_time_name(labels.name) and low >= 1e8 * 1000**power and high < 4e9 * 1000**power:
            return pd.to_datetime(labels.astype("int64"), unit=unit)
    return None


def _from_objects(labels: pd.Index) -> pd.Index | None:
    kind = pd.api.types.infer_dtype(labels, skipna=True)
    if kind == "period":
        return pd.PeriodIndex(labels)
    if kind in ("date", "datetime", "datetime64"):
        return _parsed(labels)
    if kind in ("integer", "floating"):
        return _from_numbers(pd.to_numeric(labels))
    if kind == "timedelta":
        return pd.to_timedelta(labels)
    if kind not in ("string", "time"):
        return None
    first = str(labels.dropna()[0])
    if _CLOCK_TEXT.fullmatch(first):
        return pd.to_timedelta(labels.astype(str) + ":00" * (first.count(":") == 1))
    if not _DATE_TEXT.match(first):
        return None
    if re.fullmatch(r"\d+(\.\d+)?", first):
        return _from_numbers(pd.to_numeric(labels))
    if re.fullmatch(r"\d{4}[- ]?[QM]\d\d?", first):
        text = labels.str.replace(" ", "").str.replace(r"-?M", "-", regex=True)
        return pd.PeriodIndex(text, freq="Q" if "Q" in first else "M")
    return _from_text(labels, first)


def _from_text(labels: pd.Index, first: str) -> pd.Index | None:
    """01/02/2024 is read both ways; the reading with the shorter path through time is right."""
    with suppress(ValueError):
        return _parsed(labels, format="ISO8601")
    readings = []
    for dayfirst in (False, True):
        with suppress(ValueError):
            pattern = guess_datetime_format(first, dayfirst=dayfirst) or "mixed"
            readings.append(_parsed(labels, format=pattern, dayfirst=dayfirst))
    return min(readings, key=lambda dates: np.nansum(np.abs(steps_of(dates))), default=None)


def _parsed(labels: pd.Index, **options: Any) -> pd.DatetimeIndex:
    with suppress(ValueError):
        if isinstance(dates := pd.to_datetime(labels, **options), pd.DatetimeIndex):
            return dates
    return pd.to_datetime(labels, utc=True, **options)  # summer time mixes two offsets


def in_order(times: pd.Index | None) -> bool:
    """False only for times that step back."""
    return times is None or times.is_monotonic_increasing or times.dropna().is_monotonic_increasing


def converted(times: pd.Index, like: pd.Index) -> pd.Index | None:
    """The times in the type and the zone of others; None if the two cannot be compared."""
    if isinstance(like, pd.PeriodIndex):
        if isinstance(times, pd.DatetimeIndex):
            periods = times.tz_localize(None).to_period(like.freq)
            return periods if periods.nunique() == times.nunique() else None
        return times if times.dtype == like.dtype else None
    if isinstance(like, pd.DatetimeIndex):
        if isinstance(times, pd.PeriodIndex):
            return _period_dates(times, like)
        if not isinstance(times, pd.DatetimeIndex) or (times.tz is None) != (like.tz is None):
            return None
        times = times if like.tz is None else times.tz_convert(like.tz)
    return times if times.dtype.kind == like.dtype.kind else None


def _period_dates(periods: pd.PeriodIndex, like: pd.DatetimeIndex) -> pd.Index | None:
    """The first or the last day of each period, whichever the other dates are."""
    plain = like.tz_localize(None)
    theirs = plain.to_period(periods.freq)
    for end in ("start", "end"):
        if (theirs.to_timestamp(how=end).normalize() == plain).all():
            return periods.to_timestamp(how=end).normalize().tz_localize(like.tz)
    return None


def positions_of(wanted: pd.Index, among: pd.Index) -> np.ndarray | None:
    """Where each wanted time is, or -1; None if the two cannot be matched one to one."""
    if (among := converted(among, wanted)) is None:
        return None
    if hasattr(wanted, "unit"):  # pandas 2 takes equal dates in two units as different
        unit = max(wanted.unit, among.unit, key=_UNITS.index)
        try:
            wanted, among = wanted.as_unit(unit), among.as_unit(unit)
        except pd.errors.OutOfBoundsDatetime:
            return None
    elif wanted.dtype.kind == "f":
        wanted, among = wanted.round(6), among.round(6)
    if among.equals(wanted):
        return np.arange(len(wanted))
    return among.get_indexer(wanted) if among.is_unique else None


def steps_of(times: pd.Index) -> np.ndarray:
    """The distance from each time to the next: in days, periods or years."""
    if isinstance(times, pd.PeriodIndex):
        return np.diff(times.asi8).astype(float)
    if times.dtype.kind in "mM":
        return (times[1:] - times[:-1]).total_seconds().to_numpy() / _DAY
    return np.diff(times.to_numpy(float))


def first_hole(known: pd.Index, later: pd.Index) -> int | None:
    """The first of the later times that lies further from the one before it than weekends,
    holidays and nights have made any known time lie. One or two freak steps do not count."""
    steps = np.sort(steps_of(known.dropna()))
    if not len(steps):
        return None
    longest = 1.5 * steps[int(0.999 * len(steps)) - (len(steps) > 1000)]
    if isinstance(known, pd.DatetimeIndex) and not _is_continuous(steps):
        longest = max(longest, 5.5)  # Easter, which a short sample may not have met
    holes = np.flatnonzero(steps_of(known.dropna()[-1:].append(later)) > longest)
    return int(holes[0]) if len(holes) else None


def _is_continuous(steps: np.ndarray) -> bool:
    """Whether dates with these sorted steps go on through nights and weekends."""
    return bool(steps.sum() >= 7 and steps[-1] < 1.5 * steps[0])
