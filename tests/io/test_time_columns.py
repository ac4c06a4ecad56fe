"""Time is found however it is written, and data are not taken for it."""

import numpy as np
import pandas as pd
import pytest

from gascompile import DataError

DAYS = pd.bdate_range("2020-12-14", periods=40)
MONTHS = pd.date_range("2018-03-01", periods=40, freq="MS")
QUARTERS = pd.date_range("2010-04-01", periods=40, freq="QS")
YEARS = pd.date_range("1981-01-01", periods=40, freq="YS")
WEEKS = pd.date_range("2020-08-03", periods=40, freq="7D")
HOURS = pd.date_range("2021-06-14 05:00", periods=40, freq="h")
BARS = pd.date_range("2021-06-14 09:30", periods=40, freq="35min")
TICKS = pd.Timestamp("2021-06-14 09:59") + pd.to_timedelta(np.arange(40) ** 2 + 7, "s")
VALUES = np.random.default_rng(0).normal(50, 5, 40).round(2)


def serial(t):
    return (t - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)


# The header, the times, and how one is written. With no header, the value is the last column.
FORMS = [
    ("Stichtag", DAYS, "%Y%m%d"),
    ("x", DAYS, "%Y%m%d.0"),
    (None, DAYS, "ABC,%Y%m%d"),
    ("Ticker,TradeDate", DAYS, "ABC,%Y%m%d"),
    ("PERMNO,DlyCalDt", DAYS, "10107,%Y%m%d"),
    ("as_of,when", DAYS, "2024-01-31,%Y%m%d"),
    ("realtime_start,date", DAYS, "2024-01-31,%Y-%m-%d"),
    ("<DATE>", DAYS, "%y%m%d"),
    ("<DATE>", DAYS, "%d%m%y"),
    ("Buchung", DAYS, "%d%m%Y"),
    ("Buchung", DAYS, "%m%d%Y"),
    ("adate", DAYS, "%Y%j"),
    ("n", DAYS, serial),
    ("n", DAYS, lambda t: int(t.timestamp())),
    ("Year,Month,Day", DAYS, "%Y,%m,%d"),
    ("Day,Month,Year", DAYS, "%d,%B,%Y"),
    ("YR,MO,DA", DAYS, "%y,%m,%d"),
    ("YEAR,DOY", DAYS, "%Y,%j"),
    ("年,月,日", DAYS, "%Y,%m,%d"),
    ("vuosi,kuukausi,paiva", DAYS, "%Y,%m,%d"),
    (None, DAYS, "%Y,%m,%d"),
    (None, DAYS, "%m,%d,%Y"),
    (None, DAYS, "%d,%m,%Y"),
    ("일자", DAYS, "%Y년 %m월 %d일"),
    ("ym", MONTHS, "%Y%m"),
    (None, MONTHS, "%Y%m"),
    ("Date", MONTHS, lambda t: f"{t.year + t.month / 100:g}"),
    ("x", MONTHS, lambda t: t.year + (t.month - 1) / 12),
    ("x", MONTHS, lambda t: f"{t.year + (t.month - 1) / 12:.2f}"),
    ("decimal", MONTHS, lambda t: f"{t.year + (t.month - 0.5) / 12:.4f}"),
    ("Jahr,Monat", MONTHS, "%Y,%b"),
    ("Series ID,Year,Period", MONTHS, "LNS14,%Y,M%m"),
    ("Year,Period", MONTHS, "%Y,%m"),
    (None, MONTHS, "%Y,%m"),
    ("月份", MONTHS, "%Y年%m月"),
    ("year,qtr", QUARTERS, lambda t: f"{t.year},{t.quarter}"),
    ("year,x", QUARTERS, lambda t: f"{t.year},Q{t.quarter}"),
    ("time", QUARTERS, lambda t: t.year + (t.quarter - 1) / 4),
    ("obs", QUARTERS, lambda t: f"{t.year}.{t.quarter}"),
    ("yq", QUARTERS, lambda t: f"{t.year}{t.quarter}"),
    ("p", QUARTERS, lambda t: f"{t.quarter}Q{t:%y}"),
    ("Land,Vuosi", YEARS, "FI,%Y"),
    ("YEAR,WEEK", WEEKS, "%G,%V"),
    ("ISO_YEAR,ISO_WEEK", WEEKS, "%G,%V"),
    ("yearweek", WEEKS, "%G%V"),
    ("x", WEEKS, "%G%V"),
    ("year_week", WEEKS, "%G-%V"),
    ("Meldejahr,Meldewoche", WEEKS, "%G,%V"),
    ("Season", YEARS, lambda t: f"{t.year}/{(t.year + 1) % 100:02}"),
    ("MTU", HOURS, lambda t: f"{t:%d.%m.%Y %H:%M} - {t:%d.%m.%Y %H}:59"),
    (None, WEEKS, "%G,%V"),
    ("MESS_DATUM", HOURS, "%Y%m%d%H"),
    ("Date,Hour", HOURS, "%Y-%m-%d,%H"),
    ("YYYYMMDD,HH", HOURS, "%Y%m%d,%H"),
    ("year,month,day,hour", HOURS, "%Y,%m,%d,%H"),
    (None, HOURS, "%Y,%m,%d,%H"),
    ("TIMESTAMP_START", BARS, "%Y%m%d%H%M"),
    ("YY,MM,DD,hh,mm", BARS, "%Y,%m,%d,%H,%M"),
    ("<TICKER>,<DATE>,<TIME>", BARS, "SBER,%Y%m%d,%H%M%S"),
    ("Date,Time", BARS, "%m/%d/%Y,%H%M"),
    ("Time,Date", BARS, "%I:%M %p,%Y-%m-%d"),
    ("Date,Time", BARS, "%Y-%m-%d 00:00:00,%H:%M"),
    ("Date,Time", BARS, lambda t: f"{t:%Y-%m-%d},{serial(t) % 1:.10f}"),
    (None, BARS, "%Y%m%d,%H%M"),
    (None, BARS, "%Y%m%d %H%M%S"),
    (None, HOURS, lambda t: int(1000 * t.timestamp())),
    ("stamp", TICKS, "%Y%m%d%H%M%S"),
    ("DATE,TIME_M", TICKS, "%Y%m%d,%H:%M:%S"),
    ("date,hour,minute,second", TICKS, "%Y%m%d,%H,%M,%S"),
    ("date,time", TICKS, lambda t: f"{t:%Y%m%d},{(t - t.normalize()).seconds}"),
    ("at", TICKS, "%Y%m%dT%H%M%SZ"),
    ("at", TICKS, "%d%b%Y:%H:%M:%S"),
    ("at", TICKS, "%a %b %d %H:%M:%S EDT %Y"),
    ("ts", TICKS, lambda t: int(t.timestamp())),
]


