"""Each density in arrays equals itself unrolled into scalars, which the scalar engine derives."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import stats
from sympy import exp, log, loggamma, sqrt

import gascompile
from gascompile import Model, observed, parameter, state
from gascompile.arrays import dot, logdet, quad, total
from gascompile.language.model import SCALINGS
from gascompile.shaped.derivation.derived import Derived
from tests.shaped import by_hand
from tests.shaped import unforeseen as arrays
from tests.shaped.agreement import assert_same_formulas
from tests.shaped.interpreted import filtered, numbers
from tests.shaped.unforeseen import CORRELATION, COVARIANCE, SQUARE, VECTOR, catalogued, recursion

RATIONAL = sp.Matrix([[4, 1, -1], [1, 4, 2], [-1, 2, 4]]) / 4


def scalars(kind, name, n, **domain):
    return [kind(f"{name}{i}", **domain) for i in range(n)]


def poisson_factors(n, scaling):
    """Each intensity depends on every state."""
    ys, ms = scalars(observed, "y", n, low=0, discrete=True), scalars(parameter, "m", n, low=0)
    mixed = RATIONAL[:n, :n] * sp.Matrix(scalars(state, "f", n))
    logpdf = sum(y * log(m) - m - loggamma(y + 1) for y, m in zip(ys, ms, strict=True))
    unrolled = Model(logpdf, dict(zip(ms, map(exp, mixed), strict=True)), scaling)
    y, m, L = arrays.counts, arrays.h, parameter("R", shape=(arrays.n,) * 2)
    whole = Model(total(y * log(m) - m - loggamma(y + 1)), {m: exp(dot(L, arrays.f))}, scaling)
    return unrolled, whole, {}, np.random.default_rng(0).poisson(2, (6, n)) * 1.0


def _elliptical(profile, constants, n, scaling):
    ys, hs = scalars(observed, "y", n), scalars(parameter, "h", n, low=0)
    z, R = sp.Matrix([y / sqrt(h) for y, h in zip(ys, hs, strict=True)]), RATIONAL[:n, :n]
    logpdf = profile((z.T * R.inv() * z)[0], log(R.det()) + sum(map(log, hs)), n)
    links = dict(zip(hs, map(exp, scalars(state, "f", n)), strict=True))
    y, h, R = arrays.y, arrays.h, arrays.R
    whole = Model(
        profile(quad(y / sqrt(h), R), logdet(R) + total(log(h))), {h: exp(arrays.f)}, scaling
    )
    data = np.random.default_rng(0).standard_t(5, (6, n))
    return Model(logpdf, links, scaling), whole, constants, data


def normal_volatilities(n, scaling):
    return _elliptical(arrays.normal, {}, n, scaling)


def t_volatilities(n, scaling):
    return _elliptical(arrays.student, {"nu": 6.0}, n, scaling)


def _pairs():
    """Every scaling at n = 2, where they first differ, and the default at the other sizes."""
    for family in (poisson_factors, normal_volatilities, t_volatilities):
        others = SCALINGS[1:] if family is t_volatilities else ()
        for n, scaling in [
            (1, "inverse"),
            (2, "inverse"),
            (3, "inverse"),
            *((2, s) for s in others),
        ]:
            is_quick = (family, n, scaling) == (t_volatilities, 2, "inverse")
            yield pytest.param(family, n, scaling, marks=[pytest.mark.full] * (not is_quick))


@pytest.mark.parametrize(("family", "n", "scaling"), list(_pairs()))
def test_a_density_equals_its_unrolled_declaration(family, n, scaling):
    unrolled, whole, constants, y = family(n, scaling)
    scalar, derived, first = gascompile.compile(unrolled), Derived(whole), VECTOR[:n]
    shaped = recursion(first) | {"alpha": np.array([0.05, 0.1, 0.15])[:n]}
    flat = constants | {
        name + f"_f{i}" * (n > 1): values[i] for name, values in shaped.items() for i in range(n)
    }
    values = shaped | constants | {"R": np.array(RATIONAL[:n, :n], float), "f": first}
    table, (terms, path) = scalar.filter(y, flat, initial=first), filtered(derived, values, y)
    assert_allclose(terms, table["loglik"], rtol=1e-9)
    assert_allclose(path["f"], table[list(scalar.states)], rtol=1e-8)
    if scaling == "inverse":
        at, (f,) = numbers(derived, values | {"y": y[0]}), derived.states
        assert_allclose(at(derived.row().scores[f])[0], np.ravel(scalar.score(y[0], first, flat)))
        information = np.reshape(scalar.information(first, flat), (n, n))
        assert_allclose(at(derived.information(f).matrix)[0], information)


def _moving_covariance(n, scaling):
    logpdf = arrays.student(quad(arrays.e, arrays.S), logdet(arrays.S))
    params = recursion(COVARIANCE[:n, :n], 0.02) | {"mu": VECTOR[:n], "nu": 7.0}
    model = Model(logpdf, {arrays.S: arrays.F}, scaling)
    return model, lambda v: by_hand.Elliptical(v.mu, v.f, v.nu), params, COVARIANCE[:n, :n]


def _correlations(n, scaling):
    """Creal, Koopman and Lucas's, whose information is singular."""
    logpdf = arrays.student(quad(arrays.y, arrays.R), logdet(arrays.R))
    model = Model(logpdf, {arrays.R: arrays.correlation(arrays.F)}, scaling)
    params = recursion(CORRELATION[:n, :n], 0.02) | {"nu": 7.0}

    def law(v):
        return by_hand.Elliptical(0, by_hand.correlation(v.f), v.nu)

    return model, law, params, COVARIANCE[:n, :n]


