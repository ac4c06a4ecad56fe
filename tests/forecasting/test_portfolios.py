"""The covariance, the paths and the weighted sums of a model in scalars."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gascompile
from gascompile import DataError

PAIR = {"mu1": 0.1, "mu2": -0.2, "nu": 7.0, "omega_v1": 0.0, "omega_v2": 0.1, "omega_c": 0.06}
PAIR |= {
    f"{c}_{f}": value for c, value in (("alpha", 0.05), ("beta", 0.9)) for f in ("v1", "v2", "c")
}
WEIGHTS = np.array([0.7, -0.4])


@pytest.fixture(scope="module")
def pair():
    model = gascompile.compile("bivariate_t")
    y = model.simulate(PAIR, 60, rng=1)[["y1", "y2"]].set_axis(["IBM", "KO"], axis=1)
    return model, y, model.fit(y, fixed=PAIR)


def matrices(path):
    h1, h2, rho = (path[name].to_numpy() for name in ("h1", "h2", "rho"))
    both = rho * np.sqrt(h1 * h2)
    return np.array([[h1, both], [both, h2]]).transpose(2, 0, 1)


def law_of_the_sum(path):
    scale = np.sqrt(matrices(path) @ WEIGHTS @ WEIGHTS * 5 / 7)
    return stats.t(7, WEIGHTS @ [0.1, -0.2], scale)


def test_the_next_step_of_an_elliptical_pair_is_exact(pair):
    result = pair[2]
    moving = result.forecast(1)
    assert result.covariance(1) == pytest.approx(matrices(moving), rel=1e-12)
    law, found = law_of_the_sum(moving.iloc[:1]), result.forecast(1, 0.05, weights=WEIGHTS)
    point, one = law.ppf(0.05)[0], stats.t(*(np.ravel(a)[0] for a in law.args))
    expected = [one.mean(), one.var(), point, one.expect(ub=point) / 0.05]
    assert list(found) == ["mean", "variance", "q0.05", "es0.05"]
    assert found.iloc[0].tolist() == pytest.approx(expected, rel=1e-7)
    for named in ({"KO": -0.4, "IBM": 0.7}, pd.Series(WEIGHTS, ["y1", "y2"])):
        assert result.forecast(1, 0.05, weights=named).equals(found)


def test_later_steps_meet_the_paths(pair):
    result = pair[2]
    paths = result.simulate(3, 200_000, rng=5)
    assert paths.shape == (200_000, 3, 2)
    sums, asked = paths.sum(axis=1), {"cumulative": True, "rng": 0}
    covariance = result.covariance(3, **asked)[-1]
    assert covariance == pytest.approx(np.cov(sums.T), rel=0.02)
    last = result.forecast(3, 0.05, weights=WEIGHTS, **asked).iloc[-1]
    assert last["variance"] == pytest.approx(WEIGHTS @ covariance @ WEIGHTS, rel=1e-10)
    assert last["q0.05"] == pytest.approx(np.quantile(sums @ WEIGHTS, 0.05), abs=0.06)


def test_the_backtest_of_a_weighted_sum(pair):
    model, y, result = pair
    found = model.backtest(y, 50, 10, quantiles=0.05, fixed=PAIR, weights=WEIGHTS).forecasts
    law, sums = law_of_the_sum(result.filtered[50:]), y[50:] @ WEIGHTS
    expected = [sums, law.ppf(0.05), law.logpdf(sums), law.cdf(sums)]
    np.testing.assert_allclose(found[["y", "q0.05", "loglik", "pit"]].T, expected, rtol=1e-8)


def test_a_short_position_in_one_series(fitted):
    long, short = fitted.forecast(1, [0.01, 0.99]), fitted.forecast(1, [0.01, 0.99], weights=-2)
    for ours, theirs in (("mean", "mean"), ("q0.01", "q0.99"), ("es0.99", "es0.01")):
        assert short[ours].iloc[0] == pytest.approx(-2 * long[theirs].iloc[0])
    variances = fitted.forecast(4, rng=0)["variance"].to_numpy()
    assert fitted.covariance(4, rng=0)[:, 0, 0] == pytest.approx(variances)
    assert fitted.simulate(4, 3).shape == (3, 4)
    assert fitted.array("nu").shape == () and fitted.array("nu") == fitted.params["nu"]
    assert np.array_equal(fitted.array("h"), fitted.filtered["h"])


@pytest.mark.full
def test_a_law_without_a_formula_for_sums_is_simulated():
    model = gascompile.compile("gaussian_copula")
    params = {"omega": np.arctanh(0.6), "alpha": 0.0, "beta": 0.0}
    y = model.simulate(params, 40, rng=0)[["y1", "y2"]]
    result, spearman = model.fit(y, fixed=params), 6 / np.pi * np.arcsin(0.3)
    expected = np.array([[1, spearman], [spearman, 1]]) / 12
    assert result.covariance(1, rng=0)[0] == pytest.approx(expected, rel=0.03)
    with pytest.warns(RuntimeWarning, match="first step is simulated"):
        found = result.forecast(2, 0.1, weights=[1, 1], rng=0)
    normals = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 200_000)
    point = np.quantile(stats.norm.cdf(normals).sum(axis=1), 0.1)
    assert found["variance"].tolist() == pytest.approx([expected.sum()] * 2, rel=0.02)
    assert found["q0.1"].tolist() == pytest.approx([point] * 2, abs=0.015)
    tested = model.backtest(y, 37, 3, quantiles=0.1, fixed=params, weights=[1, 1])
    assert tested.forecasts["q0.1"].tolist() == pytest.approx([point] * 3, abs=0.015)
    assert "no log score" in repr(tested)


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        ([1, 2, 3], r"shape \(3,\).*\(2,\)"),
        ({"GE": 1}, "unknown label GE.*IBM, KO"),
        ([0, 0], "all 0"),
        ([1, np.nan], "NaN"),
    ],
)
def test_bad_weights_are_refused(pair, weights, words):
    with pytest.raises(DataError, match=words):
        pair[2].forecast(weights=weights)
