"""Refitting under restrictions, which may put a parameter at an end of its domain."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gascompile.errors import DataError
from gascompile.estimation.ascent import maximise
from gascompile.estimation.estimate import Setup, estimate, make_setup
from gascompile.estimation.problems import Problems
from gascompile.estimation.space import Space
from gascompile.inference.fit import Fit

APPROACH = 4.0  # each step towards an end of a domain comes this many times closer
_MOST_STEPS = 20
_FIRST_DISTANCE = 100.0  # an approach starts no further out than this, nor closer than its inverse
_SETTLED = 5e-3


@dataclass(frozen=True)
class Point:
    """Where a search ended. Its value is minus infinity if it found nothing valid."""

    params: np.ndarray
    value: float
    converged: bool


@dataclass(frozen=True)
class Null:
    """The best fit under a hypothesis."""

    setup: Setup
    params: np.ndarray  # these may be infinite, or on a bound where the likelihood has only a limit
    near: Point  # the same, or close enough to stand for them; its value is the one at `params`

    @classmethod
    def of(cls, fit: Fit) -> Null:
        return cls(fit.setup, fit.estimates, Point(fit.estimates, fit.loglikelihood, fit.converged))


def setup_like(setup: Setup, fixed: dict[str, Any], initial: Any = None) -> Setup:
    """The same model and options with other fixed values. Every refit's setup is made here."""
    return make_setup(setup.kernels, fixed, None, initial, setup.plan.starts, setup.plan.invertible)


def checked_restrictions(fit: Fit, restrictions: Any) -> dict[str, Any]:
    if not hasattr(restrictions, "items") or not len(restrictions):
        raise DataError("Give the restrictions as for fixed, such as {'mu': 0} or {'a': 'b'}.")
    restrictions = {str(name): value for name, value in restrictions.items()}
    if again := [name for name in restrictions if name in fit.setup.fixed]:
        raise DataError(f"{again[0]} was fixed in this fit, so it cannot be tested. Fit it first.")
    return restrictions


def restricted_setup(fit: Fit, restrictions: dict[str, Any]) -> Setup:
    """The fit's own setup, with further values held or tied. Where those leave no long-run mean
    to start from, as beta = 1 does, the first state stays where the fit has it."""
    setup, fixed = fit.setup, fit.setup.fixed | restrictions
    if setup.rule != "unconditional":
        return setup_like(setup, fixed, setup.first if setup.rule == "given" else setup.rule)
    found = setup_like(setup, fixed)
    return found if found.rule == setup.rule else setup_like(setup, fixed, fit.first)


def fresh_starts(fit: Fit, restrictions: dict[str, Any]) -> list[np.ndarray]:
    """What a whole search under the restrictions finds, if it finds anything."""
    try:
        return [estimate(restricted_setup(fit, restrictions), fit.sample).params]
    except DataError:
        return []


def climbs(problem: Problems, space: Space, starts: Sequence[np.ndarray]) -> list[Point]:
    """Where the search from each start ends, the highest first. A tie goes to a converged one."""
    found = maximise(problem.take(np.zeros(len(starts), dtype=np.intp)), np.array(starts), space)
    points = map(Point, found.params, found.values.tolist(), found.converged.tolist())
    return sorted(points, key=lambda point: -point.value - 1e-4 * point.converged)


def remaining_change(values: Sequence[float], top: float) -> float | None:
    """How much further the log-likelihoods along an approach will go; None until they settle.
    Far below the `top`, a coarser answer serves, and is all that rounding allows."""
    if len(values) < 3:
        return None
    before, last = np.diff(values[-3:])
    tolerance = _SETTLED + 1e-4 * max(top - values[-1], 0.0)
    if not (abs(last) < tolerance and abs(before) < 20 * tolerance):
        return None
    ratio = min(max(last / before, 0.0), 0.5) if before else 0.0
    return float(last * ratio / (1 - ratio))


def ends_among(fit: Fit, restrictions: dict[str, Any]) -> dict[str, float]:
    """The restrictions that put a parameter on a bound of its domain, or at an infinite end."""
    plan = fit.setup.plan
    bounds = dict(zip(plan.names, zip(plan.space.lows, plan.space.highs, strict=True), strict=True))
    ends = {}
    for name, value in restrictions.items():
        if name in bounds and isinstance(value, numbers.Real) and value in bounds[name]:
            ends[name] = float(value)
    return ends