def _wishart(n, scaling):
    params = recursion(COVARIANCE[:n, :n], 0.02) | {"k": 9.0}
    model = catalogued("wishart", scaling=scaling)
    return model, lambda v: by_hand.Wishart(v.f, v.k), params, COVARIANCE[:n, :n]


def _location(n, scaling):
    logpdf = arrays.student(quad(arrays.e, arrays.S), logdet(arrays.S))
    params = recursion(SQUARE[0, :n]) | {"S": COVARIANCE[:n, :n], "nu": 7.0}
    model = Model(logpdf, {arrays.mu: arrays.f**3 + arrays.f}, scaling)
    return model, lambda v: by_hand.Elliptical(v.f**3 + v.f, v.S, v.nu), params, VECTOR[:n]


@pytest.mark.parametrize("family", [_moving_covariance, _correlations, _wishart, _location])
@pytest.mark.parametrize(
    "scaling", [SCALINGS[0], *(pytest.param(s, marks=pytest.mark.full) for s in SCALINGS[1:])]
)
def test_a_density_that_is_too_slow_to_unroll_equals_scipys(family, scaling):
    derived = Derived(family(1, scaling)[0])
    for n in (2, 3) if family is _correlations else (1, 2, 3):
        model, law, params, first = family(n, scaling)
        case = by_hand.Case(model, law, params, {"f": first})
        assert_same_formulas(derived, case, case.run(3))


def test_the_matrix_f_of_one_series_is_an_f():
    derived, (k, nu, mean) = Derived(catalogued("matrix_f")), (7.0, 12.0, 1.3)

    def law(v):
        return by_hand.Independent(lambda m: stats.f(k, nu, scale=m * (nu - 2) / nu), v.f[0])

    values = {"k": k, "nu": nu, "f": np.array([[mean]])}
    case = by_hand.Case(derived.model, law, {}, values)
    term, scores, scaled = case.row(case.first, {}, np.array([0.8]))
    at, row = numbers(derived, values | {"y": [[0.8]]}), derived.row()
    assert_allclose(at(row.logpdf), term)
    assert_allclose(at(row.scores[arrays.F])[0], scores["f"], rtol=1e-7)
    assert_allclose(at(row.scaled[arrays.F])[0], scaled["f"], rtol=1e-7)


@pytest.mark.parametrize("n", [1, 2, 5])
def test_the_scaled_score_of_a_t_covariance_has_its_closed_form(n):
    rng, derived = np.random.default_rng(n), Derived(_moving_covariance(1, "inverse")[0])
    S, e, nu = (
        stats.wishart(n + 3, np.eye(n)).rvs(random_state=rng) * np.ones((n, n)),
        rng.normal(size=n),
        5.5,
    )
    q = e @ np.linalg.solve(S, e)
    w = (nu + n) / (nu - 2 + q)
    wanted = (nu + n + 2) / (nu + n) * (w * np.outer(e, e) - S + (w * q - n) / nu * S)
    at = numbers(derived, {"f": S, "y": e, "mu": 0 * e, "nu": nu})
    assert_allclose(at(derived.row().scaled[arrays.F])[0], wanted, rtol=1e-10)
