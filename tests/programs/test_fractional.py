"""Long memory, against a plain loop, differences, and its own simulations."""

import numpy as np
import pytest

import gascompile
from gascompile import LimitError, programs
from gascompile.ir.graph import walk
from gascompile.passes import reverse
from gascompile.pipeline import KERNELS
from tests.checks import assert_exact_gradient, assert_recovers
from tests.estimation.test_hessians import assert_meets_differences, problem_for
from tests.handwritten import fractional
from tests.handwritten.implicit import first_root
from tests.ir.running import assert_agree, imported, interpreted, native

COUNT = 60
TRUTH = {"omega": 0.05, "alpha": 0.12, "beta": 0.4, "d": 0.55, "mu": 0.1, "nu": 7.0}
POINT = np.array(list(TRUTH.values()))


def long_t(count=COUNT, **keywords):
    return gascompile.compile("student_t", links={"h": "exp(f)"}, fractional=count, **keywords)


@pytest.fixture(scope="module")
def model():
    return long_t()


@pytest.fixture(scope="module")
def drawn(model):
    return model.simulate(TRUTH, 4000, rng=2)


@pytest.fixture(scope="module")
def y(drawn):
    """Longer than the memory, so that the ring turns, and with gaps."""
    values = drawn["y"].to_numpy()[:200].copy()
    values[[0, 30, 31, 150]] = np.nan
    return values


@pytest.mark.parametrize("d", [0.55, 0.0, -0.3])
def test_the_filter_and_the_likelihood_are_the_loops(model, y, d):
    params = TRUTH | {"d": d}
    assert model.parameters == tuple(TRUTH)
    expected = fractional.log_variances(y, COUNT, **params)[:-1]
    np.testing.assert_allclose(model.filter(y, params)["f"], expected, rtol=0, atol=1e-11)
    assert model.loglik(y, params) == pytest.approx(fractional.loglik(y, COUNT, **params), abs=1e-9)


def test_the_simulator_follows_the_loop(drawn):
    expected = fractional.log_variances(drawn["y"][:300], COUNT, **TRUTH)
    np.testing.assert_allclose(drawn["f"][:301], expected, rtol=0, atol=1e-11)


def test_derivatives_forward_backward_and_twice(model, y):
    assert_exact_gradient(model, y, TRUTH)
    problem = problem_for(model, y, None)
    forward = problem.at([POINT]).run(with_outer=True).gradients[0]
    np.testing.assert_allclose(forward, model.gradient(y, TRUTH), rtol=1e-10)
    assert_meets_differences(problem.at([POINT]).hessian_by_products(), problem, POINT)


def test_the_interpreter_agrees(model, y):
    derived = model._kernels.derived
    inputs = y[:70, None], np.empty((71, 0)), POINT, np.array([0.3]), np.ones((1, 6))
    expected = interpreted(
        reverse(programs.objective(derived.recursion), chained=["initial"]), inputs
    )
    assert_agree(native(KERNELS["gradient"](derived), inputs), expected, 1e-10)


def test_the_exponent_is_the_rate_at_which_a_change_fades(model, y):
    """Scaled in every row, the remembered changes must keep pace with the state's."""
    kernel, x = model._kernels.kernel("lyapunov"), np.empty((202, 0))
    exponent = kernel(np.append(y, 0.0)[:, None], x, POINT, np.zeros(1))
    paths = [model.filter(y, TRUTH, initial=first)["f"] for first in (-1e-3, 1e-3)]
    assert exponent == pytest.approx(
        np.log(abs(paths[1] - paths[0])[-5:].max() / 2e-3) / 200, abs=0.015
    )


def test_it_recovers_its_parameters(model, drawn):
    assert_recovers(model, TRUTH, drawn["y"], None)


