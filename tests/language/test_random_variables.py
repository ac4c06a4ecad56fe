"""sympy.stats variables as models, against scipy's distributions."""

import numpy as np
import pytest
from scipy import stats
from sympy import S, Symbol, exp
from sympy import stats as variables

import gascompile
from gascompile import DeclarationError, Model, covariate, lag, parameter, state
from gascompile.algebra.evaluate import evaluate
from gascompile.derivation.derived import derive

f, n = state("f"), covariate("n")
mu, a, s, p = parameter("mu"), parameter("a", 2), parameter("s", 0), parameter("p", 0, 1)
POINT = {mu: -0.5, a: 2.5, s: 1.3, p: 0.3, n: 7}
LINKS = {mu: f, s: exp(f), p: 1 / (1 + exp(-f))}


def table(values, probabilities):
    return stats.rv_discrete(values=(values, probabilities))


@pytest.mark.parametrize(
    ("name", "arguments", "moving", "truth"),
    [
        ("Gamma", (a, s), s, stats.gamma(2.5, scale=1.3)),
        ("Frechet", (a, s, mu), mu, stats.invweibull(2.5, -0.5, 1.3)),
        ("Kumaraswamy", (1, s), s, stats.beta(1, 1.3)),
        ("Triangular", (0, 1, p), p, stats.triang(0.3)),
        ("Geometric", (p,), p, stats.geom(0.3)),
        ("Binomial", (n, p), p, stats.binom(7, 0.3)),
        ("Binomial", (2, p, 3, 1), p, table([2, 4, 6], [0.49, 0.42, 0.09])),
        ("Bernoulli", (p,), p, stats.bernoulli(0.3)),
        ("FiniteRV", ({-1: p, 1: 1 - p},), p, table([-1, 1], [0.3, 0.7])),
    ],
)
def test_the_support_the_density_and_the_mean(name, arguments, moving, truth):
    model = Model(getattr(variables, name)("y", *arguments), {moving: LINKS[moving]}, "unit")
    law = derive(model).dynamics.law
    (y,), values = law.observations, truth.ppf([0.1, 0.6, 0.95])
    assert [evaluate(end, POINT) for end in (y.low, y.high)] == list(truth.support())
    expected = truth.logpmf(values) if y.discrete else truth.logpdf(values)
    np.testing.assert_allclose(evaluate(law.logpdf, {**POINT, y: values}), expected, rtol=1e-10)
    assert evaluate(law.expect(y).value, POINT) == pytest.approx(truth.mean(), rel=1e-9)


def test_the_variable_stands_for_its_observation_in_links_and_drivers(garch, returns):
    h = parameter("h", 0)
    x = variables.Normal("y", mu, h**0.5)
    model = gascompile.compile(Model(x, {h: f}, driver=(x - mu) ** 2 - h))
    params = {"omega": 0.02, "alpha": 0.1, "beta": 0.97, "mu": 0.03}
    assert model.loglik(returns, params) == pytest.approx(garch.loglik(returns, params), rel=1e-12)
    lagged = Model(x, {mu: f * lag(x)})
    assert [symbol.source.name for symbol in lagged._symbols if symbol.role == "lag"] == ["y"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: 2 * variables.Exponential("y", s), "takes it alone"),
        (lambda: variables.Normal("y", variables.Normal("x", 0, 1), s), "cannot be used"),
        (lambda: variables.MultivariateNormal("y", [s, 0], [[1, 0], [0, 1]]), "not one number"),
        (lambda: variables.FiniteRV("y", {S.Half: p, 1: 1 - p}), "whole numbers"),
        (lambda: variables.Normal("y", Symbol("m"), s), "m is undeclared"),
        (lambda: variables.Uniform("y", 0, s), "does not have mean 0"),
    ],
)
def test_a_variable_that_cannot_be_used_is_refused(make, message):
    with pytest.raises(DeclarationError, match=message):
        derive(Model(make(), {s: exp(f)}))
