"""Finite sums: how they are read, checked, and turned into means."""

import pickle
import random

import numpy as np
import pytest
from scipy import stats
from sympy import Dummy, KroneckerDelta, Min, Sum, Symbol, binomial, cos, exp, factorial, log, oo

import gascompile
from gascompile import DeclarationError, Model, covariate, lag, observed, parameter, state
from gascompile.algebra.evaluate import evaluate
from gascompile.derivation.derived import derive
from gascompile.language.parsing import parse
from gascompile.language.trees import from_tree, to_tree
from tests.checks import assert_exact_gradient

f, n, k = state("f"), covariate("n"), Symbol("k")
y, m, p = observed("y", 0, discrete=True), parameter("m", 0), parameter("p", 0, 1)


def thinned(k, last=lag(y)):  # noqa: B008
    survivors = binomial(last, k) * p**k * (1 - p) ** (last - k)
    return survivors * exp(-m) * m ** (y - k) / factorial(y - k)


def summed(term, *limits):
    return Model(log(Sum(term, *limits)), {m: exp(f)}, scaling="unit")


def test_any_index_and_text_give_one_model_which_is_saved_and_pickled():
    indices = k, Dummy("k"), Symbol("k", integer=True, nonnegative=True)
    models = [summed(thinned(i), (i, 0, Min(y, lag(y)))) for i in indices]
    term = "binomial(lag(y), k) * p^k * (1 - p)^(lag(y) - k) * exp(-m) * m^(y - k)/factorial(y - k)"
    text = parse(f"log(Sum({term}, (k, 0, min(y, lag(y)))))", {"y": y, "m": m, "p": p})
    tree = to_tree(models[0])
    models += [from_tree(tree), pickle.loads(pickle.dumps(models[0]))]
    assert {model.logpdf for model in models} == {text}
    assert tree["extensions"] == {"sums": True}


def test_an_index_does_not_capture_a_parameter_of_its_name():
    index = Symbol("m")
    model = from_tree(to_tree(summed(thinned(index), (index, 0, y))))
    assert derive(model).dynamics.law.expect(y).value == m + p * lag(y)


@pytest.mark.parametrize("last", [lag(y), n])
@pytest.mark.parametrize("bound", ["y", "last"])
def test_terms_that_are_zero_may_lie_within_the_bounds(last, bound):
    law = derive(summed(thinned(k, last), (k, 0, y if bound == "y" else last))).dynamics.law
    assert (law.covariance(y, y).value - m - last * p * (1 - p)).expand() == 0


def test_a_sum_within_a_mixture_and_a_sum_within_a_sum():
    j, w, counts = Symbol("j"), parameter("w", 0, 1), np.arange(60.0)
    point = {y: counts, lag(y): 4, n: 3, m: 1.5, p: 0.4, w: 0.2}
    plain = np.convolve(stats.binom.pmf(counts, 4, 0.4), stats.poisson.pmf(counts, 1.5))[:60]
    inflated = w * KroneckerDelta(y, 0) + (1 - w) * Sum(thinned(k), (k, 0, y))
    twice = thinned(k).subs(y, y - j) * binomial(n, j) / 2**n
    for model, pmf in [
        (Model(log(inflated), {m: exp(f)}), 0.2 * (counts == 0) + 0.8 * plain),
        (
            summed(twice, (k, 0, y - j), (j, 0, y)),
            np.convolve(plain, stats.binom.pmf(counts, 3, 0.5)),
        ),
    ]:
        law, pmf = derive(model).dynamics.law, pmf[:60]
        np.testing.assert_allclose(np.exp(evaluate(law.logpdf, point)), pmf, rtol=1e-10)
        assert evaluate(law.expect(y).value, point) == pytest.approx(pmf @ counts, rel=1e-9)


def test_a_sum_with_signed_terms_two_peaks_or_no_terms_in_a_link():
    link = "exp(f + Sum(cos(a * k) * (exp(-k) + exp(k - lag(y))), (k, 2, lag(y))))"
    model = gascompile.compile("poisson", links={"m": link}, parameters=["a"])
    counts, params = np.array([3, 0, 1, 150, 2, 7, 4.0]), {"omega": 1, "alpha": 1e-3, "beta": 0.1}
    params["a"], level, total = 0.7, 1 / 0.9, 0.0
    for last, count in zip(counts, counts[1:], strict=False):  # noqa: RUF007
        i = np.arange(2, last + 1)
        mean = np.exp(level + np.cos(0.7 * i) @ (np.exp(-i) + np.exp(i - last)))
        total += stats.poisson.logpmf(count, mean)
        level = 1 + 1e-3 * (count - mean) / mean + 0.1 * level
    assert model.loglik(counts, params) == pytest.approx(total, rel=1e-11)
    assert_exact_gradient(model, counts, params)


@pytest.mark.parametrize(
    ("term", "limits", "message"),
    [
        (thinned(k), (k, 0, oo), "no finite bound"),
        (thinned(k), (k, -oo, y), "no finite bound"),
        (thinned(k), (k, 0, 2.5), "whole number"),
        (thinned(k), (k, 0, m), "bound holds m"),
        (thinned(k), (k, 0, k), "k is undeclared"),
        (thinned(k) * cos(Symbol("j")), (k, 0, y), "j is undeclared"),
        (thinned(k), (k, 1, y), "not 1.*bounds of its sum"),
        (2 * thinned(k), (k, 0, y), "mass 2,"),
    ],
)
def test_a_faulty_sum_is_refused(term, limits, message):
    with pytest.raises(DeclarationError, match=message):
        derive(summed(term, limits))


def test_random_text_with_sums_is_read_or_refused():
    rng, read = random.Random(0), 0

    def text(depth):
        if not depth:
            odd = ["j", "m", "oo", "y > 1", "()", "(k, 1)", "1/2"]
            return rng.choice(["k", "y", "0", "3", "lag(y)"] * 6 + odd)
        a, b, c = text(depth - 1), text(0), text(0)
        forms = [f"Sum({a}, (k, {b}, {c}))", f"Sum({a}, (j, 0, {b}), (k, 0, y))"] * 3
        forms += [f"Sum({a}, {b})", f"Sum({a}, ({b}, 0, {c}))", f"exp({a})", f"({a})^({b})"]
        return rng.choice(forms)

    for _ in range(150):
        try:
            model = Model(y * log(m) - m, {m: exp(f)}, driver=text(rng.randint(1, 3)))
        except DeclarationError:
            continue
        read += model.driver[f].has(Sum)
        assert from_tree(to_tree(model)).driver[f] == model.driver[f]
    assert read > 20
