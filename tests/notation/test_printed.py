"""Printed derivations and limits of models in scalars: short, and true to the kernels."""

import re
from pathlib import Path
from xml.dom.minidom import parseString

import pytest
import sympy as sp
from sympy import exp, log, pi

import gascompile
from gascompile import LimitError, Model, covariate, observed, parameter, state
from gascompile.notation.styles import look
from tests.checks import has_arrays, scalar_catalogue
from tests.notation.checks import (
    assert_derivation_gives_the_kernels,
    assert_fits_a_terminal,
    assert_limit_gives_its_moments,
)
from tests.notation.reader import equations

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "models"
QUICK = {"student_t", "gamma", "skew_normal", "dirichlet", "inar"}
RETURNS = [0.3, -2.0, 1.0, -0.4, 2.0, -3.0, 0.1]
full = pytest.mark.full


def words(shown):
    return " ".join(repr(shown).split())


def assert_printed_truly(model, y=None):
    assert_fits_a_terminal(assert_derivation_gives_the_kernels(model, y))
    try:
        assert_fits_a_terminal(assert_limit_gives_its_moments(model))
    except LimitError:
        assert not model._kernels.derived.has_limit


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=() if x in QUICK else full) for x in scalar_catalogue()]
)
def test_the_catalogue(name):
    assert_printed_truly(gascompile.compile(name))


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("normal", {"leverage": True, "components": 2, "ar": 1}),
        ("poisson", {"implicit": True, "fractional": 4, "lags": (2, 1), "regressors": ["x"]}),
        ("normal", {"links": {"mu": "f"}, "trend": True, "seasonal": 12}),
        pytest.param(
            "gamma", {"links": {"s": "exp(f)", "k": "exp(g)"}, "implicit": True}, marks=full
        ),
        pytest.param(
            "normal", {"links": {"mu": "a + b*lag(y)"}, "scaling": "inverse_sqrt"}, marks=full
        ),
    ],
)
def test_keywords(name, keywords):
    assert_printed_truly(gascompile.compile(name, **keywords))


def test_a_loss_has_no_information():
    model = gascompile.compile(EXAMPLES / "var_es.py")
    printed = assert_derivation_gives_the_kernels(model, RETURNS)
    assert "information" not in printed and "log p" not in printed
    assert equations(printed)["hit[t]"] == "1(y[t] < v[t])"
    assert model.derivation.equations()[0][:2] == ("loss", "loss") and not model.derivation.method


def test_the_limit_by_itos_lemma():
    model = gascompile.compile("student_t", links={"h": "exp(f)"})
    printed = assert_limit_gives_its_moments(model, ito=True)
    assert "dh[t]" in printed and "f[t]" not in printed


def test_it_reads_like_the_paper():
    found = equations(repr(gascompile.compile("skew_normal").derivation))
    assert found["score[t]"] == "z[t]^2 - a z[t] normal_pdf(a z[t])/normal_cdf(a z[t]) - 1"
    assert found["z[t]"] == "(y[t] - mu)/sigma[t]" and found["information"] == "E[score[t]^2]"
    assert found["f[t+1]"] == "omega + alpha s[t] + beta f[t]"
    matrix = "(s_f1[t], s_f2[t], s_f3[t])' = information[t]^-1 (score_f1[t], score_f2[t], score"
    assert matrix in words(gascompile.compile("dirichlet").derivation)


def test_a_year_of_weeks_takes_no_more_lines_than_one_of_months():
    def lines(period):
        model = gascompile.compile("normal", links={"mu": "f"}, trend=True, seasonal=period)
        return repr(model.derivation).count("\n")

    assert lines(12) == lines(52) < 22


def test_the_scaled_score_does_not_take_the_name_of_a_scale():
    derivation = gascompile.compile("gamma").derivation
    assert equations(repr(derivation))["s[t]"] == "exp(f[t])"
    lefts = {left: x for _, left, x in derivation.equations()}
    assert len(lefts) == len(derivation.equations()) and lefts["f'"].has(sp.Symbol("s_f"))


def test_the_update_of_an_implicit_step_with_long_memory_says_so():
    keywords = {"implicit": True, "fractional": 4, "lags": (2, 1), "regressors": ["x"]}
    (update,) = gascompile.compile("poisson", **keywords).derivation.update
    assert {"s_implicit", "s_past", "s_lag1", "x_ahead"} < {s.name for s in update.free_symbols}


def test_symbols_that_could_be_mistaken_are_told_apart():
    y, f, x = observed("y"), state("f"), covariate("oil price %")
    t, df, share, lam, lamda = (parameter(n, low=0) for n in ("t", "df", "pi", "lam", "lambda"))
    h, m = parameter("h", low=0), t + df * x + share + lam - lamda
    model = gascompile.compile(Model(-log(2 * pi * h) / 2 - (y - m) ** 2 / (2 * h), {h: exp(f)}))
    printed, typeset = words(model.derivation), model.derivation.latex()
    assert "f[tau+1]" in printed and "`oil price %`[tau]" in printed and "3.14159" in printed
    assert "d(f[tau])" in words(model.limit())
    assert look("lam") == look("lambda") and r"\mathrm{lam}" in typeset
    assert r"\mathrm{oil\ price\ \%}" in typeset


def assert_well_formed(shown, sheet):
    typeset = shown.latex()
    assert typeset.isascii() and typeset.count("{") == typeset.count("}")
    assert typeset.count(r"\left") == typeset.count(r"\right")
    assert not re.search(r"_\{[^{}]*\}_|\^\{[^{}]*\}\^", typeset)  # no double script
    for left, right in sheet.mathml():
        parseString(re.sub(r"&\w+;", "", f"<p>{left}{right}</p>"))


@pytest.mark.parametrize("name", sorted(QUICK))
def test_latex_and_mathml_are_well_formed(name):
    derivation = gascompile.compile(name).derivation
    assert_well_formed(derivation, derivation._sheet)
    assert r"_{t+1} &= \omega" in derivation.latex() or r",t+1} &= \omega" in derivation.latex()


@full
def test_the_examples_fit_a_terminal():
    """Without the kernels, which the catalogue covers. Three moving correlations take more room."""
    for path in sorted(EXAMPLES.glob("*.py")):
        if not has_arrays(path) and path.stem != "trivariate_normal":
            assert_fits_a_terminal(repr(gascompile.compile(path).derivation))
