"""The catalogue's atoms, sums and moving support, against loops that use scipy alone.

tests/test_catalogue.py has their gradients, draws and recovered parameters.
"""

import numpy as np
import pytest
from scipy import integrate, special, stats

import gascompile
from gascompile.passes import forward, reverse
from gascompile.pipeline import TUNED, through
from gascompile.programs import objective
from tests.ir.running import assert_agree, native

RECURSION = {"omega": 0.02, "alpha": 0.08, "beta": 0.85}


def tobit(y, f, _):
    s, a = 1.3, f[0] / 1.3
    mills = stats.norm.pdf(a) / stats.norm.sf(a)
    information = (stats.norm.cdf(a) + stats.norm.pdf(a) * (mills - a)) / s**2
    if y[0] == 0:
        return stats.norm.logsf(a), [-mills / s / information]
    return stats.norm.logpdf(y[0], f[0], s), [(y[0] - f[0]) / s**2 / information]


def censored_weibull(y, f, _):
    k, law = 1.4, stats.weibull_min(1.4, scale=np.exp(f[0]))
    score = -k * law.logsf(y[0]) - k * (y[0] < 1.5)
    return (law.logpdf if y[0] < 1.5 else law.logsf)(y[0]), [score / (k**2 * law.cdf(1.5))]


def zero_augmented_gamma(y, f, _):
    s, p = np.exp(f[0]), special.expit(f[1])
    if y[0] == 0:
        return np.log(p), [0.0, 1 - p]
    return np.log(1 - p) + stats.gamma.logpdf(y[0], 0.7, scale=s), [y[0] / s - 0.7, -p]


def inar(y, f, last, m=2.0):
    k, p = np.arange(min(y[0], last) + 1), special.expit(f[0])
    logs = stats.binom.logpmf(k, last, p) + stats.poisson.logpmf(y[0] - k, m)
    return special.logsumexp(logs), [special.softmax(logs) @ k - last * p]


def bivariate_poisson(y, f, _):
    k, means = np.arange(min(y) + 1), np.exp(f)
    logs = stats.poisson.logpmf(k, 0.6) + stats.poisson.logpmf(y - k[:, None], means).sum(axis=1)
    return special.logsumexp(logs), y - means - special.softmax(logs) @ k


def gev(y, f, _, xi=-0.15):
    z = (y[0] - 0.3) / np.exp(f[0])
    score = z * (1 + xi - (1 + xi * z) ** (-1 / xi)) / (1 + xi * z) - 1
    information = 1 - 2 * special.gamma(2 + xi) + (1 + xi) ** 2 * special.gamma(1 + 2 * xi)
    return stats.genextreme.logpdf(y[0], -xi, 0.3, np.exp(f[0])), [score * xi**2 / information]


CONSTANTS = {
    tobit: {"s": 1.3},
    censored_weibull: {"k": 1.4},
    zero_augmented_gamma: {"k": 0.7},
    inar: {"m": 2.0},
    bivariate_poisson: {"c": 0.6},
    gev: {"mu": 0.3, "xi": -0.15},
}


def parameters(model, constants):
    return {n: constants.get(n, RECURSION.get(n.split("_")[0])) for n in model.parameters}


def drawn(model, params, rows):
    x = {"c": 1.5} if model.covariates else None
    return model.simulate(params, rows, rng=4, x=x)[list(model.observations)].to_numpy().copy(), x


@pytest.mark.parametrize("row", CONSTANTS, ids=lambda row: row.__name__)
def test_the_likelihood_with_a_missing_row(row):
    model = gascompile.compile(row.__name__)
    params = parameters(model, CONSTANTS[row])
    y, x = drawn(model, params, 80)
    y[30] = np.nan
    f, total, last = np.full(len(model.states), 0.02 / 0.15), 0.0, y[0, 0]
    for seen in y[row is inar :]:
        if np.isnan(seen[0]):
            term, scores, last = 0.0, 0.0, np.floor(last * special.expit(f[0]) + 2.0 + 0.5)
        else:
            (term, scores), last = row(seen, f, last), seen[0]
        total, f = total + term, 0.02 + 0.08 * np.array(scores) + 0.85 * f
    assert model.loglik(y, params, x=x) == pytest.approx(total, rel=1e-11)


@pytest.mark.parametrize("last", [40.0, 3000.0, 1e5])
def test_a_sum_keeps_its_digits_at_large_counts(last):
    model, y = gascompile.compile("inar"), np.array([last, last + 11])
    found = model.loglik(y, parameters(model, {"m": last / 2}))
    assert found == pytest.approx(inar(y[1:], [0.02 / 0.15], last, last / 2)[0], rel=1e-9)


