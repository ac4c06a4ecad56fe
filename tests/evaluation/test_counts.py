"""Quantiles, cdfs and shortfalls of counts of any size, against scipy."""

import numpy as np
import pytest
from scipy import stats

import gascompile
from gascompile.evaluation.conditional import Conditional, held
from gascompile.evaluation.counts import sum_of_cdf

LEVELS = np.array([1e-12, 1e-6, 0.01, 0.2, 0.47, 0.8, 0.99, 1 - 1e-6])
SIZES = [(mean, a) for mean in (0.3, 40, 3e3, 1e5, 1e7, 1e9) for a in (1e-3, 0.1, 1, 3)]


def negative_binomial(mean, a, rows=1):
    kernels, states = gascompile.compile("negative_binomial")._kernels, np.log([[mean]] * rows)
    law = Conditional(kernels, np.array([0, 0, 0, a], float), states, held(np.empty(0), rows))
    return law, stats.nbinom(1 / a, 1 / (1 + a * mean))


def rounding(mean):
    """The declared log-probability subtracts terms that grow with the count."""
    return 1e-10 + 2e-14 * mean


@pytest.mark.parametrize(("mean", "a"), SIZES)
def test_quantiles_and_cdfs_in_both_tails(mean, a):
    law, exact = negative_binomial(mean, a, len(LEVELS))
    found, expected = law.quantile(LEVELS[:, None])[:, 0], exact.ppf(LEVELS)
    if mean <= 1e5:
        np.testing.assert_array_equal(found[:-1], expected[:-1])
    np.testing.assert_allclose(found, expected, rtol=1e-8 + rounding(mean), atol=1)
    np.testing.assert_allclose(
        law.cdf(expected[:, None])[:, 0], exact.cdf(expected), rtol=rounding(mean)
    )


@pytest.mark.parametrize("mean", [3, 3e3, 1e5])
def test_the_quantile_of_a_cdf_is_its_count(mean):
    law, exact = negative_binomial(mean, 0.1, 200)
    counts = exact.rvs((200, 1), random_state=0).astype(float)
    np.testing.assert_array_equal(law.quantile(law.cdf(counts)), counts)


@pytest.mark.parametrize(("mean", "a"), SIZES)
def test_the_deficit_takes_few_cdfs(mean, a, monkeypatch):
    law, exact = negative_binomial(mean, a)
    asked, cdf = [], Conditional.cdf
    monkeypatch.setattr(Conditional, "cdf", lambda law, y: asked.append(len(y)) or cdf(law, y))
    for point in exact.ppf([0.01, 0.95]):
        # k P(k) is the mean times the probability of k - 1 with one more success.
        partial_mean = mean * stats.nbinom(1 / a + 1, 1 / (1 + a * mean)).cdf(point - 1)
        expected = point * exact.cdf(point) - partial_mean
        assert law.lower_partial_moment(0, point) == pytest.approx(
            expected, rel=10 * rounding(mean), abs=1e-12
        )
    assert sum(asked) < 4000


def test_a_spike_among_wide_counts_is_summed():
    def cdf(k):
        return 0.999 * stats.norm.cdf(k, 5e5, 1e5) + 0.001 * (k >= 345_678)

    assert sum_of_cdf(cdf, -3.0, 6e5) == pytest.approx(cdf(np.arange(-3, 6e5)).sum(), rel=1e-9)


def test_draws_of_large_counts_invert_the_cdf():
    params = {"omega": np.log(1e5), "alpha": 0, "beta": 0, "a": 0.1}
    drawn = gascompile.compile("negative_binomial").simulate(params, 300, rng=0)["y"]
    uniforms = np.random.default_rng(0).random(300)
    np.testing.assert_array_equal(drawn, negative_binomial(1e5, 0.1)[1].ppf(uniforms))


def test_a_forecast_of_large_counts_takes_few_cdfs(monkeypatch):
    exact, model = negative_binomial(1e5, 0.1)[1], gascompile.compile("negative_binomial")
    fixed = {"omega": np.log(1e5), "alpha": 0, "beta": 0, "a": 0.1}
    result = model.fit(exact.rvs(50, random_state=0), fixed)
    asked, cdf = [], Conditional.cdf
    monkeypatch.setattr(Conditional, "cdf", lambda law, y: asked.append(len(y)) or cdf(law, y))
    found, point = result.forecast(1, quantiles=[0.01]).iloc[0], exact.ppf(0.01)
    assert found["q0.01"] == point and sum(asked) < 2000
    shortfall = point - exact.cdf(np.arange(point)).sum() / 0.01
    assert found["es0.01"] == pytest.approx(shortfall, rel=1e-9)
