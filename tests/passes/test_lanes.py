"""The vector kernel against the scalar one."""

import ast
import platform
import re
from dataclasses import replace

import numpy as np
import pytest

import gascompile
from gascompile.data.sample import make_sample
from gascompile.estimation.problems import Evaluation, problems_of
from gascompile.runtime.machine_code import assembly


def both_ways(model, returns, scale):
    rng, samples = np.random.default_rng(0), []
    for length in (1, 63, 64, 65, 200, 777, 1000, 30, 129, 500, 2):
        y = scale * returns.to_numpy()[length : 2 * length]
        y[1:][rng.random(length - 1) < 0.1] = np.nan
        samples.append(
            make_sample(model._kernels, y, rng.random(length) if model.covariates else None)
        )
    usual = {
        "omega": 0.02 * scale**2,
        "alpha": 0.05,
        "beta": 0.9,
        "gamma_v": 0.1,
        "mu": 0.05 * scale,
        "nu": 6,
    }
    params = np.array([usual[name] for name in model.parameters]) * rng.uniform(0.9, 1.05, (11, 1))
    params[4, -1] = 1.0  # outside the domain
    problems = problems_of(model._kernels, samples).starting("unconditional")
    return [
        Evaluation(replace(problems, in_lanes=flag), params).run(with_outer=True)
        for flag in (True, False)
    ]


@pytest.mark.parametrize(
    ("changes", "scale"),
    [
        ({}, 1.0),
        ({}, 1e-8),
        ({}, 1e8),
        pytest.param({"links": {"h": "exp(f)"}, "regressors": ["v"]}, 1.0, marks=pytest.mark.full),
    ],
)
def test_ragged_lengths_and_missing_rows(returns, changes, scale):
    model = gascompile.compile("student_t", **changes)
    lanes, scalar = both_ways(model, returns, scale)
    assert "lane_max" in ast.unparse(model._kernels.functions("batch", "given", "outer", True)[-1])
    assert lanes.values[4] == -np.inf
    np.testing.assert_allclose(lanes.values, scalar.values, rtol=1e-12)
    for name in ("gradients", "outers"):
        np.testing.assert_allclose(
            *(np.delete(getattr(at, name), 4, 0) for at in (lanes, scalar)), rtol=1e-8
        )


@pytest.mark.full
@pytest.mark.skipif(platform.machine() != "x86_64", reason="looks for x86 instructions")
@pytest.mark.parametrize(
    ("what", "lanes"), [("outer", True), ("hessian", True), ("hessian", False)]
)
def test_the_step_is_in_packed_instructions(t_gas, what, lanes):
    text = assembly(t_gas._kernels.functions("batch", "given", what, lanes))
    assert re.search(r"divpd", text) and len(re.findall(r"(mul|add|fmadd\d+)pd", text)) > 50
