"""The quadratic model of one problem: its curvature, its limits and its best step."""

from __future__ import annotations

import math

import numpy as np

from gascompile.optimise.state import Matrices, Search

# The information per observation, in log coordinates, at which a parameter stops mattering.
NEGLIGIBLE = 1e-10
RIDGE = 1e-13
RESET_ABOVE = 40.0  # the squared length of a step, in standard errors, that outdates M


def cholesky(matrix: np.ndarray, n: int) -> None:
    """In place, on the lower triangle. A flat direction gets a small positive pivot."""
    for j in range(n):
        floor = RIDGE * matrix[j, j] if matrix[j, j] > 1e-290 else 1.0
        for i in range(j, n):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if i == j:
                matrix[j, j] = math.sqrt(total + floor if total > 0.0 else floor)
            else:
                matrix[i, j] = total / matrix[j, j]


def solve_lower(root: np.ndarray, vector: np.ndarray, n: int) -> None:
    """Replace the vector by root^-1 vector."""
    for i in range(n):
        total = vector[i]
        for k in range(i):
            total -= root[i, k] * vector[k]
        vector[i] = total / root[i, i]


def _solve_upper(root: np.ndarray, vector: np.ndarray, n: int) -> None:
    """Replace the vector by root'^-1 vector."""
    for i in range(n - 1, -1, -1):
        total = vector[i]
        for k in range(n - 1, i, -1):
            total -= root[k, i] * vector[k]
        vector[i] = total / root[i, i]


def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


def _whiten(matrices: Matrices, source: np.ndarray, target: np.ndarray, corrected: bool) -> None:
    """Express a gradient in coordinates where the curvature is the identity."""
    for j in range(source.size):
        target[j] = source[j]
    solve_lower(matrices.root, target, source.size)
    if corrected:
        solve_lower(matrices.correction_root, target, source.size)


def _set_multipliers(search: Search, count: int, step_size: float) -> int:
    """Solve for those of the active set. Returns the place of the most negative, or -1."""
    gradient, multipliers = search.vectors.work, search.limits.multipliers
    n, whitened, gram = gradient.size, search.scratch[0], search.scratch[1]
    for a in range(count):
        least = search.limits.least[int(search.scratch[2, 0, a])]
        multipliers[a] = least - step_size * dot(whitened[a, :n], gradient)
        for b in range(a + 1):
            gram[a, b] = dot(whitened[a, :n], whitened[b, :n])
    cholesky(gram, count)
    solve_lower(gram, multipliers, count)
    _solve_upper(gram, multipliers, count)
    weakest, lowest = -1, 0.0
    for a in range(count):
        if multipliers[a] * gram[a, a] < lowest:
            weakest, lowest = a, multipliers[a] * gram[a, a]
    return weakest


def _blocking_limit(search: Search) -> int:
    """The inactive limit that the step meets first, or -1."""
    first, share = -1, math.inf
    for r in range(len(search.normals)):
        least = search.limits.least[r]
        if least > -math.inf and search.limits.active[r] == 0.0:
            along = dot(search.normals[r], search.vectors.step)
            if along < least and (-1.0 if least >= 0.0 else least / along) < share:
                first, share = r, -1.0 if least >= 0.0 else least / along
    return first


