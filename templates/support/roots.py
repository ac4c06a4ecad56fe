"""Newton's method for equations that are known only through `residuals`."""

import math

import numpy as np
from numba import njit

from templates.support.matrices import solve_in_place


@njit(cache=True, nogil=True, error_model="numpy", forceinline=True)
def residuals(which, params, means, point, values, jacobian) -> None:
    """Fill the residuals, and those of their derivatives that are not 0: first in the point, then
    in the parameters."""
    which(params, means, point, values, jacobian)


@njit(cache=True, nogil=True, error_model="numpy")
def _residual_norm(which, params, means, point, values, jacobian):
    jacobian[:] = 0.0
    residuals(which, params, means, point, values, jacobian)
    norm = 0.0
    for i in range(values.size):
        norm += abs(values[i])
    return norm


@njit(cache=True, nogil=True, error_model="numpy")
def find_root(
    which: object, params: np.ndarray, means: np.ndarray, root: np.ndarray, derivatives: np.ndarray
) -> None:
    """Fill the root and its derivatives in the parameters. The root is NaN if none is found."""
    k, n = derivatives.shape
    values, jacobian = np.empty(k), np.empty((k, k + n))
    square, steps, trial = np.empty((k, k)), np.empty((k, n + 1)), np.empty(k)
    for guess in (0.5, 5.0, -0.5, 100.0, -5.0, 1e-4, 1e6):
        root[:] = guess
        # Each trial may take a quadrature, so a guess that leads nowhere is given up early.
        norm, trials = _residual_norm(which, params, means, root, values, jacobian), 0
        while trials < 120:
            for i in range(k):
                steps[i, n] = values[i]
                for j in range(k):
                    square[i, j] = -jacobian[i, j]
                for j in range(n):
                    steps[i, j] = jacobian[i, k + j]
            if not (norm < math.inf and solve_in_place(square, steps)):
                break
            converged, share, before = True, 1.0, norm
            for i in range(k):
                converged = converged and abs(steps[i, n]) <= 1e-10 * abs(root[i]) + 1e-300
            while share > 1e-12:
                for i in range(k):
                    trial[i] = root[i] + share * steps[i, n]
                if not converged:
                    norm = _residual_norm(which, params, means, trial, values, jacobian)
                    trials += 1
                if converged or norm < before:
                    break
                share *= 0.5
            for i in range(k):
                root[i] = trial[i]
                for j in range(n):
                    derivatives[i, j] = steps[i, j]
            if converged or (before < 1e-15 and share < 1.0):
                return
            if not norm < before:
                break
    root[:] = math.nan
