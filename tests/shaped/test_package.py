"""The generated package of a model with arrays. Most tests run its loops as plain Python."""

import importlib
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import stats

import gascompile
from gascompile import Model, constant, covariate, lag, observed, parameter, size, state
from gascompile.arrays import total
from gascompile.io.package import write_package

ROOT = Path(__file__).resolve().parents[2]
T_PARAMS = {"mu": [0.1, 0, -0.1], "nu": 7.0, "omega_v": 0.01, "alpha_v": 0.1, "beta_v": 0.9}
T_PARAMS |= {"omega_Q": 0.05 * (np.eye(3) + 1), "alpha_Q": 0.05, "beta_Q": 0.9}
MATCHES = {"player1": ["b", "a", "c", "b"], "player2": ["a", "c", "b", "c"]}


def autoregression():
    n = size("n")
    y, m, f = observed("y", shape=n), parameter("m", shape=n), state("f", shape=n)
    i, h = parameter("i"), constant("h", shape=n)  # the loops want the name i too
    logpdf = total(-sp.log(2 * sp.pi * h) / 2 - (y - m - i * lag(y)) ** 2 / (2 * h))
    return Model(logpdf, links={m: f}, scaling="unit", regressors=[covariate("z")])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("packages")


@pytest.fixture(scope="module")
def package(folder):
    @cache
    def load(name):
        model = gascompile.compile(autoregression() if name == "autoregression" else name)
        write_package(folder / f"arrays_{name}", model._kernels.package())
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(numba.config, "DISABLE_JIT", True)
            patch.syspath_prepend(folder)
            return importlib.import_module(f"arrays_{name}")

    return load


def assert_gradient(package, y, params, **more):
    """Against differences, along a random direction for each parameter."""
    value, gradient = package.loglik_gradient(y, params, **more)
    assert value == pytest.approx(package.loglik(y, params, **more), rel=1e-13)
    for name, found in gradient.items():
        step = 1e-6 * np.random.default_rng(0).normal(size=np.shape(found))
        step = step + step.T
        up, down = (
            package.loglik(y, params | {name: params[name] + x}, **more) for x in (step, -step)
        )
        assert np.sum(found * step) == pytest.approx((up - down) / 2, rel=1e-6), name


def test_it_meets_the_library_for_any_size(package):
    t, model = package("multivariate_t"), gascompile.compile("multivariate_t")
    y, states = t.simulate(T_PARAMS, 25, 0)
    paths = t.filter(y, T_PARAMS)
    np.testing.assert_allclose(paths["Q"][:-1], states["Q"], rtol=1e-12)
    np.testing.assert_allclose(paths["v"][-1], t.last_states(y, T_PARAMS)["v"], rtol=1e-12)
    assert t.loglik(y, T_PARAMS) == pytest.approx(model.loglik(y, T_PARAMS), rel=1e-12)
    two = T_PARAMS | {"mu": 0.0, "omega_Q": 0.1 * np.eye(2)}
    assert t.loglik(y[:, :2], two) == pytest.approx(model.loglik(y[:, :2], two), rel=1e-12)
    assert_gradient(t, y, T_PARAMS)


def test_a_missing_element_is_integrated_out(package):
    t = package("multivariate_t")
    y, _ = t.simulate(T_PARAMS, 8, 1)
    y[2, 0] = y[4] = y[7, 1] = np.nan
    paths, expected = t.filter(y, T_PARAMS), 0.0
    for row, v, q in zip(y, paths["v"], paths["Q"], strict=False):
        if (seen := ~np.isnan(row)).any():
            roots = np.sqrt(np.exp(v) / q.diagonal())
            scale = (q * np.outer(roots, roots))[np.ix_(seen, seen)] * 5 / 7
            law = stats.multivariate_t(np.array(T_PARAMS["mu"])[seen], scale, df=7)
            expected += law.logpdf(row[seen])
    assert t.loglik(y, T_PARAMS) == pytest.approx(expected, rel=1e-12)
    assert_gradient(t, y, T_PARAMS)


def test_lags_regressors_and_constants(package):
    ar, rng = package("autoregression"), np.random.default_rng(2)
    params = {"omega": [0.1, 0.2], "alpha": 0.3, "beta": 0.6, "gamma_z": 0.5, "i": 0.2}
    z, h = rng.normal(size=12), np.array([1.0, 2.0])
    more = {"x": {"z": z}, "constants": {"h": h}}
    y, _ = ar.simulate(params, 12, rng, **more)
    omega, expected = np.array(params["omega"]), 0.0
    f = (omega + 0.5 * z.mean()) / 0.4 + 0.5 * (z[1] - z.mean())
    for t in range(1, 12):
        error = y[t] - f - 0.2 * y[t - 1]
        expected += stats.norm.logpdf(error, scale=np.sqrt(h)).sum()
        f = omega + 0.3 * error / h + 0.6 * f + 0.5 * z[min(t + 1, 11)]
    assert ar.loglik(y, params, **more) == pytest.approx(expected, rel=1e-12)
    paths = ar.filter(y, params, **more)["f"]
    assert paths.shape == (13, 2)
    np.testing.assert_allclose(paths[-1], f, rtol=1e-12)
    assert_gradient(ar, y, params, **more)
    with pytest.raises(ValueError, match="f has no long-run mean"), np.errstate(all="ignore"):
        ar.loglik(y, params | {"beta": 1.0}, **more)
    with pytest.raises(ValueError, match="Row 3 of y has a missing value"):
        ar.loglik(np.where(np.arange(12)[:, None] == 3, np.nan, y), params, **more)


