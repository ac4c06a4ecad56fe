"""leverage, components, ar, trend and seasonal, against plain loops, peers and simulations."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import gascompile
from gascompile import DeclarationError, LimitError, Model, observed, parameter, state
from tests.checks import assert_exact_gradient, assert_recovers
from tests.handwritten import keywords as by_hand
from tests.ir.running import imported

HARVEY = {"omega": 0.002, "alpha": 0.03, "beta": 0.99, "leverage": 0.05, "alpha_fast": 0.06}
HARVEY |= {"beta_fast": 0.8, "mu": 0.05, "nu": 7.0, "ar1": 0.2, "ar2": -0.1}
GJR = {"omega": 0.05, "alpha": 0.08, "beta": 0.96, "leverage": 0.05, "mu": 0.03}
STRUCTURAL = {"alpha": 0.4, "alpha_slope": 0.02, "alpha_season": 0.2, "h": 1.5}
FIRST = {"f": 10.0, "f_slope": 0.2, "f_season": 3.0, "f_season1": -1.0, "f_season2": 2.0}


@pytest.fixture(scope="module")
def harvey():
    return gascompile.compile("student_t_scale", leverage=True, components=2, ar=2)


@pytest.fixture(scope="module")
def gjr():
    return gascompile.compile("normal", leverage=True)


@pytest.fixture(scope="module")
def structural():
    return gascompile.compile("normal", links={"mu": "f"}, trend=True, seasonal=4)


def test_leverage_components_and_lags_follow_harveys_model(harvey):
    drawn = harvey.simulate(HARVEY, 4000, rng=1)["y"].to_numpy()
    y = drawn[:300].copy()
    y[[40, 41, 100]] = np.nan
    assert harvey.parameters == tuple(HARVEY)
    assert harvey.loglik(y, HARVEY) == pytest.approx(by_hand.harvey_loglik(y, **HARVEY), abs=1e-9)
    assert_exact_gradient(harvey, y, HARVEY)
    assert_recovers(harvey, HARVEY, drawn, None)


def test_normal_with_leverage_is_gjr(gjr, returns):
    from arch import arch_model

    y = returns.to_numpy()
    expected = by_hand.gjr_variances(y, w=0.05, a=0.03, g=0.1, b=0.88, mu=0.03, first=1.0)
    np.testing.assert_allclose(gjr.filter(y, GJR, initial=1.0)["h"], expected, rtol=1e-12)
    peer = arch_model(returns, o=1).fit(disp="off")
    result = gjr.fit(returns, initial=peer.conditional_volatility.iloc[0] ** 2)
    p = result.params
    ours = [p["mu"], p["omega"], p["alpha"] - p["leverage"], 2 * p["leverage"]]
    np.testing.assert_allclose([*ours, p["beta"] - p["alpha"]], peer.params, atol=3e-4)
    assert -1e-6 < result.loglikelihood - peer.loglikelihood < 0.01


def test_leverage_correlates_the_limit_with_the_price(gjr):
    """Cov(z, -sign(z) z^2) is -E|z|^3."""
    limit = gjr.limit()
    values = GJR | {"theta": 0.04, "f": 2.0}
    found = limit.covariance.subs({s: values[name] for name, s in limit.symbols.items()})
    assert float(found[0, 1]) == pytest.approx(-0.05 * 2**1.5 * np.sqrt(8 / np.pi))
    assert float(found[1, 1]) == pytest.approx(4 * (2 * 0.08**2 + 3 * 0.05**2))


@pytest.mark.full
def test_under_skew_the_term_is_about_the_mean_and_centred(returns):
    """The mean is an integral here, and places a kink in another."""
    model, y = gascompile.compile("skew_normal", leverage=True), returns.to_numpy()[:100]
    params = {"omega": 0.01, "alpha": 0.05, "beta": 0.95, "leverage": 0.03, "mu": 0.5, "a": -1.5}
    expected = by_hand.skew_normal_log_scales(y, **params)
    np.testing.assert_allclose(model.filter(y, params)["f"], expected, rtol=0, atol=1e-9)
    assert_exact_gradient(model, y, params)


def test_a_trend_and_seasons_are_holt_winters(structural):
    drawn = structural.simulate(STRUCTURAL, 1500, rng=2, initial=FIRST)["y"].to_numpy()
    y = drawn[:200].copy()
    y[[7, 50]] = np.nan
    expected = by_hand.holt_winters_means(y, 0.4, 0.02, 0.2, 10.0, 0.2, [3, -1, 2, -4])
    found = structural.filter(y, STRUCTURAL, initial=FIRST)["mu"]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)
    assert_exact_gradient(structural, y, STRUCTURAL, initial=FIRST)
    assert_recovers(structural, STRUCTURAL, drawn, None)


def test_the_first_trend_and_seasons_come_from_the_data(structural):
    t = np.arange(150)
    y = 1e4 + 3 * t + np.tile([50, -10, 20, -60], 38)[:150]
    y = y + 1e-3 * np.random.default_rng(0).normal(size=150)
    y[[0, 5]] = np.nan
    result = structural.fit(y)
    np.testing.assert_allclose(list(result.initial.values()), [1e4, 3, 50, -10, 20], atol=2e-3)
    assert structural.loglik(y, result.params) == pytest.approx(result.loglikelihood)
    ahead = 1e4 + 3 * np.arange(150, 154) + [20, -60, 50, -10]
    np.testing.assert_allclose(result.forecast(4, paths=50, rng=0)["mean"], ahead, atol=0.01)


def test_harmonics_of_any_period():
    model = gascompile.compile("poisson", seasonal=(30.4, 2))
    params = {"omega": 0.3, "alpha": 0.2, "beta": 0.9, "alpha_season": 0.02}
    first = {"f": 3.0, "f_cos1": 0.5, "f_sin1": -0.3, "f_sin2": 0.2}
    y = model.simulate(params, 1500, rng=0, initial=first)["y"].to_numpy()
    expected = by_hand.poisson_wave_means(y, **params, period=30.4, f=3.0, waves=[0.5 - 0.3j, 0.2j])
    np.testing.assert_allclose(model.filter(y, params, initial=first)["m"], expected, rtol=1e-9)
    assert_exact_gradient(model, y[:100], params, initial=first)
    assert_recovers(model, params, y, None)


@pytest.mark.full
def test_the_generated_package(structural, harvey, returns, tmp_path):
    y = returns.to_numpy()[:100]
    cases = (structural, STRUCTURAL, 0.5), (harvey, HARVEY, None)
    for model, params, first in cases:
        with imported(model._kernels.package(), tmp_path / f"{model.name}_variant") as package:
            value, gradient = package.loglik_gradient(y, list(params.values()), initial=first)
        assert value == pytest.approx(model.loglik(y, params, initial=first), abs=1e-9)
        np.testing.assert_allclose(gradient, model.gradient(y, params, initial=first), rtol=1e-9)


def test_one_number_starts_the_declared_state_alone(structural):
    first = structural.filter([1.0, 2.0], STRUCTURAL, initial=5.0).iloc[0]
    assert first[list(structural.states)].tolist() == [5, 0, 0, 0, 0]
    with pytest.raises(LimitError, match="turns or resets"):
        structural.limit()


def test_with_several_states_leverage_is_for_the_scale_and_a_dict_chooses():
    model = gascompile.compile(
        "normal", links={"mu": "m", "h": "exp(v)"}, leverage=True, trend={"m": True}
    )
    assert model.states == ("m", "v", "m_slope")
    assert model.parameters == (
        *("alpha_m", "alpha_m_slope", "omega_v", "alpha_v", "beta_v", "leverage_v"),
    )


def test_a_result_saves_as_version_3_and_pickles(harvey, returns, tmp_path):
    result = harvey.fit(returns[:300], fixed=HARVEY)
    result.save(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["version"] == 3
    for other in (gascompile.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(result))):
        assert other.filtered.equals(result.filtered)
    assert pickle.loads(pickle.dumps(harvey.declaration)).components == 2


def test_a_file_of_version_3_opens_whole():
    path = Path(__file__).parents[1] / "results" / "saved_version_3.json"
    expected = by_hand.harvey_loglik(np.array(json.loads(path.read_text())["y"]["y"]), **HARVEY)
    assert gascompile.load(path).filtered["loglik"].sum() == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("poisson", {"leverage": True}, "y is a count"),
        ("gamma", {"leverage": True}, "the support of y has an end"),
        ("bivariate_normal", {"leverage": True}, "one observation"),
        ("normal", {"links": {"mu": "f"}, "leverage": True}, "no standard recursion here moves"),
        ("poisson", {"ar": 1}, r"Put lag\(y\) in a link"),
        ("dcc", {"components": 2}, "needs a model in scalars"),
        ("gjr", {"trend": True}, "every state has an update"),
        ("normal", {"components": 3}, "Give 1 or 2"),
        ("normal", {"ar": True}, "the number of lags"),
        ("normal", {"seasonal": 365.25}, "its harmonics"),
        ("normal", {"seasonal": (4, 3)}, "half as many"),
        ("normal", {"trend": {"g": True}}, "g, which is no state"),
        ("normal", {"trend": True, "lags": (1, 2)}, "random walk"),
        ("normal", {"links": {"h": "f + f_fast"}, "components": {"f": 2}}, "Rename yours"),
    ],
)
def test_what_does_not_suit_is_refused(name, changes, message):
    with pytest.raises(DeclarationError, match=message):
        gascompile.compile(name, **changes)


def test_require_may_hold_the_new_coefficients():
    y, h, f = observed("y"), parameter("h", low=0), state("f")
    logpdf = -sp.log(2 * sp.pi * h) / 2 - y**2 / (2 * h)
    model = Model(logpdf, {h: sp.exp(f)}, components=2, ar=1, require=["alpha_fast + ar1 < 1"])
    assert "alpha_fast + ar1 < 1" in gascompile.compile(model)._facts.update.constraints


@pytest.mark.full
def test_a_skew_t_with_leverage_and_two_components_from_the_command_line(cli, returns):
    returns.to_csv("returns.csv")
    flags = "--leverage", "--components", 2, "--smoothed", "smoothed.csv", "--json"
    found = json.loads(cli("fit", "hansen_skew_t", "returns.csv", *flags).stdout)
    assert found["converged"]
    assert found["bic"] < 13467  # the best of arch's GJR, EGARCH and APARCH
    assert found["params"]["leverage"] > 5 * found["std_err"]["leverage"] > 0
    assert len(gascompile.read("smoothed.csv", "f_fast_std")) == len(returns)


def test_the_flags(cli):
    links = "--link", "mu=m", "--link", "h=exp(v)"
    flags = "--trend", "--seasonal", "6.5,1", "--state", "m", "--ar", 1, "--json"
    found = json.loads(cli("derive", "normal", *links, *flags).stdout)
    assert found["states"] == ["m", "v", "m_slope", "m_cos1", "m_sin1"]
    assert found["parameters"][-1] == "ar1"
    assert "--state needs" in cli("derive", "normal", "--state", "f").stderr
    assert "Give 1 or 2" in cli("derive", "normal", "--components", 0).stderr


def test_examples_go_by_name(cli):
    assert "gjr" in json.loads(cli("list", "--examples", "--json").stdout)
    assert not set(gascompile.catalogue()) & set(gascompile.catalogue(examples=True))
    assert gascompile.compile("acd").name == "acd"


@pytest.mark.parametrize("nu", [300.0, 1e5])
def test_a_skew_t_near_the_normal_is_finite(nu):
    """Each gamma function in its information overflows from nu = 200."""
    model, y = gascompile.compile("centred_skew_t"), np.array([0.5, -1.5, 0.2])
    params = {"omega": 0.0, "alpha": 0.1, "beta": 0.9, "mu": 0.0, "nu": nu, "g": 1.0}
    found = model.filter(y, params)
    u = (nu + 1) * 0.25 / (nu + 0.25) - 1
    assert found["f"][1] == pytest.approx(0.1 * u * (nu + 3) / (2 * nu), rel=1e-9)
    assert found["loglik"][0] == pytest.approx(stats.t.logpdf(0.5, nu), rel=1e-9)


@pytest.mark.full
def test_errors_of_a_skew_t_agree_with_the_outer_product(returns):
    """Wide steps across its kink left nu under half its error, and near a unit root none."""
    for name in ("hansen_skew_t", "fernandez_steel_skew_t"):
        result = gascompile.compile(name, leverage=True).fit(returns[:2000])
        ratios = np.sqrt(np.diag(result.cov("hessian")) / np.diag(result.cov("opg")))
        assert ((ratios > 0.7) & (ratios < 1.4)).all()
