"""The special functions against mpmath and scipy."""

import importlib
import itertools
import math

import mpmath as mp
import numpy as np
import pytest
from scipy import special

from gascompile.backends.support import definitions
from tests.support.routines import native

NAN, INF = math.nan, math.inf


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(50):
        yield


def agree(function, exact, *axes, rel=1e-13, floor=1e-300):
    """Compare on a grid. Below `floor` the error is taken as absolute."""
    wrong = []
    for point in itertools.product(*axes):
        got, want = function(*map(float, point)), float(exact(*map(mp.mpf, point)))
        # A tiny probability is the exp of a large number, and inherits its rounding error.
        allowed = rel * max(abs(want), floor) * max(1, -math.log(max(abs(want), floor)) / 50)
        if not (got == want or abs(got - want) <= allowed):
            wrong.append((point, got, want))
    assert not wrong


def test_polygammas():
    points = [1e-9, 0.3, 1, 1.4616, 2.5, 9.99, 10, 47.3, 1e5, 1e15, -0.3, -7.75]
    agree(native.digamma, mp.digamma, points, floor=0.1)
    agree(native.trigamma, lambda x: mp.psi(1, x), points)
    agree(native.polygamma, lambda n, x: mp.psi(int(n), x), [2, 3, 4, 7, 15], points)


def test_zeta():
    points = [1 + 1e-8, 1.1, 2, 3, 7.5, 30, 80]
    agree(native.zeta_derivative, lambda s, n: mp.zeta(s, 1, int(n)), points, range(4))


def test_elementary():
    points = [-800, -40, -1, -1e-9, 0, 1e-9, 0.49, 0.5, 3, 24.9, 25, 40, 800, 1e100]
    agree(native.softplus, lambda x: x if x > 1e9 else mp.log1p(mp.exp(x)), points)
    agree(native.expit, lambda x: special.expit(float(x)), points)
    agree(native.log_erfc, lambda x: mp.log(mp.erfc(x)), points)
    chances = [0, 1e-300, 1e-12, 1e-5, 0.07, 0.3, 0.5, 0.5 + 1e-12, 0.93, 1 - 1e-15, 1]
    agree(native.normal_quantile, lambda p: special.ndtri(float(p)), chances)


def test_the_mass_between_two_points_in_either_tail():
    def normal(a, width):
        near = min(abs(a), abs(a + width)) if a * (a + width) > 0 else a
        return mp.log(mp.erfc(near) - mp.erfc(near + width))

    def t(a, width, nu):
        return mp.log(mp.quad(lambda x: (1 + x**2 / nu) ** (-(nu + 1) / 2), [a, a + width])) - (
            mp.log(mp.sqrt(nu) * mp.beta(0.5, nu / 2))
        )

    axes = [-60, -7, -0.25, 0, 2, 9, 60], [0.5, 2]
    agree(lambda a, w: native.log_erf_between(a, a + w), normal, *axes, rel=1e-12)
    agree(lambda a, w, nu: native.log_t_between(a, a + w, nu), t, *axes, [1, 7], rel=1e-12)


@pytest.mark.parametrize(
    ("ours", "exact"), [(native.log_besseli_dvn, mp.besseli), (native.log_besselk_dvn, mp.besselk)]
)
def test_further_derivatives_in_the_order(ours, exact):
    def derivative(v, x, n):
        return mp.diff(lambda order: mp.log(exact(order, x)), v, int(n))

    agree(ours, derivative, [-0.4, 0.1, 2.3], [0.01, 1.5, 40], [2, 3], rel=1e-9, floor=1)


ARGUMENTS = [1e-300, 1e-20, 1e-9, 0.01, 1, 1.99, 2, 9, 21, 29.9, 30, 100, 3000, 1e8]


def log_i(v, x):
    return mp.log(mp.besseli(abs(v) if v == int(v) else v, x, maxterms=10**6))


def log_k(v, x):
    if x > 50 and v * v > x:  # mpmath's series cancel here, so recur from the lowest order
        low, high = mp.besselk(v % 1, x), mp.besselk(v % 1 + 1, x)
        for j in range(int(v)):
            low, high = high, low + 2 * (v % 1 + j + 1) / x * high
        return mp.log(low)
    return mp.log(mp.besselk(v, x))


def slope(function, at, step=1e-12):
    return (function(at + step) - function(at - step)) / (2 * step)


