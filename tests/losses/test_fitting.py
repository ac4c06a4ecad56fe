"""Fits of a loss, against loops, differences, known truths and peers."""

import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, signal
from sympy import Abs, Heaviside, Max, Piecewise, exp, log, sqrt

import gascompile
from gascompile import Model, covariate, lag, observed, parameter, state
from tests import references
from tests.losses import by_hand
from tests.losses.by_hand import LEVEL, TRUTHS, simulated

full = pytest.mark.full
NAMES = ["var_es", "caviar", *(pytest.param(n, marks=full) for n in TRUTHS if "moving" in n)]
y, f, g = observed("y"), state("f"), state("g")
q, v, e = parameter("q"), parameter("v"), parameter("e", high=0)
a, b, beta, gamma = map(parameter, ["a", "b", "beta", "gamma"])
HIT = Heaviside(v - y)
FZ0 = -Max(v - y, 0) / (LEVEL * e) + v / e + log(-e) - 1


def with_gaps(values):
    return np.where(np.random.default_rng(1).random(len(values)) < 0.05, np.nan, values)


def assert_exact_gradient(model, data, params, **options):
    """The steps are too short to cross a jump."""
    for name, slope in zip(model.parameters, model.gradient(data, params, **options), strict=True):
        ahead, behind = (
            model.loss(data, params | {name: params[name] + step}, **options)
            for step in (1e-7, -1e-7)
        )
        assert slope == pytest.approx((ahead - behind) / 2e-7, rel=1e-5, abs=1e-7), name


@pytest.mark.parametrize("name", NAMES)
def test_against_a_loop_and_differences(name):
    (step, params, first, _), model = TRUTHS[name], gascompile.compile(name)
    data, initial = with_gaps(simulated(name, 400, 0)), first if name == "caviar" else None
    loss, states = by_hand.run(step, data, first, params)
    table = model.filter(data, params, initial=initial)
    assert table[model.states[0]].to_numpy() == pytest.approx(states[:-1], abs=1e-9)
    assert model.loss(data, params, initial=initial) == pytest.approx(loss, abs=1e-9)
    assert table["loss"].sum() / np.isfinite(data).sum() == pytest.approx(loss, abs=1e-9)
    assert_exact_gradient(model, data, params, initial=initial)


@pytest.mark.parametrize("name", NAMES)
def test_the_truth_is_recovered_in_any_units(name):
    (step, truth, _, _), model = TRUTHS[name], gascompile.compile(name)
    result = model.fit(data := with_gaps(simulated(name, 5000, 2)))
    (first,) = result.initial.values()
    assert result.converged and result.loss < model.loss(data, truth)
    assert result.loss == pytest.approx(by_hand.run(step, data, first, result.params)[0], abs=1e-9)
    assert ((result.params - pd.Series(truth)).abs() < 3.5 * result.std_err).all()
    assert result.std_err["beta"] < 0.05
    other = model.fit(data / 1000)
    in_units_of_y = {"omega", "a", "b", *["alpha"] * (name == "moving_quantile")}
    units = np.array([1000 if p in in_units_of_y else 1 for p in model.parameters])
    assert ((other.params * units - result.params).abs() < 0.01 * result.std_err).all()
    assert (other.std_err * units).to_numpy() == pytest.approx(result.std_err, rel=0.02)


def test_the_score_is_minus_the_slope_of_the_loss():
    model, params = gascompile.compile("var_es"), TRUTHS["var_es"][1]
    shortfall = params["b"] * math.exp(0.2)
    scores = model.score([-3.0, 0.5], 0.2, params)[:, 0]
    assert scores == pytest.approx([-3 / (LEVEL * shortfall) - 1, -1], abs=1e-12)


@pytest.mark.filterwarnings("ignore:The appended rows")
def test_gas_1f_reaches_the_published_loss(shared):
    (entry,) = (x for x in references.entries("large_models") if x["name"] == "gas1f_var_es")
    returns = gascompile.read(shared / "data" / "sp500_1990_2016.csv")
    result = gascompile.compile("var_es").fit(returns[:2525])
    assert result.converged and result.loss <= entry["mean_loss"]["in_sample"]
    later = result.append(returns[2525:]).filtered["loss"][2525:].mean()
    assert later == pytest.approx(entry["mean_loss"]["out_of_sample"], abs=0.01)


def test_a_guess_is_never_lost():
    model, data = gascompile.compile("var_es"), simulated("var_es", 1500, 3)
    longer = model.fit(data, starts=5)
    assert model.fit(data, guess=longer.params).loss <= longer.loss
    assert model.fit(data, fixed=longer.params).loss == pytest.approx(longer.loss, abs=1e-12)


@full
def test_a_requirement_holds_the_search():
    data = simulated("moving_quantile", 3000, 3)
    result = gascompile.compile("moving_quantile", require="beta <= 0.8").fit(data)
    assert 0.75 < result.params["beta"] <= 0.8
    assert result.loss > gascompile.compile("moving_quantile").fit(data).loss


def test_a_quantile_regression_equals_statsmodels():
    rng, x = np.random.default_rng(4), covariate("x")
    column = rng.normal(size=3000)
    data = 1 + 0.5 * column + rng.standard_t(5, 3000)
    loss = (Abs(y - q) + (2 * parameter("tau") - 1) * (y - q)) / 2
    model = gascompile.compile(Model(loss=loss, links={q: f + b * x}))
    result = model.fit(data, x=column, fixed={"alpha": 0, "beta": 0, "tau": 0.25})
    peer = sm.QuantReg(data, sm.add_constant(column)).fit(0.25, p_tol=1e-10, max_iter=5000)
    assert result.params[["omega", "b"]].to_numpy() == pytest.approx(peer.params, abs=1e-3)
    assert result.std_err[["omega", "b"]].to_numpy() == pytest.approx(peer.bse, rel=0.15)
    assert "Below q0.25" in result.summary().overview


