"""Every function that a declaration may use has the right value and two derivatives."""

import mpmath
import numpy as np
import pytest
import sympy as sp

import gascompile
from gascompile.language.vocabulary import FUNCTIONS
from tests.checks import assert_exact_gradient

# Each is a mean in the state f, which stays near 0.5, and a positive parameter k.
ONE_ARGUMENT = """exp log sin cos tan asin acos atan sinh cosh tanh sech asinh atanh
gamma loggamma factorial erf erfc erfinv erfcinv"""
FORMULAS = [f"{name}(k*f)" for name in ONE_ARGUMENT.split()] + [
    "acosh(1 + k*f)",
    "atan2(f, k) + atan2(k, 2*f)",
    "zeta(2 + k*f)",
    "polygamma(0, k*f) + polygamma(2, k + f)",
    "beta(f, k + f)",
    "binomial(k + 3*f, f)",
    "RisingFactorial(k + f, f)",
    "besseli(k, f) + besselk(k, f)",
    "Abs(k*f - 2)*sign(f) + Heaviside(f)*f**2",
    "Max(k*f, 0.1, f**4) + Min(f, k + 1)",
    "f*floor(k + 2) + ceiling(f + 1)*f + Mod(k*f + 7, 3*k)",
    "Piecewise((k*f, (f > 0) & (f < 2)), (f, True))",
]
OURS = ["normal_quantile(k*f)", "t_cdf(f, 3*k)", "t_quantile(f/2, 3*k)"]
PARAMS = {"omega": 0.1, "alpha": 0.01, "beta": 0.8, "k": 1.1, "h": 1.3}


def test_each_function_is_tried():
    logic = {"Eq", "Ne", "Lt", "Le", "Gt", "Ge", "And", "Or", "Not", "ITE", "KroneckerDelta"}
    tried = {name for name in FUNCTIONS if any(f"{name}(" in text for text in FORMULAS + OURS)}
    assert FUNCTIONS.keys() - tried == logic | {"score", "expect"}


@pytest.mark.full
@pytest.mark.parametrize("text", FORMULAS + OURS)
def test_in_a_link(text):
    y, f = gascompile.observed("y"), gascompile.state("f")
    mu, k, h = gascompile.parameter("mu"), *(gascompile.parameter(name, low=0) for name in "kh")
    link = sp.sympify(text, {**FUNCTIONS, "f": f, "k": k})
    logpdf = -sp.log(2 * sp.pi * h) / 2 - (y - mu) ** 2 / (2 * h)
    model = gascompile.compile(gascompile.Model(logpdf, {mu: link}, "inverse_sqrt"))

    def mean(state):
        return float(
            link.replace(sp.erfcinv, lambda p: sp.erfinv(1 - p)).subs({f: state, k: PARAMS["k"]})
        )

    data = mean(0.5) + np.random.default_rng(0).normal(size=30)
    path = model.filter(data, PARAMS)
    np.testing.assert_allclose(path["mu"], list(map(mean, path["f"])), rtol=1e-10)
    slope = float(mpmath.diff(mean, 0.5, h=1e-5))
    expected = slope * (data[0] - mean(0.5)) / PARAMS["h"]
    assert model.score(data[0], 0.5, PARAMS)[0] == pytest.approx(expected, rel=1e-7)
    assert_exact_gradient(model, data, PARAMS)
