"""Laws with point masses, against scipy's distributions and quadrature."""

import pickle

import numpy as np
import pytest
from scipy import integrate, stats
from sympy import Eq, KroneckerDelta, Piecewise, S, beta, exp, log, pi

from gascompile import (
    DeclarationError,
    Model,
    covariate,
    normal_cdf,
    observed,
    parameter,
    size,
    state,
)
from gascompile.algebra.evaluate import evaluate
from gascompile.derivation.derived import derive
from gascompile.language.trees import from_tree, to_tree

f, c, v = state("f"), covariate("c"), covariate("v")
mu, s, p = parameter("mu"), parameter("s", 0), parameter("p", 0, 1)
POINT = {mu: 0.4, s: 1.3, p: 0.3, c: 1.7}


def normal(y):
    return -log(2 * pi) / 2 - log(s) - (y - mu) ** 2 / (2 * s**2)


def two_limits():
    y = observed("y", -1, 2, atoms=[-1, 2])
    tails = log(normal_cdf((-1 - mu) / s)), log(1 - normal_cdf((2 - mu) / s))
    logpdf = Piecewise((tails[0], y <= -1), (tails[1], y >= 2), (normal(y), True))

    def truth(scale):
        law = stats.norm(0.4, scale)
        return {-1: law.cdf(-1), 2: law.sf(2)}, law.pdf, (-1, 2)

    return logpdf, truth


def interior():
    y = observed("y", atoms=[0, c])
    spikes = (log(p / 3), Eq(y, c)), (log(2 * p / 3), Eq(y, 0))
    logpdf = Piecewise(*spikes, (log(1 - p) + normal(y), True))
    return logpdf, lambda s: (
        {0: 0.2, 1.7: 0.1},
        lambda y: 0.7 * stats.norm.pdf(y, 0.4, s),
        (-20, 20),
    )


def inflated_beta():
    y = observed("y", 0, 1, atoms=[0, 1])
    inside = log(1 - p) + (s - 1) * log(y) + log(1 - y) - log(beta(s, 2))
    logpdf = Piecewise((log(p / 2), Eq(y, 0) | Eq(y, 1)), (inside, True))
    return logpdf, lambda s: ({0: 0.15, 1: 0.15}, lambda y: 0.7 * stats.beta.pdf(y, s, 2), (0, 1))


def censored_at_a_covariate():
    y = observed("y", 0, c, atoms=[c])
    logpdf = (KroneckerDelta(y, c) - 1) * log(s) - y / s
    return logpdf, lambda s: ({1.7: np.exp(-1.7 / s)}, stats.expon(0, s).pdf, (0, 1.7))


def censored_logistic():
    y = observed("y", 0, atoms=[0])
    logistic = (mu - y) / s - log(s) - 2 * log(1 + exp((mu - y) / s))
    logpdf = Piecewise((-log(1 + exp(mu / s)), Eq(y, 0)), (logistic, True))
    return logpdf, lambda s: (
        {0: stats.logistic.cdf(0, 0.4, s)},
        stats.logistic(0.4, s).pdf,
        (0, 60),
    )


def hurdle():
    y = observed("y", 0, atoms=[0])
    positive = log(1 - p) + normal(y) - log(normal_cdf(mu / s))
    return Piecewise((log(p), Eq(y, 0)), (positive, True)), lambda s: (
        {0: 0.3},
        lambda y: 0.7 * stats.norm.pdf(y, 0.4, s) / stats.norm.cdf(0.4 / s),
        (0, 20),
    )


@pytest.mark.parametrize(
    "case",
    [two_limits, interior, inflated_beta, censored_at_a_covariate, censored_logistic, hurdle],
)
def test_information_moments_cdf_and_quantiles(case):
    logpdf, truth = case()
    law = derive(Model(logpdf, {s: exp(f)})).dynamics.law
    (y,), (masses, density, (low, high)) = law.observations, truth(1.3)
    (less, lower, _), (more, upper, _) = truth(1.3 - 1e-5), truth(1.3 + 1e-5)

    def total(g, top=high):
        return integrate.quad(g, low, top, epsabs=1e-12)[0]

    def at(expr, value=0.0):
        return float(evaluate(expr, {**POINT, v: value}))

    information = total(lambda x: ((upper(x) - lower(x)) / 2e-5) ** 2 / density(x))
    information += sum(((more[a] - less[a]) / 2e-5) ** 2 / mass for a, mass in masses.items())
    assert at(law.information(s, s).value) == pytest.approx(information, rel=1e-7)
    for power in (1, 2):
        moment = total(lambda x, n=power: x**n * density(x))
        moment += sum(a**power * mass for a, mass in masses.items())
        assert at(law.expect(y**power).value) == pytest.approx(moment, rel=1e-8)
    variance = moment - at(law.expect(y).value) ** 2
    assert at(law.covariance(y, y).value) == pytest.approx(variance, rel=1e-8)
    assert {at(a): at(mass) for a, mass in law.masses(0).items()} == pytest.approx(masses)
    cdf, quantile = law.cdf(0, v), law.quantile(0, v)
    for x in (*masses, 0.6):
        level = total(density, x) + sum(mass for a, mass in masses.items() if a <= x)
        assert at(cdf, x) == pytest.approx(level, abs=1e-9)
        found = at(quantile, level - masses.get(x, 0) / 2)
        assert found == (x if x in masses else pytest.approx(x, abs=1e-7))


def test_an_atom_is_saved_and_pickled_and_tells_two_models_apart():
    model = Model(interior()[0], {mu: f})
    tree = to_tree(model)
    assert tree["extensions"] == {"atoms": True}
    assert from_tree(tree).logpdf == pickle.loads(pickle.dumps(model)).logpdf == model.logpdf
    assert observed("y", atoms=[0]) != observed("y") and observed("y", atoms=0).atoms_at == (0,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"low": 0, "atoms": [-1]}, "outside its support"),
        ({"high": c, "atoms": [c + 1]}, "outside its support"),
        ({"atoms": [mu]}, "holds mu"),
        ({"atoms": [float("inf")]}, "no finite number"),
        ({"atoms": "0"}, "no finite number"),
        ({"atoms": [0], "discrete": True}, "Leave out atoms"),
    ],
)
def test_an_unusable_atom_is_refused(arguments, message):
    with pytest.raises(DeclarationError, match=message):
        observed("y", **arguments)


def test_a_density_that_does_not_suit_its_atoms_is_refused():
    y, plain = observed("y", atoms=[0]), observed("y")
    spiked = Piecewise((log(p), Eq(y, 0)), (log(1 - p) + normal(y), True))
    positive = observed("y", 0, atoms=[0])
    for logpdf, message in [
        (Piecewise((log(p), Eq(y, 0)), (normal(y), True)), "not 1.*the atoms leave"),
        (normal(y), "not 1"),
        (log(positive) - positive / s - 2 * log(s), "no finite value at the atom"),
        (Piecewise((log(p), Eq(y, 2)), (spiked, True)), r"atoms=\[2\]"),
        (Piecewise((log(S.Half), Eq(plain, 0)), (normal(plain) - log(2), True)), r"atoms=\[0\]"),
    ]:
        with pytest.raises(DeclarationError, match=message):
            derive(Model(logpdf, {s: exp(f)}))
    with pytest.raises(DeclarationError, match="does not exist"):
        derive(Model(spiked, {s: exp(f)}, driver="expect(log(Abs(y))) - log(Abs(y))"))
    with pytest.raises(DeclarationError, match="arrays cannot have atoms"):
        Model(spiked + size("n") - 1, {s: exp(f)})
