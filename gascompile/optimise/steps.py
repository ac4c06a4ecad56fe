"""The optimiser's arithmetic: one step of a constrained quasi-Newton ascent, for a batch.

The caller evaluates each problem's trial point and calls `advance`, which judges it and writes
the next. So this code holds no model, and is compiled once for all of them.

Curvature is L M L', where L L' is the outer product of gradients and M, at first the identity,
learns by BFGS how far that is from the Hessian. Every length is measured in that metric, so the
search is the same in any units. The functions share a file because numba's cache watches only one.
"""

from __future__ import annotations

import math

import numpy as np

from gascompile.runtime.jit import helper, jit

RUNNING, CONVERGED, STALLED, EXHAUSTED, INVALID = range(5)

# A problem's numbers. GAP is the gain left in the information metric; STRIDE scales the step.
STATUS, VALUE, GAP, STRIDE, ROWS, TRIALS, FAILURES, WANTS_OUTER, KEPT, FRESH = range(10)
FIRST_NUMBERS = np.array([RUNNING, -math.inf, math.inf, 1.0, 0.0, 0.0, 0.0, 1.0, 0.2, -math.inf])
# Its vectors over the free parameters. LOW and HIGH are bounds. FAR is finite for the shape of a
# density: the distance from its bound beyond which it may count as infinite.
# ERROR is set at the end: the standard errors that L gives.
POINT, SLOPE, STEP, LOW, HIGH, FAR, INFORMATION, WORK, OTHER, ERROR = range(10)
# Its matrices: L, M and the Cholesky factor of M.
ROOT, MEMORY, MEMORY_ROOT = range(3)
# Its limits (each lower bound, each upper bound, each constraint), read as normal . step >= need.
SLACK, BEND, BINDS, NEED, FORCE, EXCUSED = range(6)

FADED = 1e-10  # the information per row, in log coordinates, at which a shape stops mattering
RIDGE = 1e-13
FRESH_OUTER_ABOVE = 0.3  # squared length of a step, in standard errors
FORGET_ABOVE = 40.0
MAX_FAILURES = 30


@helper
def _factor(matrix: np.ndarray, n: int) -> None:
    """Cholesky in place, on the lower triangle. A flat direction gets a small positive pivot."""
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


@helper
def _solve(root: np.ndarray, vector: np.ndarray, n: int, transposed: int) -> None:
    """Replace the vector by root^-1 vector, or by root'^-1 vector."""
    for place in range(n):
        i = n - 1 - place if transposed > 0 else place
        total = vector[i]
        for before in range(place):
            k = n - 1 - before if transposed > 0 else before
            total -= (root[k, i] if transposed > 0 else root[i, k]) * vector[k]
        vector[i] = total / root[i, i]


