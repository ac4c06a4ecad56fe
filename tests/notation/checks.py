"""That what is printed for a model in scalars gives the numbers of its kernels."""

import re
from functools import partial

import numpy as np
import pandas as pd
import sympy as sp

from gascompile.algebra.evaluate import evaluate
from gascompile.algebra.nodes import symbols_of
from gascompile.algebra.probes import probe_values
from gascompile.language.declaration import with_role
from tests.notation.reader import Page, rule

ROWS = 7
assert_allclose = partial(np.testing.assert_allclose, equal_nan=False)


def assert_fits_a_terminal(printed, most=3000):
    assert len(printed) <= most and max(map(len, printed.split("\n"))) <= 160
    assert not re.search(r"\b_\w|inverse_scaling|Piecewise|\*\*", printed)


def point(model, given):
    """Parameters, covariates and first states, all different."""
    rng = np.random.default_rng(3)
    declared = probe_values(with_role(model.declaration, "parameter"))
    params = {name: rng.uniform(0.01, 0.04) for name in model.parameters}
    params |= {name: rng.uniform(0.7, 0.9) for name in params if re.match("beta(_|$)", name)}
    params |= {s.name: float(x[0]) for s, x in declared.items() if s.name in params}
    params |= {name: 9.5 + i for i, name in enumerate(params) if re.fullmatch(r"nu\d?", name)}
    x = pd.DataFrame({name: rng.integers(4, 12, ROWS) + 0.0 for name in model.covariates})
    first = {f: rng.uniform(0.3, 0.5) for f in model.states}
    return params | given, x if model.covariates else None, first


def grid_for(model):
    observations = with_role(model.declaration, "observed")

    def grid(row):
        def number(formula):
            values = {
                s: row(f"{s.source}[t-{s.steps}]" if s.source else f"{s}[t]")
                for s in symbols_of(formula)
            }
            return float(evaluate(formula, values))

        axes = []
        for y in observations:
            low, high, atoms = number(y.low), number(y.high), list(map(number, y.atoms_at))
            if y.discrete:
                points = np.arange(max(low, -60), min(high, 60 if observations[1:] else 150) + 1)
                axes.append((points, np.ones(len(points))))
            else:
                points, weights = rule(low, high, 300 if observations[1:] else 40_000)
                inside = ~np.isin(points, atoms)
                axes.append(
                    (np.r_[points[inside], atoms], np.r_[weights[inside], np.ones(len(atoms))])
                )
        points, weights = (np.meshgrid(*x) for x in zip(*axes, strict=True))
        return {y.name: x.ravel() for y, x in zip(observations, points, strict=True)}, np.prod(
            weights, 0
        ).ravel()

    return grid


def tolerance(printed):
    """The reader's own quadrature is plain."""
    return (
        2e-5 if re.search(r"\bE\[|Var\([^d]|Cov\([^d]|integral", printed.split("\n\n")[0]) else 1e-9
    )


def assert_derivation_gives_the_kernels(model, y=None, **given):
    printed, (params, x, first) = repr(model.derivation), point(model, given)
    if y is None:
        y = model.simulate(params, ROWS, rng=4, x=x, initial=first)[list(model.observations)]
    y = pd.DataFrame(np.array(y), columns=model.observations)
    path, data = model.filter(y, params, x, first), y.join(x) if model.covariates else y
    start = model._kernels.derived.recursion.conditioning_rows
    series = {name: list(data[name]) for name in data} | {
        f: [first[f]] * (start + 1) for f in first
    }
    page, close = Page(printed, params, series, grid_for(model)), {"rtol": tolerance(printed)}
    page.start, close["atol"] = start, close["rtol"] / 10
    for t in range(start, ROWS - 1):
        row = page.row(t)
        if page.density:
            assert_allclose(row(page.density), path["loglik"][t], **close)
        else:
            assert_allclose(row("loss[t]"), path["loss"][t], **close)
        for f in model.states:
            series[f].append(row(page.rights[f"{f}[t+1]"]))
            assert_allclose(series[f][-1], path[f][t + 1], **close, err_msg=f)
    own = [f.name for f in with_role(model.declaration, "state")]
    at = (
        {f: series[f][t] for f in model.states},
        params,
        {name: data[name][t] for name in model.covariates},
    )
    lags = model._kernels.derived.dynamics.lags
    at[2].update({s.name: data[s.source.name][t - s.steps] for s in lags})
    names = [f"score_{f}" for f in own] if own[1:] else ["score"]
    scores = [row(name + "[t]") if name in page.named else 0 for name in names]
    assert_allclose(scores, model.score(y.iloc[t], *at[:2], at[2] or None)[: len(own)], **close)
    if page.density:
        found = (
            [[row.entry(f, g) for g in own] for f in own] if own[1:] else [[row.of("information")]]
        )
        assert_allclose(
            found, model.information(*at[:2], at[2] or None)[: len(own), : len(own)], **close
        )
    return printed


