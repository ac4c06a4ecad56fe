"""One suite for every catalogue file in scalars, with no special case."""

import ast
import inspect
import re

import numpy as np
import pytest
import sympy as sp
from scipy import optimize

import gascompile
from gascompile.api import model as api
from gascompile.data.arguments import parameter_array
from gascompile.evaluation.conditional import at_one_point
from tests.checks import assert_sound, has_arrays, scalar_catalogue
from tests.references import entries

# One of each kind of derivation; CI runs them all.
REPRESENTATIVE = {"student_t", "skew_normal", "negative_binomial"}
REFERENCE = {entry["name"]: entry for entry in entries("densities")}


def cases(names):
    return [pytest.param(n, marks=() if n in REPRESENTATIVE else pytest.mark.full) for n in names]


def test_the_catalogue_is_large_and_holds_the_reference_densities():
    assert len(gascompile.catalogue()) >= 45
    assert set(REFERENCE) <= set(gascompile.catalogue())


def test_type_checkers_know_which_entries_have_arrays():
    listed = re.search(r"_WithArrays = Literal(\[.*?\])", inspect.getsource(api), re.DOTALL)[1]
    assert ast.literal_eval(listed) == list(filter(has_arrays, gascompile.catalogue()))


@pytest.mark.parametrize("name", cases(scalar_catalogue()))
def test_gradient_draws_and_recovery(name):
    # Its information is a sum of Bessel functions in every row, so fewer rows must do.
    assert_sound(gascompile.compile(name), 400 if name == "zero_inflated_skellam" else 1500)


@pytest.mark.parametrize("name", cases(REFERENCE))
def test_kernels_meet_the_reference(name, shared):
    entry, model = REFERENCE[name], gascompile.compile(name)
    values = {key: parameter["value"] for key, parameter in entry["parameters"].items()}
    ((theta, link),) = model.declaration.links.items()
    (f,) = link.free_symbols
    state = optimize.brentq(sp.lambdify(f, link - values[theta.name]), -9, 9, xtol=1e-15)
    params = {key: value for key, value in values.items() if key in model.parameters}
    x = {key: values[key] for key in model.covariates} or None
    place = list(values).index(theta.name)
    information = entry["information"][place][place] * float(link.diff(f).subs(f, state)) ** 2
    assert model.information(state, params, x)[0, 0] == pytest.approx(information, rel=1e-7)
    array = parameter_array(model._facts, params, density_only=True)
    moments = at_one_point(model._kernels, array, np.array([state]), x).moments()
    for found, expected in zip(moments, (entry["mean"], entry["variance"]), strict=True):
        if expected is None:
            assert not np.isfinite(found[0, 0])
        else:
            assert found[0, 0] == pytest.approx(expected, rel=1e-7, abs=1e-9)
    for y, p in entry["cdf"]:
        assert model.cdf(y, state, params, x) == pytest.approx(p, abs=1e-9)
        if p < 1 - 1e-9:
            assert model.quantile(p * (1 - 1e-11), state, params, x) == pytest.approx(
                y, rel=1e-7, abs=1e-8
            )