def test_the_information_of_a_sum_is_the_mean_square_of_its_score():
    rows = [inar([y], [0.3], 6.0) for y in range(50)]
    found = gascompile.compile("inar").information(0.3, {"m": 2.0}, x={"y_lag1": 6})
    assert found[0, 0] == pytest.approx(sum(np.exp(p) * s[0] ** 2 for p, s in rows), rel=1e-10)
    f = np.array([0.4, -0.3])
    rows = [bivariate_poisson(np.array(y), f, None) for y in np.ndindex(22, 19)]
    found = gascompile.compile("bivariate_poisson").information(f, {"c": 0.6})
    np.testing.assert_allclose(found, sum(np.exp(p) * np.outer(s, s) for p, s in rows), rtol=1e-9)


def test_reverse_mode_is_not_spoilt_by_the_logarithm_of_an_atom():
    model = gascompile.compile("zero_augmented_gamma")
    params = parameters(model, {"k": 0.7})
    y, program = drawn(model, params, 20)[0], objective(model._kernels.derived.recursion)
    inputs = [y, np.zeros((21, 0)), np.array([*params.values()]), np.zeros(2), np.zeros((2, 7))]
    one, other = (
        native(through(mode(program, chained=["initial"]), *TUNED), inputs)
        for mode in (forward, reverse)
    )
    assert (y == 0).any() and np.isfinite(one[1]).all()
    assert_agree(one, other, 1e-11)


@pytest.fixture(scope="module")
def rain():
    model = gascompile.compile("zero_augmented_gamma")
    params = parameters(model, {"k": 0.7, "alpha_f": 0.3, "alpha_g": 0.8})
    return model.fit(drawn(model, params, 900)[0])


def test_the_pit_is_spread_over_an_atom_and_its_zeros_raise_no_alarm(rain):
    assert stats.kstest(rain.pit, "uniform").pvalue > 0.01
    assert not any("exactly" in note for note in rain.notes)


def test_a_forecast_is_exact_on_both_sides_of_an_atom(rain):
    row = rain.forecast(1, quantiles=[0.05, 0.95]).iloc[0]
    wet, law = 1 - row["p"], stats.gamma(rain.params["k"], scale=row["s"])
    quantile = law.isf(0.05 / wet)
    tail = wet * integrate.quad(lambda y: y * law.pdf(y), quantile, np.inf)[0] / 0.05
    assert row["q0.05"] == row["es0.05"] == 0
    assert [row["mean"], row["q0.95"], row["es0.95"]] == pytest.approx(
        [wet * law.mean(), quantile, tail], rel=1e-8
    )


def test_a_backtest_counts_hits_within_an_atom(rain):
    model, y = gascompile.compile("zero_augmented_gamma"), rain._fit.sample.y
    tests = model.backtest(y, 400, refit_every=500, quantiles=[0.2]).tests
    assert 70 < tests["hits"].iloc[0] < 130


def test_the_rain_at_fort_collins(shared):
    y = gascompile.read(shared / "data" / "rain_fort_collins.csv")
    result, wet = gascompile.compile("zero_augmented_gamma").fit(y), y[y > 0]
    static = stats.gamma.logpdf(wet, *stats.gamma.fit(wet, floc=0)).sum()
    static += stats.bernoulli.logpmf(y > 0, np.mean(y > 0)).sum()
    assert result.converged and result.loglikelihood > static + 500


def test_a_search_finds_starts_whose_support_holds_an_outlier():
    y = stats.genextreme.rvs(0.3, size=2000, random_state=1)
    y[1777] = 9.0
    model = gascompile.compile("gev")
    result = model.fit(y)
    static = stats.genextreme.logpdf(y, *stats.genextreme.fit(y, 0.1, loc=0, scale=1)).sum()
    assert result.converged and static - 1e-6 < result.loglikelihood < static + 10
    assert model.loglik(y, {**result.params, "xi": -0.3}) == -np.inf


def test_a_shape_near_zero_gives_the_gumbel():
    y, params = stats.gumbel_r.rvs(size=50, random_state=2), {**RECURSION, "mu": 0.1}
    expected = gascompile.compile("gumbel").loglik(y, params)
    for xi in (1e-15, -1e-15):
        found = gascompile.compile("gev").loglik(y, {**params, "xi": xi})
        assert found == pytest.approx(expected, rel=1e-8)
