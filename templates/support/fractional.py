"""Long memory: sums of past values, with the weights of (1 - L)^-d."""

# ruff: noqa: F821 (the functions on lanes are built into the back end)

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


@njit(cache=True, nogil=True, error_model="numpy", forceinline=True)
def _take_in(weights: np.ndarray, history: np.ndarray, value: float, scale: float) -> tuple:
    """The value's place, and how many terms the sum has. At d = 0 all their weights are 0."""
    if scale != 1.0:
        for j in range(len(history) - 1):
            history[j] = max(-1e150, min(history[j] * scale, 1e150))
    place, count = _push(history, value), min(len(weights), int(history[-1]))
    return place, 0 if weights[0] == 0.0 and weights[-1] == 0.0 else count


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
def convolve(weights: np.ndarray, history: np.ndarray, value: float, scale: float) -> float:
    """The weighted sum of this value and the earlier ones, which are first scaled for good."""
    place, count = _take_in(weights, history, value, scale)
    latest, total = history[place : place + count], 0.0
    for j in range(count):
        total += weights[j] * latest[j]
    return total


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def lane_convolve(weights: np.ndarray, history: np.ndarray, value: float, scale: float) -> float:
    """What the native back end calls in its place. The latest values go one by one, since a
    register that is loaded from several recent stores must wait for them."""
    place, count = _take_in(weights, history, value, scale)
    first = min(count, 1 + (count + 15) % 16)
    sums, total = broadcast(0.0, 16), 0.0
    for j in range(count - 16, first - 1, -16):
        sums += lane_load(weights, j, 16) * lane_load(history, place + j, 16)
    for j in range(first - 1, -1, -1):
        total += weights[j] * history[place + j]
    return total + lane_sum(sums)