def test_appending_forecasting_and_saving_keep_the_whole_memory(model, y, tmp_path):
    result = model.fit(y[:120], fixed=TRUTH).append(y[120:])
    result.save(tmp_path / "fit.json")
    for each in (result, gascompile.load(tmp_path / "fit.json")):
        paths = each.simulate(5, paths=3, rng=1).reshape(3, 5)
        states = [fractional.log_variances(np.append(y, path), COUNT, **TRUTH) for path in paths]
        found = each.forecast(5, paths=3, rng=1)["h"]
        np.testing.assert_allclose(found, np.exp(states)[:, 200:205].mean(axis=0), rtol=1e-10)


def test_the_program_does_not_grow_with_the_memory(model):
    sizes = [
        len(walk(KERNELS["gradient"](m._kernels.derived).roots)) for m in (model, long_t(5000))
    ]
    assert sizes[0] == sizes[1]


def test_it_has_no_limit(model):
    with pytest.raises(LimitError, match="fractional has no diffusion limit"):
        model.limit()


def test_a_driver_whose_mean_is_not_0_has_all_its_weights_in_the_long_run():
    model = gascompile.compile("poisson", links={"m": "f"}, driver="y", fractional=10)
    params = {"omega": 1.0, "alpha": 0.1, "beta": 0.3, "d": 0.4}
    expected = 1 / (0.7 - 0.1 * fractional.weights(0.4, 10).sum())
    assert model.filter([2, 3], params)["f"][0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.full
def test_with_an_implicit_step_lags_a_regressor_and_a_fast_part():
    model = gascompile.compile(
        "poisson", fractional=7, implicit=True, components=2, lags=(2, 2), regressors=["x"]
    )
    p = {"omega": 0.4, "alpha": 0.3, "alpha2": 0.05, "beta": 0.5, "beta2": 0.2, "gamma_x": 0.1}
    p |= {"d": 0.35, "alpha_fast": 0.2, "beta_fast": 0.3}
    rng = np.random.default_rng(0)
    y, x = rng.poisson(4, 40).astype(float), {"x": rng.normal(size=40)}
    y[9] = np.nan
    slow, fast, psi = [1.2], [0.1], fractional.weights(p["d"], 7)
    scores, sums, ends = [], [0.0], [1.2]
    for t in range(39):
        f = slow[-1] + fast[-1]

        def excess(s, f=f, t=t):
            return s - np.exp(-f) * (y[t] - np.exp(f + (p["alpha"] + p["alpha_fast"]) * s))

        scores.insert(0, 0.0 if np.isnan(y[t]) else first_root(excess, 20.0))
        sums.append(psi[: t + 1] @ scores[:7])
        ends.append(slow[-1] + p["alpha"] * sums[-1])
        lagged = p["alpha2"] * sums[-2] + p["beta2"] * ends[-2] + p["gamma_x"] * x["x"][t + 1]
        slow.append(p["omega"] + p["beta"] * ends[-1] + lagged)
        fast.append(p["beta_fast"] * (fast[-1] + p["alpha_fast"] * scores[0]))
    found = model.filter(y, p, x=x, initial={"f": 1.2, "f_fast": 0.1})
    np.testing.assert_allclose(found[["f", "f_fast"]], np.transpose([slow, fast]), atol=1e-10)
    assert_exact_gradient(model, y, p, x=x)


@pytest.mark.full
def test_a_backtest_forecasts_from_the_whole_memory(model, drawn):
    y = drawn["y"].to_numpy()[:150]
    tested = model.backtest(y, window=100, refit_every=50, fixed=TRUTH)
    expected = fractional.loglik(y, COUNT, **TRUTH) - fractional.loglik(y[:100], COUNT, **TRUTH)
    assert tested.forecasts["loglik"].sum() == pytest.approx(expected, abs=1e-9)


@pytest.mark.full
def test_the_generated_package(y, tmp_path):
    model = long_t(implicit=True)
    with imported(model._kernels.package(), tmp_path / "long_implicit") as package:
        value, gradient = package.loglik_gradient(y, POINT)
        assert value == pytest.approx(model.loglik(y, TRUTH), abs=1e-9)
        np.testing.assert_allclose(gradient, model.gradient(y, TRUTH), rtol=1e-9)
