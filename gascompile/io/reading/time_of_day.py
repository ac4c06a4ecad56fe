"""The order of rows that share a date, from further columns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from gascompile.io.reading import names
from gascompile.io.reading.coded_dates import clock_seconds, direction
from gascompile.io.reading.columns import Columns, Times
from gascompile.io.reading.days import later


def with_time_of_day(columns: Columns, times: Times) -> Times:
    """Rows that share a day may have their times in further columns."""
    dates = times.dates
    assert dates is not None
    if dates.tz is not None or not dates.is_normalized:
        return times
    for used, seconds in _times_of_day(columns, times, dates.to_numpy()):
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


def _times_of_day(
    columns: Columns, times: Times, days: np.ndarray
) -> Iterator[tuple[list[int], np.ndarray]]:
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
            fits = [j for j in free if j not in used and columns.sample(j).max() < 61]
            named = [j for j in fits if names.names_a_part(columns.name(j), part, True)]
            j = used[-1] + 1
            if not named and j in fits and columns.nameless(j) and columns.within(j, 0, 59, 1):
                finer = (seconds + unit * columns.values(j)) + days.astype("M8[s]").astype(float)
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
            readings = (clock_seconds(values, digits) for digits in (4, 6))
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
        if not np.isnan(seconds := clock_seconds(values, digits)).any():
            return seconds
    return values if 3600 < most <= 86_400 else None


def with_slot(columns: Columns, times: Times) -> Times:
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
