"""Forecasts, backtests, appending and saving of fits with arrays."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gascompile
from gascompile import DataError

SAVED = Path(__file__).parents[1] / "results" / "saved_version_2.json"
CORRELATION = np.array([[1, 0.5, 0.2], [0.5, 1, 0.4], [0.2, 0.4, 1]])
T = {"omega_v": 0.01, "alpha_v": 0.12, "beta_v": 0.96, "omega_Q": 0.04 * CORRELATION}
T |= {"alpha_Q": 0.03, "beta_Q": 0.96, "mu": 0.05, "nu": 7.0}
WEIGHTS = np.array([0.5, 0.7, -0.2])


@pytest.fixture(scope="module")
def model():
    return gascompile.compile("multivariate_t")


@pytest.fixture(scope="module")
def y(model):
    drawn = model.simulate(T, 600, rng=2)["y"].to_numpy()
    return pd.DataFrame(drawn, pd.bdate_range("2020-01-01", periods=600), ["A", "B", "C"])


@pytest.fixture(scope="module")
def result(model, y):
    return model.fit(y.iloc[:-1])


@pytest.fixture(scope="module")
def matches():
    rng = np.random.default_rng(0)
    first = rng.integers(8, size=400)
    second = (first + rng.integers(1, 8, 400)) % 8
    won = 1 * (rng.logistic(size=400) < (first - second) / 3)
    return pd.DataFrame(
        {"won": won, "player1": [f"p{i}" for i in first], "player2": [f"p{i}" for i in second]}
    )


def test_the_first_step_of_a_portfolio_is_a_scaled_t(result, y):
    longer, nu = result.append(y.iloc[-1]), result.params["nu"]
    roots = np.sqrt(longer.array("h")[-1])
    covariance = longer.array("R")[-1] * np.outer(roots, roots)
    np.testing.assert_allclose(result.covariance(1)[0], covariance, rtol=1e-12)
    law = stats.t(
        nu, WEIGHTS @ result.array("mu"), np.sqrt(WEIGHTS @ covariance @ WEIGHTS * (nu - 2) / nu)
    )
    row = result.forecast(1, [0.01], weights=dict(zip("CBA", WEIGHTS[::-1], strict=True))).iloc[0]
    shortfall = law.expect(ub=law.ppf(0.01), conditional=True)
    assert row.name == y.index[-1] and list(row.index) == ["mean", "variance", "q0.01", "es0.01"]
    np.testing.assert_allclose(row, [law.mean(), law.var(), law.ppf(0.01), shortfall], rtol=1e-7)
    alone, margins = result.forecast(1, [0.01], weights={"B": 1}), result.forecast(1, [0.01])
    np.testing.assert_allclose(margins.filter(like="_B"), alone, rtol=1e-10)


def test_later_steps_agree_with_plain_paths(result):
    paths = result.simulate(5, 100_000, rng=1)
    assert paths.shape == (100_000, 5, 3)
    summed = paths.sum(axis=1)
    covariance = result.covariance(5, cumulative=True, rng=0)[-1]
    np.testing.assert_allclose(covariance, np.cov(summed.T), atol=0.03 * covariance.max())
    row = result.forecast(5, [0.05], weights=WEIGHTS, cumulative=True, rng=0).iloc[-1]
    assert row["variance"] == pytest.approx(WEIGHTS @ covariance @ WEIGHTS)
    assert row["q0.05"] == pytest.approx(np.quantile(summed @ WEIGHTS, 0.05), rel=0.05)


def test_a_backtest_forecasts_each_row_from_those_before_it(model, y):
    options = {"window": 500, "refit_every": 60, "weights": WEIGHTS, "quantiles": 0.05}
    table = model.backtest(y, **options).forecasts
    np.testing.assert_allclose(table["y"], y.iloc[500:] @ WEIGHTS)
    by_hand = model.fit(y.iloc[60:560]).append(y.iloc[560:570]).forecast(1, 0.05, weights=WEIGHTS)
    assert table["q0.05"].iloc[70] == pytest.approx(by_hand["q0.05"].iloc[0], rel=1e-9)
    changed = y * np.where(np.arange(600) >= 530, 3.0, 1.0)[:, None]
    later = model.backtest(changed, **options).forecasts["q0.05"]
    assert (
        later.iloc[:31].equals(table["q0.05"].iloc[:31])
        and later.iloc[31] != table["q0.05"].iloc[31]
    )


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, 2], r"shape \(2,\), but the model needs \(3,\)"),
        ({"Z": 1}, "unknown label Z"),
        (0, "all 0"),
    ],
)
def test_bad_weights_are_refused(weights, message, result):
    with pytest.raises(DataError, match=message):
        result.forecast(weights=weights)


def test_appending_matches_columns_by_name_and_refuses_old_rows(model, result, y):
    longer = result.append(y.iloc[-1:, ::-1])
    assert longer.loglikelihood == pytest.approx(model.loglik(y, result.params), rel=1e-12)
    with pytest.raises(DataError, match="only later rows"):
        longer.append(y.iloc[-1:])


def test_a_new_label_starts_from_the_first_state(matches, tmp_path):
    result = gascompile.compile("bradley_terry").fit(matches["won"], x=matches)
    rating, alpha = result.ratings()["f"], result.params["alpha"]
    x, chance = {"player1": ["new"], "player2": ["p7"]}, 1 / (1 + np.exp(rating["p7"]))
    with pytest.warns(RuntimeWarning, match="labels are new"):
        assert result.forecast(x=x)["mean"].iloc[0] == pytest.approx(chance)
        longer = result.append([1], x)
    longer.save(tmp_path / "ratings.json")
    for found in (longer, gascompile.load(tmp_path / "ratings.json")):
        assert found.ratings().loc["new", ["f", "rows"]].tolist() == pytest.approx(
            [alpha * (1 - chance), 1]
        )


@pytest.mark.parametrize("with_errors", [False, True])
def test_a_saved_result_opens_whole(with_errors, model, y, tmp_path):
    gappy = y.mask(np.arange(1800).reshape(600, 3) % 97 == 0)
    result = model.fit(gappy.iloc[:-5], fixed={"mu[A]": 0, "mu[C]": "mu[B]"}).append(
        gappy.iloc[-5:]
    )
    if with_errors:
        result.summary()
    result.save(tmp_path / "fit.json")
    for loaded in (gascompile.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(result))):
        assert loaded.params.equals(result.params) and loaded.filtered.equals(result.filtered)
        assert str(loaded.summary()) == str(result.summary())
        assert loaded.forecast(2, rng=0).equals(result.forecast(2, rng=0))


def test_a_file_of_version_2_still_opens():
    record, result = json.loads(SAVED.read_text()), gascompile.load(SAVED)
    assert record["version"] == 2 and result.labels == {"n": ["sp500", "nasdaq"]}
    assert result.params.to_dict() == pytest.approx(record["params"], rel=1e-14)
    assert result.loglikelihood == pytest.approx(record["loglikelihood"], rel=1e-10)
    assert result.std_err["alpha_Q"] > 0 and result.covariance(2, rng=0).shape == (2, 2, 2)


def test_matches_ahead_may_share_a_date(matches):
    dated = matches.set_axis(pd.date_range("2020-01-01", periods=100).repeat(4))
    result = gascompile.compile("bradley_terry").fit(dated["won"].iloc[:-4], x=dated.iloc[:-4])
    ahead, f = result.forecast(2, x=dated, rng=0), result.ratings()["f"]
    gap = f[dated["player1"].iloc[-4]] - f[dated["player2"].iloc[-4]]
    assert list(ahead.index) == [dated.index[-1]] * 2
    assert ahead["mean"].iloc[0] == pytest.approx(1 / (1 + np.exp(-gap)))


def test_a_fit_can_be_sent_to_a_cluster(result, fitted):
    cloudpickle = pytest.importorskip("cloudpickle")
    for fit in (result, fitted):
        assert pickle.loads(cloudpickle.dumps(fit)).params.equals(fit.params)
