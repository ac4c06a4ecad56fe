"""Forecasts, appended rows and backtests."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import integrate, stats

import gascompile
from gascompile import DataError
from gascompile.data.following import following
from gascompile.forecasting import coverage


def test_garch_variances_agree_with_arch(garch, returns):
    result = garch.fit(returns)
    omega, alpha, beta, mu = result.params
    theirs = (
        arch_model(returns)
        .fix([mu, omega, alpha, beta - alpha])
        .forecast(horizon=10)
        .variance.iloc[-1]
    )
    ours = result.forecast(10, rng=0)["variance"]
    assert ours.iloc[0] == pytest.approx(theirs.iloc[0], rel=1e-10)
    np.testing.assert_allclose(ours, theirs, rtol=0.01)
    total = result.forecast(10, 0.05, rng=0, cumulative=True).iloc[-1]
    assert total["variance"] == pytest.approx(theirs.sum(), rel=0.01)
    assert total["mean"] == pytest.approx(10 * mu)


def test_one_step_ahead_is_exact(fitted):
    row, (mu, nu) = fitted.forecast(1, (0.01, 0.9)).iloc[0], fitted.params[["mu", "nu"]]
    law = stats.t(nu, mu, np.sqrt(row["h"] * (nu - 2) / nu))
    assert (row["mean"], row["variance"], row["q0.01"]) == pytest.approx(
        (mu, law.var(), law.ppf(0.01))
    )
    assert row["es0.01"] == pytest.approx(integrate.quad(law.ppf, 0, 0.01)[0] / 0.01, rel=1e-8)
    assert row["es0.9"] == pytest.approx(integrate.quad(law.ppf, 0.9, 1)[0] / 0.1, rel=1e-8)


def test_a_log_link_gives_the_mean_of_the_variance(returns):
    fixed = {"omega": 0.0, "alpha": 0.15, "beta": 0.9, "mu": 0.0}
    result = gascompile.compile("normal", links={"h": "exp(f)"}).fit(returns[-50:] / 3, fixed)
    ahead = result.forecast(10, paths=200_000, rng=1)
    # The shocks are alpha (z^2 - 1), whose exponential has a known mean.
    weights = 0.15 * 0.9 ** np.arange(9)
    expected = ahead["variance"].iloc[0] ** 0.9**9 * np.prod(
        np.exp(-weights) / np.sqrt(1 - 2 * weights)
    )
    assert ahead["variance"].iloc[-1] == pytest.approx(expected, rel=0.01)
    assert ahead.index[0] == pd.Timestamp("2019-01-01") and len(ahead) == 10


def test_counts_have_exact_quantiles_and_a_uniform_pit():
    model = gascompile.compile("poisson")
    result = model.fit(model.simulate({"omega": 0.2, "alpha": 0.2, "beta": 0.9}, 1500, rng=0)["y"])
    row = result.forecast(1, 0.2).iloc[0]
    law = stats.poisson(row["mean"])
    assert row["q0.2"] == law.ppf(0.2)
    assert row["es0.2"] == pytest.approx(law.ppf((np.arange(10**5) + 0.5) * 2e-6).mean(), rel=1e-4)
    assert stats.kstest(result.pit, "uniform").pvalue > 0.01


def test_regressors_need_their_future(returns):
    x = pd.DataFrame({"v": np.random.default_rng(0).random(len(returns))}, returns.index)
    result = gascompile.compile("student_t", lags=(2, 1), regressors=["v"]).fit(
        returns[:-1], x=x[:-1]
    )
    with pytest.raises(DataError, match="future values of v"):
        result.forecast(3)
    longer = result.append(returns[-1:], x=x[-1:])
    assert result.forecast(1, x=x[-1:])["variance"].iloc[0] == pytest.approx(
        longer.filtered["h"].iloc[-1]
    )


@pytest.mark.parametrize("frequency", ["D", "B", "MS", "ME", "QS", "W-FRI", "h", "YS"])
def test_plain_frequencies_are_continued(frequency):
    dates = pd.date_range("2001-01-01", periods=43, freq=frequency)
    assert list(following(pd.DatetimeIndex(list(dates[:40])), 3)) == list(dates[40:])


def test_append_equals_filtering_the_whole_series(t_gas, returns):
    first = t_gas.fit(returns[:4000])
    whole = first.append(returns[4000:])
    pd.testing.assert_frame_equal(whole.filtered, t_gas.filter(returns, first.params))
    assert (first.nobs, whole.nobs) == (4000, len(returns))
    with pytest.raises(DataError, match="only later rows"):
        first.append(returns[3999:])


def test_a_backtest_never_looks_ahead(t_gas, returns):
    y = returns[:900]
    changed = y.mask(np.arange(900) >= 803, 5 * y[::-1].to_numpy())
    one, other = (
        t_gas.backtest(y, 500, workers=1).forecasts,
        t_gas.backtest(changed, 500, workers=2).forecasts,
    )
    pd.testing.assert_frame_equal(
        one[["q0.01", "q0.05"]][:304], other[["q0.01", "q0.05"]][:304], check_exact=True
    )
    assert one["q0.01"].iloc[304] != other["q0.01"].iloc[304]
    alone = t_gas.fit(y[200:700]).forecast(1, 0.01)["q0.01"].iloc[0]
    assert one.loc[y.index[700], "q0.01"] == pytest.approx(alone, rel=1e-4)


def test_a_window_that_fails_is_flagged(t_gas, returns):
    y = returns[:700].mask((np.arange(700) >= 200) & (np.arange(700) < 420))
    rows = t_gas.backtest(y, 200, refit_every=10).forecasts
    assert not rows["converged"].iloc[215] and np.isnan(rows["q0.05"].iloc[215])
    assert rows["converged"].iloc[-1]


def test_two_backtests_compare_as_statsmodels_has_it(t_gas, garch, returns):
    from statsmodels.api import OLS

    ours, theirs = (m.backtest(returns, 2000, 250, expanding=True) for m in (t_gas, garch))
    gaps = (theirs.forecasts["loglik"] - ours.forecasts["loglik"]).to_numpy()
    expected = OLS(gaps, np.ones(len(gaps))).fit(cov_type="HAC", cov_kwds={"maxlags": 5}).tvalues[0]
    assert ours.diebold_mariano(theirs, lags=5).statistic == pytest.approx(expected)
    assert ours.tests.loc["q0.05", "hits"] == (ours.forecasts["y"] < ours.forecasts["q0.05"]).sum()
    assert len(ours.plot().axes) == 1 and "kupiec" in repr(ours)


def test_coverage_statistics_against_scipy_and_statsmodels():
    from statsmodels.api import OLS

    rng = np.random.default_rng(2)
    hits, quantile = rng.random(1000) < 0.07, rng.normal(-2, 0.3, 1000)
    counts = [hits.sum(), (~hits).sum()]
    g_test = stats.power_divergence(counts, [50, 950], lambda_=0)
    assert (
        coverage.kupiec(hits, 0.05).statistic,
        coverage.kupiec(hits, 0.05).pvalue,
    ) == pytest.approx(tuple(g_test))
    pairs = stats.chi2_contingency(pd.crosstab(hits[:-1], hits[1:]), correction=False, lambda_=0)
    assert coverage.christoffersen(hits, 0.05).statistic == pytest.approx(g_test[0] + pairs[0])
    surprise = pd.Series(hits - 0.05)
    design = pd.DataFrame(
        {"one": 1.0, "q": quantile, **{k: surprise.shift(k) for k in range(1, 5)}}
    )[4:]
    explained = (OLS(surprise[4:], design).fit().fittedvalues ** 2).sum() / (0.05 * 0.95)
    assert coverage.dynamic_quantile(hits, quantile, 0.05).pvalue == pytest.approx(
        stats.chi2.sf(explained, 6)
    )
