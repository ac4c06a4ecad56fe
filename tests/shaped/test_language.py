"""Shapes, array functions and their derivatives, and declarations as text, trees or pickles."""

import copy
import json
import pickle
import random
import re
from contextlib import suppress

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from sympy import exp

from gascompile import DeclarationError, Model, covariate, observed, parameter, state
from gascompile import arrays as a
from gascompile.language.parsing import parse
from gascompile.language.shapes import is_symmetric, shape_of
from gascompile.language.trees import from_tree, to_tree
from gascompile.language.variants import vary
from gascompile.shaped.derivation.derived import Derived
from gascompile.shaped.formulas.calculus import pullback
from gascompile.shaped.formulas.low_rank import cheapened
from gascompile.shaped.formulas.numeric import Numbers
from gascompile.shaped.formulas.spelling import respelled
from tests.shaped import by_hand
from tests.shaped.unforeseen import (
    CASES,
    COVARIANCE,
    LOADINGS,
    POSITIVE,
    SQUARE,
    VECTOR,
    S,
    catalogued,
    f,
    h,
    home,
    k,
    mu,
    n,
    normals,
    skill,
    y,
)

L, A = parameter("L", shape=(n, k)), parameter("A", shape=(n, n))
b, c = parameter("b", shape=k), parameter("c", low=0)
VALUES = {S: COVARIANCE, A: SQUARE, L: LOADINGS, mu: VECTOR, h: POSITIVE, b: VECTOR[1:], c: 0.7}


@pytest.mark.parametrize(
    ("make", "first", "second"),
    [
        (lambda: a.total(mu + b), "mu has shape (n,)", "b has shape (k,)"),
        (lambda: a.dot(L, mu), "L has shape (n, k)", "mu has shape (n,)"),
        (lambda: a.dot(a.transpose(L), b), "transpose(L) has shape (k, n)", "b has shape (k,)"),
        (lambda: a.quad(b, a.identity(n)), "identity(n) has shape (n, n)", "b has shape (k,)"),
        (lambda: a.solve(S, b), "S has shape (n, n)", "b has shape (k,)"),
        (lambda: a.trace(a.solve(S, A) * mu), "dot(inverse(S), A) has shape (n, n)", "mu has"),
        (lambda: a.stack(mu, b), "mu has shape (n,)", "b has shape (k,)"),
        (lambda: f[home], "f has shape (n,)", "labels of home count teams"),
        (lambda: Model(normals(), {h: state("f", k)}), "h has shape (n,)", "f has shape (k,)"),
        (lambda: Model(normals(), {h: f}, driver=S), "f has shape (n,)", "S has shape (n, n)"),
    ],
)
def test_shapes_that_do_not_match_are_both_named(make, first, second):
    with pytest.raises(DeclarationError, match="shapes do not match") as error:
        make()
    assert first in str(error.value)
    assert second in str(error.value)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: a.logdet(L), "needs a square matrix"),
        (lambda: a.total(mu / mu), "needs a vector or a matrix"),
        (lambda: a.dot(np.eye(2), mu), "Declare a known array with constant"),
        (lambda: mu[1], "cannot be an index"),
        (lambda: a.identity(10**9), "Use a size()"),
        (lambda: state("R", (n, n), "correlation"), "link correlation(R)"),
        (lambda: Model(y * mu, {mu: f}), "Add up its elements with total()"),
        (lambda: Model(normals(), {mu: home * skill[home]}), "the label home as a number"),
        (lambda: Model(normals(), {mu: f}, lags=(2, 1)), "cannot have lags="),
        (lambda: Model(normals(), {mu: f}, pooled=["alpha_g"]), "no coefficient of a vector"),
        (lambda: Model(a.total(observed("y", 0, h, shape=n) * mu), {mu: f}), "a support that"),
        (lambda: catalogued("wishart", regressors=[covariate("x", (n, n))]), "must be symmetric"),
    ],
)
def test_a_faulty_declaration_says_what_to_do(make, message):
    with pytest.raises(DeclarationError, match=re.escape(message)):
        make()


def test_a_new_state_takes_the_shape_and_the_kind_of_its_parameter():
    for name, links, is_covariance in (
        ("cholesky_factor", {"L": "G"}, False),
        ("uncentred_driver", {"R": "correlation(G)"}, True),
    ):
        (G,) = vary(CASES[name]().model, links=links, driver=None).scaling
        assert (G.shape, is_symmetric(G)) == ((n, n), is_covariance)


# Each function, and the same in numpy.
OPERATIONS = [
    (lambda x, z: x + z, np.add),
    (lambda x, z: x * z, np.multiply),
    (lambda x, z: x - 2 * z, lambda x, z: x - 2 * z),
    *[(a.dot, np.matmul)] * 3,
    (a.outer, np.outer),
    (sp.sin, np.sin),
    (a.total, np.sum),
    (a.transpose, np.transpose),
    (a.diag, np.diag),
    (a.trace, np.trace),
    (a.cumsum, np.cumsum),
    (lambda x: a.cumsum(x, reverse=True), lambda x: np.cumsum(x[::-1])[::-1]),
    (lambda x: a.take(x, 0), lambda x: x[0]),
    (a.stack, lambda x, z: np.stack(np.broadcast_arrays(x, z))),
    (a.solve, np.linalg.solve),
    (a.quad, lambda x, z: x @ np.linalg.solve(z, x)),
    (a.logdet, lambda x: np.linalg.slogdet(x)[1]),
    (a.correlation, by_hand.correlation),
]


