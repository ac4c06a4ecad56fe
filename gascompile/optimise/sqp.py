"""One iteration for each problem of a batch: judge its trial point, and choose the next.

A start that breaks the constraints is projected onto their linearisation until it keeps them. Every
later best point does too. A trial that breaks a curved one is corrected to second order. Any other
that does not rise enough (Armijo's rule) is shortened.
"""

from __future__ import annotations

import math

import numpy as np

from gascompile.optimise.coordinates import read_matrix, read_point, write_point
from gascompile.optimise.curvature import (
    factor_hessian,
    factor_modified,
    factor_outer,
    remember_pair,
    squared_length,
)
from gascompile.optimise.ending import finish
from gascompile.optimise.linear import dot
from gascompile.optimise.state import (
    CONVERGED,
    EXHAUSTED,
    INFEASIBLE,
    INVALID,
    RUNNING,
    STALLED,
    Batch,
    Box,
    Indices,
    Limits,
    Matrices,
    Progress,
    Search,
    Settings,
    Trials,
    Vectors,
)
from gascompile.optimise.subproblem import best_step, set_limits

MOST_REFUSALS = 30
MOST_CORRECTIONS = 2
FAR = 0.3  # a promised gain above this means that the curvature will soon be out of date
FORGET_ABOVE = 40.0  # the squared length of a step, in standard errors, that outdates the pairs


def _is_inside(search: Search, slacks: np.ndarray) -> bool:
    inside, bounds = True, 2 * search.vectors.point.size
    for r in range(slacks.size):
        inside &= slacks[r] >= 0.0 or search.limits.waived[bounds + r] > 0.0
    return inside


def _is_feasible(search: Search) -> bool:
    return _is_inside(search, search.limits.slack[2 * search.vectors.point.size :])


def _is_finite(search: Search, trials: Trials, p: int, slots: np.ndarray) -> bool:
    size = abs(trials.values[p])
    for i in range(slots.size):
        if slots[i] >= 0:
            size += abs(trials.gradients[p, i])
            size += trials.outers[p, i, i] if search.progress.wants_curvature else 0.0
    return size < math.inf


def _is_better(search: Search, trials: Trials, p: int) -> bool:
    progress, vectors = search.progress, search.vectors
    rise = trials.values[p] - progress.value
    expected = progress.length * dot(vectors.gradient, vectors.step)
    rounding = 1e-14 * (abs(progress.value) + 100.0 * search.terms)
    hidden = max(abs(rise), abs(expected)) < rounding and not progress.refusals
    return _is_inside(search, trials.slacks[p]) and (rise > 1e-4 * abs(expected) or hidden)


def _accept(search: Search, trials: Trials, p: int, settings: Settings) -> None:
    progress, limits, vectors, slots = (
        search.progress,
        search.limits,
        search.vectors,
        settings.slots,
    )
    learns = (
        progress.trials > 1.0
        and _is_feasible(search)
        and not (settings.newton and progress.wants_curvature)
    )
    taken = progress.length**2 * squared_length(search, vectors.step)
    progress.radius = 3.0 * math.sqrt(taken) if progress.length < 1.0 else 0.0
    progress.value, progress.refusals = trials.values[p], 0.0
    read_point(search, trials, p, slots)
    if progress.wants_curvature:
        read_matrix(search.matrices.outer, trials.outers[p], slots, vectors.scale)
        progress.age = progress.travelled = 0.0
    else:
        progress.travelled += math.sqrt(taken)
    progress.last_gain = progress.remaining_gain
    if settings.newton and progress.wants_curvature:
        read_matrix(search.matrices.hessian, trials.hessians[p], slots, vectors.scale)
    if not learns or taken > FORGET_ABOVE:
        progress.pairs = 0.0
    if learns:
        remember_pair(search)
    for r in range(len(search.normals)):
        further = limits.approaches[r] + 1.0 if progress.length == 1.0 else 1.0
        limits.approaches[r], limits.correction[r] = further if limits.multipliers[r] else 0.0, 0.0


