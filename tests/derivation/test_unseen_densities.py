"""Densities that are in no catalogue file compile, simulate and fit as they stand."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import gascompile
from tests.checks import assert_sound
from tests.expectation.densities import declare

LINE, POSITIVE, UNIT, COUNTS = (
    ((None, None), False),
    ((0, None), False),
    ((0, 1), False),
    ((0, None), True),
)
INTEGERS = (None, None), True
# Each has s moving, and its other parameters positive.
DENSITIES = {
    "hyperbolic secant": ("-log(2*s) - log(cosh(pi*y/(2*s)))", LINE),
    "Huber": (
        "-log(s) - log(sqrt(2*pi)*erf(k/sqrt(2)) + 2*exp(-k**2/2)/k) + "
        "Piecewise((-(y/s)**2/2, Abs(y/s) < k), (k**2/2 - k*Abs(y/s), True))",
        LINE,
    ),
    "hyperbolic": ("-log(2*s*besselk(1, k)) - k*sqrt(1 + (y/s)**2)", LINE),
    "exponentially modified normal": (
        "log(k/(2*s)) + k**2/2 - k*y/s + log(erfc((k - y/s)/sqrt(2)))",
        LINE,
    ),
    "Nakagami": ("log(2) + k*log(k/s) - loggamma(k) + (2*k - 1)*log(y) - k*y**2/s", POSITIVE),
    "Gompertz": ("log(k/s) + y/s - k*(exp(y/s) - 1)", POSITIVE),
    "Frechet": ("log(k/s) - (1 + k)*log(y/s) - (y/s)**(-k)", POSITIVE),
    "Lindley": ("2*log(s) - log(1 + s) + log(1 + y) - s*y", POSITIVE),
    "unit gamma": ("k*log(s) - loggamma(k) + (s - 1)*log(y) + (k - 1)*log(-log(y))", UNIT),
    "zero-truncated Poisson": ("y*log(s) - loggamma(y + 1) - log(exp(s) - 1)", ((1, None), True)),
    "generalised Poisson": ("log(s) + (y - 1)*log(s + y/5) - s - y/5 - loggamma(y + 1)", COUNTS),
    "log-t": (
        "loggamma((k + 1)/2) - loggamma(k/2) - log(pi*k)/2 - log(y)"
        "- (k + 1)/2*log(1 + log(y/s)**2/k)",
        POSITIVE,
    ),
    "generalised inverse Gaussian": (
        "-log(2*s*besselk(k, 2)) + (k - 1)*log(y/s) - y/s - s/y",
        POSITIVE,
    ),
    "discrete Weibull": ("log(exp(-(y/s)**k) - exp(-((y + 1)/s)**k))", COUNTS),
    "Poisson-inverse Gaussian": (
        "y*log(s) - loggamma(y + 1) + log(2*k/pi)/2 + k + (y - 1/2)/2*log(k/(k + 2*s))"
        "+ log(besselk(y - 1/2, sqrt(k*(k + 2*s))))",
        COUNTS,
    ),
    "Zipf": ("-(s + 2)*log(y) - log(zeta(s + 2))", ((1, None), True)),
    "rounded normal": ("log(normal_cdf((y + 1/2)/s) - normal_cdf((y - 1/2)/s))", INTEGERS),
    "beta-binomial": (
        "log(binomial(9, y)) + log(beta(y + s, 9 - y + k)) - log(beta(s, k))",
        ((0, 9), True),
    ),
}


@pytest.mark.full
@pytest.mark.parametrize("name", DENSITIES)
def test_it_compiles_simulates_and_fits(name):
    text, (support, discrete) = DENSITIES[name]
    logpdf, _, names = declare(text, support, discrete, s=(0,), k=(0,))
    assert_sound(
        gascompile.compile(gascompile.Model(logpdf, {names["s"]: sp.exp(gascompile.state("f"))}))
    )


@pytest.mark.parametrize(
    ("cdf", "law"),
    [
        ("normal_cdf({})", stats.norm),
        pytest.param("1/(1 + exp(-({})))", stats.logistic, marks=pytest.mark.full),
        pytest.param("t_cdf({}, 30)", stats.t(30), marks=pytest.mark.full),
    ],
)
def test_a_rounded_density_keeps_its_digits_in_both_tails(cdf, law):
    text = f"log({cdf.format('(y + 1/2)/s')} - {cdf.format('(y - 1/2)/s')})"
    logpdf, _, names = declare(text, *INTEGERS, s=(0,))
    links = {names["s"]: sp.exp(gascompile.state("f"))}
    model = gascompile.compile(gascompile.Model(logpdf, links, "unit"))
    expected = np.log(law.cdf(-34.5) - law.cdf(-35.5))
    for y in (-35.0, 35.0):
        assert model.loglik([y], [0, 0, 0]) == pytest.approx(expected, rel=1e-11)
