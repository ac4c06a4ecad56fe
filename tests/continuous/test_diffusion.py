"""Paths, exact and stationary laws, weak convergence, and the two time scales."""

import warnings

import numpy as np
import pytest
from scipy import integrate, stats

import gascompile
from gascompile import DataError, LimitError
from gascompile.studies.diffusion_limit import _distance

NELSON = {"omega": 0.5, "theta": 1.0, "alpha": 0.3, "mu": 0.0}


@pytest.fixture(scope="module")
def cir():
    return gascompile.compile("poisson", links={"m": "f"})


@pytest.mark.parametrize("case", ["Beta-t-EGARCH", "Poisson"])
def test_the_discrete_model_approaches_the_limit_and_not_a_wrong_law(case):
    found = [
        _distance(case, n, 40_000, np.random.default_rng(n)).set_index("law")["ks"]
        for n in (4, 16, 256)  # far enough apart to show through a noise of 0.004
    ]
    right = [distances[case] for distances in found]
    assert right[0] > 1.5 * right[1] > 1.5**2 * right[2] and right[2] < 0.02
    if case != "Poisson":
        assert min(distances[f"{case}, wrong law"] for distances in found) > 0.04


def test_paths_do_not_depend_on_workers_or_on_what_is_kept(garch):
    sde = garch.sde(NELSON)
    whole = sde.simulate(10, 0.01, 2500, rng=1, workers=1)
    ends = sde.simulate(10, 0.01, 2500, rng=1, workers=2, keep="ends")
    assert (whole.x.shape, whole.time[-1], ends.states.shape) == ((2500, 1001, 1), 10, (2500, 2, 1))
    np.testing.assert_array_equal(whole.states[:, -1], ends.states[:, -1])
    law = sde.stationary()
    assert law.dist.name == "invgamma" and law.args == pytest.approx((1 + 2 / 0.18,))
    assert stats.kstest(ends.states[:, -1, 0], law.cdf).pvalue > 0.001


def test_a_legacy_random_state_seeds_several_blocks_of_paths(garch):
    first, second = (
        garch.sde(NELSON).simulate(10, 0.01, 1001, rng=np.random.RandomState(0), keep="ends")
        for _ in range(2)
    )
    np.testing.assert_array_equal(first.states, second.states)


def test_the_square_root_process(cir):
    sde = cir.sde({"omega": 1, "theta": 1, "alpha": 0.5})
    assert (sde.stationary().dist.name, sde.stationary().var()) == ("gamma", pytest.approx(0.125))
    law = sde.transition(1.0, 2.0)
    assert law.mean() == pytest.approx(1 + np.exp(-1))
    for paths in (
        sde.simulate(1, 0.5, 5000, 2.0, 0, exact=True),
        sde.simulate(1, 0.002, 5000, 2.0, 0),
    ):
        assert stats.kstest(paths.states[:, -1, 0], law.cdf).pvalue > 0.001
    with pytest.warns(RuntimeWarning, match="held back"):
        near_zero = cir.sde({"omega": 0.25, "theta": 1, "alpha": 1}).simulate(20, 0.01, 200, rng=0)
    assert near_zero.states.min() > 0 and 0.01 < near_zero.rejected < 0.03


def test_a_numerical_stationary_law_is_the_speed_density():
    law = gascompile.compile("poisson").sde({"omega": 1, "theta": 1, "alpha": 0.5}).stationary()

    def speed(f):  # the variance is exp(-f) / 4
        return np.exp(8 * (2 - f) * np.exp(f) + f - 8 * np.e)

    mass = integrate.quad(speed, -40, 4, points=[1])[0]
    assert law.dist.name == "numerical"
    assert law.cdf(0.9) == pytest.approx(integrate.quad(speed, -40, 0.9)[0] / mass, abs=1e-6)
    assert law.mean() == pytest.approx(
        integrate.quad(lambda f: f * speed(f), -40, 4, points=[1])[0] / mass, rel=1e-6
    )


def test_a_state_that_reaches_zero_has_no_stationary_law():
    with pytest.raises(LimitError, match="no stationary law"):
        gascompile.compile("normal", scaling="unit").sde(NELSON).stationary()


