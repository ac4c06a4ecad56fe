"""Densities that are in no catalogue file compile, simulate and fit as they stand."""

import pytest
import sympy as sp

import gascompile
from tests.checks import assert_sound
from tests.expectation.densities import declare

LINE, POSITIVE, UNIT, COUNTS = (
    ((None, None), False),
    ((0, None), False),
    ((0, 1), False),
    ((0, None), True),
)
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
