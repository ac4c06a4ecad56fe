"""The search for a long-run state does a bounded amount of work."""

import numpy as np
import pytest
from scipy import optimize
from sympy import exp, log, pi, tanh

from gascompile import Model, observed, parameter, state
from gascompile.compiler.program import Program


def long_run(omega):
    """The generated search for a root of omega + exp(-f**2) - tanh(f)**2, and its trials."""
    y, h, f = observed("y"), parameter("h", low=0), state("f")
    update = f + parameter("omega") + exp(-(f**2)) - tanh(f) ** 2
    model = Model(-log(2 * pi * h) / 2 - y**2 / (2 * h), {h: exp(f)}, update={f: update})
    scope, trials, first = {}, [], np.empty(1)
    exec(Program(model).source("_inputs").replace("@njit", "# @njit"), scope)
    gaps = scope["_gaps"]
    scope["_gaps"] = lambda *args: trials.append(1) or gaps(*args)
    with np.errstate(all="ignore"):
        scope["_long_run"](np.array([omega]), np.zeros(1), first, np.zeros((1, 1)))
    return first[0], len(trials)


def test_a_root_is_found():
    root = optimize.brentq(lambda f: 0.2 + np.exp(-(f**2)) - np.tanh(f) ** 2, 0, 3)
    assert long_run(0.2)[0] == pytest.approx(root)


def test_a_search_with_no_root_ends_early():
    first, trials = long_run(-1.5)
    assert np.isnan(first) and trials < 1200
