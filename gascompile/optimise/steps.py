"""One step of a constrained quasi-Newton ascent, for a batch of problems.

The caller evaluates each problem's trial point and calls `advance`, which judges it and writes
the next. This file, `quadratic` and `state` are in the subset of the native back end.
"""

from __future__ import annotations

import math

import numpy as np

from gascompile.optimise.quadratic import (
    best_step,
    cholesky,
    dot,
    set_limits,
    solve_lower,
    update_correction,
)
from gascompile.optimise.state import (
    CONVERGED,
    EXHAUSTED,
    INVALID,
    RUNNING,
    STALLED,
    Batch,
    Indices,
    Limits,
    Matrices,
    Progress,
    Search,
    Settings,
    Trials,
    Vectors,
)

NEW_OUTER_ABOVE = 0.3  # the squared length of a step, in standard errors
MAX_FAILURES = 30


def _read_gradient(search: Search, trials: Trials, p: int, slots: np.ndarray) -> float:
    """Put the trial's gradient in `change`. Returns its value, if its derivatives are finite."""
    value, gradient = trials.values[p], search.vectors.change
    gradient[:] = 0.0
    for i in range(slots.size):
        if slots[i] >= 0:
            gradient[slots[i]] += trials.gradients[p, i]
            square = trials.outers[p, i, i] if search.progress.wants_outer else 0.0
            if not abs(trials.gradients[p, i]) + square < math.inf:
                value = -math.inf
    return value


def _read_slacks(search: Search, trials: Trials, p: int, slots: np.ndarray) -> tuple[bool, bool]:
    """Whether the best point breaks a constraint, and whether the trial does."""
    limits, slacks, bounds = search.limits, trials.slacks[p], 2 * search.vectors.point.size
    was_outside = is_outside = False
    for r in range(slacks.size):
        movable = False
        for i in range(slots.size):
            movable |= slots[i] >= 0 and trials.jacobians[p, r, i] != 0.0
        if search.progress.trials == 1.0 and not movable and slacks[r] <= 0.0:
            limits.waived[bounds + r] = 1.0
        if limits.waived[bounds + r]:
            slacks[r] = 1.0
        was_outside |= limits.slack[bounds + r] < 0.0
        is_outside |= not slacks[r] >= 0.0
    return was_outside, is_outside


def _lengthen(search: Search, before: float, after: float, restoring: bool) -> None:
    """Adapt to an accepted step, along which the slope went from `before` to `after`."""
    progress, limits, pressed = search.progress, search.limits, False
    for r in range(len(search.normals)):
        pressed |= limits.active[r] > 0.0 and limits.least[r] < 0.0
    if pressed and progress.failures == 0.0 and after > 0.0:
        progress.margin = max(1e-3, progress.margin * (0.3 if progress.margin > 0.05 else 0.1))
    else:
        progress.margin = 0.2
    steep = after > 0.9 * before and not restoring and progress.failures == 0.0
    progress.step_size = 3.0 * progress.step_size if steep or progress.step_size < 0.03 else 1.0
    progress.failures = 0.0


def _shorten(search: Search, slacks: np.ndarray, before: float, rise: float) -> None:
    """Adapt to a refused step: aim further inside a curved constraint, or else backtrack."""
    progress, limits, bounds = search.progress, search.limits, 2 * search.vectors.point.size
    progress.failures += 1.0
    curved = False
    for r in range(bounds, bounds + slacks.size):
        if progress.failures >= 3.0:
            limits.second_order[r] = 0.0
        elif slacks[r - bounds] < 0.0:
            linear = limits.slack[r] + dot(search.normals[r], search.vectors.step)
            limits.second_order[r], curved = 1.1 * (linear - slacks[r - bounds]), True
    if not curved:
        shrink = 0.5 * before / (before - rise) if rise > -math.inf else 0.25
        shrink = min(0.5, max(0.1, shrink))
        progress.step_size *= shrink
        progress.margin = 1.0 - (1.0 - progress.margin) * (0.5 + 0.5 * shrink)


def _move(search: Search, trials: Trials, p: int, slots: np.ndarray) -> None:
    """Make the trial the best point."""
    vectors, limits, n = search.vectors, search.limits, search.vectors.point.size
    for j in range(n):
        fall = vectors.gradient[j] - vectors.change[j]
        vectors.gradient[j], vectors.change[j] = vectors.change[j], fall
    for i in range(slots.size):
        if slots[i] >= 0:
            vectors.point[slots[i]] = trials.params[p, i]
    for r in range(trials.slacks.shape[1]):
        limits.slack[2 * n + r], limits.second_order[2 * n + r] = trials.slacks[p, r], 0.0
        search.normals[2 * n + r] = 0.0
        for i in range(slots.size):
            if slots[i] >= 0:
                search.normals[2 * n + r, slots[i]] += trials.jacobians[p, r, i]


