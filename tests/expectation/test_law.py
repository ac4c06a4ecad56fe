"""The expectation engine, with no generated code: against the reference file and known laws."""

import numpy as np
import pytest
import sympy as sp

from gascompile import DeclarationError, observed, parameter
from gascompile.algebra.evaluate import evaluate
from gascompile.expectation.law import Law
from tests.expectation.densities import declare, declare_entry
from tests.references import by_name, entries

T = (
    "loggamma((nu+1)/2) - loggamma(nu/2) - log(pi*nu)/2 - log(s) - (nu+1)/2*log(1 + "
    "(y-m)**2/(nu*s**2))"
)


def law_of(text, moving, support=(None, None), discrete=False, normalize=False, **domains):
    logpdf, y, names = declare(text, support, discrete, **domains)
    return Law(logpdf, [y], {names[moving]: names[moving]}, normalize), names


@pytest.mark.full
@pytest.mark.parametrize("entry", entries("densities"), ids=by_name)
def test_the_whole_information_matrix_meets_the_reference(entry):
    logpdf, y, names = declare_entry(entry)
    values = {names[name]: p["value"] for name, p in entry["parameters"].items()}
    real = [(i, s) for i, s in enumerate(values) if entry["information"][i][i] is not None]
    law = Law(logpdf, [y], {real[0][1]: real[0][1]})
    for i, a in real:
        for j, b in real[: [s for _, s in real].index(a) + 1]:
            found = float(evaluate(law.information(a, b).value, values))
            assert found == pytest.approx(entry["information"][i][j], rel=1e-7, abs=1e-9), (a, b)


def test_closed_forms_are_those_of_the_textbook():
    law, n = law_of(T, "s", m=(), s=(0,), nu=(0,))
    nu, s, y = n["nu"], n["s"], n["y"]
    assert law.information(s, s).value == 2 * nu / (s**2 * (nu + 3))
    assert law.information(n["m"], n["m"]).value == (nu + 1) / (s**2 * (nu + 3))
    assert law.covariance(y, y).conditions == (nu > 2,)
    assert law.expect((y - n["m"]) ** 4).conditions == (nu > 4,)


def test_the_spelling_of_a_density_does_not_matter():
    pdf = (
        "log(gamma((nu+1)/2) / gamma(nu/2) / sqrt(pi*nu*s**2) * (1 + ((y-m)/s)**2/nu)**(-(nu+1)/2))"
    )
    law, n = law_of(pdf, "s", m=(), s=(0,), nu=(0,))
    assert law.information(n["s"], n["s"]).value == 2 * n["nu"] / (n["s"] ** 2 * (n["nu"] + 3))


def test_a_cauchy_has_no_mean():
    law, n = law_of("-log(pi*s) - log(1 + y**2/s**2)", "s", s=(0,))
    assert not law.expect(n["y"]).exists


def test_a_removable_pole_has_its_limit():
    law, n = law_of("log(a*b) + (a-1)*log(y) + (b-1)*log(1 - y**a)", "a", (0, 1), a=(0,), b=(0,))
    information = law.information(n["a"], n["a"]).value
    at = [float(evaluate(information, {n["a"]: 1.5, n["b"]: b})) for b in (1.99, 2.0, 2.01)]
    assert at[1] == pytest.approx((at[0] + at[2]) / 2, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "support", "discrete", "message"),
    [
        ("-log(s) - y**2/(2*s**2)", (None, None), False, "mass 2.506628"),
        ("y*log(s) - 2*s - loggamma(y+1)", (0, None), True, "not 1"),
        ("s - y", ("s", None), False, "which moves"),
        ("-log(s) + log(1 - y/(2*s))", (0, None), False, "not real"),
        ("Piecewise((-log(s), y < s), (-1000 - y, True))", (0, None), False, "mean 0"),
    ],
)
def test_a_faulty_density_is_refused(text, support, discrete, message):
    with pytest.raises(DeclarationError, match=message):
        law_of(text, "s", support, discrete, s=(0,))


def test_normalize_finds_the_constant():
    law, n = law_of("-y**4/s**4", "s", normalize=True, s=(0,))
    height = float(evaluate(law.logpdf, {n["y"]: 0.0, n["s"]: 2.0}))
    assert np.exp(-height) == pytest.approx(4 * float(sp.gamma(sp.Rational(5, 4))))
    assert sp.simplify(law.information(n["s"], n["s"]).value - 4 / n["s"] ** 2) == 0


def test_the_information_of_a_bivariate_t_correlation():
    a, b, rho, nu = observed("a"), observed("b"), parameter("rho", -1, 1), parameter("nu", 2)
    q = (a**2 - 2 * rho * a * b + b**2) / (1 - rho**2)
    logpdf = sp.log(nu / (2 * sp.pi * (nu - 2))) - sp.log(1 - rho**2) / 2
    law = Law(logpdf - (nu + 2) / 2 * sp.log(1 + q / (nu - 2)), [a, b], {rho: rho})
    expected = (2 + nu * (1 + rho**2)) / ((nu + 4) * (1 - rho**2) ** 2)
    assert sp.simplify(law.information(rho, rho).value - expected) == 0
    assert sp.simplify(law.covariance(a, b).value - rho) == 0
