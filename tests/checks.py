"""Checks that any compiled model must pass, whatever its density and dynamics."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

from gascompile.algebra.probes import probe_values
from gascompile.evaluation.conditional import Conditional
from gascompile.language.catalogue import catalogue, locate
from gascompile.language.declaration import with_role
from gascompile.language.loading import load_declaration


@cache
def has_arrays(model):
    """Of a catalogue name or a path, without deriving it."""
    return load_declaration(locate(model), locate(model).read_bytes()).is_shaped


def scalar_catalogue():
    """tests/shaped has the rest."""
    return [name for name in catalogue() if not has_arrays(name)]


def covariates_for(model, n):
    """Whole numbers, which suit trials and exposures as well as regressors."""
    values = np.random.default_rng(5).integers(4, 12, (n, len(model.covariates)))
    return (
        pd.DataFrame(values.astype(float), columns=model.covariates) if model.covariates else None
    )


def ordinary_parameters(model, level=0.4):
    """A persistent standard recursion around `level`, with the density's probe values."""
    declared = with_role(model.declaration, "parameter")
    params = {
        s.name: float(v[0]) for s, v in probe_values(declared).items() if s.name in model.parameters
    }
    lags = {s.name: 3.0 for s in with_role(model.declaration, "lag")}
    x = {**(covariates_for(model, 1).iloc[0] if model.covariates else {}), **lags} or None
    information = np.diag(model.information(level, params, x=x))
    for c, size in zip(model._facts.update.recursions, information, strict=True):
        omega, alpha, beta = (model.parameters[j] for j in (c.omega, c.alphas[0], c.betas[0]))
        gain = 0.1 * min(1.0, 3 * np.sqrt(size))
        params |= {omega: 0.1 * level, alpha: gain * size ** (c.power - 1), beta: 0.9}
    return {name: params[name] for name in model.parameters}


def assert_exact_gradient(model, y, params, **options):
    """Against five-point differences, in units of each parameter's own size."""
    gradient = model.gradient(y, params, **options)
    for name, slope in zip(model.parameters, gradient, strict=True):
        step = 2e-5 * (abs(params[name]) or 0.05)
        values = [
            model.loglik(y, {**params, name: params[name] + i * step}, **options)
            for i in (-2, -1, 1, 2)
        ]
        difference = np.dot([1, -8, 8, -1], values) / (12 * step)
        assert abs(slope - difference) < 1e-6 * abs(difference) + 1e-11 / step, name


def assert_draws_follow_the_cdf(model, params, drawn, x):
    rows = np.zeros((len(drawn) + 1, 0)) if x is None else np.vstack([x, x[:1]])
    values = np.array([params[name] for name in model.parameters])
    y, layout = drawn[list(model.observations)].to_numpy(), model._facts.layout
    past = [np.roll(y[:, column], steps) for column, steps in layout.past]
    carried = np.column_stack([drawn[list(model.states)], *past])
    law = Conditional(model._kernels, values, carried, rows)
    for pit in law.pit(y, np.random.default_rng(1).random(y.shape)).T:
        assert stats.kstest(pit, "uniform").pvalue > 1e-4


def assert_recovers(model, params, y, x):
    """The fit beats the truth, by no more than chance allows."""
    result = model.fit(y, x=x)
    ratio = 2 * (result.loglikelihood - model.loglik(y, params, x=x))
    assert result.converged
    assert -1e-6 < ratio < stats.chi2.isf(1e-4, len(params))


def assert_sound(model, n=1500):
    params, x = ordinary_parameters(model), covariates_for(model, n)
    drawn = model.simulate(params, n, rng=3, x=x)
    y = drawn[list(model.observations)]
    assert_exact_gradient(model, y[:150], params, x=None if x is None else x[:150])
    assert_draws_follow_the_cdf(model, params, drawn, x)
    assert_recovers(model, params, y, x)
