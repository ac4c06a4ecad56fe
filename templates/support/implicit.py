"""The root of an implicit step, whose equations s - g(s) = 0 are known only through `equations`.

Of several roots it takes the one to which s is first drawn, as it follows g(s) - s from 0.
"""

import math

import numpy as np
from numba import njit

_LAST_STEP = 1e-9  # as a share of the root. Newton's method then leaves an error of its square.


@njit(cache=True, nogil=True, error_model="numpy", forceinline=True)
def equations(which, given, point, values) -> None:
    """Fill a row for each equation: its derivatives in the point, its residual, which is NaN
    outside the domain, and the size of the number that its unknown is added to."""
    which(given, point, values)


@njit(cache=True, nogil=True, error_model="numpy")
def _solve_along(which, given, point, values, i):
    """Move one unknown to the root of its own equation, by Newton's method within a bracket."""
    n, origin = len(point), point[i]
    equations(which, given, point, values)
    if not abs(values[i, n]) < math.inf:
        return False
    # x is the distance from the origin, in the direction in which the residual rises through 0.
    side = 1.0 if values[i, n] < 0.0 else -1.0
    x, low, high, low_slope, high_slope = 0.0, 0.0, math.inf, 0.0, 0.0
    is_bracketed, last, before_last, share = False, math.inf, math.inf, 0.5
    for trial in range(400):
        residual, slope = side * values[i, n], values[i, i]
        step = -residual / slope if slope > 0.0 else math.inf
        if residual == 0.0:
            return True
        if max(abs(step), 1e-3 * abs(residual)) <= _LAST_STEP * abs(point[i]):
            point[i] += side * step
            return True
        if residual < 0.0:
            low, low_slope = x, abs(slope)
        else:
            high, high_slope, is_bracketed = x, abs(slope), residual > 0.0
        if high == math.inf:
            # A longer step might pass two roots. But Newton's steps crawl down an exponential.
            is_slow = trial > 6 and step > 0.9 * last
            step = x if is_slow else min(step, max(-residual, x))
        elif high - low <= 4e-16 * (abs(origin) + high):
            # At a cusp, only the steeper side has the derivatives that hold the root there.
            point[i] = origin + side * (high if high_slope > low_slope else low)
            return is_bracketed
        elif not (low < x + step < high and abs(step) < 0.5 * before_last):
            if low == 0.0:
                step, share = share * high - x, max(share * share, 1e-8)
            elif high > 4.0 * low:
                step = math.sqrt(low) * math.sqrt(high) - x
            else:
                step = 0.5 * (low + high) - x
        x, last, before_last = x + step, abs(step), last
        point[i] = origin + side * x
        equations(which, given, point, values)
    return False


@njit(cache=True, nogil=True, error_model="numpy")
def solve_one(which: object, given: np.ndarray, point: np.ndarray, values: np.ndarray) -> None:
    """Fill the root of one continuous equation, or NaN if there is none."""
    point[0] = 0.0
    if not _solve_along(which, given, point, values, 0):
        point[0] = math.nan


@njit(cache=True, nogil=True, error_model="numpy")
def _stiffness(values, point, k, c):
    """That of a spring which holds a switch at 0, while its share lies between 0 and 1. It changes
    no root, but then only the directions along the jump decide whether a root repels."""
    pull = 0.0
    for i in range(k):
        pull += values[i, c] * values[c, i]
    return 1e6 / pull if 0.0 < point[c] < 1.0 and pull > 0.0 else 0.0


@njit(cache=True, nogil=True, error_model="numpy")
def _factor_damped(values, point, damping, factor):
    """The LU factors of the Jacobian with `damping` on its diagonal. False where a step with them
    would lead towards a root that repels."""
    k, trace, sign = len(factor), 0.0, 1.0
    for i in range(k):
        for j in range(k):
            factor[i, j] = values[i, j]
            for c in range(k, len(point)):
                factor[i, j] += _stiffness(values, point, k, c) * values[i, c] * values[c, j]
        factor[i, i] += damping
        trace += factor[i, i]
    for c in range(k):
        sign *= factor[c, c] / abs(factor[c, c])
        for i in range(c + 1, k):
            factor[i, c] /= factor[c, c]
            for j in range(c + 1, k):
                factor[i, j] -= factor[i, c] * factor[c, j]
    return sign > 0.0 and trace > 0.0


@njit(cache=True, nogil=True, error_model="numpy")
def _substitute(factor, columns, c):
    k = len(factor)
    for i in range(k):
        for j in range(i):
            columns[i, c] -= factor[i, j] * columns[j, c]
    for i in range(k - 1, -1, -1):
        for j in range(i + 1, k):
            columns[i, c] -= factor[i, j] * columns[j, c]
        columns[i, c] /= factor[i, i]


