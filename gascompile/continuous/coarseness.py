"""Whether a step is too long for a discrete recursion to stand for its diffusion."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gascompile.runtime.kernels import Kernels

# Of the share of a shock that is left after one step. It is reached when theta * step is 1/3,
# where the recursion overstates the stationary variance by a fifth.
_TOLERATED_ERROR = 0.05


def drift_rates(
    coefficients: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], state: np.ndarray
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
