"""Quasi approximate maximum likelihood: what it recovers, and in which units."""

import numpy as np
import pandas as pd
import pytest

import gascompile
from gascompile import DataError, LimitError

STEP = 1 / 252


def test_qaml_recovers_a_diffusion(garch):
    path = garch.sde({"omega": 0.2, "theta": 2.0, "alpha": 1.0, "mu": 0.0}).simulate(
        100, 1e-4, rng=0, keep=20
    )
    found = gascompile.qaml(np.diff(path.x[0, :, 0]), 0.002, "normal", fixed={"mu": 0})
    assert found.params["kappa"] == pytest.approx(2**0.5, rel=0.1)
    assert np.corrcoef(found.variance, path.states[0, :-1, 0])[0, 1] > 0.8


@pytest.mark.parametrize("unit", [0.01, 0.08, 1])
def test_kappa_is_the_same_in_any_units(returns, unit):
    params = gascompile.qaml(returns * unit, STEP, "student_t_scale").params
    # The log variance is twice the state, whose scaled score has the variance (nu + 3) / (2 nu).
    assert params["kappa"] == pytest.approx(params["alpha"] * np.sqrt(2 + 6 / params["nu"]))
    assert params["kappa"] == pytest.approx(2.19, abs=0.005)


def test_a_constant_mean_is_per_unit_of_time(returns, fitted):
    params, daily = gascompile.qaml(returns, STEP).params, fitted.params
    kappa = daily["alpha"] * np.sqrt(252 * (2 + 6 / daily["nu"]))
    expected = [252**2 * daily["omega"], 252 * daily["mu"], kappa]
    assert params[["omega", "mu", "kappa"]].tolist() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("driver", [None, pytest.param("y", marks=pytest.mark.full)])
def test_a_moving_mean_has_the_coefficients_of_theorem_5_1(driver):
    d, theta, a, variance, h = 1.0, 2.0, 8.0, 0.04, 0.01
    rng, mean, y, means = np.random.default_rng(0), d / theta, [], []
    for error in rng.normal(0, np.sqrt(variance * h), 40_000):
        means.append(mean)
        y.append(mean * h + error)
        mean += (d - theta * mean) * h + a * h * (error / h)  # a_h = h a, and the scaled score
    changes = {"driver": driver} if driver else {}
    found = gascompile.qaml(y, h, gascompile.compile("normal", links={"mu": "f"}, **changes))
    # With y itself as the driver, alpha times its mean is part of the drift.
    expected = {
        "omega": d,
        "alpha": a,
        "theta": theta + a * bool(driver),
        "h": variance,
        "kappa": 0,
    }
    assert found.params.to_dict() == pytest.approx(expected, rel=0.15)
    assert np.abs(found.mean - means).mean() < 0.1 * np.std(means)


@pytest.mark.full
def test_a_mean_that_cannot_be_converted_is_flagged(returns):
    found = gascompile.qaml(np.abs(returns[:500]) + 0.1, STEP, "exponential")
    with pytest.warns(RuntimeWarning, match="over sqrt"):
        assert found.params["kappa"] == pytest.approx(2 * abs(found.diffusion.params["alpha"]))
    assert "over sqrt" in found.notes[-1]


def test_the_notes_of_the_fit_are_passed_on(returns):
    with pytest.warns(RuntimeWarning, match="time order"):
        found = gascompile.qaml(returns[::-1], STEP)
    assert any("time order" in note for note in found.notes)


@pytest.mark.full
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_columns_are_taken_by_name(returns, library):
    columns = {"other": np.ones(900), "y": returns.to_numpy()[:900]}
    frame = pytest.importorskip(library).DataFrame(columns)
    pd.testing.assert_series_equal(
        gascompile.qaml(frame, STEP).params, gascompile.qaml(columns["y"], STEP).params
    )


@pytest.mark.full
def test_covariates_are_held_at_a_given_value(returns):
    model = gascompile.compile("normal", regressors=["v"])
    y, x = returns[1:900], returns.abs().shift().rename("v")[1:900]
    with pytest.raises(LimitError, match="held_at"):
        gascompile.qaml(y, STEP, model, x=x)
    found = gascompile.qaml(y, STEP, model, x=x, held_at=2.0)
    omega, theta, gamma = found.params[["omega", "theta", "gamma_v"]]
    assert found.diffusion.drift(300.0)[1] == pytest.approx(omega + 2 * gamma - 300 * theta)
    with pytest.raises(DataError):
        gascompile.qaml(y, STEP, model, x=x.shift(1, freq="D"), held_at=2.0)


def test_counts_are_refused():
    with pytest.raises(DataError, match="cannot be counts"):
        gascompile.qaml(np.arange(50) % 7, 0.25, "poisson")
