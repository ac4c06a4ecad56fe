"""Exact Hessians against differences of the exact gradient, through the default first state."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gascompile
from gascompile.data.sample import make_sample
from gascompile.estimation.estimate import make_setup
from tests.checks import covariates_for, ordinary_parameters, scalar_catalogue

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "models"
VARIANTS = {
    "lags and a regressor": {"lags": (2, 2), "regressors": ["v"]},
    "two states": {"links": {"mu": "m", "h": "exp(v)"}},
    "a long-run mean that is a root": {"driver": "tanh(y - mu)**2 - 0.3", "links": {"h": "exp(f)"}},
}


def problem_for(model, y, x, initial=None):
    setup = make_setup(model._kernels, initial=initial)
    return setup.problem_of(make_sample(model._kernels, y, x))


def assert_meets_differences(lower, problem, point, tolerance=2e-6):
    """Five-point differences. Each cell is measured against the two diagonal cells."""
    steps = np.diag(1e-4 * np.maximum(np.abs(point), 0.01))
    gradients = [problem.at(point + i * steps).run().gradients for i in (-2, -1, 1, 2)]
    expected = np.tensordot([1, -8, 8, -1], gradients, 1) / (12 * steps.diagonal()[:, None])
    sizes = np.sqrt(np.abs(expected.diagonal()) + 1e-6)
    assert np.isfinite(expected).all()
    assert np.abs(np.tril(lower - expected) / np.outer(sizes, sizes)).max() < tolerance


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in ("student_t", "poisson") else pytest.mark.full)
        for name in scalar_catalogue()
    ],
)
def test_the_catalogue(name):
    model = gascompile.compile(name)
    params, x = ordinary_parameters(model), covariates_for(model, 60)
    y = model.simulate(params, 60, rng=1, x=x)[list(model.observations)]
    problem, point = problem_for(model, y, x), np.array(list(params.values()))
    if not model._facts.search.smooth:
        assert problem.second_order == "none"
    elif problem.second_order == "product":
        assert_meets_differences(problem.at([point]).hessian_by_products(), problem, point)
    else:
        assert problem.second_order == "hessian"
        assert_meets_differences(problem.at([point]).run_hessians().hessians[0], problem, point)


@pytest.mark.parametrize("initial", [None, "estimate", "sample"])
@pytest.mark.parametrize(
    "variant",
    [pytest.param(v, marks=() if v.startswith("lags") else pytest.mark.full) for v in VARIANTS],
)
def test_each_way_to_a_hessian_under_each_first_state(returns, variant, initial):
    model = gascompile.compile("student_t", **VARIANTS[variant])
    y = returns.to_numpy()[:90].copy()
    y[[5, 40]] = np.nan if model._facts.update.allows_missing else 0.5
    problem = problem_for(model, y, covariates_for(model, 90), initial)
    usual = {"omega": 0.05, "beta": 0.7, "beta_m": 0.6, "beta_v": 0.9, "nu": 6.0}
    point = [usual.get(name, 0.04) for name in model.parameters]
    point = np.array(point + [0.8] * len(model.states) * (initial == "estimate"))
    whole = problem.at([point]).run_hessians().hessians[0]
    assert_meets_differences(whole, problem, point)
    in_lanes = replace(problem, in_lanes=True).at([point] * 3).run_hessians().hessians[2]
    for other in (in_lanes, problem.at([point]).hessian_by_products()):
        np.testing.assert_allclose(np.tril(other), np.tril(whole), rtol=1e-8, atol=1e-9)


@pytest.mark.full
def test_a_model_with_many_parameters_takes_products():
    model = gascompile.compile(EXAMPLES / "five_dimensional_t.py")
    y = np.random.default_rng(0).standard_t(6, (300, 5))
    point = 0.97 * model.fit(y).params.clip(upper=30).to_numpy() + 0.001
    problem = problem_for(model, y[:40], None)
    assert problem.second_order == "product"
    assert_meets_differences(problem.at([point]).hessian_by_products(), problem, point)
