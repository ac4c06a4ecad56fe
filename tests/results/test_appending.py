"""Appended rows get the right labels, and a note where they do not belong."""

import numpy as np
import pandas as pd
import pytest

import gascompile
from gascompile import DataError
from gascompile.data.following import following

PARAMS = {"omega": 0.02, "alpha": 0.08, "beta": 0.99, "mu": 0.0, "nu": 7.0}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def fit(t_gas, returns):
    return lambda index: t_gas.fit(pd.Series(returns.to_numpy()[: len(index)], index), PARAMS)


@pytest.fixture(scope="module")
def first(t_gas, returns):
    return t_gas.fit(returns[:1000], PARAMS)


def bars(days, step="5min", opens="09:35", closes="16:00"):
    sessions = [
        pd.date_range(f"{d.date()} {opens}", f"{d.date()} {closes}", freq=step) for d in days
    ]
    return sessions[0].append(sessions[1:])


def test_the_true_continuation_gets_no_note_even_through_a_crash(first, returns):
    result = first
    for start in range(1000, len(returns), 25):
        result = result.append(returns[start : start + 25])
    assert result.filtered.index.equals(returns.index)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y[1000:1010].rename("KO"), "are of KO, but the fit is of return"),
        (lambda y: y[1000:1001] * 0 + 135.2, "135.2 in row 2002-12-27 lies far outside"),
        (lambda y: y[1000:1020] / 100, "vary far less"),
        (lambda y: y[1250:1260], "jump from 2002-12-26 to 2003-12"),
        (lambda y: y[1000:1100].iloc[[0, 1, 60]], "jump from 2002-12-30 to 2003-03"),
        (lambda y: y[1000:1002].iloc[[0, 0, 1]], "share a date"),
        (lambda y: y[995:1000].to_numpy(), "repeat the 5 rows before"),
    ],
)
def test_rows_that_do_not_belong_get_a_note(first, returns, change, message, tmp_path):
    first.save(tmp_path / "fit.json")
    for result in (first, gascompile.load(tmp_path / "fit.json")):
        with pytest.warns(RuntimeWarning, match=message):
            longer = result.append(change(returns))
        assert any(message in note for note in longer.notes)
        assert any(message in note for note in longer.forecast().attrs["notes"])


def test_another_time_zone_is_converted(fit):
    hours = pd.date_range("2020-01-01", periods=103, freq="h", tz="America/New_York")
    days = pd.date_range("2020-01-01", periods=103, tz="America/New_York")
    cases = (
        (hours, hours.tz_convert("Asia/Tokyo")),
        (days, days.tz_localize(None).tz_localize("Asia/Tokyo")),
    )
    for ours, theirs in cases:
        with pytest.warns(RuntimeWarning, match="time zone Asia/Tokyo"):
            longer = fit(ours[:100]).append(pd.Series([0.1, -0.5, 0.3], theirs[100:]))
        assert longer.filtered.index.equals(ours)
    with pytest.raises(DataError, match="time zone"):
        fit(days[:100]).append(pd.Series(0.1, days[100:].tz_localize(None)))


DAYS = pd.bdate_range("2020-01-01", periods=103)
INDEXES = {
    "years": pd.Index(np.arange(1920, 2023)),
    "named years": pd.RangeIndex(1920, 2023, name="year"),
    "every fifth year": pd.Index(np.arange(1510, 2025, 5), name="year"),
    "decimal years": pd.Index(2000 + np.arange(103) / 12),
    "seconds": pd.Index(10 + np.arange(103) / 4),
    "row numbers": pd.RangeIndex(500, 603),
    "text": DAYS.astype(str),
    "dates": pd.Index(DAYS.date),
    "YYYYMMDD": DAYS.strftime("%Y%m%d").astype(int),
    "levels": pd.MultiIndex.from_product([["SPX"], DAYS]),
    "trading periods": DAYS.to_period("D"),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_labels_go_on_and_old_ones_are_refused(fit, kind):
    index, values = INDEXES[kind], [0.1, -0.5, 0.3]
    result = fit(index[:100])
    for new in (values, pd.Series(values), pd.Series(values, index[100:])):
        labels = list(result.append(new).filtered.index)
        assert labels == (pytest.approx(list(index)) if index.dtype.kind == "f" else list(index))
    for wrong in (index[97:100], index[99:102], index[100:][::-1]):
        with pytest.raises(DataError, match=r"only later rows|time order"):
            result.append(pd.Series(values, wrong))


def test_levels_tell_rows_and_series_apart(fit):
    for outer in (pd.Index(range(2000, 2013), name="year"), DAYS[:13]):
        index = pd.MultiIndex.from_product([outer, range(1, 9)])
        result = fit(index[:101])
        assert result.append(pd.Series(0.1, index[101:])).filtered.index.equals(index)
        with pytest.raises(DataError, match="only later rows"):
            result.append(pd.Series(0.1, index[100:]))
    with pytest.warns(RuntimeWarning, match="are of KO, but the fit is of SPX"):
        fit(INDEXES["levels"][:100]).append(pd.Series({("KO", DAYS[100]): 0.1}))


def test_dates_in_another_form_are_not_replaced_by_invented_ones(fit):
    later = ["2020-05-20", "2020-05-22"]
    assert (
        list(fit(DAYS[:100]).append(pd.Series(0.1, later)).filtered.index[-2:].astype(str)) == later
    )


def test_numbered_rows_that_are_there_already_are_refused(t_gas, returns):
    y = returns[:300].reset_index(drop=True)
    with pytest.raises(DataError, match="has the row 190 already"):
        t_gas.fit(y[:200], PARAMS).append(y[190:])


def test_trading_periods_skip_the_weekend(returns):
    periods = returns[:"2018-12-14"].index.to_period("D")
    assert list(following(periods, 2).astype(str)) == ["2018-12-17", "2018-12-18"]


@pytest.mark.parametrize("step", ["5min", "1min"])
def test_bars_stop_at_the_close(step, fit):
    index = bars(DAYS[:4], step)
    assert following(index, 1) is None and following(index[:-2], 3) is None
    assert list(following(index[:-3], 3)) == list(index[-3:])
    assert list(fit(index[-300:]).forecast(2, rng=0).index) == [1, 2]


def test_one_session_does_not_show_the_close(fit):
    index = pd.DatetimeIndex(list(bars(DAYS[:1])))
    assert following(index, 1) is None
    with pytest.warns(RuntimeWarning, match="had no times"):
        assert fit(index[:-1]).append(0.1).filtered.index[-1] == index[-1]


def test_hours_stop_for_the_weekend_and_days_at_the_end_of_a_season():
    hours = pd.date_range("2020-01-06", "2020-01-31 23:00", freq="h")
    hours = hours[hours.day_of_week < 5]
    assert following(hours, 1) is None
    assert following(hours[:-24], 1)[0] == hours[-24]
    days = pd.date_range("2015-01-01", "2018-12-31")
    summers = days[days.month.isin([5, 6, 7, 8, 9])]
    assert following(summers, 1) is None and following(summers[:-1], 1)[0] == summers[-1]


def test_days_keep_their_hour_over_a_change_of_the_clocks():
    days = pd.date_range("2020-01-01", "2020-04-02", tz="Europe/Paris")
    assert list(following(days[:-6].delete(10), 6)) == list(days[-6:])