def assert_limit_gives_its_moments(model, ito=False, **given):
    """Those from which the kernel of the Euler step is compiled."""
    sde, moments = model.limit().ito() if ito else model.limit(), model._kernels.derived.moments
    printed, (params, x, first) = repr(sde), point(model, given)
    links, states = moments.dynamics.model.links, moments.dynamics.states
    for condition in moments.conditions:  # tails light enough for a variance
        held = {s: params.get(s.name, 1) for s in condition.free_symbols}
        params |= {} if condition.subs(held) else {s.name: params[s.name] + 8 for s in held}
    values = params | first | ({} if x is None else dict(x.iloc[0]))

    def number(formula):
        formula = sp.S(formula).xreplace(links)
        return float(evaluate(formula, {s: values[s.name] for s in symbols_of(formula)}))

    drift = np.array(list(map(number, moments.drift)))
    covariance = np.array([list(map(number, row)) for row in moments.covariance.tolist()])
    series = {name: [value] for name, value in values.items() if name not in params}
    if ito:
        sums, slopes = len(moments.sums), sp.Matrix(list(links.values())).jacobian(states)
        bends = [np.vectorize(number)(sp.hessian(link, states)) for link in links.values()]
        jacobian = np.eye(sums + len(links), len(drift))
        jacobian[sums:, sums:] = np.vectorize(number)(slopes)
        drift = (
            jacobian @ drift
            + np.r_[np.zeros(sums), [np.sum(b * covariance[sums:, sums:]) / 2 for b in bends]]
        )
        covariance = jacobian @ covariance @ jacobian.T
        series |= {
            s.name: [number(s)] for s in links if not re.search(rf"\n  {s}\[t\] +=", printed)
        }
    rates = {
        k.replace("beta", "theta", 1): 1 - v for k, v in params.items() if k.startswith("beta")
    }
    page = Page(printed, rates | params, series, grid_for(model))
    steps = sorted(set(re.findall(r"\bd[WM]\w+", printed)))
    rights = list(page.rights.values())[: len(drift)]

    def weights(step, formulas):
        row = page.row(0).where(**{s: float(s == step) for s in ("dt", *steps)})
        return np.array([row(formula) for formula in formulas])

    shocks = np.diag([float(step.startswith("dW")) for step in steps])
    whole = re.findall(r"dM\w+", page.rights.get("dM[t]", ""))
    for left, right in page.rights.items():
        if left.startswith(("Var(", "Cov(")):
            names = [whole if x == "dM" else [x] for x in re.findall(r"dM\w*", left)]
            a, b = ([steps.index(x) for x in group] for group in (names[0], names[-1]))
            shocks[np.ix_(a, b)] = block = np.atleast_2d(weights("dt", [right])[0])
            shocks[np.ix_(b, a)] = block.T
    factor, close = np.array([weights(step, rights) for step in steps]).T, tolerance(printed)
    assert_allclose(weights("dt", rights), drift, rtol=close, atol=close / 10)
    scale = np.sqrt(np.outer(*[np.diag(covariance)] * 2)) + 1e-300
    assert_allclose(factor @ shocks @ factor.T / scale, covariance / scale, atol=10 * close)
    if law := re.search(
        r"positive: \w+\((.*)\)", " ".join(printed.split()).replace("conditions", "")
    ):
        values |= rates
        expected = _stationary_law(
            model.limit(), drift[-1], covariance[-1, -1], *first.values(), values
        )
        assert_allclose(page.row(0)(f"({law[1]})")[0], expected, rtol=10 * close)
    else:
        assert ito or sde.stationary_law is None
    return printed


def _stationary_law(limit, drift, variance, f, values):
    """Its parameters, from df = (omega - theta f) dt + sqrt(c f^power) dW."""
    (state,) = (s for s in limit.drift[-1].free_symbols if s.name == limit.variables[-1])
    theta = -limit.drift[-1].diff(state)
    theta = float(theta.subs({s: values[s.name] for s in theta.free_symbols}))
    omega, family = drift + theta * f, limit.stationary_law.func.__name__
    c = variance / f ** ("Normal", "Gamma", "InverseGamma").index(family)
    return {
        "Normal": (omega / theta, c / (2 * theta)),
        "Gamma": (2 * omega / c, c / (2 * theta)),
        "InverseGamma": (1 + 2 * theta / c, 2 * omega / c),
    }[family]
