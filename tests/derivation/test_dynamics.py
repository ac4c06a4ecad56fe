"""Several states, updates, lags, regressors and gaps: against statsmodels, sympy and
differences."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import integrate, linalg, stats

import gascompile
from gascompile import Model, covariate, expect, lag, observed, parameter, score, state
from tests.checks import assert_exact_gradient

y, mu, h, f = observed("y"), parameter("mu"), parameter("h", low=0), state("f")
NORMAL = -sp.log(2 * sp.pi * h) / 2 - (y - mu) ** 2 / (2 * h)
DATA = np.random.default_rng(0).standard_t(7, 120)
GAPS = np.where(np.isin(np.arange(120), [0, 17, 18, 60, 119]), np.nan, DATA)
X = pd.DataFrame({"v": np.random.default_rng(1).uniform(0.5, 1.5, 120)})


def test_gaussian_location_with_lags_is_an_arma():
    from statsmodels.tsa.arima.model import ARIMA

    ar, ma = np.array([0.5, 0.2]), np.array([0.3, -0.1])
    model = gascompile.compile(Model(NORMAL, {mu: f}, lags=(2, 2)))
    params = dict(zip(model.parameters, [0.0, *(ar + ma), *ar, 1.0], strict=True))
    theirs = ARIMA(DATA, order=(2, 0, 2), trend="n").filter([*ar, *ma, 1.0]).resid
    # Their exact start dies out.
    np.testing.assert_allclose(
        (DATA - model.filter(DATA, params)["f"])[60:], theirs[60:], atol=1e-10
    )
    assert_exact_gradient(model, GAPS, params)


def test_the_gaussian_local_level_is_exponential_smoothing():
    from statsmodels.tsa.holtwinters import SimpleExpSmoothing

    model = gascompile.compile(Model(NORMAL, {mu: f}, update={f: f + parameter("k") * score(f)}))
    theirs = SimpleExpSmoothing(DATA, "known", 0.4).fit(0.3, optimized=False).fittedvalues
    np.testing.assert_allclose(model.filter(DATA, {"h": 2, "k": 0.3}, initial=0.4)["mu"], theirs)
    default = model.filter(DATA, {"h": 2, "k": 0.3})["f"][0]
    assert default == pytest.approx(DATA[:100].mean(), abs=1e-6)


def test_a_regressor_enters_its_own_row_and_a_lag_takes_its_mean_in_a_gap():
    phi = parameter("phi")
    model = gascompile.compile(
        Model(NORMAL.subs(mu, phi * lag(y)), {h: sp.exp(f)}, regressors=["v"])
    )
    params = {"omega": 0.1, "alpha": 0.05, "beta": 0.8, "gamma_v": -0.2, "phi": 0.3}
    level, last, total = (0.1 - 0.2 * X["v"].mean()) / 0.2, GAPS[1], 0.0
    for t in range(2, 120):
        error = GAPS[t] - 0.3 * last
        seen = not np.isnan(error)
        total += stats.norm.logpdf(error, scale=np.exp(level / 2)) if seen else 0
        step = error**2 / np.exp(level) - 1 if seen else 0
        level = 0.1 + 0.05 * step + 0.8 * level - 0.2 * X["v"].get(t + 1, 0)
        last = GAPS[t] if seen else 0.3 * last
    assert model.loglik(GAPS, params, x=X) == pytest.approx(total, rel=1e-12)
    assert_exact_gradient(model, GAPS, params, x=X)
    assert model.fit(GAPS, x=X).nobs == 114


@pytest.mark.full
@pytest.mark.parametrize(
    "scaling", ["inverse", "inverse_sqrt", "unit", "diagonal_inverse", "diagonal_inverse_sqrt"]
)
@pytest.mark.parametrize(
    "links",
    [
        {"mu": "a + b / 2", "h": "exp(b)"},
        {"h": "exp(a + 2 * b)"},
        {"mu": "a + c", "h": "exp(b + c)"},
    ],
    ids=["full", "rank one", "rank two of three"],
)
def test_each_scaling_is_its_power_of_the_information(links, scaling):
    model = gascompile.compile("normal", links=links, scaling=scaling)
    params = {p: {"o": 0.0, "a": 0.02, "b": 0.9, "m": 0.0}[p[0]] for p in model.parameters}
    first = np.array([0.3, -0.2, 0.1])[: len(model.states)]
    information, slope = model.information(first, params), model.score(DATA[0], first, params)
    information = np.diag(np.diag(information)) if "diagonal" in scaling else information
    values, vectors = linalg.eigh(information)
    power = 0 if scaling == "unit" else -0.5 if "sqrt" in scaling else -1
    matrix = (
        vectors[:, values > 1e-9] * values[values > 1e-9] ** power @ vectors[:, values > 1e-9].T
    )
    second = model.filter(DATA, params, initial=first).iloc[1][list(model.states)]
    np.testing.assert_allclose(second, 0.9 * first + 0.02 * matrix @ slope, rtol=1e-9)
    assert_exact_gradient(model, GAPS, params)


def test_expect_with_a_kink_that_moves():
    k = parameter("k")
    fall = sp.Piecewise((1, y < k), (0, True))
    model = gascompile.compile(Model(NORMAL, {h: sp.exp(f)}, driver=score(f) + expect(fall)))
    params = {"omega": -0.1, "alpha": 0.1, "beta": 0.8, "mu": 0.2, "k": -0.4}
    second = model.filter([1.2, 0.0], params, initial=0.0)["f"][1]
    assert second == pytest.approx(-0.1 + 0.1 * stats.norm.cdf(-0.6), abs=1e-12)
    level = model.filter(DATA, params)["f"][0]  # by Newton's method
    assert 0.2 * level == pytest.approx(-0.1 + 0.1 * stats.norm.cdf(-0.6 / np.exp(level / 2)))
    assert_exact_gradient(model, GAPS[:40], params)


def test_a_covariate_of_zero_gives_no_step():
    model = gascompile.compile(Model(NORMAL, {mu: f * covariate("v")}))
    params = {"omega": 0.0, "alpha": 0.5, "beta": 1.0, "h": 1.0}
    assert list(model.filter([3.0, 4.0, 0.0], params, x=[0, 2, 1], initial=1.0)["f"]) == [1, 1, 1.5]


def test_the_information_of_a_moving_shape_by_quadrature():
    model = gascompile.compile("skew_normal", links={"a": "f"})
    params = {"mu": 0.3, "sigma": 1.5}

    def integrand(z):
        return z**2 * np.exp(
            stats.norm.logpdf(z) + 2 * stats.norm.logpdf(2 * z) - stats.norm.logcdf(2 * z)
        )

    assert model.information(2.0, params)[0, 0] == pytest.approx(
        2 * integrate.quad(integrand, -15, 15)[0], rel=1e-9
    )
    assert model.derivation.method["information"] == "quadrature per step"
    assert not model.derivation.closed_form


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.full) for s in range(1, 8))]
)
def test_a_random_mix_against_sympy_and_differences(seed):
    rng = np.random.default_rng(seed)
    links = {
        "h": rng.choice(
            ["exp(a)", "log(1 + exp(a))", "a**2 + 1/2", "exp(a + v / 5)", "cosh(a + 1)"]
        )
    }
    links |= (
        {"mu": rng.choice(["b", "tanh(b)", "b * v", "b + lag(y) / 4"])}
        if rng.random() < 0.6
        else {}
    )
    model = gascompile.compile(
        str(rng.choice(["normal", "student_t"])),
        links={key: str(link) for key, link in links.items()},
        scaling=str(rng.choice(["inverse", "inverse_sqrt", "unit"])),
        lags=tuple(rng.integers(1, 3, 2)),
        regressors=["v"],
        covariates=["v"],
    )
    sizes = {"omega": 0.2, "alpha": 0.02, "beta": 0.4, "gamma": 0.05, "mu": 0.1, "nu": 8}
    params = {
        p: next(v for k, v in sizes.items() if p.startswith(k)) * rng.uniform(0.7, 1.1)
        for p in model.parameters
    }
    assert_exact_gradient(model, GAPS, params, x=X)
    logpdf = model.declaration.logpdf.xreplace(dict(model.declaration.links))
    row = model.filter(DATA, params, x=X).iloc[50]
    values = {**params, **row, "y": DATA[50], "y_lag1": DATA[49], "v": X["v"][50]}
    slow = logpdf.xreplace({s: values[s.name] for s in logpdf.free_symbols})
    assert row["loglik"] == pytest.approx(float(slow), rel=1e-12)


def test_a_link_may_add_a_term_that_is_exactly_zero():
    y, f = gascompile.observed("y", low=0, discrete=True), gascompile.state("f")
    rate, a = gascompile.parameter("rate", low=0), gascompile.parameter("a", low=0)
    logpdf = y * sp.log(rate) - rate - sp.loggamma(y + 1)
    model = gascompile.compile(gascompile.Model(logpdf, {rate: sp.exp(f) + a * gascompile.lag(y)}))
    counts = np.array([2.0, 0, 0, 3, 1])
    for weight in (0, 0.3):
        expected = stats.poisson.logpmf(counts[1:], 1 + weight * counts[:-1]).sum()
        assert model.loglik(counts, [0, 0, 0, weight]) == pytest.approx(expected)
    assert_exact_gradient(model, counts, {"omega": 0, "alpha": 0.1, "beta": 0.5, "a": 0.3})