def fit_null(fit: Fit, restrictions: Any) -> Null:
    restrictions = checked_restrictions(fit, restrictions)
    ends = ends_among(fit, restrictions)
    if limits := {name: end for name, end in ends.items() if not _is_attained(fit, name, end)}:
        return _limit(fit, restrictions, limits)
    return Null.of(Fit.of(estimate(restricted_setup(fit, restrictions), fit.sample)))


def _is_attained(fit: Fit, name: str, end: float) -> bool:
    """Whether the likelihood can be computed at the end itself."""
    if np.isinf(end):
        return False
    setup = restricted_setup(fit, {name: end})
    point = np.where(setup.plan.space.slots < 0, setup.plan.given, fit.estimates)
    at = setup.problem_of(fit.sample).at(point[None]).run()
    if at.values[0] > -np.inf:
        return bool(np.isfinite(at.gradients).all())
    return bool(fresh_starts(fit, {name: end}))


def _stand_in(fit: Fit, name: str, end: float, step: int) -> float:
    plan = fit.setup.plan
    j = plan.names.index(name)
    low, high, value = plan.space.lows[j], plan.space.highs[j], fit.estimates[j]
    outwards, other = (1, low) if end == high else (-1, high)
    if np.isfinite(end):
        first = min(max(abs(value - end), 1 / _FIRST_DISTANCE), (high - low) / 2)
        return float(end - outwards * first / APPROACH**step)
    origin = other if np.isfinite(other) else 0.0
    first = min(max(abs(value - origin), 1.0), _FIRST_DISTANCE)
    return float(origin + outwards * first * APPROACH**step)


def _limit(fit: Fit, restrictions: dict[str, Any], ends: dict[str, float]) -> Null:
    """Refit at values ever closer to the ends, until the likelihood settles. The other parameters
    may have to run off too, as a Lomax's scale does on its way to the exponential."""
    path = [fit.estimates]
    values: list[float] = []
    for step in range(_MOST_STEPS):
        held = restrictions | {name: _stand_in(fit, name, end, step) for name, end in ends.items()}
        setup = restricted_setup(fit, held)
        space, problem = setup.plan.space, setup.problem_of(fit.sample)
        if step:
            starts = [np.where(space.slots < 0, setup.plan.given, p) for p in _onward(path, space)]
            point = _optimum(climbs(problem, space, starts))
        else:
            point = Null.of(Fit.of(estimate(setup, fit.sample))).near
        settles = remaining_change([*values, point.value], fit.loglikelihood) is not None
        if step and (settles or not point.converged):
            point = _optimum(climbs(problem, space, [*starts, *fresh_starts(fit, held)]))
        path, values = [*path, point.params], [*values, point.value]
        if point.value == -np.inf or (not point.converged and _diverges(values)):
            break
        if (rest := remaining_change(values, fit.loglikelihood)) is not None:
            moved = np.where(space.slots < 0, path[-1] - path[-2], 0.0)
            params = np.select([moved > 0, moved < 0], [space.highs, space.lows], point.params)
            return Null(setup, params, replace(point, value=point.value + rest))
    where = " and ".join(f"{name} goes to {end:g}" for name, end in ends.items())
    if values[-1] == -np.inf:
        last = ", ".join(
            f"{n!r}: {_stand_in(fit, n, end, step - 1):.3g}" for n, end in ends.items()
        )
        raise DataError(
            f"The likelihood cannot be computed as {where}. Test a value short of that, "
            f"such as {{{last}}}."
        )
    raise DataError(
        f"The likelihood reaches no limit as {where}, so there is no model there to test. "
        "Test a value inside the domain."
    )


def _optimum(points: list[Point]) -> Point:
    """The highest that converged, if any did: an unstable filter's spikes never settle."""
    return next((point for point in points if point.converged), points[0])


def _diverges(values: list[float]) -> bool:
    return len(values) > 2 and values[-2] - values[-1] > max(values[-3] - values[-2], 10.0)


def _onward(path: list[np.ndarray], space: Space) -> list[np.ndarray]:
    """The last point, and the next if the parameters keep to equal differences or equal ratios."""
    before, last = path[-2:]
    if len(path) < 3:  # the first is the unrestricted fit
        return [last]
    ratios = np.divide(last, before, out=np.ones_like(last), where=last * before > 0)
    guesses = 2 * last - before, last * ratios
    return [last, *(within_bounds(guess, last, space) for guess in guesses)]


def within_bounds(guess: np.ndarray, known: np.ndarray, space: Space) -> np.ndarray:
    return np.where((space.lows < guess) & (guess < space.highs), guess, known)
