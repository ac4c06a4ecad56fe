"""The printed derivation: its text, read back with numpy alone, gives the kernels' numbers."""

import re
from pathlib import Path
from xml.dom.minidom import parseString

import numpy as np
import pytest
import sympy as sp
from scipy.special import gammaln

import gascompile
from gascompile import Model, covariate, observed, parameter, size, state
from gascompile.arrays import dot, outer, quad, solve, total, trace, transpose
from gascompile.shaped.fitting.filtering import numbers_of
from gascompile.shaped.printing.notation import latex, text

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "models"
FUNCTIONS = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "tanh", "sum")},
    "loggamma": gammaln,
    "logdet": lambda a: np.linalg.slogdet(a)[1],
    "tr": np.trace,
    "pinv": np.linalg.pinv,
    "diag": lambda a: np.diag(a[:, 0]) if a.shape[1] == 1 else np.diag(a)[:, None],
    "correlation": lambda a: a / np.sqrt(np.outer(np.diag(a), np.diag(a))),
    "I": lambda n: np.eye(int(n)),
    "ones": lambda n: np.ones((int(n), 1)),
    "range": lambda n: np.arange(n)[:, None],
    "stack": lambda *rows: np.hstack(rows).T,
}


class Reader:
    """Products go from left to right. Unmarked operations refuse to work element by element."""

    def __init__(self, formula, values):
        self.tokens = [*re.findall(r"\w+\(?|\.[*/^]|\^-1|\S", formula), ""]
        self.values = values
        self.value = self.sum()
        assert self.tokens == [""]

    def takes(self, *marks):
        return self.tokens.pop(0) if self.tokens[0] in marks else None

    def sum(self):
        found = -self.product() if self.takes("-") else self.product()
        while mark := self.takes("+", "-"):
            found = found + (1 if mark == "+" else -1) * self.product()
        return found

    def product(self):
        a = self.power()
        while self.tokens[0] not in ("+", "-", ")", ",", ""):
            mark, b = self.takes(".*", "./", "/"), self.power()
            assert mark != "/" or not np.ndim(b)
            if mark is None and np.ndim(a) and np.ndim(b):
                a = (a @ b).item() if (a @ b).size == 1 else a @ b
            else:
                a = a / b if mark in ("/", "./") else a * b
        return a

    def power(self):
        a = self.atom()
        while mark := self.takes("'", "^-1", "^", ".^"):
            assert mark != "^" or not np.ndim(a)
            a = a.T if mark == "'" else np.linalg.inv(a) if mark == "^-1" else a ** self.atom()
        return a

    def atom(self):
        token = self.tokens.pop(0)
        if not token.endswith("("):
            return float(token) if token.isdigit() else self.values(token)
        arguments = [self.sum()]
        while self.takes(","):
            arguments.append(self.sum())
        assert self.takes(")")
        return arguments[0] if token == "(" else FUNCTIONS[token[:-1]](*arguments)


def read_back(derivation, given):
    """A function that gives the value of each left side in the printed text."""
    printed = re.sub(r"\n +", " ", repr(derivation).split("\n\n")[0])
    rows = {a.strip(): b for a, _, b in (line.partition(" = ") for line in printed.split("\n"))}
    given = {"pi": np.pi} | {k: v[:, None] if np.ndim(v) == 1 else v for k, v in given.items()}

    def value(name):
        return given[name] if name in given else Reader(rows[name], value).value

    return value, list(rows)


def draw(symbol, rng, n):
    shape = [int(k) if k.is_Integer else n for k in symbol.shape]
    if len(shape) == 2:
        root = rng.normal(size=(n, 20))
        return root @ root.T / 20 if symbol.role != "constant" else rng.random(shape) / n
    return 8.5 if symbol.name in ("nu", "k") else rng.uniform(0.3, 0.9, shape or None)


