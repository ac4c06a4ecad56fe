"""Signs and zeros are yes, no or unknown, wherever a threshold lies."""

import numpy as np
import pytest
import sympy as sp
from sympy import Abs, Eq, Heaviside, KroneckerDelta, Max, Min, Mod, Piecewise, exp, log, sign, sqrt

from gascompile import covariate, lag, observed, parameter, state
from gascompile.algebra.branches import branches_at, switches_of
from gascompile.algebra.evaluate import evaluate
from gascompile.algebra.kinks import resolved
from gascompile.algebra.nodes import Measure, NumericalMean
from gascompile.algebra.probes import probe_values
from gascompile.algebra.ranges import range_of
from gascompile.algebra.signs import covering_points, depends_on, is_zero, sign_of, vanishes
from gascompile.expectation.checks import Checker
from gascompile.expectation.result import NO_MEAN, Expectation

v, w, f, y = covariate("v"), covariate("w"), state("f"), observed("y")
h, p, nu = parameter("h", 0), parameter("p", 0, 1), parameter("nu", 2)
count = observed("n", 0, discrete=True)
THRESHOLDS = [sp.Rational(n) for n in ("1/1000", "-1/1000", "20", "-500", "1000000", "-1000000")]
NORMAL = Measure(-((y - f) ** 2) / 2, y, -sp.oo, sp.oo, False)


def step(condition):
    return Piecewise((1, condition), (0, True))


def somewhere(c):
    """Each is 0 at ordinary points, or all but 0, and is not 0 near c."""
    side = sign(c)
    return [
        step(side * v > side * c),
        Max(0, side * (v - c)),
        Abs(v - c) + side * (v - c),
        sign(v - c) + side,
        KroneckerDelta(v, c),
        step(Eq(v, c)),
        step(Abs(v - c) < sp.Rational(1, 10**6)),
        step((v - c) ** 2 < sp.Rational(1, 10**9)),
        step((v > c) & (w < -c) & (f > c)),
        step(v > c) + step(w > c) - Max(step(v > c), step(w > c)),
        step((v > c) & (v < c + h / 1000)),
        step(v * w > 10**6 * abs(c)),
        Max(0, Min(v - c, c + 1 - v)),
        Heaviside(v - c) * Heaviside(c - v),
    ]


@pytest.mark.parametrize("c", THRESHOLDS, ids=str)
def test_a_branch_is_found_wherever_it_lies(c):
    for expr in somewhere(c):
        assert vanishes(expr) is False, expr
        assert depends_on(expr, v), expr


@pytest.mark.parametrize(
    "expr",
    [
        1 / (1 + exp(10**4 - v)),
        exp(-((v - 500) ** 2)),
        exp(sp.expand(-((v - 500) ** 2))),
        sp.tanh(v - 10**4) + 1,
        sp.tanh(10**9 * v) ** 2 - 1,
        (sp.erf(v - 300) + 1) * (sp.erf(w - 300) + 1),
        sqrt(v**2 - 100 * v + 2500) + v - 50,
        sp.acos(sp.cos(v / 100)) - Abs(v) / 100,
        sp.floor(v / 10**6) * (sp.floor(v / 10**6) + 1),
        Mod(h, 10**5) - h,
        step(sp.sin(v / 10**4) > sp.Rational(999999, 10**6)),
        step(Eq(lag(count), 7000)),
        v / 10**15,
        NumericalMean(step(y > 1000), NORMAL),
        NumericalMean(exp(-((y - 500) ** 2)), NORMAL),
    ],
    ids=str,
)
def test_what_hides_from_ordinary_points_is_not_zero(expr):
    assert not is_zero(expr)
    assert not is_zero(expr + sp.sin(f) ** 2 + sp.cos(f) ** 2 - 1)
    assert any(depends_on(1 + expr, symbol) for symbol in expr.free_symbols)


@pytest.mark.parametrize("c", THRESHOLDS[::2], ids=str)
def test_an_identity_across_branches_is_zero(c):
    assert is_zero(Max(v, c) + Min(v, c) - v - c)
    assert is_zero(sign(v - c) * (v - c) - Abs(v - c))
    assert is_zero(step(v > c) + step(v <= c) - 1)
    assert is_zero(step(v > c + 1) - step(v > c) * step(v > c + 1))
    assert not depends_on(f + Max(v, c) + Min(v, c) - v, v)


def test_a_branch_that_no_point_reaches_is_unknown():
    assert vanishes(step(Eq(v**2, 2))) is None


