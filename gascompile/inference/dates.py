"""Labels for the rows that follow a sample."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gascompile.errors import DataError


def following(index: Any, count: int) -> pd.Index | None:
    """The next dates, where the spacing of the last ones is plain."""
    if isinstance(index, pd.PeriodIndex) and len(index):
        return pd.period_range(index[-1] + 1, periods=count, name=index.name)
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 3 or index.hasnans:
        return None
    if not (index.is_monotonic_increasing and index.is_unique):
        return None
    frequency = index.freq or _frequency(index[-250:])
    if frequency is None:
        return None
    try:
        return pd.date_range(index[-1], periods=count + 1, freq=frequency, name=index.name)[1:]
    except (OverflowError, ValueError):
        return None


def _frequency(dates: pd.DatetimeIndex) -> Any:
    days = np.diff(dates.tz_localize(None).to_numpy()) / np.timedelta64(1, "D")
    weekdays_only = len(dates) > 5 and (dates.day_of_week < 5).all()
    if weekdays_only and np.median(days) == 1 and (days % 1 == 0).all():
        return "B"  # trading days; holidays cannot be known
    if inferred := pd.DatetimeIndex(dates, freq="infer").freq:
        return inferred
    months = np.diff(dates.year * 12 + dates.month)
    if (dates.day == dates.day[0]).all() and months[0] > 0 and (months == months[0]).all():
        return pd.DateOffset(months=int(months[0]))
    usual = np.median(days)
    return pd.Timedelta(days=usual).round("ms") if np.mean(days == usual) > 0.95 else None


def joined(old: Any, old_rows: int, new: Any, new_rows: int) -> Any:
    """The index of a sample with further rows."""
    dated = isinstance(old, pd.DatetimeIndex | pd.PeriodIndex)
    if dated and isinstance(new, type(old)):
        try:
            in_order = new[0] > old[-1] and new.is_monotonic_increasing
        except (TypeError, ValueError):
            raise DataError(
                "The new rows' dates have another time zone or frequency. Convert them."
            ) from None
        if not in_order:
            raise DataError(
                f"The new rows start at {new[0]}, but the sample runs to {old[-1]}. "
                "Append only later rows, in time order."
            )
        return old.append(new)
    if dated:
        if (later := following(old, new_rows)) is None:
            raise DataError(
                "The sample is dated, so give the new rows as a Series with their dates."
            )
        return old.append(later)
    if old is None and new is None:
        return None
    old = pd.RangeIndex(old_rows) if old is None else old
    if new is not None and not old.isin(new).any() and old.dtype == new.dtype:
        return old.append(new)
    first = old.max() + 1 if pd.api.types.is_integer_dtype(old) else old_rows
    return old.append(pd.RangeIndex(first, first + new_rows, name=old.name))
