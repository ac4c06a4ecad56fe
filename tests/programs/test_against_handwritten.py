"""The generated package against plain numpy written from the papers."""

import importlib

import numpy as np
import pytest

from tests.handwritten import garch, t_gas

CASES = [
    ("student_t", t_gas, {"omega": 0.02, "alpha": 0.08, "beta": 0.98, "mu": 0.05, "nu": 6.5}),
    ("normal", garch, {"omega": 0.02, "alpha": 0.1, "beta": 0.98, "mu": 0.05}),
]
pytestmark = pytest.mark.parametrize(("name", "hand", "params"), CASES, ids=["t-GAS", "GARCH"])


@pytest.fixture
def package(name):
    return importlib.import_module(f"generated.{name}")


@pytest.mark.parametrize("scale", [1.0, 1e-8, 1e8])
def test_filter_and_likelihood(package, hand, params, returns, scale):
    params = {**params, "omega": params["omega"] * scale**2, "mu": params["mu"] * scale}
    y, values, first = returns.to_numpy() * scale, list(params.values()), 1.5 * scale**2
    expected = hand.filter(y, **params, f1=first)
    np.testing.assert_allclose(package.filter(y, values, first)[:, 0], expected, rtol=1e-10)
    value = hand.loglik(y, **params, f1=first)
    assert package.loglik(y, values, first) == pytest.approx(value, rel=1e-10)
    assert package.loglik_gradient(y, values, first)[0] == pytest.approx(value, rel=1e-10)


def test_gradient_with_the_long_run_start(package, hand, params, returns):
    y = returns.to_numpy()[:500]

    def value(p):
        return hand.loglik(y, **p, f1=p["omega"] / (1 - p["beta"]))

    steps = [[value({**params, n: v + s}) for s in (1e-6, -1e-6)] for n, v in params.items()]
    gradient = package.loglik_gradient(y, list(params.values()))[1]
    np.testing.assert_allclose(gradient, np.subtract(*np.transpose(steps)) / 2e-6, rtol=2e-6)


def test_euler_maruyama_on_the_same_draws(package, hand, params):
    draws = np.random.default_rng(4).standard_normal((500, 2))
    x, h = hand.euler_maruyama(draws, 0.002, **params, f1=1.2, step=1 / 252)
    sums, states = package.euler_maruyama(list(params.values()), 1, 0.002, 1, 4, 1.2, 1 / 252)
    np.testing.assert_allclose(states[0, :, 0], h, rtol=1e-10)
    np.testing.assert_allclose(sums[0, :, 0], x, rtol=1e-10, atol=1e-12)


def test_simulated_states_are_the_filtered_ones(package, hand, params):
    y, states = package.simulate(list(params.values()), 300, np.random.default_rng(1), 1.0)
    np.testing.assert_allclose(states[:, 0], hand.filter(y, **params, f1=1.0), rtol=1e-10)