def test_bessel_i():
    orders = [-3, -0.9, -0.5, 0, 0.3, 1, 2, 7, 21.5, 29.9, 31, 250, 4000.5]
    agree(native.log_besseli, log_i, orders, ARGUMENTS, floor=1)
    exact = lambda v, x: slope(lambda w: log_i(w, x), v)  # noqa: E731
    agree(native.log_besseli_dv, exact, orders[1:], ARGUMENTS, floor=0.1)
    agree(native.log_besseli_dv, exact, [-2, -1], [1, 9, 40], floor=0.1)


def test_bessel_k():
    agree(native.log_besselk, log_k, [-2.5, 0, 1e-3, 0.5, 1, 2, 20, 33.3], ARGUMENTS, floor=1)
    agree(native.log_besselk, log_k, [4000.5], [1e-300, 1, 3000, 1e8])
    exact = lambda v, x: slope(lambda w: log_k(w, x), v)  # noqa: E731
    agree(native.log_besselk_dv, exact, [-2.5, 0.01, 1, 33.3], ARGUMENTS, floor=0.1)


def upper_gamma(a, x):
    if a < 1e4:
        return mp.gammainc(a, x, mp.inf, regularized=True)
    return 1 - lower_gamma(a, x)


def lower_gamma(a, x):
    series = mp.hyp1f1(1, a + 1, x, maxterms=10**6)
    return mp.exp(a * mp.log(x) - x - mp.loggamma(a + 1)) * series


SHAPES = [1e-6, 0.009, 0.02, 0.5, 1, 3.7, 10, 150]
CHANCES = [1e-200, 1e-20, 1e-6, 0.03, 0.25, 0.499, 0.5, 0.8, 1 - 1e-9]


def test_incomplete_gamma():
    points = [1e-200, 1e-5, 0.4, 1.005, 1.6, 4.6, 11, 140, 160, 600]
    agree(native.gamma_cdf, lower_gamma, SHAPES, points)
    agree(native.gamma_sf, upper_gamma, SHAPES, points)
    for a in [5e4, 2e6]:
        points = [a + z * math.sqrt(a) for z in (-9, -1, 0, 0.5, 8)]
        agree(native.gamma_cdf, lower_gamma, [a], points)
        agree(native.gamma_sf, upper_gamma, [a], points)


def brackets(cdf, x, p, rel):
    """Whether the root of cdf(x) = p lies within `rel` of x."""
    ends = sorted(cdf(x * (1 + side * rel)) for side in (-1, 1))
    return ends[0] <= p * (1 + 2e-13) and p * (1 - 2e-13) <= ends[1]


@pytest.mark.parametrize("a", [*SHAPES, 5e4, 1e9, 1e18])
def test_gamma_inverses(a):
    for p in CHANCES:
        x = native.gamma_quantile(a, p)
        if x < 1e-300:
            assert native.gamma_cdf(a, 1e-300) > p
        else:
            assert brackets(lambda x: native.gamma_cdf(a, x), x, p, 1e-13), p
        x = native.gamma_isf(a, p)
        if x < 1e-300:
            assert native.gamma_sf(a, 1e-300) < p
        else:
            assert brackets(lambda x: native.gamma_sf(a, x), x, p, 1e-13), p


def test_incomplete_beta():
    shapes = [0.02, 0.5, 1, 3.7, 40, 300]
    points = [0, 1e-100, 1e-4, 0.1, 0.5, 0.52, 0.9, 1 - 1e-9, 1]
    exact = lambda a, b, x: mp.betainc(a, b, 0, x, regularized=True)  # noqa: E731
    agree(native.beta_cdf, exact, shapes, shapes, points, rel=2e-13)
    agree(native.beta_cdf, exact, [0.5, 3], [1e8], [1e-9, 2e-8, 1e-7])
    assert native.beta_cdf(1e8, 1e8, 0.5) == pytest.approx(0.5, rel=1e-13)


def test_beta_inverse():
    shapes = [1e-3, 0.02, 0.5, 1, 3.7, 300, 1e7]
    for a, b, p in itertools.product(shapes, shapes, CHANCES):
        x = native.beta_quantile(a, b, p)
        cdf = lambda x, a=a, b=b: native.beta_cdf(a, b, min(x, 1.0))  # noqa: E731
        assert cdf(1e-300) > p if x < 1e-300 else brackets(cdf, x, p, 2e-13), (a, b, p)


def t_cdf(x, nu):
    tail = mp.betainc(nu / 2, 0.5, 0, nu / (nu + x * x), regularized=True) / 2
    return tail if x < 0 else 1 - tail


FREEDOMS = [0.1, 1, 2.05, 5, 7, 19, 45, 1e3, 1e6]
T_POINTS = [-30, -7, -2.5, -2.4, -1.7, -0.3, -1e-8, 0, 1, 2.2, 6]


