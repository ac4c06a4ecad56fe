"""Long memory: sums of past values, with the weights of (1 - L)^-d."""

import numpy as np
from numba import njit


@njit(cache=True, nogil=True, error_model="numpy")
def fill_weights(weights: np.ndarray, d: float, order: float) -> None:
    """The weights of L, L^2 and so on, or with `order` 1 or 2 their derivatives in d."""
    psi, slope, curvature = 1.0, 0.0, 0.0
    for j in range(len(weights)):
        curvature = (curvature * (j + d) + 2.0 * slope) / (j + 1)
        slope = (slope * (j + d) + psi) / (j + 1)
        psi = psi * (j + d) / (j + 1)
        weights[j] = psi if order == 0.0 else slope if order == 1.0 else curvature


@njit(cache=True, nogil=True, error_model="numpy")
def clear_history(history: np.ndarray) -> None:
    """A history is a ring of n values, written twice over so that it can be read in one run, and
    then the count of the values that it has been given."""
    history[:] = 0.0


@njit(cache=True, nogil=True, error_model="numpy", forceinline=True)
def _push(history: np.ndarray, value: float) -> int:
    """Returns the value's place. The earlier ones follow it."""
    n, count = len(history) // 2, int(history[-1])
    place = n - 1 - count % n
    history[place] = history[place + n] = value
    history[-1] = count + 1.0
    return place


@njit(cache=True, nogil=True, error_model="numpy")
def resume_history(history: np.ndarray, earlier: np.ndarray, column: float) -> None:
    """Begin with the values in a column."""
    clear_history(history)
    for t in range(len(earlier)):
        _push(history, earlier[t, int(column)])


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
def convolve(weights: np.ndarray, history: np.ndarray, value: float, scale: float) -> float:
    """The weighted sum of this value and the earlier ones, which are first scaled for good."""
    if scale != 1.0:
        for j in range(len(history) - 1):
            history[j] = max(-1e150, min(history[j] * scale, 1e150))
    place = _push(history, value)
    latest, total = history[place : place + len(weights)], 0.0
    for j in range(min(len(weights), int(history[-1]))):
        total += weights[j] * latest[j]
    return total
