"""`named`, and the names of a declaration file's variables."""

import importlib
import pickle

import numpy as np
import pytest
from sympy import exp, log, pi, sqrt

import gascompile
from gascompile import DeclarationError, Model, named, observed, parameter, score, state
from gascompile.language.trees import to_tree
from gascompile.language.variants import vary
from tests.notation.checks import assert_derivation_gives_the_kernels
from tests.notation.reader import equations

PARAMS = {"omega": 0.01, "alpha": 0.1, "beta": 0.9, "mu": 0.2}
Y = np.random.default_rng(0).normal(size=30)


def normal(name=None):
    y, mu, sigma, f = observed("y"), parameter("mu"), parameter("sigma", low=0), state("f")
    z = named(name, (y - mu) / sigma) if name else (y - mu) / sigma
    return -log(2 * pi) / 2 - log(sigma) - z**2 / 2, {sigma: exp(f)}


def test_it_is_the_formula_and_keeps_its_name():
    y, mu = observed("y"), parameter("mu")
    assert named("e", y - mu) == y - mu
    model = gascompile.compile(Model(*normal("z")))
    found = equations(assert_derivation_gives_the_kernels(model))
    assert found["z[t]"] == "(y[t] - mu)/sigma[t]" and found["score[t]"] == "z[t]^2 - 1"
    assert r"z_{t} &= \frac{y_{t} - \mu}{\sigma_{t}}" in model.derivation.latex()


def test_a_name_changes_no_number():
    with_name, without = (gascompile.compile(Model(*normal(x))) for x in ("z", None))
    assert with_name.filter(Y, PARAMS).equals(without.filter(Y, PARAMS))
    assert with_name.derivation.score == without.derivation.score


def test_a_name_serves_the_models_in_its_symbols_and_no_others():
    logpdf, links = normal("z")
    first = Model(logpdf, links)
    gascompile.compile(first, scaling="unit").declaration  # noqa: B018 (declares the symbols again)
    related = Model(logpdf, links, scaling="unit")
    copies = pickle.loads(pickle.dumps(first)), vary(first, lags=(2, 1))
    assert all(list(model._names) == ["z"] for model in (first, related, *copies))
    assert not gascompile.compile("normal").declaration._names
    assert "names" not in to_tree(Model(*normal()))


def test_a_variant_drops_the_names_of_symbols_that_it_lacks():
    variant = vary(Model(*normal("z")), logpdf="-log(2*pi)/2 - log(sigma) - y**2/(2*sigma**2)")
    assert not variant._names


def test_a_name_that_is_taken_gains_a_number():
    y, mu, h, f = observed("y"), parameter("mu"), parameter("h", low=0), state("f")
    e, twin, c = named("mu", y - mu), named("s", sqrt(h)), named("s", log(2 * pi) / 2)
    driver = named("u", score(f)) + e
    model = Model(-c - log(twin) - e**2 / (2 * h), {h: exp(f)}, driver=driver)
    found = equations(assert_derivation_gives_the_kernels(gascompile.compile(model)))
    assert found["mu2[t]"] == "y[t] - mu" and found["s_2"] == "log(2 pi)/2" and "u[t]" in found


@pytest.mark.parametrize(
    ("name", "formula", "message"),
    [("two words", pi, "is no name"), (pi, "z", "is no name"), ("z", "y - mu", "was given a str")],
)
def test_misuse(name, formula, message):
    with pytest.raises(DeclarationError, match=message):
        named(name, formula)


def test_a_files_variables_are_names_and_reach_the_generated_code(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(
        "from sympy import Symbol, exp, log, pi\n"
        "from gascompile import Model, named, observed, parameter, state\n"
        "y, mu, sigma = observed('y'), parameter('mu'), parameter('sigma', low=0)\n"
        "z, _hidden, stray, level = (y - mu) / sigma, log(sigma), Symbol('q') + y, 0.05\n"
        "half = named('c', log(2 * pi) / 2)\n"
        "for power in (1, 2):\n"
        "    last = z**power\n"
        "logpdf = -half - _hidden - last / 2\n"
        "model = Model(logpdf, links={sigma: exp(state('f'))})\n"
    )
    model = gascompile.compile(tmp_path / "mine.py")
    assert list(model.declaration._names) == ["c", "z"]
    (tmp_path / "named_package").mkdir()
    for name, source in (files := model._kernels.package()).items():
        (tmp_path / "named_package" / name).write_text(source)
    assert "        z = (y_t - mu) / sigma\n" in files["filtering.py"]
    assert "z[t] = (y[t] - mu)/sigma[t]" in files["likelihood.py"]
    monkeypatch.syspath_prepend(tmp_path)
    states = importlib.import_module("named_package").filter(Y, list(PARAMS.values()))
    np.testing.assert_allclose(states[:-1, 0], model.filter(Y, PARAMS)["f"], rtol=1e-13)