@full
def test_squared_error_is_the_normal_likelihood():
    m, h, data = parameter("m"), parameter("h", low=0), simulated("moving_expectile", 1500, 5)
    ours = gascompile.compile(Model(loss=(y - m) ** 2 / 2, links={m: f})).fit(data)
    density = Model(-log(2 * math.pi * h) / 2 - (y - m) ** 2 / (2 * h), links={m: f})
    theirs = gascompile.compile(density).fit(data)
    assert 2 * ours.loss == pytest.approx(theirs.params["h"], rel=1e-7)
    assert ((ours.params - theirs.params[:3]).abs() < 1e-3 * ours.std_err).all()
    assert ours.std_err.to_numpy() == pytest.approx(theirs.std_err[:3], rel=0.15)


@full
def test_lags_regressors_and_a_scaling_against_a_loop():
    loss = Piecewise(((y - q) ** 2 / 2, Abs(y - q) < 1), (Abs(y - q) - 0.5, True))
    declared = Model(
        loss=loss, links={q: f + b * lag(y)}, scaling=exp(-(f**2)), lags=(2, 1), regressors=["x"]
    )
    model, column = gascompile.compile(declared), np.random.default_rng(6).normal(size=600)
    data = with_gaps(simulated("moving_expectile", 600, 6) + 0.3 * column)
    p = {"omega": 0.1, "alpha": 0.2, "alpha2": -0.1, "beta": 0.8, "gamma_x": 0.1, "b": 0.2}
    now, before, past, losses = 0.3, 0.0, data[0], []
    for value, ahead in zip(data[1:], [*column[2:], 0.0], strict=True):
        error, s = value - now - p["b"] * past, 0.0
        if not math.isnan(value):
            losses.append(error**2 / 2 if abs(error) < 1 else abs(error) - 0.5)
            s, past = np.clip(error, -1, 1) * math.exp(-(now**2)), value
        now = p["omega"] + p["alpha"] * s + p["alpha2"] * before + p["beta"] * now
        now, before = now + p["gamma_x"] * ahead, s
    assert model.loss(data, p, column, 0.3) == pytest.approx(np.mean(losses), abs=1e-9)
    assert_exact_gradient(model, data, p, x=column)
    result = model.fit(data, x=column)
    assert result.converged and abs(model.gradient(data, result.params, column)).max() < 1e-4
    assert any("y_lag1" in note for note in result.notes)


@full
def test_a_first_state_from_the_sample_follows_the_constants(returns):
    """In GARCH-FZ the state is in the hundreds, and a and b take it to the units of y."""
    links = {v: a * sqrt(f), e: b * sqrt(f)}
    model = gascompile.compile(
        Model(loss=FZ0, links=links, update={f: 1 + beta * f + gamma * y**2})
    )
    result = model.fit(data := returns[:2500])
    assert result.converged and result.loss == pytest.approx(model.loss(data, result.params), 1e-12)
    start, first = data[:100].to_numpy(), result.filtered.iloc[0]

    def static_loss(factor):
        return by_hand.fz0(start, factor * first["v"], factor * first["e"]).mean()

    assert static_loss(1) <= min(static_loss(0.999), static_loss(1.001))

    def loss_at(p):
        shocks = np.append((first["v"] / p[0]) ** 2, 1 + p[3] * data.to_numpy()[:-1] ** 2)
        scale = np.sqrt(signal.lfilter([1], [1, -p[2]], shocks))
        return by_hand.fz0(data.to_numpy(), p[0] * scale, p[1] * scale).mean()

    peer = optimize.minimize(loss_at, [-0.17, -0.22, 0.92, 7], method="Nelder-Mead", tol=1e-8)
    assert result.loss == pytest.approx(peer.fun, abs=1e-5)
    # The first return is a rise, so that row's loss has no lower bound.
    spike = model.fit(
        data, fixed={**result.params.drop("a"), "initial_f": 1e-40}, initial="estimate"
    )
    assert any("no lower bound" in note for note in spike.notes)


@full
def test_two_factors_reach_the_published_loss(shared):
    (entry,) = (x for x in references.entries("large_models") if x["name"] == "gas1f_var_es")
    w = [parameter(f"w{i}") for i in range(8)]
    of_v, of_e = -v * (HIT - LEVEL), HIT * y / LEVEL - e
    update = {
        f: w[0] + w[1] * f + w[2] * of_v + w[3] * of_e,
        g: w[4] + w[5] * g + w[6] * of_v + w[7] * of_e,
    }
    model = gascompile.compile(Model(loss=FZ0, links={v: f, e: g}, update=update))
    result = model.fit(gascompile.read(shared / "data" / "sp500_1990_2016.csv")[:2525])
    assert result.converged and result.loss <= entry["other_published"]["gas2f"]["in_sample"]


@full
def test_intervals_cover_where_the_update_jumps():
    model, truth = gascompile.compile("moving_quantile"), pd.Series(TRUTHS["moving_quantile"][1])
    fits = [model.fit(simulated("moving_quantile", 1500, seed)) for seed in range(80)]
    ratios = np.array([(fit.params - truth) / fit.std_err for fit in fits])
    assert (np.abs(ratios) < 1.96).mean() > 0.92 and np.nanmedian(np.abs(ratios)) > 0.3