def random_formulas(seed, count):
    """Each with its value by numpy, where its matrices are well inside the domain."""
    rng, pool = random.Random(seed), [*VALUES.items(), (a.identity(n), np.eye(3))]
    pool += [(c * a.outer(mu, mu) + a.diag(h), 0.7 * np.outer(VECTOR, VECTOR) + np.diag(POSITIVE))]
    pool += [(S * a.outer(h, h), COVARIANCE * np.outer(POSITIVE, POSITIVE))]
    while count:
        function, twin = rng.choice(OPERATIONS)
        is_binary = function is a.stack or getattr(twin, "nin", None) == 2
        is_binary |= function is not sp.sin and _required(function) == 2
        formulas, values = zip(*rng.choices(pool, k=1 + is_binary), strict=True)
        with suppress(DeclarationError):
            shape_of(formula := function(*formulas))
            if function in (a.solve, a.quad, a.logdet, a.correlation):
                matrix = values[function is a.quad]
                if np.linalg.eigvalsh(matrix + matrix.T)[0] < 0.2:
                    continue
            value = np.asarray(twin(*values))
            if len(shape_of(formula)) == value.ndim and sp.count_ops(formula) < 12:
                pool.append((formula, value))
                count -= 1
                yield formula, value


def _required(function):
    return function.__code__.co_argcount - len(function.__defaults__ or ())


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.full)])
def test_random_formulas_have_their_values_and_their_derivatives(seed):
    rng, sizes = np.random.default_rng(seed), {n: 3, k: 2}
    for formula, value in random_formulas(seed, 150):
        at, rewritten = Numbers(VALUES | sizes), cheapened(respelled(formula))
        assert_allclose(at(formula)[0], value, atol=1e-10)
        assert_allclose(at(rewritten, shape_of(formula))[0], value, atol=1e-10)
        if value.ndim == 2 and value.shape[0] == value.shape[1] and is_symmetric(formula):
            assert_allclose(value, value.T, atol=1e-10)
        ways = {s: 1e-6 * rng.normal(size=np.shape(v)) for s, v in VALUES.items()}
        ways[S] += ways[S].T.copy()
        ends = [at.where({s: VALUES[s] + t * d for s, d in ways.items()}) for t in (1, -1)]
        weight = parameter("w", shape=shape_of(formula))
        at = at.where({weight: rng.normal(size=value.shape)})
        for w in (weight, 1):  # a weight that is a scalar takes other paths
            change = (at(w, weight.shape) * (ends[0](formula) - ends[1](formula))).sum() / 2
            found = pullback([(rewritten, w)], VALUES)
            along = sum((at(found[s], s.shape) * d).sum() for s, d in ways.items())
            assert_allclose(along, change, rtol=1e-5, atol=1e-11, err_msg=str(formula))


def test_text_spells_what_python_does():
    known = {s.name: s for s in (*VALUES, n, home, skill)}
    assert parse("quad(mu, S) + f[home] * L[0, 0]", known) == a.quad(mu, S) + skill[home] * L[0, 0]
    assert parse("cumsum(exp(h), reverse=True)", known) == a.cumsum(exp(h), reverse=True)


def test_any_text_with_arrays_is_taken_or_refused_cleanly():
    rng, model = random.Random(0), CASES["seasons"]().model
    names = [*"y mu h f n teams home 0 1 -1 2.5 1e9 True () (n,n) (y<0) score(f) lag(y)".split()]  # noqa: SIM905
    functions = [x for x in a.__all__ if x != "each"] + ["exp", "expect", "score", "Max", "Eq"]

    def text(depth):
        if not depth or rng.random() < 0.25:
            return rng.choice(names[:7] if rng.random() < 0.7 else names)
        x, z = text(depth - 1), text(depth - 1)
        calls = [f"{rng.choice(functions)}({x})", f"{rng.choice(functions)}({x}, {z})"]
        return rng.choice([*calls * 3, f"{x}[{z}]", f"{x}[{z}, 0]", f"{x}[:{z}]", f"({x} * {z})"])

    taken = 0
    for _ in range(300):
        with suppress(DeclarationError):
            variant = vary(model, driver=f"score(f) + {text(2)}")
            assert to_tree(from_tree(to_tree(variant))) == to_tree(variant)
            if (taken := taken + 1) % 15 == 0:
                Derived(variant)
    assert 25 < taken < 250


def test_declarations_survive_trees_and_pickles():
    models = [catalogued(name) for name in ("dcc", "nelson_siegel", "plackett_luce", "matrix_f")]
    for model in [*models, *(make().model for make in list(CASES.values())[::3])]:
        tree = json.loads(json.dumps(to_tree(model)))
        for again in (from_tree(tree), pickle.loads(pickle.dumps(model))):
            assert to_tree(again) == tree
            assert (again.logpdf, again.links) == (model.logpdf, model.links)
        assert repr(model).startswith("Model(")
        assert sp.latex(model.logpdf)


@pytest.mark.parametrize(
    "formula",
    [["Take", "f", 7], ["Take", "y", "n"], ["Total", "y", 9], ["Solve", ["Identity", 4], "y"]],
)
def test_an_edited_tree_cannot_read_outside_an_array(formula):
    tree = copy.deepcopy(to_tree(Model(normals(), {mu: f})))
    with pytest.raises(DeclarationError):
        from_tree(tree | {"driver": {"f": formula}})
