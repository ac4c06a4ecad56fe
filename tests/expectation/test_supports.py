"""Supports that move with a linked parameter."""

import pytest
from scipy import integrate, stats
from sympy import Piecewise, exp, log, loggamma, oo

from gascompile import DeclarationError, Model, covariate, observed, parameter, state
from gascompile.algebra.evaluate import evaluate
from gascompile.derivation.derived import derive
from gascompile.language.trees import from_tree, to_tree

f, v = state("f"), covariate("v")
mu, s, xi = parameter("mu"), parameter("s", 0), parameter("xi", -0.5, 1, guess=0.1)


def pareto():
    y = observed("y", 0, Piecewise((-s / xi, xi < 0), (oo, True)))
    return -log(s) - (1 + 1 / xi) * log(1 + xi * y / s)


@pytest.mark.parametrize("shape", [-0.3, 0.2])
def test_the_generalised_pareto_of_either_sign(shape):
    model = from_tree(to_tree(Model(pareto(), {s: exp(f)})))
    law, truth = derive(model).dynamics.law, stats.genpareto(shape, scale=1.5)
    (y,), point = law.observations, {s: 1.5, xi: shape, v: 0.8}
    found = (
        law.information(s, s).value,
        law.covariance(y, y).value,
        law.cdf(0, v),
        law.quantile(0, v),
    )
    expected = 1 / (1.5**2 * (1 + 2 * shape)), truth.var(), truth.cdf(0.8), truth.ppf(0.8)
    assert [evaluate(x, point) for x in found] == pytest.approx(expected, rel=1e-9)
    assert evaluate(law.cdf(0, v), {**point, xi: -0.3, v: 6.0}) == 1


def test_a_moving_location_whose_density_restates_its_support():
    shape = parameter("xi", 0, 1, guess=0.2)
    y = observed("y", low=mu - s / shape)
    w = 1 + shape * (y - mu) / s
    inside = -log(s) - (1 + 1 / shape) * log(w) - w ** (-1 / shape)
    law = derive(Model(Piecewise((inside, w > 0), (-oo, True)), {mu: f})).dynamics.law
    truth = stats.genextreme(-0.2, 0.3, 1.5)

    def square(x):
        return ((truth.logpdf(x + 1e-5) - truth.logpdf(x - 1e-5)) / 2e-5) ** 2 * truth.pdf(x)

    found = evaluate(law.information(mu, mu).value, {mu: 0.3, s: 1.5, shape: 0.2})
    assert found == pytest.approx(integrate.quad(square, -5, 3000, points=[0, 20])[0], rel=1e-7)


def test_a_score_that_has_mean_zero_for_some_shapes_alone_limits_the_domain():
    k, y = parameter("k", 0), observed("y", low=mu)
    derived = derive(Model((k - 1) * log(y - mu) - y + mu - loggamma(k), {mu: f}, scaling="unit"))
    assert {"k > 1", "y >= mu"} <= set(map(str, derived.recursion.domain))


@pytest.mark.parametrize("normalize", [False, True])
def test_an_end_where_the_density_does_not_vanish_is_refused(normalize):
    y, after, other = observed("y", 0, s), observed("y", low=s), observed("x")
    for logpdf in (
        Piecewise((-log(s), y <= s), (-oo, True)),
        log(2 * y / s**2),
        s - after,
        s - after - abs(other) - log(2),
    ):
        with pytest.raises(DeclarationError, match="does not have mean 0"):
            derive(Model(logpdf, {s: exp(f)}, normalize=normalize))


def test_other_ends_that_cannot_move_are_refused():
    count, y = observed("y", 0, s, discrete=True), observed("y", Piecewise((0, v > 0), (-oo, True)))
    with pytest.raises(DeclarationError, match="it is an integer"):
        derive(Model(-count - log(s), {s: exp(f)}))
    with pytest.raises(DeclarationError, match="sign of one parameter"):
        derive(Model(-y / s - log(s), {s: exp(f)}))
    with pytest.raises(DeclarationError, match="sign of xi"):
        derive(Model(pareto(), {s: exp(f)}, normalize=True))
