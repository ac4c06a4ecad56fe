"""Limits in symbols and in numbers."""

from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import gascompile
from gascompile import LimitError
from tests.references import by_name, declared, entries

MODELS = Path(__file__).resolve().parents[2] / "examples" / "models"
R, CHI = "(nu/(nu+3))", "(nu*(nu+1)/((nu-2)*(nu+3)))"
Z2 = "2**(2/nu)*gamma(3/nu)/gamma(1/nu)"
# density, links, the mean and variance of y, the information, and the slope of the mean
TABLE = [
    ("normal", {"h": "f"}, "mu", "f", "1/(2*f**2)", "0"),
    ("student_t", {"h": "f"}, "mu", "f", f"{R}/(2*f**2)", "0"),
    ("student_t", {"h": "exp(2*f)"}, "mu", "exp(2*f)", f"2*{R}", "0"),
    ("student_t", {"mu": "f"}, "f", "h", f"{CHI}/h", "1"),
    ("ged", {"sigma": "sqrt(f)"}, "mu", f"{Z2}*f", "nu/(4*f**2)", "0"),
    ("ged", {"sigma": "exp(f)"}, "mu", f"{Z2}*exp(2*f)", "nu", "0"),
    ("poisson", {"m": "f"}, "f", "f", "1/f", "1"),
    ("poisson", {"m": "exp(f)"}, "exp(f)", "exp(f)", "exp(f)", "exp(f)"),
    ("gamma", {"s": "f/k"}, "f", "f**2/k", "k/f**2", "1"),
    ("gamma", {"s": "exp(f)/k"}, "exp(f)", "exp(2*f)/k", "k", "exp(f)"),
]


def assert_identical(found, expected):
    """As functions of positive symbols, with nu above 2."""
    names = {
        name: sp.Symbol(name, positive=True)
        for name in sorted({*"fhk", *map(str, found.free_symbols)})
    }
    names |= {"nu": 2 + sp.Symbol("excess", positive=True)} if "nu" in names else {}
    plain = found.xreplace({s: names[s.name] for s in found.free_symbols})
    assert sp.simplify(plain - sp.Matrix(sp.sympify(expected, names))).is_zero_matrix


@pytest.mark.parametrize(
    ("scaling", "power"),
    [
        ("inverse", "-1"),
        *(
            pytest.param(*p, marks=pytest.mark.full)
            for p in (("inverse_sqrt", "-1/2"), ("unit", "0"))
        ),
    ],
)
@pytest.mark.parametrize(("name", "links", "mean", "variance", "information", "slope"), TABLE)
def test_closed_forms(name, links, mean, variance, information, slope, scaling, power):
    limit = gascompile.compile(name, links=links, scaling=scaling).limit()
    gain = f"alpha*({information})**({power})"
    assert limit.variables == ("x", "f")
    assert_identical(limit.drift, f"[{mean}, omega - theta*f]")
    covariance = f"[[{variance}, {gain}*{slope}], [{gain}*{slope}, ({gain})**2*{information}]]"
    assert_identical(limit.covariance, covariance)
    assert_identical(limit.diffusion * limit.diffusion.T, covariance)


def test_t_garch_needs_a_fourth_moment(t_garch):
    limit = t_garch.limit()
    assert_identical(limit.covariance, "[[f, 0], [0, 2*alpha**2*f**2*(nu-1)/(nu-4)]]")
    assert list(map(str, limit.conditions)) == ["nu > 4"]
    with pytest.raises(LimitError, match="nu > 4"):
        t_garch.diffusion({"omega": 0.1, "alpha": 0.1, "beta": 0.9, "mu": 0, "nu": 3.5})


def test_gjr_keeps_its_leverage_and_its_names():
    update = "w + (a + g*Piecewise((1, y < mu), (0, True)))*(y - mu)**2 + p*f"
    limit = gascompile.compile("normal", update={"f": update}, parameters=list("wagp")).limit()
    assert_identical(limit.drift, "[mu, w - (1 - a - g/2 - p)*f]")
    k = "-g*sqrt(2/pi)*f**(3/2)"
    assert_identical(limit.covariance, f"[[f, {k}], [{k}, (2*a**2 + 2*a*g + 5*g**2/4)*f**2]]")


def test_ito_and_the_stationary_law():
    limit = gascompile.compile("normal", links={"h": "exp(f)"}).limit()
    assert_identical(limit.ito().drift, "[mu, h*(omega - theta*log(h) + alpha**2)]")
    assert str(limit.stationary_law) == "Normal(omega/theta, alpha**2/theta)"
    assert r"\mathrm{d}W_{2,t}" in limit.latex() and "dW2" in repr(limit)


def test_without_a_variance_only_the_states_have_a_limit():
    limit = gascompile.compile("cauchy").limit()
    assert limit.variables == ("f",) and "no variance" in str(limit.conditions)
    model, params = (
        gascompile.compile("student_t_scale"),
        {"omega": 0, "alpha": 0.1, "beta": 0.9, "mu": 0},
    )
    assert model.diffusion({**params, "nu": 1.5}).variables == ("f",)
    assert model.diffusion({**params, "nu": 2.5}).variables == ("x", "f")


def test_a_numerical_expectation_is_a_named_constant():
    limit = gascompile.compile("birnbaum_saunders").limit()
    assert limit.constants and all(value.has(sp.Integral) for value in limit.constants.values())
    assert set(limit.constants) <= limit.covariance.free_symbols | limit.drift.free_symbols


def test_where_there_is_no_limit_it_says_why():
    with pytest.raises(LimitError, match="Markov"):
        gascompile.compile("normal", lags=(2, 1)).limit()
    with pytest.raises(LimitError, match="never become small"):
        gascompile.compile(MODELS / "trend_seasonal.py").limit()
    with pytest.raises(LimitError, match="no mean"):
        gascompile.compile("cauchy", driver="y**2").limit()
    assert gascompile.compile(MODELS / "robust_local_level.py").limit().drift[1] == 0


@pytest.mark.full
@pytest.mark.parametrize("entry", entries("limits"), ids=by_name)
def test_the_reference_limits(entry):
    model = gascompile.compile(declared(entry))
    sde = model.diffusion(entry["params"])
    assert list(sde.variables) == entry["variables"]
    np.testing.assert_allclose(sde.drift(entry["f"]), entry["drift"], rtol=1e-7, atol=1e-10)
    np.testing.assert_allclose(
        sde.covariance(entry["f"]), entry["covariance"], rtol=1e-7, atol=1e-10
    )
    paths = sde.simulate(1e-4, 1e-4, 40_000, entry["f"], rng=0)
    steps = np.diff(np.concatenate([paths.x, paths.states], axis=2), axis=1)[:, 0] / 1e-2
    spread = np.sqrt(np.diag(entry["covariance"]))
    assert (np.abs(np.cov(steps.T) - entry["covariance"]) <= 0.03 * np.outer(spread, spread)).all()