@helper
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@helper
def _best_step(
    vectors: np.ndarray,
    matrices: np.ndarray,
    limits: np.ndarray,
    normals: np.ndarray,
    scratch: np.ndarray,
    stride: float,
    roots: int,
) -> float:
    """Maximise the quadratic model within the limits, by an active set. Returns the gain.

    With roots = 1 the curvature is L L', and with 2 it is L M L'.
    """
    n = vectors.shape[1]
    step, slope, whitened, gram = vectors[STEP], vectors[WORK], scratch[0], scratch[1]
    for j in range(n):
        slope[j] = vectors[SLOPE, j]
    for root in range(roots):
        _solve(matrices[2 * root], slope, n, n * 0)
    for r in range(limits.shape[1]):
        limits[BINDS, r] = 0.0
    force, rows, active, gain = limits[FORCE], scratch[2, 0], n * 0, 0.0
    for _ in range(4 * n + 8):
        for a in range(active):
            force[a] = limits[NEED, int(rows[a])] - stride * _dot(whitened[a, :n], slope)
            for b in range(a + 1):
                gram[a, b] = _dot(whitened[a, :n], whitened[b, :n])
        _factor(gram, active)
        _solve(gram, force, active, n * 0)
        _solve(gram, force, active, n)
        weakest, pull = -1, 0.0
        for a in range(active):
            if force[a] * gram[a, a] < pull:
                weakest, pull = a, force[a] * gram[a, a]
        if weakest >= 0:
            active -= 1
            limits[BINDS, int(rows[weakest])] = 0.0
            rows[weakest] = rows[active]
            for j in range(n):
                whitened[weakest, j] = whitened[active, j]
            continue
        for j in range(n):
            step[j] = stride * slope[j]
            for a in range(active):
                step[j] += force[a] * whitened[a, j]
        gain = _dot(slope, step) - 0.5 * _dot(step, step) / stride
        for root in range(roots):
            _solve(matrices[2 * (roots - 1 - root)], step, n, n)
        first, share = -1, math.inf  # the limit that the step meets first
        for r in range(limits.shape[1]):
            need = limits[NEED, r]
            if need > -math.inf and limits[BINDS, r] == 0.0:
                along = _dot(normals[r], step)
                if along < need and (-1.0 if need >= 0.0 else need / along) < share:
                    first, share = r, -1.0 if need >= 0.0 else need / along
        if first < 0 or active > n:
            break
        limits[BINDS, first], rows[active] = 1.0, first
        for j in range(n):
            whitened[active, j] = normals[first, j]
        for root in range(roots):
            _solve(matrices[2 * root], whitened[active], n, n * 0)
        active += 1
    for j in range(n):  # rounding must not carry a parameter past its bound
        if step[j] < limits[NEED, j]:
            step[j] = limits[NEED, j]
        if step[j] > -limits[NEED, n + j]:
            step[j] = -limits[NEED, n + j]
    return gain


@helper
def _set_limits(numbers: np.ndarray, vectors: np.ndarray, limits: np.ndarray) -> None:
    """A step may use up all but a share of its room, and may not take a shape past its cap."""
    n = vectors.shape[1]
    for r in range(2 * n, limits.shape[1]):
        slack = limits[SLACK, r]
        kept = numbers[KEPT] * slack if slack >= 0.0 else -0.1 * slack
        limits[NEED, r] = kept - slack + limits[BEND, r]
    for j in range(n):
        for side in range(2):
            x = vectors[POINT, j]
            room = (x - vectors[LOW + side, j]) * (1 - 2 * side)
            behind = (vectors[HIGH - side, j] - x) * (1 - 2 * side)
            reach = room * (1.0 - numbers[KEPT]) if room > 1e-10 * abs(x) else 0.0
            distance = room if room < math.inf else behind
            if vectors[FAR, j] < math.inf and distance < math.inf:
                # Its information falls as the square of its approach to either end.
                left = distance * math.sqrt(vectors[INFORMATION, j] / FADED)
                if room < math.inf:
                    most = room * (1.0 - 1.0 / left) if left > 2.0 else 0.0
                    reach = most if most < reach and room < vectors[FAR, j] else reach
                elif behind < vectors[FAR, j]:
                    reach = 2.0 * vectors[FAR, j]
                else:
                    reach = behind * (9.0 if left > 10.0 else left - 1.0 if left > 2.0 else 0.0)
            limits[NEED, side * n + j] = -reach


@helper
def _learn(vectors: np.ndarray, matrices: np.ndarray, forget: bool) -> None:
    """Update M from the step and the fall of the slope along it (OTHER), by damped BFGS."""
    n = vectors.shape[1]
    step, fall, bent = vectors[STEP], vectors[OTHER], vectors[WORK]
    root, memory = matrices[ROOT], matrices[MEMORY]
    _solve(root, fall, n, n * 0)
    for i in range(n):
        step[i] *= root[i, i]
        for k in range(i + 1, n):
            step[i] += root[k, i] * step[k]
    if forget or _dot(step, step) > FORGET_ABOVE:
        for i in range(n):
            for k in range(n):
                memory[i, k] = 1.0 if i == k else 0.0
    for i in range(n):
        bent[i] = _dot(memory[i], step)
    expected, seen = _dot(step, bent), _dot(step, fall)
    if not forget and expected > 0.0 and _dot(fall, fall) < math.inf:
        if seen < 0.2 * expected:
            weight = 0.8 * expected / (expected - seen)
            seen = 0.2 * expected
            for i in range(n):
                fall[i] = weight * fall[i] + (1.0 - weight) * bent[i]
        for i in range(n):
            for k in range(n):
                memory[i, k] += fall[i] * fall[k] / seen - bent[i] * bent[k] / expected
    for i in range(n):
        for k in range(n):
            matrices[MEMORY_ROOT, i, k] = memory[i, k]
    _factor(matrices[MEMORY_ROOT], n)


