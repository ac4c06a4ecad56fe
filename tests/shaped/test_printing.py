"""The printed derivation: its text, read back with numpy alone, gives the kernels' numbers."""

import re
from pathlib import Path
from xml.dom.minidom import parseString

import numpy as np
import pytest
import sympy as sp

import gascompile
from gascompile import Model, covariate, observed, parameter, size, state
from gascompile.arrays import dot, outer, quad, solve, total, trace, transpose
from gascompile.language.symbols import kind_of
from gascompile.shaped.fitting.filtering import numbers_of
from gascompile.shaped.printing.notation import latex, text
from tests.checks import has_arrays
from tests.notation.checks import assert_fits_a_terminal
from tests.notation.reader import Page

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "models"


def read_back(derivation, given):
    """The page of the printed text, at these values."""
    values = {k: v[:, None] if np.ndim(v) == 1 else v for k, v in given.items()}
    return Page(repr(derivation), values, {}, first=0)


def draw(symbol, rng, n):
    shape = [int(k) if k.is_Integer else n for k in symbol.shape]
    if kind_of(symbol) == "ranking":
        return rng.permutation(n) + 1.0
    if symbol.levels or symbol.discrete:  # different teams, and a result
        return float(symbol.name.endswith(("1", "home", "y", "goals")) and symbol.name != "away")
    if len(shape) == 2:
        root = rng.normal(size=(n, 20))
        return root @ root.T / 20 if symbol.role != "constant" else rng.random(shape) / n
    found = rng.uniform(0.3, 0.9, shape or None) + 8 * (symbol.name in ("nu", "k"))
    return found - found.mean() if kind_of(symbol) == "zero_sum" else found


QUICK = ["multivariate_t", "wishart", "nelson_siegel", "equicorrelation.py", "spatial_lag.py"]
OTHERS = [*filter(has_arrays, gascompile.catalogue()), "football.py", "realized_wishart.py"]


@pytest.mark.parametrize(
    "name", [*QUICK, *(pytest.param(x, marks=pytest.mark.full) for x in OTHERS if x not in QUICK)]
)
def test_the_printed_formulas_give_the_numbers_of_the_kernels(name):
    model = gascompile.compile(EXAMPLES / name if "." in name else name)
    kernels, derivation = model._kernels, model.derivation
    signature, rng, n = kernels.signature, np.random.default_rng(1), 4
    symbols = (*signature.parameters, *signature.constants, *signature.states)
    given = {s.name: draw(s, rng, n) for s in symbols} | {s.name: n for s in signature.sizes}
    data = {s.name: draw(s, rng, n) for s in (*signature.observations, *signature.covariates)}
    states = [f.name for f in signature.states]
    changes = {f"d{f}": draw(f, rng, n) - 0.5 for f in signature.states}
    asked = ["term", *(f"score.{f}" for f in states)]
    rows = {k: np.array([x, x] if k not in model.observations else [x]) for k, x in data.items()}
    first = {f: np.array(given[f], ndmin=1) for f in states}
    arguments = given | rows | first | {"_seen": np.ones(1), "_rows": 1}
    found = kernels.run(("filter", "whole", *asked), arguments)

    page = read_back(derivation, given | data | changes | {"n": n})
    row, forms = page.row(0), {}
    for left in [left for left in page.rights if left.startswith("information")]:
        owners = re.findall(r"\bd(\w+)", left) or [left.removeprefix("information_")[0]]
        group = kernels.derived.information(signature.states[states.index(owners[0])])
        matrix = numbers_of(signature, given | data)(group.matrix)[0]
        change = np.concatenate([np.ravel(changes[f"d{f}"]) for f in owners])
        forms[left] = change @ matrix @ change if "(" in left else matrix
        page.given[re.match(r"\w+", left)[0]] = matrix
    for left, expected in forms.items():
        np.testing.assert_allclose(row(page.rights[left]), expected, rtol=1e-9)
    assert bool(forms) == derivation.closed_form
    assert row(page.density) == pytest.approx(found["term"][0], rel=1e-11)
    for f in states:
        score = row.of(f"score_{f}" if len(states) > 1 else "score")
        np.testing.assert_allclose(np.ravel(score), found[f"score.{f}"].ravel(), 1e-9, 1e-14)
        np.testing.assert_allclose(np.ravel(row(page.rights[f"{f}[t+1]"])), found[f].ravel(), 1e-9)
    assert list(derivation.score) == list(derivation.update) == states

    assert_fits_a_terminal(repr(derivation))
    typeset = derivation.latex()
    assert typeset.count("{") == typeset.count("}")
    assert typeset.count(r"\left(") == typeset.count(r"\right)")
    for left, right in derivation.mathml():
        parseString(re.sub(r"&\w+;", "", f"<math>{left}{right}</math>"))