def test_t_cdf():
    agree(native.t_cdf, t_cdf, T_POINTS, FREEDOMS)
    agree(native.log_t_cdf, lambda x, nu: mp.log(t_cdf(x, nu)), [-1e200, *T_POINTS], FREEDOMS)
    agree(native.t_cdf, lambda x, nu: mp.ncdf(x), T_POINTS, [1e25, INF])


def test_t_cdf_in_nu():
    step = mp.mpf(10) ** -10

    def first(x, nu):
        return slope(lambda n: t_cdf(x, n), nu, step * nu)

    def second(x, nu):
        return slope(lambda n: first(x, n), nu, step * nu)

    agree(native.t_cdf_dnu, first, T_POINTS, FREEDOMS, rel=1e-12)
    with mp.workdps(80):  # a second difference of 1e-27 beside a cdf of one half
        agree(native.t_cdf_dnu2, second, T_POINTS, FREEDOMS, rel=1e-12)
    agree(native.t_cdf_dnu, first, [-1e200], [0.1, 1])


@pytest.mark.parametrize("nu", [0.01, 0.4, 0.6, *FREEDOMS, INF])
def test_t_quantile(nu):
    for p in CHANCES:
        x = native.t_quantile(p, nu)
        if math.isinf(x):
            assert native.t_cdf(-1e308, nu) > min(p, 1 - p)
        else:
            assert (x < 0) == (p < 0.5)
            assert brackets(lambda x: native.t_cdf(x, nu), -abs(x), min(p, 1 - p), 1e-13), p
    near = 0.5 + 2.0**-40
    assert native.t_quantile(near, 1.0) == pytest.approx(math.pi * 2.0**-40, rel=1e-13, abs=0)


VALID = {
    native.digamma: (1.0,),
    native.trigamma: (1.0,),
    native.polygamma: (2.0, 1.0),
    native.zeta_derivative: (2.0, 1.0),
    native.softplus: (1.0,),
    native.expit: (1.0,),
    native.log_erfc: (1.0,),
    native.normal_quantile: (0.3,),
    native.log_besseli: (1.0, 1.0),
    native.log_besselk: (1.0, 1.0),
    native.log_besseli_dv: (1.0, 1.0),
    native.log_besselk_dv: (1.0, 1.0),
    native.gamma_cdf: (2.0, 1.0),
    native.gamma_sf: (2.0, 1.0),
    native.gamma_quantile: (2.0, 0.3),
    native.gamma_isf: (2.0, 0.3),
    native.beta_cdf: (2.0, 3.0, 0.3),
    native.beta_quantile: (2.0, 3.0, 0.3),
    native.t_cdf: (1.0, 5.0),
    native.log_t_cdf: (1.0, 5.0),
    native.t_quantile: (0.3, 5.0),
    native.t_cdf_dnu: (1.0, 5.0),
    native.t_cdf_dnu2: (1.0, 5.0),
}


@pytest.mark.parametrize("function", VALID, ids=lambda function: function.__name__)
def test_nan_passes_through_and_extremes_return(function):
    valid = VALID[function]
    assert np.isfinite(function(*valid))
    for i in range(len(valid)):
        assert math.isnan(function(*valid[:i], NAN, *valid[i + 1 :]))
    extremes = [-INF, -1e300, -1.0, 0.0, 5e-324, 0.5, 1.0, 1e17, 1e300, INF]
    for point in itertools.product(extremes, repeat=len(valid)):
        assert isinstance(function(*point), float)


@pytest.mark.full
@pytest.mark.parametrize("function", VALID, ids=lambda function: function.__name__)
def test_numba_gives_the_same_values(function):
    module = importlib.import_module(f"templates.support.{definitions()[function.__name__].file}")
    theirs, valid = getattr(module, function.__name__), VALID[function]
    for scales in itertools.product([-1.0, 0.01, 1.0, 3.0, 40.0], repeat=len(valid)):
        point = np.multiply(valid, scales)
        assert function(*point) == pytest.approx(theirs(*point), rel=1e-13, abs=0, nan_ok=True)


def test_outside_the_domain():
    values = [
        native.digamma(-2.0),
        native.polygamma(2.5, 1.0),
        native.zeta_derivative(1.0, 0.0),
        native.normal_quantile(1.1),
        native.log_besseli(-1.5, 1.0),
        native.log_besselk(1.0, -1.0),
        native.gamma_cdf(0.0, 1.0),
        native.gamma_isf(1.0, -0.1),
        native.beta_cdf(1.0, 1.0, 1.1),
        native.t_cdf(1.0, 0.0),
        native.t_quantile(2.0, 5.0),
    ]
    assert np.isnan(values).all()
