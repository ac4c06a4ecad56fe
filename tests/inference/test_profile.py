"""Profile-likelihood intervals."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, stats

import gascompile
from gascompile import DataError
from tests.handwritten import garch as by_hand

GARCH = {"omega": 0.05, "alpha": 0.1, "beta": 0.95, "mu": 0.0}
STILL = {"alpha": 0, "beta": 0}
CUT_OFF = stats.chi2.ppf(0.95, 1)


@pytest.fixture(scope="module")
def calm(garch):
    return garch.simulate(GARCH, 1000, rng=1)["y"]


def profile(result, **options):
    return result.conf_int(method="profile", **options)


def garch_loglik(y, omega, alpha, beta, mu):
    """That of `by_hand`, from the long-run variance, without a loop in Python."""
    shocks = np.r_[omega / (1 - beta), omega + alpha * (y[:-1] - mu) ** 2]
    return stats.norm.logpdf(y, mu, signal.lfilter([1], [1, alpha - beta], shocks) ** 0.5).sum()


def test_the_ends_against_a_handwritten_likelihood_and_scipy(garch, calm):
    result, y = garch.fit(calm), calm.to_numpy()
    best = result.params.to_numpy()
    top = by_hand.loglik(y, *best, result.initial["f"])
    assert garch_loglik(y, *best) == pytest.approx(top)
    for j, ends in enumerate(profile(result).to_numpy()):
        assert ends[0] < best[j] < ends[1]
        for end in ends:
            found = optimize.minimize(
                lambda rest, j=j, end=end: -garch_loglik(y, *np.insert(rest, j, end)),
                np.delete(best, j),
                method="Nelder-Mead",
                bounds=np.delete([(1e-4, 1), (0, 0.5), (0.5, 0.9999), (-1, 1)], j, axis=0),
            )
            assert 2 * (top + found.fun) == pytest.approx(CUT_OFF, abs=2e-3)


@pytest.mark.parametrize("unit", [1e-4, 1e9])
def test_the_mean_of_a_normal_sample_in_closed_form(garch, unit):
    y = np.random.default_rng(0).normal(0, unit, 30)
    y -= y.mean()
    table = profile(garch.fit(y, STILL), alpha=0.01)
    reach = y.std() * np.sqrt(np.expm1(stats.chi2.ppf(0.99, 1) / len(y)))
    np.testing.assert_allclose(table.loc["mu"], [-reach, reach], rtol=1e-4)
    assert table.loc[["alpha", "beta"]].isna().all(axis=None)


def test_an_end_is_the_bound_where_the_likelihood_never_falls_far_enough(t_gas, calm):
    result = t_gas.fit(calm)
    lower, upper = profile(result).loc["nu"]
    assert upper == np.inf
    assert result.lr_test({"nu": lower}).pvalue == pytest.approx(0.05, abs=1e-4)
    noise = profile(t_gas.fit(np.random.default_rng(0).standard_normal(500)))
    assert noise.loc[["omega", "alpha", "beta"], "lower"].tolist() == [0, 0, 0]
    assert noise.loc["beta", "upper"] == 1 and 0 < noise.loc["alpha", "upper"] < 0.2


@pytest.mark.parametrize("seed", [0, 1])
def test_an_open_bound_with_the_estimate_on_it_or_inside(seed):
    y = np.random.default_rng(seed).poisson(4, 500)
    result = gascompile.compile("negative_binomial").fit(y, STILL)
    lower, upper = profile(result, params="a").loc["a"]
    there = stats.nbinom.logpmf(y, 1 / upper, 1 / (1 + upper * y.mean())).sum()
    assert lower == 0
    assert 2 * (result.loglikelihood - there) == pytest.approx(CUT_OFF, abs=2e-3)


def test_intervals_keep_to_require(garch, calm):
    result = gascompile.compile("normal", require=["omega + alpha <= 0.1"]).fit(calm, {"mu": 0})
    table = profile(result)
    assert table.loc["alpha", "upper"] < 0.1 < profile(garch.fit(calm)).loc["alpha", "upper"]
    for end in table.loc["alpha"]:
        with warnings.catch_warnings(action="ignore"):
            assert result.lr_test({"alpha": end}).statistic == pytest.approx(CUT_OFF, abs=2e-3)


def test_tied_parameters_and_an_estimated_first_state(garch, calm):
    result = garch.fit(calm, {"omega": "alpha"}, initial="estimate")
    table = profile(result)
    pd.testing.assert_index_equal(table.index, result.conf_int().index)
    assert table.loc["omega"].equals(table.loc["alpha"].rename("omega"))
    for name in ("alpha", "initial_f"):
        test = result.lr_test({name: table.loc[name, "upper"]})
        assert test.statistic == pytest.approx(CUT_OFF, abs=2e-3)
    assert 0 <= table.loc["initial_f", "lower"] < result.params["initial_f"]


@pytest.mark.parametrize("initial", [None, "sample"])
def test_a_loaded_or_lengthened_result_gives_the_same(garch, calm, tmp_path, initial):
    result = garch.fit(calm[:800], initial=initial)
    result.append(calm[800:]).save(tmp_path / "fit.json")
    loaded = gascompile.load(tmp_path / "fit.json")
    np.testing.assert_allclose(profile(loaded), profile(result), rtol=1e-6)


@pytest.mark.full
def test_the_location_of_a_laplace_sample_whose_likelihood_is_all_kinks():
    y = np.random.default_rng(0).laplace(size=201)
    table = profile(gascompile.compile("laplace").fit(y, STILL))
    spreads = np.abs(y - np.r_[np.median(y), table.loc["mu"]][:, None]).mean(axis=1)
    np.testing.assert_allclose(2 * len(y) * np.log(spreads[1:] / spreads[0]), CUT_OFF, atol=5e-3)
    assert table.loc["omega", "lower"] < np.log(spreads[0]) < table.loc["omega", "upper"]


def test_a_higher_likelihood_than_the_fits_is_reported_and_used(garch, calm):
    result = garch.fit(calm)
    poorer = replace(result._fit, estimates=garch.fit(calm, {"mu": 0.05}).params.to_numpy())
    with pytest.warns(RuntimeWarning, match="above the fit's.*measured from there.*guess="):
        table = profile(type(result)(poorer, "poorer"))
    np.testing.assert_allclose(table, profile(result), atol=1e-4)
    assert "not the maximum" in table.attrs["notes"][-1]


def test_the_robust_cut_off_allows_for_a_wrong_density(garch):
    y = np.random.default_rng(0).laplace(size=20_000)
    result = garch.fit(y, STILL)
    with pytest.warns(RuntimeWarning, match="variance of omega is.*kind='robust'"):
        plain = profile(result)
    robust = profile(result, kind="robust")
    for table, variance in (plain, 2 * y.var() ** 2), (robust, np.var((y - y.mean()) ** 2)):
        width = 2 * np.sqrt(CUT_OFF * variance / len(y))
        assert np.diff(table.loc["omega"])[0] == pytest.approx(width, rel=0.01)


@pytest.mark.full
def test_the_intervals_cover(t_gas):
    truth, covered = GARCH | {"nu": 12.0}, []
    for seed in range(150):
        with warnings.catch_warnings(action="ignore"):
            result = t_gas.fit(t_gas.simulate(truth, 1000, rng=seed)["y"])
            table = profile(result, alpha=0.2, params=["beta", "nu"])
        assert table.loc["beta", "upper"] <= 1 and table.loc["nu", "lower"] > 2
        covered.append([low <= truth[name] <= high for name, (low, high) in table.iterrows()])
    for count in np.sum(covered, axis=0):
        assert stats.binomtest(int(count), 150, 0.8).pvalue > 0.005


def test_the_arguments(fitted):
    reach = stats.norm.ppf(0.95) * fitted.std_err
    expected = pd.DataFrame({"lower": fitted.params - reach, "upper": fitted.params + reach})
    pd.testing.assert_frame_equal(fitted.conf_int(0.1), expected)
    assert list(profile(fitted, params=["nu", "mu"]).index) == ["nu", "mu"]
    for options, message in [
        ({"method": "wald"}, "no method 'wald'. Use 'normal' or 'profile'"),
        ({"method": "profile", "params": "sigma"}, "no parameter sigma"),
        ({"method": "profile", "kind": "plain"}, "no covariance 'plain'"),
        ({"method": "profile", "alpha": 5}, "between 0 and 1"),
    ]:
        with pytest.raises(DataError, match=message):
            fitted.conf_int(**options)
