"""Whether a step is too long for a discrete recursion to stand for its diffusion."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gascompile.notes import warn
from gascompile.runtime.kernels import Kernels

# Of the share of a shock that is left after one step. It is reached when theta * step is 1/3,
# where the recursion overstates the stationary variance by a fifth.
_TOLERATED_ERROR = 0.05
_TOLERATED_REJECTIONS = 1e-3


def drift_rates(
    coefficients: Callable[[np.ndarray], tuple[np.ndarray, object]], state: np.ndarray
) -> np.ndarray:
    """The eigenvalues of the drift's Jacobian at `state`: -theta, for the usual recursion."""
    increments = 1e-5 * np.where(state == 0, 1.0, np.abs(state))
    drift = coefficients(state + np.vstack([np.diag(increments), -np.diag(increments)]))[0]
    jacobian = (drift[: len(state)] - drift[len(state) :]) / (2 * increments[:, None])
    return np.linalg.eigvals(np.where(np.isfinite(jacobian), jacobian, 0.0))


def decay_faults(rates: np.ndarray, step: float) -> list[str]:
    """Words for the largest error in a step's persistence, if it is too large."""
    with np.errstate(over="ignore", invalid="ignore"):
        discrete, exact = 1 + step * rates, np.exp(step * rates)
        worst = np.argmax(errors := np.abs(discrete - exact))
    if errors[worst] <= _TOLERATED_ERROR:
        return []
    own, right = (np.round(values[worst], 3) + 0.0 for values in (discrete, exact))
    return [f"one step has the persistence {own:g}, where the diffusion has {right:g}"]


def warn_of_swings(rates: np.ndarray, step: float) -> None:
    if (persistence := (1 + step * rates.real).min()) < 0:
        warn(
            f"The model's persistence is {persistence:.3g}, so its state swings from side to "
            "side, as no diffusion does. The limit describes a model whose persistence is "
            "near 1; use more frequent observations."
        )


def warn_of_coarse_step(faults: list[str], step: float) -> None:
    if faults:
        warn(
            f"A step of {step:g} is too long for this diffusion: {'; '.join(faults)}. "
            "Take a shorter step, or fit the model to observations that far apart."
        )


def warn_of_coarse_paths(rates: np.ndarray, dt: float) -> None:
    for fault in decay_faults(rates, dt):
        warn(f"A dt of {dt:g} is too long for this diffusion: {fault}. Take a smaller one.")


def warn_of_rejections(share: float) -> None:
    if share > _TOLERATED_REJECTIONS:
        warn(
            f"{share:.2%} of the steps were held back at the edge of the domain, which biases "
            "the paths. Take a smaller dt, or a link that keeps the state inside."
        )


def broken_constraints(kernels: Kernels, params: np.ndarray) -> list[str]:
    """The bounds, and the constraints of a fit, that these parameters do not keep."""
    facts = kernels.facts
    broken = [
        f"{low:g} <= {name} <= {high:g}"
        for name, value, low, high in zip(
            facts.parameters, params, facts.lows, facts.highs, strict=True
        )
        if not low <= value <= high
    ]
    if count := len(facts.update.constraints):
        k, n = len(facts.states), len(params)
        slacks, normals = np.zeros((1, count)), np.zeros((1, count, n))
        no_start = np.zeros((1, 0)), False, np.zeros((1, k)), np.zeros((1, k, n))
        kernels.kernel("prepare")(np.arange(1), params[None], *no_start, slacks, normals)
        broken += [
            text for text, s in zip(facts.update.constraints, slacks[0], strict=True) if s < -1e-9
        ]
    return broken
