"""Whatever carries dates or names is aligned by them, or refused."""

import datetime as dt
import importlib
from collections import namedtuple

import numpy as np
import pandas as pd
import polars as pl
import pytest

import gascompile
from gascompile import DataError
from gascompile.data.times import times_of

PARAMS = {"omega": 0.05, "alpha": 0.05, "beta": 0.9, "gamma_vix": 0.1, "gamma_oil": 0.0, "mu": 0.0}
FORMS = {
    "ISO text": lambda dates: dates.strftime("%Y-%m-%d"),
    "US text": lambda dates: dates.strftime("%m/%d/%Y"),
    "German text": lambda dates: dates.strftime("%d.%m.%Y"),
    "month names": lambda dates: dates.strftime("%b %d, %Y"),
    "dates": lambda dates: pd.Index(dates.date),
    "periods": lambda dates: dates.to_period("D"),
    "YYYYMMDD": lambda dates: dates.strftime("%Y%m%d").astype(int),
    "decimal years": lambda dates: dates.year + dates.day_of_year / 367,
    "levels": lambda dates: pd.MultiIndex.from_arrays([["SPX"] * len(dates), dates]),
    "categories": pd.CategoricalIndex,
    "Arrow": lambda dates: dates.astype("timestamp[us][pyarrow]"),
}


def noted(notes, *words):
    return any(all(word in note for word in words) for note in notes)


@pytest.fixture(scope="module")
def y(returns):
    return returns[:400]


@pytest.fixture(scope="module")
def x(returns):
    values = np.random.default_rng(0).random((450, 2))
    return pd.DataFrame(values, returns.index[:450], ["vix", "oil"])


@pytest.fixture(scope="module")
def model():
    return gascompile.compile("normal", regressors=["vix", "oil"])


@pytest.fixture(scope="module")
def result(model, y, x):
    return model.fit(y, PARAMS, x=x[:400])


@pytest.mark.parametrize("form", FORMS)
def test_newest_first_is_noticed_whatever_the_type_of_the_dates(garch, y, form):
    forward = y.set_axis(FORMS[form](y.index))
    assert not noted(garch.fit(forward).notes, "time order")
    backward = garch.fit(forward[::-1])
    assert noted(backward.notes, "time order")
    assert "time order" in garch.fit_many(forward[::-1].to_frame())["notes"].iloc[0]
    with pytest.raises(DataError, match="time order"):
        garch.backtest(forward[::-1], 300)
    for method in (garch.loglik, garch.filter, garch.gradient):
        with pytest.warns(RuntimeWarning, match="time order"):
            method(forward[::-1], backward.params)


@pytest.mark.parametrize(
    "labels", [range(399, -1, -1), ["IBM", "KO"], [f"row {i}" for i in range(9)], [0.3, 0.1], "12"]
)
def test_other_labels_are_not_times(labels):
    assert times_of(pd.Index(list(labels))) is None


def test_reversed_row_numbers_that_look_like_years_are_not_refused(garch, y):
    found = garch.backtest(y.set_axis(range(2000, 1600, -1)), 390)
    assert len(found.forecasts) == 10 and noted(found.notes, "time order")


def test_a_spare_column_of_dates_shows_the_order_and_leaves_the_index(garch, y):
    frame = pd.DataFrame({"date": y.index.astype(str), "y": y.to_numpy()})
    assert garch.fit(frame).filtered.index.equals(frame.index)
    assert noted(garch.fit(frame[::-1].reset_index(drop=True)).notes, "time order")


def test_stacked_series_are_noticed(garch, y):
    stacked = pd.DataFrame({"IBM": y, "KO": -y}).stack()
    assert noted(garch.fit(stacked).notes, "several series", "IBM")


def test_a_dict_of_series_is_aligned_by_date(y):
    pair = gascompile.compile("bivariate_normal")
    other = 0.7 * y + np.random.default_rng(0).standard_normal(400)
    found = pair.fit({"y1": y[:-1], "y2": other[1:]})
    both = pair.fit(pd.DataFrame({"y1": y[:-1], "y2": other[1:]}))
    assert found.loglikelihood == both.loglikelihood and found.nobs == 398
    assert noted(found.notes, "aligned")
    params = found.params
    reversed_one = pair.loglik({"y1": y, "y2": other[::-1]}, params)
    assert reversed_one == pair.loglik(np.column_stack([y, other]), params)
    with pytest.raises(DataError, match="time zone"):
        pair.fit({"y1": y, "y2": other.tz_localize("UTC")})
    named = pair.fit(pd.DataFrame({"IBM": y, "KO": other})[:300], params)
    swapped = named.append(pd.DataFrame({"KO": other, "IBM": y})[300:])
    assert swapped.loglikelihood == pytest.approx(pair.loglik({"y1": y, "y2": other}, named.params))


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x,
        lambda x: x[:400][::-1],
        lambda x: x[["oil", "vix"]],
        lambda x: x.set_axis(x.index.as_unit("ns")),
        lambda x: x.set_axis(x.index.as_unit("s")),
        lambda x: x.set_axis(x.index.date),
        lambda x: x.reset_index(),
        lambda x: pl.from_pandas(x.reset_index()),
        lambda x: {"vix": x["vix"][::-1], "oil": x["oil"][:420]},
    ],
)
@pytest.mark.filterwarnings("ignore:The series in x")
def test_covariates_are_matched_by_date_and_name(model, y, x, change):
    expected = model.loglik(y.to_numpy(), PARAMS, x.to_numpy()[:400])
    assert model.loglik(y, PARAMS, change(x)) == expected


