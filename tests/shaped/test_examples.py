"""Each example with arrays, fitted from no hints to data that it has simulated."""

from pathlib import Path

import numpy as np
import pytest

import gascompile
from gascompile.language.catalogue import catalogue

MODELS = Path(__file__).resolve().parents[2] / "examples" / "models"
C = np.array([[1, 0.5, 0.2, 0.3], [0.5, 1, 0.4, 0.1], [0.2, 0.4, 1, 0.3], [0.3, 0.1, 0.3, 1]])
C3 = C[:3, :3]
RING = (np.roll(np.eye(6), 1, 0) + np.roll(np.eye(6), -1, 0)) / 2
GARCH = {"mu": 0.05, "omega_f": 0.05, "alpha_f": 0.08, "beta_f": 0.95}
DCC = {"omega_Q": 0.04 * C3, "alpha_Q": 0.04, "beta_Q": 0.96}
MATRIX = {"omega": 0.05 * C3, "alpha": 0.2, "beta": 0.95, "k": 12}
TRUTHS = {
    "full_information_t": GARCH | DCC | {"omega_Q": 0.04 * C, "nu": 7},
    "full_matrices": {
        "c": [0.0, 0.0, 0.03],
        "A": [[0.15, 0.05, 0], [0.05, 0.15, 0], [0, 0, 0.05]],
        "B": [[0.9, 0.04, 0], [0.04, 0.9, 0], [0, 0, 0.9]],
        "nu": 8,
    },
    "equicorrelation": {"omega_v": np.linspace(0, 0.05, 40), "alpha_v": 0.08, "beta_v": 0.96}
    | {"omega_g": -0.03, "alpha_g": 0.1, "beta_g": 0.95, "nu": 8},
    "gaussian_copula_margins": GARCH | DCC | {"nu": 7},
    "t_copula_margins": GARCH | DCC | {"nu": 7, "k": 6},
    "realized_wishart": MATRIX,
    "matrix_f": MATRIX | {"nu": 20},
    "multivariate_normal": DCC | {"mu": 0.05, "omega_v": 0.01, "alpha_v": 0.1, "beta_v": 0.96},
    "spatial_lag": {"omega": 0.02, "alpha": 0.02, "beta": 0.95, "mu": 0.1, "h": 1.5},
    "pooled_panel": {"omega": np.linspace(0, 0.2, 25), "alpha": 0.06, "beta": 0.9},
    "football": {"c": 0.1, "advantage": 0.3, "aA": 0.04, "aD": 0.04, "bA": 0.99, "bD": 0.99},
}
QUICK = ("equicorrelation", "pooled_panel", "football")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.full) for name in TRUTHS]
)
def test_a_fit_reaches_the_likelihood_of_the_truth_and_no_more_than_chance_gives(name):
    rows, truth, rng = (
        500 if name == "full_information_t" else 1500,
        TRUTHS[name],
        np.random.default_rng(1),
    )
    constants = {"W": RING} if name == "spatial_lag" else None
    model = gascompile.compile(
        name if name in catalogue() else MODELS / f"{name}.py", constants=constants
    )
    home = rng.integers(12, size=rows)
    x = (
        {"home": home, "away": (home + rng.integers(1, 12, rows)) % 12}
        if model.covariates
        else None
    )
    drawn = model.simulate(truth, rows, rng, x)
    y = {name: drawn[name] for name in model.observations}
    y = y if len(y) > 1 else y[model.observations[0]]
    result = model.fit(y, x=x)
    free = round(result.aic / 2 + result.loglikelihood)
    gain = result.loglikelihood - model.loglik(y, truth, x)
    # Targeting and a first step maximise nothing, so they may fall a little short.
    is_maximum = not any("targeting" in note for note in result.notes)
    assert result.converged and (0 if is_maximum else -5) < gain < free + 8
