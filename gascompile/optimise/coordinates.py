"""From the caller's parameters to the search's coordinates, and back.

Held parameters drop out, and tied ones share a coordinate. A parameter with an `origin` moves in
the log of its distance from there. It may run towards that bound or towards infinity, until the
function hardly depends on it.
"""

from __future__ import annotations

import math

import numpy as np

from gascompile.optimise.state import Search, Trials

LONGEST_LOG_STEP = 2.3
NEGLIGIBLE = 1e-10  # the information per term, in a log coordinate, at which it stops
HORIZON = 100.0  # it stops for infinity only beyond this distance, and for its bound only within


def _distance(search: Search, j: int) -> float:
    """From the origin, with a sign. NaN for a plain coordinate."""
    return search.vectors.point[j] - search.box.origin[j]


def read_vector(
    target: np.ndarray, source: np.ndarray, slots: np.ndarray, scale: np.ndarray
) -> None:
    target[:] = 0.0
    for i in range(slots.size):
        if slots[i] >= 0:
            target[slots[i]] += scale[slots[i]] * source[i]


def read_matrix(
    target: np.ndarray, source: np.ndarray, slots: np.ndarray, scale: np.ndarray
) -> None:
    target[:] = 0.0
    for i in range(slots.size):
        for k in range(slots.size):
            a, b = slots[i], slots[k]
            if a >= b >= 0:
                target[a, b] += scale[a] * scale[b] * source[max(i, k), min(i, k)]


def read_point(search: Search, trials: Trials, p: int, slots: np.ndarray) -> None:
    """Make the trial the best point, with its gradient and its constraints."""
    vectors, n = search.vectors, search.vectors.point.size
    for i in range(slots.size):
        if slots[i] >= 0:
            vectors.point[slots[i]] = trials.params[p, i]
    for j in range(n):
        vectors.scale[j] = 1.0 if math.isnan(search.box.origin[j]) else abs(_distance(search, j))
        search.normals[j, j], search.normals[n + j, j] = 1.0, -1.0
    read_vector(vectors.gradient, trials.gradients[p], slots, vectors.scale)
    for r in range(trials.slacks.shape[1]):
        search.limits.slack[2 * n + r] = trials.slacks[p, r]
        read_vector(search.normals[2 * n + r], trials.jacobians[p, r], slots, vectors.scale)


def bend(search: Search, j: int) -> float:
    """What the coordinate's own curvature adds to the Hessian's diagonal."""
    distance, gradient = _distance(search, j), search.vectors.gradient[j]
    return gradient if distance > 0.0 else -gradient if distance < 0.0 else 0.0


def reach(search: Search, j: int, side: float, share: float) -> float:
    """How far a coordinate may move to this side, -1 or 1, if it may use a share of its room."""
    point, distance = search.vectors.point[j], _distance(search, j)
    if math.isnan(distance):
        room = point - search.box.lower[j] if side < 0.0 else search.box.upper[j] - point
        return share * room if room > 1e-10 * abs(point) else 0.0
    outward = side * distance > 0.0
    if not (outward or abs(distance) > 1e-10 * abs(point)):
        return 0.0
    if outward != (abs(distance) > HORIZON):
        return LONGEST_LOG_STEP
    # Near either end the information falls as the square of the approach.
    left = 0.5 * math.log(search.matrices.outer[j, j] / (search.terms * NEGLIGIBLE))
    return min(left, LONGEST_LOG_STEP) if left > 0.7 else 0.0


def write_point(search: Search, params: np.ndarray, slots: np.ndarray, length: float) -> None:
    """The parameters at this share of the step."""
    for i in range(slots.size):
        j = slots[i]
        if j >= 0:
            change, distance = length * search.vectors.step[j], _distance(search, j)
            if not math.isnan(distance):
                change = distance * (math.exp(change if distance > 0.0 else -change) - 1.0)
            params[i] = search.vectors.point[j] + (change if length else 0.0)