def written(header, times, form, step=1):
    cells = [form(t) if callable(form) else t.strftime(form) for t in times]
    rows = [f"{cell},{value}" for cell, value in zip(cells, VALUES, strict=True)][::step]
    return "\n".join([f"{header},y", *rows] if header else rows)


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize(
    ("header", "times", "form"), FORMS, ids=[f"{i} {form[0]}" for i, form in enumerate(FORMS)]
)
def test_time_is_found(reading, header, times, form, step):
    series = reading(written(header, times, form, step), "y" if header else None)
    assert list(series.index) == list(times) and list(series) == list(VALUES)
    assert series.attrs["notes"] == ()


def test_weeks_of_the_cdc_have_their_own_53rd(reading):
    series = reading("YEAR,WEEK,n\n2014,52,5\n2014,53,7\n2015,1,6\n2015,2,9\n")
    assert list(series.index) == list(pd.date_range("2014-12-21", periods=4, freq="7D"))


def test_a_year_that_is_written_only_where_it_changes(reading):
    text = written(
        "Year,Month", MONTHS, lambda t: f"{t.year if t == MONTHS[0] or t.month == 1 else ''},{t:%b}"
    )
    assert list(reading(text).index) == list(MONTHS)


def test_decimal_years_of_days(reading):
    days = pd.date_range("2020-12-14", periods=40)
    text = written(
        "t", days, lambda t: f"{t.year + (t.day_of_year - 1) / (365 + t.is_leap_year):.4f}"
    )
    assert list(reading(text).index) == list(days)


