"""The days that years, months and weeks stand for, on arrays. NaT is a day that does not exist."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np

DAY = np.timedelta64(1, "D")
NO_DATE = np.datetime64("NaT", "us")


def full_year(year: Any) -> Any:
    """Years of two digits, taken to lie at most ten years ahead."""
    return year + 1900 + 100 * (year <= datetime.date.today().year % 100 + 10)


def calendar_days(year: Any, month: Any, day: Any) -> np.ndarray:
    valid = (year >= 1) & (year < 3000) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    valid = valid & (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("M8[M]")
    days = months + np.where(valid, day - 1, 0).astype(np.int64).astype("m8[D]")
    return np.where(valid & (days.astype("M8[M]") == months), days.astype("M8[us]"), NO_DATE)


def later(stamps: Any, seconds: np.ndarray) -> np.ndarray:
    """NaT where the seconds are NaN, or out of all range."""
    valid = np.abs(seconds) < 1e10
    steps = np.round(np.where(valid, seconds, 0) * 1e6).astype(np.int64).astype("m8[us]")
    return np.where(valid, stamps + steps, NO_DATE)


def spacings_in_days(stamps: np.ndarray) -> np.ndarray:
    return np.diff(np.unique(stamps[~np.isnat(stamps)])) / DAY


def weeks(year: np.ndarray, week: np.ndarray) -> np.ndarray:
    """The Mondays of ISO weeks, or the Sundays of the CDC's (MMWR) if those fit better."""

    def first_days(shift: int) -> np.ndarray:
        fourth, next_fourth = (calendar_days(y, 1, 4) for y in (year, year + 1))
        starts = [
            day - ((day.astype("M8[D]").astype(np.int64) + shift) % 7) * DAY
            for day in (fourth, next_fourth)
        ]
        days = later(starts[0], (week - 1) * 7 * 86_400)
        return np.where((week >= 1) & (week % 1 == 0) & (days < starts[1]), days, NO_DATE)

    return min(
        map(first_days, (3, 4)), key=lambda d: (np.isnat(d).sum(), np.sum(spacings_in_days(d) != 7))
    )


def days_of_year(year: np.ndarray, day: np.ndarray) -> np.ndarray:
    days = later(calendar_days(year, 1, 1), np.round((day - 1) * 86_400))
    return np.where((day >= 1) & (days < calendar_days(year + 1, 1, 1)), days, NO_DATE)


def quarters(year: np.ndarray, quarter: np.ndarray) -> np.ndarray:
    return calendar_days(year, np.where(quarter % 1 == 0, 3 * quarter - 2, 0), 1)