@njit(cache=True, nogil=True, error_model="numpy")
def _linear_step(values, factor, point, columns, trial):
    """Fill the trial point that solves the linearised equations. The share of each jump is 1 if its
    switch ends up positive, 0 if negative, and between them if that keeps the switch at 0."""
    k, n = len(factor), len(point)
    for i in range(k):
        columns[i, n] = values[i, n]
        for c in range(k, n):
            columns[i, c] = values[i, c]
            columns[i, n] += _stiffness(values, point, k, c) * values[i, c] * values[c, n]
    for c in range(k, n + 1):
        _substitute(factor, columns, c)
    for i in range(n):
        trial[i] = point[i] - columns[i, n] if i < k else point[i]
    for _ in range(50):
        moved = 0.0
        for c in range(k, n):
            switch, pull = values[c, n], 0.0
            for i in range(k):
                switch += values[c, i] * (trial[i] - point[i])
                pull += values[c, i] * columns[i, c]
            share = 0.0 if switch < 0.0 else 1.0
            if pull > 0.0:
                share = max(0.0, min(trial[c] + switch / pull, 1.0))
            for i in range(k):
                trial[i] -= columns[i, c] * (share - trial[c])
            moved, trial[c] = moved + abs(share - trial[c]), share
        if n == k + 1 or moved < 1e-14:
            break


@njit(cache=True, nogil=True, error_model="numpy")
def _rounding(values, k, i):
    """By how much it may move an unknown."""
    n = len(values)
    total = min(values[i, n + 1], 1e300)
    for j in range(n):
        size = min(values[j, n + 1], 1e300) if j < k else 1.0
        total += abs(values[i, j]) * size / max(abs(values[i, i]), 1.0)
    return 1e-15 * total


@njit(cache=True, nogil=True, error_model="numpy")
def _has_settled(values, point, trial, k, tolerance):
    """Whether no unknown moves by more than this share of itself, and what rounding explains."""
    for c in range(k, len(point)):
        if (0.0 < point[c] < 1.0) != (0.0 < trial[c] < 1.0) and abs(trial[c] - point[c]) > 1e-9:
            return False
    for i in range(k):
        if not abs(trial[i] - point[i]) <= tolerance * abs(trial[i]) + _rounding(values, k, i):
            return False
    return True


@njit(cache=True, nogil=True, error_model="numpy")
def _linear_error(values, further, factor, point, trial, columns):
    """How far the linearised equations have misjudged the trial point, as a share of the step."""
    k, n = len(factor), len(point)
    for i in range(k):
        columns[i, 0] = further[i, n] - values[i, n]
        for j in range(n):
            columns[i, 0] -= values[i, j] * (trial[j] - point[j])
    _substitute(factor, columns, 0)
    error, length = 0.0, 1e-300
    for i in range(k):
        # Each unknown has units of its own: its size, and what the others' steps can do to it.
        unit = abs(point[i]) + abs(trial[i] - point[i]) + 1e-300
        for j in range(k):
            if j != i:
                unit += abs(further[i, j] * (trial[j] - point[j])) / max(abs(further[i, i]), 1.0)
        excess = abs(columns[i, 0]) - 1e-15 * abs(point[i]) - _rounding(values, k, i)
        error += 0.0 if excess < 0.0 else excess / unit
        length += abs(trial[i] - point[i]) / unit
    return error / length


@njit(cache=True, nogil=True, error_model="numpy")
def _solve_in_turn(which, given, point, values, before):
    """Each equation by itself, until all have settled. It is slow, but copes with a cusp."""
    for _ in range(500):
        for i in range(len(point)):
            before[i] = point[i]
            if not _solve_along(which, given, point, values, i):
                return False
        if _has_settled(values, before, point, len(point), 1e-14):
            return True
    return False


@njit(cache=True, nogil=True, error_model="numpy")
def solve_jointly(
    which: object, given: np.ndarray, point: np.ndarray, values: np.ndarray, factor: np.ndarray
) -> None:
    """Fill the root, or NaN if there is none. `factor` has a row for each equation proper. Any
    further unknown is the share of a jump, and its row in `values` is that of the jump's switch.

    Newton's steps are damped wherever the equations are far from linear over them, and then follow
    g(s) - s (pseudo-transient continuation; Kelley and Keyes 1998).
    """
    k, n = len(factor), len(point)
    further, columns, trial = np.empty((n, n + 2)), np.empty((k, n + 1)), np.empty(n)
    point[:] = 0.0
    equations(which, given, point, values)
    if n > k:
        for c in range(k, n):
            point[c] = 1.0 if values[c, n] > 0.0 else 0.0 if values[c, n] < 0.0 else 0.5
        equations(which, given, point, values)
    damping = 0.0
    for _ in range(100 if n == k else 1000):
        error = math.inf
        if _factor_damped(values, point, damping, factor):
            _linear_step(values, factor, point, columns, trial)
            if damping == 0.0 and _has_settled(values, point, trial, k, _LAST_STEP):
                for i in range(n):
                    point[i] = trial[i]
                return
            equations(which, given, trial, further)
            error = _linear_error(values, further, factor, point, trial, columns)
        if error < 0.5:
            for i in range(n):
                point[i] = trial[i]
                for j in range(n + 2):
                    values[i, j] = further[i, j]
            damping = damping if error > 0.25 else damping / 4.0 if damping > 0.1 else 0.0
        else:
            damping = max(4.0 * damping, 0.5)
    if n > k or not _solve_in_turn(which, given, point, values, trial):
        point[:] = math.nan