def test_it_reads_like_the_paper():
    printed = re.sub(" +", " ", repr(gascompile.compile("multivariate_t").derivation))
    assert "\n z[t] = (y[t] - mu) ./ sqrt(h[t])\n q[t] = z[t]' R[t]^-1 z[t]\n" in printed
    update = r"Q\[t\+1\] = omega_Q \+ alpha_Q \(w\[t\] (\S+) \1' - Q\[t\]\) \+ beta_Q Q\[t\]\n"
    assert re.search(update, printed)
    assert printed.count("R[t]^-1 z[t]") == 2  # in q, and named once


def test_a_limit_has_its_indices_as_subscripts():
    limit = gascompile.compile("wishart").limit()
    assert "k (C[t][i,l] C[t][j,m] + C[t][i,m] C[t][j,l]) dt" in repr(limit)
    assert r"C_{i,l,t} \, C_{j,m,t}" in limit.latex()


def test_products_are_told_apart():
    n = size("n")
    a, b = (parameter(name, shape=n) for name in "ab")
    A, B = (parameter(name, shape=(n, n)) for name in "AB")
    for formula, plain, typeset in [
        (a * dot(A, b), "a .* (A b)", r"a \odot \left(A \, b\right)"),
        (dot(A, a * b), "A (a .* b)", r"A \, \left(a \odot b\right)"),
        (dot(a, A) / b, "(A' a) ./ b", r"\left(A^{\top} \, a\right) \oslash b"),
        (outer(a, b) / 2, "a b'/2", r"\frac{1}{2} \, a \, b^{\top}"),
        (A**2 - transpose(B), "A.^2 - B'", r"A^{\odot 2} - B^{\top}"),
        (quad(a, A) * b, "(a' A^-1 a) b", r"\left(a^{\top} \, A^{-1} \, a\right) \, b"),
        (solve(A, a + b), "A^-1 (a + b)", r"A^{-1} \, \left(a + b\right)"),
        (trace(A), "tr(A)", r"\operatorname{tr}\left(A\right)"),
    ]:
        assert (text(formula), latex(formula)) == (plain, typeset)


def test_an_unknown_information_is_said_to_be_so():
    derivation = gascompile.compile("plackett_luce").derivation
    assert derivation.information == {"f": None} and not derivation.closed_form
    assert "not known for this density: information[f]" in repr(derivation)
    assert "not known" in derivation.latex()


def test_invented_names_avoid_the_users_and_regressors_are_ahead():
    n = size("n")
    y, f, m = observed("y", shape=n), state("f", shape=n), parameter("m", shape=n)
    s, z, e = (parameter(name, low=0, shape=n) for name in "sze")
    logpdf = total(-sp.log(2 * sp.pi * s * z) / 2 - (y - m - e) ** 2 / (2 * s * z))
    model = Model(logpdf, links={m: f}, regressors=[covariate("vix")])
    derivation = gascompile.compile(model).derivation
    lefts = [left for _, left, _ in derivation.equations()]
    assert len(set(lefts)) == len(lefts) and not {"s", "z", "e"} & set(lefts)
    given = dict(zip("yfsze", np.arange(1.0, 11).reshape(5, 2), strict=True))
    more = {
        "omega": 0.1,
        "alpha": 0.2,
        "beta": 0.3,
        "gamma_vix": 0.4,
    }
    page = read_back(derivation, given | more)
    page.series["vix"] = [0.0, 5.0]
    np.testing.assert_allclose(page.row(0).of("information"), np.diag([1 / 35, 1 / 48]))
    np.testing.assert_allclose(page.row(0)(page.rights["f[t+1]"])[:, 0], [0.8, 0.9])