@jit
def advance(
    running: np.ndarray,
    slots: np.ndarray,
    params: np.ndarray,
    values: np.ndarray,
    gradients: np.ndarray,
    outers: np.ndarray,
    slacks: np.ndarray,
    jacobians: np.ndarray,
    all_numbers: np.ndarray,
    all_vectors: np.ndarray,
    all_matrices: np.ndarray,
    all_limits: np.ndarray,
    all_normals: np.ndarray,
    scratch: np.ndarray,
    tolerance: float,
    max_trials: int,
) -> tuple[int, int]:
    """Judge the trial point of each running problem, and put its next one in `params`.

    `slots` maps each parameter to a free one, or to -1. A problem that ends gets its best point in
    `params`. Returns how many go on, which are moved to the front of `running`, and how many
    of those, which come first, want the outer product next.
    """
    n, size, going, wanting = all_vectors.shape[2], slots.size, 0, 0
    for place in range(running.size):
        p = running[place]
        numbers, vectors, matrices = all_numbers[p], all_vectors[p], all_matrices[p]
        limits, normals, value = all_limits[p], all_normals[p], values[p]
        constraints, slope = limits.shape[1] - 2 * n, vectors[OTHER]
        first, has_outer = numbers[TRIALS] == 0.0, numbers[WANTS_OUTER] > 0.0
        numbers[TRIALS] += 1.0
        for j in range(n):
            slope[j] = 0.0
        for i in range(size):
            if slots[i] >= 0:
                slope[slots[i]] += gradients[p, i]
                if not abs(gradients[p, i]) + (outers[p, i, i] if has_outer else 0.0) < math.inf:
                    value = -math.inf
        restoring, outside = first, False
        for r in range(constraints):
            reachable = False
            for i in range(size):
                reachable |= slots[i] >= 0 and jacobians[p, r, i] != 0.0
            if first and not reachable and slacks[p, r] <= 0.0:  # the fixed values alone break it
                limits[EXCUSED, 2 * n + r] = 1.0
            if limits[EXCUSED, 2 * n + r] > 0.0:
                slacks[p, r] = 1.0
            restoring |= limits[SLACK, 2 * n + r] < 0.0
            outside |= not slacks[p, r] >= 0.0
        before, after = _dot(vectors[SLOPE], vectors[STEP]), _dot(slope, vectors[STEP])
        rise, stride = value - numbers[VALUE], numbers[STRIDE]
        # Where rounding hides the rise, the slopes still show it.
        hidden = abs(rise) < 1e-13 * (abs(value) + 100.0 * numbers[ROWS]) and abs(after) < before
        accepted = abs(value) < math.inf and (
            restoring or (not outside and (rise > 1e-4 * abs(before) or hidden))
        )
        forget = False
        if accepted:
            pressed = False
            for r in range(limits.shape[1]):
                pressed |= limits[BINDS, r] > 0.0 and limits[NEED, r] < 0.0
            pressed &= numbers[FAILURES] == 0.0 and after > 0.0
            kept = numbers[KEPT] * (0.3 if numbers[KEPT] > 0.05 else 0.1) if pressed else 0.2
            numbers[KEPT] = kept if kept > 1e-3 else 1e-3
            steep = after > 0.9 * before and not restoring and numbers[FAILURES] == 0.0
            stride = 3.0 * stride if steep or stride < 0.03 else 1.0
            numbers[VALUE], numbers[FAILURES], forget = value, 0.0, restoring
            for j in range(n):
                vectors[SLOPE, j], slope[j] = slope[j], vectors[SLOPE, j] - slope[j]
                for r in range(constraints):
                    normals[2 * n + r, j] = 0.0
                for k in range(n if has_outer else 0):
                    matrices[ROOT, j, k] = 0.0
            for r in range(constraints):
                limits[SLACK, 2 * n + r], limits[BEND, 2 * n + r] = slacks[p, r], 0.0
            for i in range(size):
                if slots[i] >= 0:
                    vectors[POINT, slots[i]] = params[p, i]
                    for r in range(constraints):
                        normals[2 * n + r, slots[i]] += jacobians[p, r, i]
                    for k in range(size if has_outer else 0):
                        if slots[k] >= 0:
                            matrices[ROOT, slots[i], slots[k]] += outers[p, max(i, k), min(i, k)]
            if has_outer:
                for j in range(n):
                    vectors[INFORMATION, j] = matrices[ROOT, j, j] / numbers[ROWS]
                _factor(matrices[ROOT], n)
            _learn(vectors, matrices, forget)
        elif first:
            numbers[STATUS] = INVALID
            continue
        else:
            numbers[FAILURES] += 1.0
            bent = False
            for r in range(constraints):  # aim further inside a curved constraint
                if slacks[p, r] < 0.0 and numbers[FAILURES] < 3.0:
                    linear = limits[SLACK, 2 * n + r] + _dot(normals[2 * n + r], vectors[STEP])
                    limits[BEND, 2 * n + r], bent = 1.1 * (linear - slacks[p, r]), True
                elif numbers[FAILURES] >= 3.0:
                    limits[BEND, 2 * n + r] = 0.0
            if not bent:
                shrink = 0.5 * before / (before - rise) if rise > -math.inf else 0.25
                shrink = 0.1 if not shrink > 0.1 else shrink if shrink < 0.5 else 0.5
                stride *= shrink
                numbers[KEPT] = 1.0 - (1.0 - numbers[KEPT]) * (0.5 + 0.5 * shrink)
        _set_limits(numbers, vectors, limits)
        gain = _best_step(vectors, matrices, limits, normals, scratch, stride, n * 0 + 2)
        settled = accepted and not outside and gain < tolerance * stride
        stuck = numbers[FAILURES] >= MAX_FAILURES or not (outside or gain > 1e-3 * tolerance)
        if settled or stuck or numbers[TRIALS] >= max_trials:
            kept, numbers[KEPT] = numbers[KEPT], 0.2
            _set_limits(numbers, vectors, limits)
            numbers[GAP] = _best_step(vectors, matrices, limits, normals, scratch, 1.0, n * 0 + 1)
            if numbers[GAP] < 100.0 * tolerance:
                numbers[STATUS] = CONVERGED
            elif numbers[TRIALS] >= max_trials:
                numbers[STATUS] = EXHAUSTED
            elif numbers[VALUE] < numbers[FRESH] + 1e3 * tolerance:
                numbers[STATUS] = STALLED
            else:  # what M has learnt misleads, so go on without it
                numbers[FRESH], numbers[FAILURES], stride, gain = numbers[VALUE], 0.0, 1.0, 1.0
                _learn(vectors, matrices, stride > 0.0)
                _best_step(vectors, matrices, limits, normals, scratch, stride, n * 0 + 1)
        ended = numbers[STATUS] != RUNNING
        wants_outer = 2.0 * gain > FRESH_OUTER_ABOVE or numbers[TRIALS] > 12 + 2 * n
        for r in range(2 * n):
            wants_outer |= limits[BINDS, r] > 0.0
        numbers[STRIDE], numbers[WANTS_OUTER] = stride, 1.0 if wants_outer else 0.0
        for i in range(size):
            if slots[i] >= 0:
                params[p, i] = vectors[POINT, slots[i]] + (
                    0.0 if ended else vectors[STEP, slots[i]]
                )
        for j in range(n if ended else 0):
            for k in range(n):
                slope[k] = 1.0 if k == j else 0.0
                if k > j:
                    matrices[ROOT, j, k] = 0.0
            _solve(matrices[ROOT], slope, n, n * 0)
            vectors[ERROR, j] = math.sqrt(_dot(slope, slope))
        if not ended:
            running[going] = p
            if wants_outer:
                running[going], running[wanting] = running[wanting], p
                wanting += 1
            going += 1
    return going, wanting
