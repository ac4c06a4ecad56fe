"""Faults in a declaration, and the parsers of formulas and of trees."""

import json
import pickle
import random
from contextlib import suppress

import numpy as np
import pytest
from scipy import stats
from sympy import Abs, Eq, Piecewise, binomial, cos, exp, floor, log, oo, pi, sin, sqrt, tanh

import gascompile
from gascompile import DeclarationError, Model, covariate, observed, parameter, score, state
from gascompile.language.catalogue import locate
from gascompile.language.loading import load_declaration
from gascompile.language.trees import from_tree, to_tree
from gascompile.language.variants import vary

y, h, f, g = observed("y"), parameter("h", low=0), state("f"), state("g")
p = parameter("p", low=0, high=1)
NORMAL = -log(2 * pi * h) / 2 - y**2 / (2 * h)
SOURCE = locate("student_t").read_text()


def declared(name):
    return load_declaration(locate(name), locate(name).read_bytes())


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (SOURCE + "\nx = (", "syntax error"),
        (SOURCE.replace("model =", "other ="), "no `model`"),
        (SOURCE.replace('parameter("mu")', '__import__("sympy").Symbol("mu")'), "mu"),
        (SOURCE.replace("links={h: f}", 'links={parameter("k"): f}'), "no such parameter"),
        (SOURCE.replace("- loggamma(nu / 2)", ""), "mass"),
    ],
)
def test_a_faulty_file_gets_one_message_and_writes_nothing(cli, tmp_path, source, cause):
    (tmp_path / "mine.py").write_text(source)
    done = cli("mine.py")
    assert done.exit_code == 1
    assert "mine.py" in done.stderr and cause in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert not (tmp_path / "generated").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"update": {g: g + score(f)}}, "g"),
        ({"update": {"k": f}}, "no state"),
        ({"scaling": "invers"}, "inverse_sqrt"),
        ({"lags": (0, 1)}, "two whole numbers"),
    ],
)
def test_faulty_dynamics(arguments, cause):
    with pytest.raises(DeclarationError, match=cause):
        Model(NORMAL, {h: exp(f)}, **arguments)


count = observed("y", low=0, high=h, discrete=True)
BINOMIAL = log(binomial(h, count)) + count * log(p) + (h - count) * log(1 - p)
positive = observed("y", low=0)


@pytest.mark.parametrize(
    ("logpdf", "links", "cause"),
    [
        (NORMAL, {h: -exp(f)}, r"never lies in the domain of h.*such as exp\(f\)"),
        (NORMAL, {h: -(f**2)}, "never lies in the domain"),
        (NORMAL, {h: tanh(f) - 1}, "never lies in the domain"),
        (NORMAL, {h: sqrt(-1 - f**2)}, "never lies in the domain"),
        (BINOMIAL, {p: 1 + exp(f)}, r"domain of p, \(0, 1\)"),
        (NORMAL, {h: 1 + floor(f) ** 2}, "information of f is zero"),
        (NORMAL, {h: sin(f) ** 2 + cos(f) ** 2}, "information of f is zero"),
        (NORMAL + log(p**2 + 2 * p + 1) - 2 * log(p + 1), {p: f}, "zero at every state"),
        (-sqrt(Abs(y - h)) - log(4), {h: f}, "information of f is infinite"),
        (BINOMIAL, {h: exp(f)}, "integer"),
        (Piecewise((-log(h), positive < h), (-oo, True)), {h: exp(f)}, "depends on h, which moves"),
        (log(Piecewise((1 / h, positive < h), (0, True))), {h: f}, "depends on h, which moves"),
    ],
)
def test_faulty_mathematics(logpdf, links, cause):
    with pytest.raises(DeclarationError, match=cause):
        gascompile.compile(Model(logpdf, links))