@pytest.mark.parametrize(
    "name", ["multivariate_t", "wishart", "nelson_siegel", "equicorrelation.py", "spatial_lag.py"]
)
def test_the_printed_formulas_give_the_numbers_of_the_kernels(name):
    kernels = gascompile.compile(EXAMPLES / name if "." in name else name)._kernels
    signature, rng, n = kernels.signature, np.random.default_rng(1), 4
    symbols = (*signature.parameters, *signature.constants, *signature.states)
    given = {s.name: draw(s, rng, n) for s in symbols} | {"n": n}
    y, states = draw(signature.observations[0], rng, n), [f.name for f in signature.states]
    changes = {f"d{f}": draw(f, rng, n) - 0.5 for f in signature.states}
    asked = ["term", *(f"score.{f}" for f in states)]
    row = {"y": y[None], "_seen": np.ones(1), "_rows": 1}
    first = {f: np.array(given[f], ndmin=1) for f in states}
    found = kernels.run(("filter", "whole", *asked), given | row | first)
    matrix = kernels.derived.information(signature.states[0]).matrix
    information = numbers_of(signature, given)(matrix)[0]

    derivation = gascompile.compile(EXAMPLES / name if "." in name else name).derivation
    value, lefts = read_back(derivation, given | changes | {"y": y, "information": information})
    assert value("log p(y)") == pytest.approx(found["term"][0], rel=1e-11)
    for f in states:
        score = value(f"score_{f}" if len(states) > 1 else "score")
        np.testing.assert_allclose(np.ravel(score), found[f"score.{f}"].ravel(), rtol=1e-9)
        np.testing.assert_allclose(np.ravel(value(f"{f}[t+1]")), found[f].ravel(), rtol=1e-9)
    (form,) = (left for left in lefts if left.startswith("information("))
    change = np.concatenate([np.ravel(x) for x in changes.values()])
    assert value(form) == pytest.approx(change @ information @ change, rel=1e-9)
    assert derivation.closed_form and list(derivation.score) == list(derivation.update) == states

    assert max(map(len, repr(derivation).split("\n"))) <= 160
    assert not re.search(r"\b_\w", repr(derivation))
    typeset = derivation.latex()
    assert typeset.count("{") == typeset.count("}")
    assert typeset.count(r"\left(") == typeset.count(r"\right)")
    for left, right in derivation.mathml():
        parseString(re.sub(r"&\w+;", "", f"<math>{left}{right}</math>"))


def test_it_reads_like_the_paper():
    printed = re.sub(" +", " ", repr(gascompile.compile("multivariate_t").derivation))
    assert "\nz = (y - mu) ./ sqrt(h)\nq = z' R^-1 z\n" in printed.split("where")[1]
    assert re.search(r"Q\[t\+1\] = omega_Q \+ alpha_Q \(w (\w+) \1' - Q\) \+ beta_Q Q\n", printed)
    assert printed.count("R^-1 z") == 2  # in q, and named once


def test_products_are_told_apart():
    n = size("n")
    a, b = (parameter(name, shape=n) for name in "ab")
    A, B = (parameter(name, shape=(n, n)) for name in "AB")
    for formula, plain, typeset in [
        (a * dot(A, b), "a .* (A b)", r"a \odot \left(A \, b\right)"),
        (dot(A, a * b), "A (a .* b)", r"A \, \left(a \odot b\right)"),
        (dot(a, A) / b, "(A' a) ./ b", r"\left({A}^{\top} \, a\right) \oslash b"),
        (outer(a, b) / 2, "a b'/2", r"\frac{1}{2} \, a \, {b}^{\top}"),
        (A**2 - transpose(B), "A.^2 - B'", r"{A}^{\odot 2} - {B}^{\top}"),
        (quad(a, A) * b, "(a' A^-1 a) b", r"\left({a}^{\top} \, {A}^{-1} \, a\right) \, b"),
        (solve(A, a + b), "A^-1 (a + b)", r"{A}^{-1} \, \left(a + b\right)"),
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
    more = {"omega": 0.1, "alpha": 0.2, "beta": 0.3, "gamma_vix": 0.4, "vix_ahead": 5.0}
    value, _ = read_back(derivation, given | more)
    np.testing.assert_allclose(value("information[f]"), np.diag([1 / 35, 1 / 48]))
    np.testing.assert_allclose(value("f[t+1]")[:, 0], [0.8, 0.9])