def test_between_the_time_scales(fitted):
    sde, p = fitted.diffusion(step=1 / 252), fitted.params
    assert tuple(sde.params[:3]) == pytest.approx(
        (252 * p["omega"], 252**0.5 * p["alpha"], 252 * (1 - p["beta"]))
    )
    assert sde.covariance(2.0)[0, 0] == pytest.approx(2 * 252)
    np.testing.assert_allclose(sde.discretize(1 / 252), p)


def test_a_driver_with_a_mean_rescales_as_nelson_has_it():
    model = gascompile.compile("normal", driver="(y - mu)**2")
    finer = model.diffusion({"omega": 0.1, "alpha": 0.1, "beta": 0.8, "mu": 0.0}).discretize(1 / 4)
    assert tuple(finer[:3]) == pytest.approx((0.025, 0.05, 1 - 0.05 - 0.025))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": 0}, "above 0"),
        ({"initial": -1}, "domain"),
        ({"paths": 10**6, "dt": 1e-6}, "memory"),
        ({"dt": 0.3}, "whole number of steps"),
        ({"keep": 3}, "does not divide"),
    ],
)
def test_a_bad_request_is_refused(garch, options, message):
    with pytest.raises(DataError, match=message):
        garch.sde(NELSON).simulate(**{"horizon": 1, "dt": 0.1, **options})


def test_a_path_that_diverges_is_reported(garch):
    with pytest.raises(DataError, match="diverges"):
        garch.sde({**NELSON, "theta": -50}).simulate(100, 0.1, initial=1, rng=0)


@pytest.mark.parametrize("step", [1 / 400, 1e3])
def test_a_nearly_integrated_driver_model_changes_its_step(t_garch, step):
    params = {"omega": 3e-5, "alpha": 0.084, "beta": 1 - 1e-9, "mu": 0.0, "nu": 12.5}
    rates = t_garch.diffusion(params, step).params
    expected = [3e-5 / step, 0.084 / step**0.5, 1e-9 / step]
    assert rates[["omega", "alpha", "theta"]].tolist() == pytest.approx(expected, rel=1e-3)


def test_a_step_that_is_too_long_is_not_taken_in_silence(garch):
    daily = garch.diffusion({"omega": 0.01, "alpha": 0.1, "beta": 0.995, "mu": 0.0}, 1 / 250)
    with pytest.warns(RuntimeWarning, match="persistence -0.25, where the diffusion has 0.287"):
        assert daily.discretize(1)["beta"] == pytest.approx(-0.25)
    with pytest.warns(RuntimeWarning, match="persistence -0.25.*smaller one"):
        garch.sde({**NELSON, "theta": 1.25, "alpha": 0.01}).simulate(2, 1, rng=0)
    with pytest.warns(RuntimeWarning, match="persistence 0, where the diffusion has 0.368"):
        garch.sde(NELSON).discretize(1)
    # alpha passes beta, so that the variance could fall below 0.
    with pytest.warns(RuntimeWarning, match="diffusion: the parameters break"):
        garch.sde({**NELSON, "theta": 0.1, "alpha": 1.0}).discretize(1)
    with pytest.warns(RuntimeWarning, match="swings from side to side"):
        gascompile.compile("poisson").diffusion({"omega": 1, "alpha": 0.1, "beta": -0.4})


def test_steps_that_suit_the_model_raise_no_warning(garch):
    with warnings.catch_warnings(action="error"):
        daily = garch.diffusion({"omega": 0.01, "alpha": 0.1, "beta": 0.995, "mu": 0.0}, 1 / 250)
        assert daily.params["theta"] == pytest.approx(1.25)
        assert daily.discretize(1 / 50)["beta"] == pytest.approx(0.975)
        fast = garch.diffusion({"omega": 0.5, "alpha": 0.1, "beta": 0.3, "mu": 0.0})
        assert fast.discretize(1)["beta"] == 0.3
        assert garch.sde({**NELSON, "theta": 0}).discretize(0.1)["beta"] == 1