def best_step(search: Search, step_size: float, corrected: bool) -> float:
    """Maximise the quadratic model within the limits, by an active set. Returns the gain.

    The curvature is L M L' if `corrected`, and else L L'.
    """
    matrices, limits = search.matrices, search.limits
    step, gradient = search.vectors.step, search.vectors.work
    n, whitened, members = step.size, search.scratch[0], search.scratch[2, 0]
    _whiten(matrices, search.vectors.gradient, gradient, corrected)
    limits.active[:] = 0.0
    count, gain = 0, 0.0
    for _ in range(4 * n + 8):
        weakest = _set_multipliers(search, count, step_size)
        if weakest >= 0:
            count -= 1
            limits.active[int(members[weakest])] = 0.0
            members[weakest] = members[count]
            for j in range(n):
                whitened[weakest, j] = whitened[count, j]
            continue
        for j in range(n):
            step[j] = step_size * gradient[j]
            for a in range(count):
                step[j] += limits.multipliers[a] * whitened[a, j]
        gain = dot(gradient, step) - 0.5 * dot(step, step) / step_size
        if corrected:
            _solve_upper(matrices.correction_root, step, n)
        _solve_upper(matrices.root, step, n)
        first = _blocking_limit(search)
        if first < 0 or count > n:
            break
        limits.active[first], members[count] = 1.0, first
        _whiten(matrices, search.normals[first], whitened[count], corrected)
        count += 1
    for j in range(n):  # rounding must not carry a parameter past its bound
        step[j] = min(max(step[j], limits.least[j]), -limits.least[n + j])
    return gain


def _reach(search: Search, j: int, room: float, behind: float) -> float:
    """How far a parameter may move, with this much room before it and behind it."""
    vectors, horizon = search.vectors, search.vectors.horizon[j]
    reach = room * (1.0 - search.progress.margin) if room > 1e-10 * abs(vectors.point[j]) else 0.0
    distance = room if room < math.inf else behind
    if not (horizon < math.inf and distance < math.inf):
        return reach
    # Its information falls as the square of its approach to either end.
    left = distance * math.sqrt(vectors.information[j] / NEGLIGIBLE)
    if room < math.inf:
        most = room * (1.0 - 1.0 / left) if left > 2.0 else 0.0
        return most if most < reach and room < horizon else reach
    if behind < horizon:
        return 2.0 * horizon
    return behind * (9.0 if left > 10.0 else left - 1.0 if left > 2.0 else 0.0)


def set_limits(search: Search) -> None:
    """A step may use up all but a margin of its room, and stops where information runs out."""
    vectors, limits, n = search.vectors, search.limits, search.vectors.point.size
    for r in range(2 * n, len(search.normals)):
        slack = limits.slack[r]
        kept = search.progress.margin * slack if slack >= 0.0 else -0.1 * slack
        limits.least[r] = kept - slack + limits.second_order[r]
    for j in range(n):
        below, above = vectors.point[j] - vectors.lower[j], vectors.upper[j] - vectors.point[j]
        limits.least[j] = -_reach(search, j, below, above)
        limits.least[n + j] = -_reach(search, j, above, below)


def update_correction(search: Search, reset: bool) -> None:
    """Update M from the step and the fall of the gradient along it, by damped BFGS."""
    step, fall, predicted = search.vectors.step, search.vectors.change, search.vectors.work
    n, root, correction = step.size, search.matrices.root, search.matrices.correction
    solve_lower(root, fall, n)
    for i in range(n):
        step[i] *= root[i, i]
        for k in range(i + 1, n):
            step[i] += root[k, i] * step[k]
    if reset or dot(step, step) > RESET_ABOVE:
        correction[:] = 0.0
        for i in range(n):
            correction[i, i] = 1.0
    for i in range(n):
        predicted[i] = dot(correction[i], step)
    expected, seen = dot(step, predicted), dot(step, fall)
    if not reset and expected > 0.0 and dot(fall, fall) < math.inf:
        if seen < 0.2 * expected:
            weight = 0.8 * expected / (expected - seen)
            seen = 0.2 * expected
            for i in range(n):
                fall[i] = weight * fall[i] + (1.0 - weight) * predicted[i]
        for i in range(n):
            for k in range(n):
                removed = predicted[i] * predicted[k] / expected
                correction[i, k] += fall[i] * fall[k] / seen - removed
    for i in range(n):
        for k in range(n):
            search.matrices.correction_root[i, k] = correction[i, k]
    cholesky(search.matrices.correction_root, n)