def _waive(search: Search) -> None:
    """The constraints that are not kept, and that no free parameter can mend."""
    for r in range(2 * search.vectors.point.size, len(search.normals)):
        movable = dot(search.normals[r], search.normals[r]) > 0.0
        search.limits.waived[r] = not (movable or search.limits.slack[r] > 0.0)


def _steps_along_limits(search: Search) -> bool:
    """The Hessian need be definite only along the limits that bound the last step. Set such a
    step, and say whether it rises and the same limits bind it."""
    limits = search.limits
    if not dot(limits.approaches, limits.approaches):
        return False
    factor_modified(search, True)
    best_step(search, True, True)
    serves = dot(search.vectors.gradient, search.vectors.step) > 0.0
    for r in range(len(search.normals)):
        serves &= limits.multipliers[r] > 0.0 or not limits.approaches[r]
    return serves


def _plan(search: Search, newton: bool) -> None:
    """Set the step from the best point, the gain that it promises, and how much of it to try."""
    progress, vectors = search.progress, search.vectors
    set_limits(search)
    progress.is_concave = 0.0
    # Climbing along a curved constraint would break it anew at every step.
    restores = progress.trials > 2.0 and not _is_feasible(search)
    if restores or not newton:
        factor_outer(search)
        best_step(search, False, not restores)
    elif factor_hessian(search):
        progress.is_concave = 1.0
        best_step(search, False, True)
    elif not _steps_along_limits(search):
        factor_modified(search, False)
        best_step(search, False, True)
    progress.remaining_gain = 0.5 * dot(vectors.gradient, vectors.step)
    length = math.sqrt(squared_length(search, vectors.step))
    is_long = 0.0 < progress.radius < length and _is_feasible(search)
    progress.length = progress.radius / length if is_long else 1.0


def _retreat(search: Search, trials: Trials, p: int, newton: bool) -> None:
    """After a refusal: aim further inside the constraints that the trial broke, or backtrack."""
    progress, limits, vectors = search.progress, search.limits, search.vectors
    progress.refusals += 1.0
    slacks, bounds, length = trials.slacks[p], 2 * vectors.point.size, progress.length
    curved = False
    for r in range(bounds, bounds + slacks.size if progress.refusals <= MOST_CORRECTIONS else 0):
        if -math.inf < slacks[r - bounds] < 0.0 and not limits.waived[r]:
            linear = limits.slack[r] + length * dot(search.normals[r], vectors.step)
            limits.correction[r], curved = 1.1 * (linear - slacks[r - bounds]) / length, True
    if curved and _is_feasible(search):
        gain = progress.remaining_gain
        _plan(search, newton)
        if progress.remaining_gain > 0.0:
            progress.length, progress.remaining_gain = min(length, progress.length), gain
            return
        limits.correction[:] = 0.0  # no step that far inside rises
        _plan(search, newton)
    expected, rise = length * dot(vectors.gradient, vectors.step), trials.values[p] - progress.value
    parabola = 0.5 * expected / (expected - rise) if rise > -math.inf else 0.25
    progress.length = length * (min(0.5, parabola) if parabola > 0.1 else 0.1)


def _status(search: Search, settings: Settings) -> int:
    progress, feasible = search.progress, _is_feasible(search)
    small = progress.remaining_gain < settings.tolerance and feasible
    slight = progress.length * progress.remaining_gain < 1e-4 * settings.tolerance and feasible
    if not (small or slight or progress.refusals >= MOST_REFUSALS):
        return RUNNING if progress.trials < settings.max_trials else EXHAUSTED
    if not progress.pairs:
        return CONVERGED if small else STALLED
    # The pairs may mislead, so the outer product alone has the last word.
    progress.pairs = progress.refusals = progress.radius = 0.0
    search.limits.correction[:] = 0.0
    _plan(search, settings.newton)
    if progress.remaining_gain < 100.0 * settings.tolerance and feasible:
        return CONVERGED
    has_risen = progress.value > progress.restart_value + 1e3 * settings.tolerance
    progress.restart_value = progress.value
    return RUNNING if has_risen else STALLED