def test_labels_are_matched(package):
    t, tennis = package("multivariate_t"), package("bradley_terry")
    y = pd.DataFrame(t.simulate(T_PARAMS, 5, 0)[0], columns=list("abc"))
    turned = T_PARAMS | {"mu": pd.Series(T_PARAMS["mu"], list("abc"))[list("bca")]}
    assert t.loglik(y, turned) == t.loglik(y.to_numpy(), T_PARAMS)
    assert tennis.levels(MATCHES) == {"players": ["a", "b", "c"]}
    given = [1, 1, 0, 1], {"alpha": 0.5}, None, pd.DataFrame(MATCHES)
    plain = tennis.last_states(*given)["f"]
    wider = tennis.last_states(*given, {"players": list("czab")})["f"]
    assert wider.tolist() == [plain[2], 0, plain[0], plain[1]]
    with pytest.raises(ValueError, match="unknown label c"):
        tennis.loglik(*given, {"players": list("ab")})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mu": [0, 0]}, "mu has 2 elements along n, but y has 3"),
        ({"omega_Q": np.ones(3)}, r"omega_Q has shape \(3,\), but needs \('n', 'n'\)"),
        ({"omega_Q": np.triu(np.ones((3, 3)))}, "omega_Q is not symmetric"),
        ({"sigma": 1}, "params has 'sigma'"),
        ({"mu": np.nan}, "mu holds NaN"),
        ({"nu": 1.0}, "Keep nu between 2"),
        ({"omega_Q": 0.2 - 0.1 * np.eye(3)}, "leaves its domain in row 0"),
    ],
)
def test_bad_input_gets_a_message(package, change, message):
    with pytest.raises(ValueError, match=message):
        package("multivariate_t").filter(np.ones((2, 3)), T_PARAMS | change)


def test_it_compiles_and_runs_without_gascompile(package, folder):
    package("bradley_terry")
    program = f"""
import sys
sys.modules.update(dict.fromkeys(["gascompile", "sympy", "pandas", "jinja2"]))
import arrays_bradley_terry as tennis
print(tennis.loglik([1, 1, 0, 1], {{"alpha": 0.5}}, x={MATCHES}))
"""
    ratings, expected = dict.fromkeys("abc", 0.0), 0.0
    for a, b, won in zip(*MATCHES.values(), [1, 1, 0, 1], strict=True):
        p = 1 / (1 + np.exp(ratings[b] - ratings[a]))
        expected += np.log(p if won else 1 - p)
        ratings[a], ratings[b] = ratings[a] + 0.5 * (won - p), ratings[b] - 0.5 * (won - p)
    found = subprocess.check_output([sys.executable, "-c", program], cwd=folder)
    assert float(found) == pytest.approx(expected, rel=1e-12)


def test_the_code_is_clean_and_its_loops_run_over_n(package, folder):
    for name in ("multivariate_t", "bradley_terry", "autoregression"):
        package(name)
    source = (folder / "arrays_multivariate_t" / "filtering.py").read_text()
    assert "for i in range(n):\n            h[i] = math.exp(v[i])" in source
    command = [sys.executable, "-m", "ruff", "check", "--config", ROOT / "pyproject.toml", folder]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.full
def test_matrices_compile_and_the_bytes_do_not_depend_on_the_hash_seed(package, tmp_path):
    for seed in "12":
        command = [sys.executable, "-m", "gascompile", "multivariate_t", "--out", tmp_path / seed]
        subprocess.check_output(command, env={**os.environ, "PYTHONHASHSEED": seed})
    one, two = ({p.name: p.read_bytes() for p in (tmp_path / s).rglob("*.py")} for s in "12")
    assert one == two != {}
    program = f"""
import multivariate_t as t
y, _ = t.simulate(params := { {k: np.asarray(v).tolist() for k, v in T_PARAMS.items()} }, 9, 0)
y[1, 1] = float("nan")
print(t.loglik_gradient(y, params)[1]["nu"])
"""
    found = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path / "1")
    y, _ = (t := package("multivariate_t")).simulate(T_PARAMS, 9, 0)
    y[1, 1] = np.nan
    assert float(found) == pytest.approx(t.loglik_gradient(y, T_PARAMS)[1]["nu"], rel=1e-9)