@pytest.mark.parametrize(
    ("expr", "weak", "strict"),
    [
        (v - 10**6, None, None),
        (h - 10**6, None, None),
        (h - sp.Rational(1, 10**9), None, None),
        (1 - 2 * exp(-((v - 500) ** 2)), None, None),
        (Abs(v - 50) - 1, None, None),
        (v**2, 1, None),
        (Max(0, v - 20), 1, None),
        (lag(count), 1, None),
        (exp(v - 10**4), 1, 1),
        (1 - sp.tanh(f) ** 2, 1, 1),
        (2 - nu, -1, -1),
        (1 - exp(f) / (1 + exp(f) + exp(v)), 1, 1),
        (nu * h / (nu - 2) - h * p, 1, 1),
        (log(h**2 + 2 * h + 1) - 2 * log(h + 1), 0, 0),
    ],
    ids=str,
)
def test_signs(expr, weak, strict):
    assert (sign_of(expr), sign_of(expr, strict=True)) == (weak, strict)


def test_a_case_that_data_can_reach_is_kept():
    for expr in (step(lag(count) > 0), sign(v**2), Abs(v - 10**5), step(Max(0, v - 20) > 0)):
        assert resolved(expr) == expr


def test_a_range_holds_every_value_of_a_random_formula():
    rng = np.random.default_rng(0)
    unary = [exp, log, Abs, sign, sqrt, sp.tanh, sp.atan, sp.cosh, sp.erf, sp.floor, Heaviside]
    unary += [lambda x, n=n: x**n for n in (-2, -1, 2, 3)] + [lambda x: 1 - x]
    binary = [sp.Add, sp.Add, sp.Mul, Max, Min, lambda a, b: a - b, lambda a, b: a / b]
    leaves = [v, h, p, nu, count, sp.S(2), sp.Rational(-1, 3), sp.S(50)]

    def formula(depth):
        if depth == 0:
            return leaves[rng.integers(len(leaves))]
        if rng.random() < 0.4:
            return unary[rng.integers(len(unary))](formula(depth - 1))
        return binary[rng.integers(len(binary))](formula(depth - 1), formula(rng.integers(depth)))

    sizes = np.exp(rng.uniform(-5, 5, (4, 400)))
    points = {
        v: sizes[0] * rng.integers(-1, 2, 400),
        h: sizes[1],
        p: sizes[2] / (1 + sizes[2]),
        nu: 2 + sizes[3],
        count: rng.integers(0, 70, 400),
    }
    signed = 0
    for _ in range(300):
        try:
            expr = formula(3)
        except (ValueError, TypeError):  # sympy refuses to compare what is not real
            continue
        if expr.has(sp.I, sp.zoo, sp.nan, sp.re, sp.im, sp.arg, sp.AccumBounds):
            continue
        values, known = np.atleast_1d(evaluate(expr, points)), range_of(expr)
        values = values[np.isfinite(values)]
        slack = 1e-9 * (1 + np.abs(values))
        assert np.all((known.low - slack <= values) & (values <= known.high + slack)), expr
        signed += known.sign is not None
    assert signed > 80


def test_many_thresholds_take_a_bounded_number_of_points():
    expr = sum(step(covariate(f"v{i}") > 10**i) for i in range(9))
    switches, points = switches_of(expr), covering_points(expr)
    branches = np.array(branches_at(switches, points))
    assert len(branches) < 400
    assert (branches == 1).any(axis=0).all() and (branches == -1).any(axis=0).all()


def test_a_lagged_count_is_probed_at_whole_numbers_of_its_support():
    trials = covariate("trials")
    successes = observed("k", 0, trials, discrete=True)
    values = probe_values([lag(successes)], 40)
    assert np.all(values[lag(successes)] % 1 == 0)
    assert np.all(values[lag(successes)] <= values[trials])
    assert np.all(covering_points(step(lag(count) > 1000.5))[lag(count)] % 1 == 0)


def test_a_check_with_no_usable_point_confirms_nothing():
    checker = Checker([y], {})
    assert checker.confirms(Expectation(f), y, NORMAL)
    assert not checker.confirms(Expectation(f, (sp.sin(f) > 2,)), y, NORMAL)
    assert not Checker([y], {}, [sp.sin(f) > 2]).confirms(NO_MEAN, y, NORMAL)


def test_a_check_looks_on_each_branch_and_inside_far_conditions():
    checker = Checker([y], {})
    assert not checker.confirms(Expectation(f), y * (1 + step(v > 5000)), NORMAL)
    assert checker.confirms(Expectation(f, (nu > 90,)), y, NORMAL)
    assert not checker.confirms(Expectation(f + 1, (nu > 90,)), y, NORMAL)
