"""The search for a long-run state does a bounded amount of work."""

import math

import numpy as np
import pytest
from scipy import optimize
from sympy import exp, log, pi, tanh

from gascompile import Model, observed, parameter, programs, state
from gascompile.backends.support import definitions, needed
from gascompile.derivation.derived import derive
from gascompile.ir.interpreter import interpret


def long_run(omega):
    """The search for a root of omega + exp(-f**2) - tanh(f)**2, and its trials."""
    y, h, f = observed("y"), parameter("h", low=0), state("f")
    update = f + parameter("omega") + exp(-(f**2)) - tanh(f) ** 2
    model = Model(-log(2 * pi * h) / 2 - y**2 / (2 * h), {h: exp(f)}, update={f: update})
    residuals = programs.long_run(derive(model)).body[0].value.detail
    scope, trials, first = (
        {"math": math, "np": np, "njit": lambda **_: lambda f: f},
        [],
        np.empty(1),
    )
    exec("\n".join(definitions()[name].source for name in needed(["find_root"])), scope)

    def counted(*arguments):
        trials.append(interpret(residuals, *arguments))

    with np.errstate(all="ignore"):
        scope["find_root"](counted, np.array([omega]), np.zeros(0), first, np.zeros((1, 1)))
    return first[0], len(trials)


def test_a_root_is_found():
    root = optimize.brentq(lambda f: 0.2 + np.exp(-(f**2)) - np.tanh(f) ** 2, 0, 3)
    assert long_run(0.2)[0] == pytest.approx(root)


def test_a_search_with_no_root_ends_early():
    first, trials = long_run(-1.5)
    assert np.isnan(first) and trials < 1200
