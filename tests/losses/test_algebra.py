"""What is derived from a loss, however it is written. Nothing here is compiled."""

import numpy as np
import pytest
import sympy as sp
from scipy import integrate
from sympy import Abs, Eq, Heaviside, Max, Min, Piecewise, exp, log, sign

import gascompile.arrays
from gascompile import DeclarationError, Model, expect, observed, parameter, state
from gascompile.algebra.evaluate import evaluate
from gascompile.algebra.signs import is_zero
from gascompile.algebra.steps import in_steps
from gascompile.derivation.derived import derive
from gascompile.derivation.losses import loss_facts, smoothed

y, f, g = observed("y"), state("f"), state("g")
q, v, e = parameter("q"), parameter("v"), parameter("e", high=0)
a, b, c = parameter("a", high=0), parameter("b", high=0), parameter("c")
s, p = parameter("s", low=0), sp.Rational(1, 10)


def indicator(condition):
    return Piecewise((1, condition), (0, True))


def fz0(v, e, hit):
    return -hit * (v - y) / (p * e) + v / e + log(-e) - 1


def facts(loss, links, **more):
    return loss_facts(derive(Model(loss=loss, links=links, **more)))


TICKS = [
    (y - q) * (p - indicator(y < q)),
    (y - q) * (p - 1 + Heaviside(2 * y - 2 * q)),
    Piecewise((p * (y - q), y >= q), ((1 - p) * (q - y), True)),
    Max(p * (y - q), (p - 1) * (y - q)),
    p * (y - q) - Min(y - q, 0),
    (Abs(y - q) + (2 * p - 1) * (y - q)) / 2,
    (y - q) * (sign(y - q) + 2 * p - 1) / 2,
    Abs(p - indicator(y <= q)) * Abs(q - y),
]


@pytest.mark.parametrize("loss", TICKS, ids=str)
def test_every_spelling_of_the_tick_loss_is_smoothed_to_its_convolution(loss):
    derived = derive(Model(loss=loss, links={q: f}))
    found = loss_facts(derived)
    assert (found["quantiles"], found["jumps"], found["switches"]) == ([(0, 0.1)], True, 1)
    if loss is TICKS[-1]:  # a product of two steps, which has another kernel
        return
    twin, width = smoothed(derived).recursion, 0.5
    sharpness, weight = twin.covariates
    errors = np.linspace(-0.7, 0.7, 15)
    scale = abs(float(smoothed(derived).switches[0].diff(y)))
    given = {y: errors + 1, q: np.ones(15), sharpness: 1 / width / scale, weight: 1.0}

    def convolution(u):
        def term(z):
            return 0.75 * (1 - z**2) * (x := u + width * z) * (0.1 - (x < 0))

        return integrate.quad(term, -1, 1, points=[np.clip(-u / width, -1, 1)])[0]

    assert -evaluate(twin.logpdf, given) == pytest.approx([*map(convolution, errors)], abs=1e-12)


@pytest.mark.parametrize(
    "formula",
    [
        Piecewise(((y - q) ** 2 / 2, Abs(y - q) < c), (c * Abs(y - q) - c**2 / 2, True)),
        Piecewise((1, (y < q) & (y > c)), (y, (y > 2 * q) | (c > 1)), (q, True)),
        exp(Heaviside(y - q) * y) * Max(y, q, c) + Min(y, 2 * c) ** 2,
        Piecewise((log(y - q), y > q), (c, True)) + Piecewise((Abs(y - c), Eq(q, 0)), (1, True)),
    ],
    ids=["huber", "logic", "nested", "one side only"],
)
def test_unit_steps_change_no_value(formula):
    points = dict(zip((y, q, c), np.random.default_rng(0).normal(size=(3, 200)), strict=True))
    written = in_steps(formula, Heaviside, kinks=True)
    assert written != formula
    assert evaluate(written, points) == pytest.approx(evaluate(formula, points), abs=1e-12)


@pytest.mark.parametrize(
    ("loss", "links", "levels", "jumps"),
    [
        (fz0(v, e, indicator(y < v)), {v: a * exp(f), e: b * exp(f)}, [0.1], True),
        (fz0(v, e, indicator(y / v > 1)), {v: a * exp(f), e: b * exp(f)}, [0.1], True),
        (fz0(a * s, b * s, Heaviside(a * s - y)), {s: exp(f)}, [0.1], True),
        (fz0(v, v - s, indicator(y < v)), {v: f, s: exp(g)}, [0.1], True),
        (TICKS[0].subs(y, -y), {q: f}, [0.9], True),
        (TICKS[0].subs(p, c), {q: f}, [None], True),
        (Abs(p - indicator(y < q)) * (y - q) ** 2, {q: f}, [], False),
        (Piecewise(((y - q) ** 2, Abs(y - q) < 1), (2 * Abs(y - q) - 1, True)), {q: f}, [], False),
        ((y - q) ** 2, {q: f}, [], False),
    ],
    ids="fz0 ratio scale gap negated symbolic expectile huber square".split(),  # noqa: SIM905
)
def test_levels_and_jumps_are_found_from_the_loss(loss, links, levels, jumps):
    found = facts(loss, links)
    assert ([level for _, level in found["quantiles"]], found["jumps"]) == (levels, jumps)


def test_an_update_that_is_a_sum_of_scores_has_a_mean_however_it_is_written():
    """Those of GAS-2F, and then one that the loss says nothing about."""
    hit = indicator(y <= v)
    update = {f: a + c * f - v * (hit - p), g: b + c * g + Heaviside(f - y) * y / p - e + 1}
    derived = derive(Model(loss=fz0(v, e, hit), links={v: f, e: g}, update=update))
    found = dict(zip(derived.recursion.states, derived.long_run.values, strict=True))
    assert is_zero(found[f] - a / (1 - c)) and is_zero(found[g] - (b + 1) / (1 - c))
    assert {name for name, _ in derived.polynomials} == {"f", "g"}
    derived = derive(Model(loss=TICKS[0], links={q: f}, update={f: a + c * f + b * Abs(y)}))
    assert not derived.long_run.exists and derived.recursion.after_missing == (f,)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scaling": "inverse"}, "scaling='inverse' needs a density"),
        ({"scaling": "diagonal_inverse_sqrt"}, "needs a density"),
        ({"driver": Abs(y) - expect(Abs(y))}, r"expect\(\) needs a density"),
        ({"normalize": True}, "normalize=True needs a density"),
        ({"leverage": True}, "leverage"),
        ({"links": {q: f + parameter("loss")}}, "The name loss"),
    ],
)
def test_what_needs_a_density_cannot_be_declared(options, cause):
    with pytest.raises(DeclarationError, match=cause):
        Model(**{"loss": TICKS[0], "links": {q: f}} | options)


def test_arrays_are_refused():
    ys, m = observed("y", shape=3), parameter("m", shape=3)
    with pytest.raises(DeclarationError, match="Write it in scalars"):
        Model(loss=gascompile.arrays.total((ys - m) ** 2), links={m: state("f", shape=3)})