@pytest.mark.parametrize(
    ("header", "times", "form", "reversed_"),
    [
        ("Time", TICKS, "%H:%M:%S", True),
        ("Month,Day", DAYS, "%m,%d", True),
        ("seconds,time", TICKS, lambda t: f"a,{t.minute + 60 * t.hour + t.second / 60}", True),
        ("year,period", MONTHS, lambda t: "{},{}".format(*divmod(t.year * 12 + t.month, 13)), None),
        ("Date", DAYS, "%d %b", False),
        ("Season", YEARS, "Winter %Y", False),
        ("x", QUARTERS, lambda t: f"{t.year}年第{t.quarter}季度", False),
        ("x", TICKS, lambda t: int(t.timestamp()), False),
    ],
)
def test_an_undated_reading_of_a_time_is_noted(reading, header, times, form, reversed_):
    series = reading(written(header, times, form, -1), "y")
    assert isinstance(series.index, pd.RangeIndex)
    assert list(series) == list(VALUES[::-1] if reversed_ is False else VALUES)
    (note,) = series.attrs["notes"]
    assert header.split(",")[-1] in note and "no dates" in note


@pytest.mark.parametrize("seed", range(8))
def test_data_are_not_taken_for_time(reading, seed):
    rng, n = np.random.default_rng(seed), (12, 60)[seed % 2]
    walk = rng.choice([-2, -1, 0, 1, 2], n).cumsum()
    columns = {
        "a": 2000 + walk,
        "b": 2000 + walk / 4,
        "c": rng.integers(19_000_000, 21_000_000, n),
        "d": rng.integers(190_000, 210_000, n),
        "e": rng.integers(1, 13, n),
        "f": rng.integers(1, 29, n),
        "Index": 44_000 + 100 * walk,
        "waiting time": rng.integers(20_000, 60_000, n),
        "g": rng.integers(1.5e9, 1.7e9, n),
        "h": VALUES[0] + walk,
    }
    frame = pd.DataFrame(columns)
    for name in frame:
        series = reading(frame[[name, *frame.columns.drop(name)]].to_csv(index=False), "h")
        assert isinstance(series.index, pd.RangeIndex) and series.attrs["notes"] == ()
        np.testing.assert_allclose(series, frame["h"])


def test_rows_in_order_that_lack_a_date_are_read_undated(reading):
    series = reading(written("date", DAYS, "%Y%m%d").replace("20201216", ""))
    assert list(series) == list(VALUES) and "line 4 has none" in series.attrs["notes"][0]


def test_a_level_that_wanders_among_the_digits_of_dates_is_data(reading):
    levels = [20100615 + step for step in (0, 3, -2, 1, -4, 3, 0, 5)]
    series = reading("level,y\n" + "".join(f"{level},{level % 7}\n" for level in levels), "y")
    assert list(series) == [level % 7 for level in levels] and series.index[0] == 0


def test_a_steady_price_near_2000_is_data(reading):
    text = "Close,n\n" + "".join(f"{2010 - i / 4},{i % 3}\n" for i in range(20))
    assert reading(text).iloc[0] == 2010


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (written("x", DAYS, "%Y%m%d").replace("20201216", "20201232"), "line 4 holds '20201232'"),
        (written("date", DAYS, "%Y%m%d", -1).replace("20201216", ""), "line 39 holds ''"),
        (written("year,month", MONTHS, "%Y,%m").replace("2018,05", "2018,15"), "line 4"),
        (written(None, MONTHS, "%m,%d,%Y"), "--dayfirst"),
    ],
    ids=["no such day", "no date", "no month", "day or month"],
)
def test_a_faulty_time_is_refused(reading, text, message):
    with pytest.raises(DataError, match=message):
        reading(text)


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/Berlin", "Australia/Sydney"])
@pytest.mark.parametrize(("header", "form"), [("t", "%F %H:%M %Z"), ("t,tz", "%F %H:%M,%Z")])
def test_named_zones_order_the_hour_that_comes_twice(reading, zone, header, form):
    day = {"Am": "2021-11-06 20:00", "Eu": "2021-10-30 20:00", "Au": "2021-04-03 08:00"}[zone[:2]]
    utc = pd.date_range(day, periods=40, freq="30min")
    series = reading(written(header, utc.tz_localize("UTC").tz_convert(zone), form))
    assert list(series.index) == list(utc) and list(series) == list(VALUES)


def test_a_daily_stamp_keeps_its_local_day(reading):
    series = reading("t,y\n2021-11-05 22:00 EDT,1\n2021-11-08 22:00 EST,2\n")
    assert list(series.index.day) == [5, 8]


def test_unknown_zones_are_noted(reading):
    series = reading("t,y\n2021-04-03 22:00 CLST,1\n2021-04-04 09:00 CLT,2\n")
    assert "CLST, CLT" in series.attrs["notes"][0]