@pytest.mark.parametrize(
    "link", [f - 1000, 1e-9 - f**2, Piecewise((exp(f), Eq(covariate("x"), 1)), (1, True))]
)
def test_a_link_may_be_valid_in_few_places(link):
    assert gascompile.compile(Model(NORMAL, {h: link})).derivation.score[0] != 0


def test_the_bound_of_a_count_is_never_a_fraction():
    model = gascompile.compile(Model(BINOMIAL, {p: 1 / (1 + exp(-f))}))
    counts, params = np.tile([1.0, 2, 4, 1], 25), {"omega": 0, "alpha": 0, "beta": 1}
    with pytest.raises(gascompile.DataError, match="h bounds a count"):
        model.fit(counts)
    with pytest.raises(gascompile.DataError, match="h bounds a count"):
        model.loglik(counts, {**params, "h": 7.5}, initial=0)
    expected = stats.binom.logpmf(counts, 8, 2 / 8).sum()
    assert model.loglik(counts, {**params, "h": 8}) == pytest.approx(expected)


def test_too_many_states_are_refused_at_once():
    with pytest.raises(DeclarationError, match="40"):
        Model(NORMAL, {h: exp(sum(state(f"f{i}") for i in range(41)))})


def test_a_misspelt_name_lists_the_valid_ones():
    with pytest.raises(DeclarationError, match=r"Did you mean student_t.*weibull"):
        gascompile.compile("studnet_t")


def test_every_declaration_survives_its_tree():
    for name in gascompile.catalogue():
        tree = to_tree(declared(name))
        assert to_tree(from_tree(json.loads(json.dumps(tree)))) == tree, name


def test_a_model_is_frozen_and_survives_a_pickle():
    model = vary(
        declared("student_t"),
        links={"mu": "m + b * lag(y)", "h": "exp(v)"},
        parameters=["b", "k"],
        scaling={"m": "h", "v": "unit"},
        driver={"v": "abs(score(v)) - expect(abs(score(v))) + t_cdf(y, nu)"},
        update={"m": "m + k * score(m)"},
        lags=(2, 1),
        regressors=["vix"],
        require=["alpha_v + beta_v < 1"],
    )
    for original in (model, declared("dirichlet"), declared("double_poisson")):
        assert to_tree(pickle.loads(pickle.dumps(original))) == to_tree(original)
    for change in (lambda: setattr(model, "lags", (1, 1)), lambda: delattr(model, "lags")):
        with pytest.raises(AttributeError, match="cannot change"):
            change()


def test_a_formula_runs_no_code(tmp_path):
    with pytest.raises(DeclarationError):
        vary(declared("normal"), driver=f"open({str(tmp_path / 'made')!r}, 'w')")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gamma(y < f)", "Piecewise"),
        ("(y < mu)*y", "Piecewise"),
        ("2**(1 < 0)", "Piecewise"),
        ("polygamma(nu, f)", "whole number"),
        ("y*acos(pi)", "no real number"),
        ("y*erfinv(2)", "no real number"),
        ("y**1000", "within 100"),
        ("1000**1000", "digits"),
    ],
)
def test_a_formula_that_misuses_a_function(text, cause):
    with pytest.raises(DeclarationError, match=cause):
        gascompile.compile("student_t", driver=text)


def test_any_formula_is_taken_or_refused_cleanly():
    rng, model, taken = random.Random(0), declared("student_t"), 0
    words = [
        *[
            "y",
            "h",
            "f",
            "nu",
            "exp(",
            "log(",
            "score(",
            "lag(",
            "Piecewise(",
            "(",
            ")",
            ")",
            ",",
            "+",
            "-",
            "*",
            "/",
            "**",
            "^",
            "<",
            "0",
            "1",
            "2.5",
            "1e999",
            ".",
            "[",
            "'",
        ],
        " ",
    ]
    for _ in range(1500):
        with suppress(DeclarationError):
            vary(model, driver="".join(rng.choices(words, k=rng.randint(1, 7))))
            taken += 1
    assert 0 < taken < 1500
