"""What a compiled model must share with its numpy twin."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from gascompile.language.symbols import kind_of
from tests.shaped.interpreted import filtered

GAPS = {1: [0], 2: [0, -1], 3: slice(None)}  # the elements that are missing, by row


def arguments(case, run):
    """y, params, x and initial."""
    y = run.y if case.signature.observations[0].shape else run.y[:, 0]
    return y, case.params, run.x or None, case.first


def assert_same_filter(model, case, run):
    table = model.filter(*arguments(case, run))
    assert_allclose(table["loglik"], run.terms, atol=1e-7)
    for f in case.signature.states:
        path = np.array(table[f.name]).reshape(len(table), -1)
        wanted = run.path[f.name].reshape(len(table), -1)
        if kind_of(f) == "covariance":  # each pair is listed once, in either triangle
            triangle = np.triu_indices(len(case.first[f.name]))
            path, wanted = np.sort(path), np.sort(run.path[f.name][:, *triangle])
        assert_allclose(path, wanted, atol=1e-7)


def assert_exact_gradient(model, case, run):
    """Along a few directions, each of which moves every parameter."""
    y, params, x, first = arguments(case, run)
    gradient, rng = model.gradient(y, params, x, first), np.random.default_rng(0)
    filter = model._inputs.filter(y, x, params)
    flat = pd.Series(model._inputs.likelihood(filter, params, first)[1], gradient.index)
    for d in 1e-6 * rng.normal(size=(3, len(flat))):
        change = model.loglik(y, flat + d, x, first) - model.loglik(y, flat - d, x, first)
        assert_allclose(gradient @ d, change / 2, rtol=1e-5, atol=1e-12)


def assert_same_formulas(derived, case, run):
    terms, path = filtered(derived, case.params | case.constants | case.first, run.y, run.x)
    assert_allclose(terms, run.terms, atol=1e-7)
    for name, states in path.items():
        assert_allclose(states, run.path[name], atol=1e-7)