def test_covariates_that_cannot_be_matched(model, y, x):
    with pytest.raises(DataError, match="no row for 1999-01-05"):
        model.fit(y, x=x[1:401])
    with pytest.raises(DataError, match="time zone"):
        model.fit(y, x=x.tz_localize("UTC"))
    renamed = model.fit(y, PARAMS, x=x.set_axis(["a", "b"], axis=1))
    assert noted(renamed.notes, "a, b stood for vix, oil")


def test_one_row_of_covariates_is_matched_by_name(model):
    expected = model.news_impact(1.0, PARAMS, [2.0], {"vix": 3.0, "oil": 0.5})
    row = pl.DataFrame({"date": [dt.date(2020, 1, 1)], "oil": [0.5], "vix": [3.0]})
    pd.testing.assert_frame_equal(model.news_impact(1.0, PARAMS, [2.0], row), expected)
    with pytest.warns(RuntimeWarning, match="a, b stood for vix, oil"):
        model.news_impact(1.0, PARAMS, [2.0], pd.Series({"a": 3.0, "b": 0.5}))


def test_a_forecast_takes_the_rows_of_x_that_follow_the_sample(result, x):
    expected = result.forecast(5, x=x.to_numpy()[400:405], rng=0).to_numpy()
    for given in (x, x[400:405], x[400:405][::-1], pl.from_pandas(x[400:].reset_index())):
        found = result.forecast(5, x=given, rng=0)
        np.testing.assert_array_equal(found, expected)
        assert list(found.index) == list(x.index[400:405])
    with pytest.raises(DataError, match="0 rows after 2000-08-03"):
        result.forecast(5, x=x[:5])
    with pytest.raises(DataError, match="no rows between 2000-08-03 and 2000-09"):
        result.forecast(5, x=x[430:435])


def test_a_forecast_is_dated_by_x_across_a_holiday(model, returns, x):
    ahead = model.fit(returns[:420], PARAMS, x=x).forecast(2, x=x, rng=0)
    assert list(ahead.index.astype(str)) == ["2000-09-01", "2000-09-05"]


@pytest.mark.parametrize("dates", [pl.Date, pl.Datetime("ns", "Asia/Tokyo"), pl.String])
def test_polars_and_pandas_give_the_same(garch, y, dates):
    frame = pd.DataFrame({"IBM": y, "KO": y[::-1].to_numpy()})
    theirs = pl.from_pandas(frame.reset_index()).with_columns(pl.col("Date").cast(dates))
    pd.testing.assert_frame_equal(garch.fit_many(theirs), garch.fit_many(frame))
    pd.testing.assert_frame_equal(garch.fit_many(frame.reset_index()), garch.fit_many(frame))
    for table in (theirs.drop("KO"), theirs.drop("KO").lazy()):
        found = garch.fit(table)
        assert found.params.equals(garch.fit(y).params)
        assert str(found.filtered.index[0]).startswith("1999-01-05")
    assert noted(garch.fit(theirs.drop("KO").reverse()).notes, "time order")
    with_null = pl.Series([None, *y[1:]])
    assert garch.fit(with_null).nobs == 399
    assert gascompile.compare(theirs.drop("KO"), ["normal"])["nobs"].iloc[0] == 400


def test_a_named_tuple_gives_parameters_by_name(garch, y):
    values = {"mu": 0.0, "beta": 0.9, "alpha": 0.05, "omega": 0.1}
    assert garch.loglik(y, namedtuple("P", values)(**values)) == garch.loglik(y, values)


def test_the_generated_package_follows_labels(model, y, x, cli, tmp_path, monkeypatch):
    assert (
        cli(
            "normal", "--regressor", "vix", "--regressor", "oil", "--out", ".", "--name", "labelled"
        ).exit_code
        == 0
    )
    monkeypatch.syspath_prepend(tmp_path)
    package, x = importlib.import_module("labelled"), x[:400]
    params, expected = pd.Series(PARAMS), pytest.approx(model.loglik(y, PARAMS, x), rel=1e-12)
    table = pl.from_pandas(x[["oil", "vix"]].reset_index())
    for given in (x[["oil", "vix"]], dict(x[["oil", "vix"]]), table, x.set_axis(x.index.date)):
        assert package.loglik(y, params[::-1], x=given) == expected
    assert package.loglik(
        y.to_frame("y").assign(other=1.0), PARAMS, {"f": 1.0}, x
    ) == pytest.approx(model.loglik(y, PARAMS, x, 1.0), rel=1e-12)
    hidden = np.arange(400) == 7
    for masked in (np.ma.array(y, mask=hidden), y.astype("Float64").mask(hidden)):
        assert package.loglik(masked, params, x=x) == pytest.approx(
            model.loglik(y.mask(hidden), PARAMS, x), rel=1e-12
        )
    with pytest.raises(ValueError, match="different row labels"):
        package.loglik(y, params, x=x[::-1].set_axis(x.index + dt.timedelta(1)))
    with pytest.raises(ValueError, match="has the names"):
        package.loglik(y, params[::-1].rename({"mu": "mean"}), x=x)
    with pytest.warns(RuntimeWarning, match="time order"):
        package.loglik(y[::-1], params, x=x[::-1])