def _is_at_bound(search: Search) -> bool:
    """A cap needs the latest information, and so does a coordinate that runs towards one."""
    n, found = search.vectors.point.size, False
    for j in range(n):
        runs = (
            abs(search.vectors.step[j]) > 0.5
            and not math.isnan(search.box.origin[j])
            and search.progress.remaining_gain < FAR
        )
        found |= runs or search.limits.multipliers[j] + search.limits.multipliers[n + j] > 0.0
    return found


def _wants_hessian(search: Search, settings: Settings) -> bool:
    """One Hessian serves several steps (Shamanskii 1967), while BFGS keeps it up to date."""
    progress, gain = search.progress, search.progress.remaining_gain
    is_last = settings.ends_exactly and gain < 100.0 * settings.tolerance
    if is_last or not progress.is_concave or (progress.age >= 1.0 and _is_at_bound(search)):
        return True
    if gain > FAR:
        return progress.age + 1.0 >= settings.interval
    is_slow = progress.age >= 2.0 and gain > 0.15 * progress.last_gain
    return is_slow or progress.travelled + math.sqrt(2.0 * gain) > 2.0


def _wants_outer(search: Search, settings: Settings) -> bool:
    progress, n = search.progress, search.vectors.point.size
    is_far, is_late = progress.remaining_gain > FAR, progress.trials > 12 + 2 * n
    is_due = progress.trials < 3.0 or progress.age + 1.0 >= settings.interval
    return is_due and (is_far or is_late or _is_at_bound(search))


def _iterate(search: Search, trials: Trials, p: int, settings: Settings) -> int:
    progress = search.progress
    progress.trials += 1.0
    progress.age += 1.0
    is_first = progress.trials == 1.0
    if is_first:
        progress.wants_curvature = progress.length = 1.0
        progress.value = progress.restart_value = -math.inf
    finite = _is_finite(search, trials, p, settings.slots)
    if is_first and not finite:
        return INVALID
    if finite and (is_first or not _is_feasible(search) or _is_better(search, trials, p)):
        _accept(search, trials, p, settings)
        if is_first:
            _waive(search)
        _plan(search, settings.newton)
    else:
        _retreat(search, trials, p, settings.newton)
    status = _status(search, settings)
    progress.wants_curvature = (
        _wants_hessian(search, settings) if settings.newton else _wants_outer(search, settings)
    )
    return status if status == RUNNING or _is_feasible(search) else INFEASIBLE


def advance(running: Indices, trials: Trials, batch: Batch, settings: Settings) -> tuple[int, int]:
    """Write the next trial point of each running problem, or its best point if it ends.

    Returns how many go on, which are moved to the front of `running`, and how many of those,
    which come first, want the curvature next.
    """
    going = wanting = 0
    for place in range(running.size):
        p = running[place]
        progress = Progress(batch.progress[p])
        search = Search(
            Box(settings.box),
            progress,
            Vectors(batch.vectors[p]),
            Matrices(batch.matrices[p]),
            Limits(batch.limits[p]),
            batch.normals[p],
            batch.pairs[p],
            float(settings.terms[p]),
        )
        progress.status = _iterate(search, trials, p, settings)
        if progress.status == RUNNING:
            write_point(search, trials.params[p], settings.slots, progress.length)
            running[going] = p
            if progress.wants_curvature:
                running[going], running[wanting] = running[wanting], p
                wanting += 1
            going += 1
        elif progress.status != INVALID:
            write_point(search, trials.params[p], settings.slots, 0.0)
            finish(search, settings.newton)
    return going, wanting