def _read_outer(search: Search, outer: np.ndarray, slots: np.ndarray) -> None:
    root = search.matrices.root
    root[:] = 0.0
    for i in range(slots.size):
        for k in range(slots.size):
            if slots[i] >= 0 and slots[k] >= 0:
                root[slots[i], slots[k]] += outer[max(i, k), min(i, k)]
    for j in range(len(root)):
        search.vectors.information[j] = root[j, j] / search.progress.nobs
    cholesky(root, len(root))


def _judge(search: Search, trials: Trials, p: int, slots: np.ndarray) -> tuple[bool, bool]:
    """Accept or refuse the trial. Says whether it was accepted, and whether it lies outside."""
    progress, vectors = search.progress, search.vectors
    progress.trials += 1.0
    value = _read_gradient(search, trials, p, slots)
    was_outside, outside = _read_slacks(search, trials, p, slots)
    restoring = was_outside or progress.trials == 1.0
    before, after = dot(vectors.gradient, vectors.step), dot(vectors.change, vectors.step)
    rise = value - progress.value
    # Where rounding hides the rise, the slopes still show it.
    hidden = abs(rise) < 1e-13 * (abs(value) + 100.0 * progress.nobs) and abs(after) < before
    better = not outside and (rise > 1e-4 * abs(before) or hidden)
    accepted = abs(value) < math.inf and (restoring or better)
    if accepted:
        progress.value = value
        _lengthen(search, before, after, restoring)
        _move(search, trials, p, slots)
        if progress.wants_outer:
            _read_outer(search, trials.outers[p], slots)
        update_correction(search, restoring)
    elif progress.trials == 1.0:
        progress.status = INVALID
    else:
        _shorten(search, trials.slacks[p], before, rise)
    return accepted, outside


def _plan(search: Search, accepted: bool, outside: bool, tolerance: float, max_trials: int) -> None:
    """Set the next step, or the status with which the search ends."""
    progress, n = search.progress, search.vectors.point.size
    set_limits(search)
    gain = best_step(search, progress.step_size, True)
    small = accepted and not outside and gain < tolerance * progress.step_size
    stuck = progress.failures >= MAX_FAILURES or not (outside or gain > 1e-3 * tolerance)
    if small or stuck or progress.trials >= max_trials:
        progress.margin = 0.2
        set_limits(search)
        progress.remaining_gain = best_step(search, 1.0, False)
        if progress.remaining_gain < 100.0 * tolerance:
            progress.status = CONVERGED
        elif progress.trials >= max_trials:
            progress.status = EXHAUSTED
        elif progress.value < progress.restart_value + 1e3 * tolerance:
            progress.status = STALLED
        else:  # what M has learnt misleads, so go on without it
            progress.restart_value, progress.failures = progress.value, 0.0
            progress.step_size = gain = 1.0
            update_correction(search, True)
            best_step(search, 1.0, False)
    progress.wants_outer = 2.0 * gain > NEW_OUTER_ABOVE or progress.trials > 12 + 2 * n
    for r in range(2 * n):
        if search.limits.active[r]:
            progress.wants_outer = True


def _set_errors(search: Search) -> None:
    root, column = search.matrices.root, search.vectors.change
    for j in range(len(root)):
        root[j, j + 1 :] = 0.0
        column[:] = 0.0
        column[j] = 1.0
        solve_lower(root, column, len(root))
        search.vectors.errors[j] = math.sqrt(dot(column, column))


def advance(running: Indices, trials: Trials, batch: Batch, settings: Settings) -> tuple[int, int]:
    """Judge the trial point of each running problem, and write its next one, or its best point if
    it ends.

    Returns how many go on, which are moved to the front of `running`, and how many of those,
    which come first, want the outer product next.
    """
    slots, going, wanting = settings.slots, 0, 0
    for place in range(running.size):
        p = running[place]
        progress, vectors = Progress(batch.progress[p]), Vectors(batch.vectors[p])
        matrices, limits = Matrices(batch.matrices[p]), Limits(batch.limits[p])
        search = Search(progress, vectors, matrices, limits, batch.normals[p], batch.scratch)
        accepted, outside = _judge(search, trials, p, slots)
        if progress.status == INVALID:
            continue
        _plan(search, accepted, outside, settings.tolerance, settings.max_trials)
        ended = progress.status != RUNNING
        for i in range(slots.size):
            if slots[i] >= 0:
                step = 0.0 if ended else vectors.step[slots[i]]
                trials.params[p, i] = vectors.point[slots[i]] + step
        if ended:
            _set_errors(search)
            continue
        running[going] = p
        if progress.wants_outer:
            running[going], running[wanting] = running[wanting], p
            wanting += 1
        going += 1
    return going, wanting
