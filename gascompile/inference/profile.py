"""Profile-likelihood intervals: how far a parameter can move, with the others refitted, before
twice the fall of the log-likelihood reaches a cut-off."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gascompile.inference.fit import Fit
from gascompile.inference.profile_surface import HIGHER, ProfileSurface
from gascompile.inference.restrictions import (
    APPROACH,
    Point,
    fresh_starts,
    remaining_change,
    within_bounds,
)

_RECENTRINGS = 3
_MOST_STEPS = 60
_MOST_CROSSINGS = 5
_FAR = 1e3  # how far out, or how many times closer to a bound, a flat profile has to be followed
_EXACT = 1e-4  # in the root of the likelihood ratio, which is about in standard errors
_MISSPECIFIED = 2.0  # the ratio of robust to Hessian variance that gets a note


@dataclass(frozen=True)
class Intervals:
    ends: np.ndarray  # a row for each parameter; NaN where it is fixed or was not asked for
    notes: tuple[str, ...]


def profile_intervals(fit: Fit, chosen: Sequence[int], reach: float, kind: str) -> Intervals:
    """`reach` is the normal quantile whose square is the cut-off. That is widened where this
    `kind` of variance exceeds the Hessian's, by their ratio, which is the scale of the likelihood
    ratio under a wrong density (Kent 1982)."""
    space, names = fit.setup.plan.space, np.array(fit.setup.plan.names)
    slots = sorted({int(space.slots[j]) for j in chosen} - {-1})
    reaches = reach * np.sqrt(np.fmax(_variance_ratios(fit, kind), 1.0))[space.leaders]
    surface, notes = ProfileSurface(fit, fit.estimates), []
    height = surface.centre.value
    for attempt in range(_RECENTRINGS + 1):
        walks = {s: [_Walk(surface, s, side, reaches[s]) for side in (-1, 1)] for s in slots}
        found = {slot: [walk.end() for walk in pair] for slot, pair in walks.items()}
        if attempt == _RECENTRINGS or not (better := surface.better_optimum()):
            break
        surface = ProfileSurface(fit, better.params)
    if surface.highest.value > height + HIGHER:
        notes.append(_about_higher(fit, surface, height))
    doubtful = [space.leaders[s] for s, pair in walks.items() if not all(w.sure for w in pair)]
    if doubtful:
        notes.append(
            f"The search did not converge at an end of the interval of {', '.join(names[doubtful])}"
            ", which may be too narrow. Compare it with bootstrap()."
        )
    notes += [
        f"The likelihood cannot be computed beyond {walk.name} = {walk.overflow:.4g}. It has not "
        "fallen far enough by then, so the interval is left open."
        for pair in walks.values()
        for walk in pair
        if walk.overflow is not None
    ]
    ratios = _variance_ratios(fit, "robust")
    if kind != "robust" and (wide := [j for j in chosen if ratios[j] > _MISSPECIFIED]):
        notes.append(
            f"The robust variance of {', '.join(names[wide])} is over twice the Hessian's, a sign "
            "of a wrong density, under which this profile is too narrow. Use kind='robust'."
        )
    ends = np.array([found.get(slot, [math.nan] * 2) for slot in space.slots])
    return Intervals(ends, tuple(notes))


def _variance_ratios(fit: Fit, kind: str) -> np.ndarray:
    covariances = fit.precision.covariances
    return covariances[kind].diagonal() / covariances["hessian"].diagonal()


def _about_higher(fit: Fit, surface: ProfileSurface, height: float) -> str:
    above = surface.highest.value > surface.centre.value + HIGHER
    point = surface.highest if above else surface.centre
    values = zip(fit.setup.plan.names, point.params, strict=True)
    guess = ", ".join(f"{n!r}: {value:.6g}" for n, value in values if n not in fit.setup.fixed)
    outcome = (
        "The intervals are measured from there, and need not hold the estimates."
        if point is surface.centre
        else "No search converges there, so the intervals are only rough."
    )
    return (
        f"The profile found a log-likelihood {point.value - height:.3g} above the fit's, which is "
        f"therefore not the maximum. {outcome} Refit with guess={{{guess}}}."
    )


class _Walk:
    """The profile of one free parameter, followed to one side of the optimum."""

    def __init__(self, surface: ProfileSurface, slot: int, side: int, reach: float) -> None:
        self.surface, self.side, self.reach = surface, side, reach
        space, plan = surface.space, surface.fit.setup.plan
        self.j, self.moved = int(space.leaders[slot]), space.slots == slot
        self.name = next(
            name
            for name, moved in zip(plan.names, self.moved, strict=True)
            if moved and name not in surface.fit.setup.fixed
        )
        self.is_shape = bool(surface.shapes[self.j])
        self.others = space.holding([self.j])
        self.origin = float(surface.centre.params[self.j])
        self.edge = float((surface.highs if side > 0 else surface.lows)[slot])
        variance = surface.covariance[slot, slot]
        self.error = math.sqrt(variance) or 0.1 * (abs(self.origin) or 1.0)
        self.slope = space.basis @ surface.covariance[slot] / (variance or 1.0)
        self.inside = [surface.centre]  # the points within the cut-off, going outwards
        self.sure = True
        self.overflow: float | None = None  # where the likelihood ceased to be computable

    def end(self) -> float:
        crossings = 0
        for _ in range(_MOST_STEPS):
            if self._is_at_edge():
                return self.edge
            if self._excess(point := self._at(self._next())) >= 0:
                if (end := self._crossing(point)) is not None:
                    return end
                if (crossings := crossings + 1) == _MOST_CROSSINGS:
                    break
        self.sure = False
        return float(self.inside[-1].params[self.j])

    def _excess(self, point: Point) -> float:
        """Positive beyond the cut-off, and close to linear in the parameter."""
        fall = self.surface.centre.value - point.value
        return min(math.sqrt(2 * max(fall, 0.0)) - self.reach, 1e3)

    def _at(self, value: float, afresh: bool = False) -> Point:
        surface, last, slope = self.surface, self.inside[-1].params, self.slope
        if len(self.inside) > 1 and (change := last - self.inside[-2].params)[self.j]:
            slope = change / change[self.j]
        starts = [within_bounds(last + slope * (value - last[self.j]), last, surface.space), last]
        starts += fresh_starts(surface.fit, {self.name: value}) if afresh else []
        starts = [np.where(self.moved, value, start) for start in starts]
        point = surface.best_from(starts, self.others)
        if self._excess(point) < 0 < self.side * (value - last[self.j]):
            self.inside.append(point)
        return point

    def _next(self) -> float:
        """A little past where a quadratic would cross, but only part of the way to an end."""
        last = self.inside[-1]
        here, root = float(last.params[self.j]), self._excess(last) + self.reach
        least = 1.1 if len(self.inside) < 4 else APPROACH
        growth = min(max(1.1 * self.reach / max(root, 1e-9), least), APPROACH)
        step = abs(here - self.origin) * (growth - 1) or self.reach * self.error
        if math.isfinite(self.edge):
            step = min(step, abs(self.edge - here) * (1 - 1 / APPROACH))
        elif self.is_shape:  # far out, its likelihood is all rounding
            step = min(step, max(abs(here) * (APPROACH - 1), 10.0))
        return here + self.side * step

    def _is_at_edge(self) -> bool:
        """Whether the profile has come to the end of the domain, or has settled on its way."""
        places = [float(point.params[self.j]) for point in self.inside[-2:]]
        if math.isfinite(self.edge):
            rooms = [self.side * (self.edge - place) for place in places]
            if rooms[-1] <= 1e-8 * max(abs(self.edge), min(self.error, 1.0)):
                return True
            unit = 1.0 if self.is_shape else abs(self.edge - self.origin)
            close = rooms[-1] < min(unit / _FAR, rooms[0] / 2)
        else:
            unit = 1.0 if self.is_shape else max(self.error, abs(self.origin))
            close = self.side * places[-1] > max(_FAR * unit, 2 * abs(places[0]))
        values = [point.value for point in self.inside]
        rest = remaining_change(values, self.surface.centre.value) if close else None
        floor = self.surface.centre.value - self.reach**2 / 2
        return rest is not None and values[-1] + 2 * rest > floor

    def _crossing(self, outside: Point) -> float | None:
        """Where the profile meets the cut-off or the domain ends, short of this point. None if a
        whole search there does better than the walk, which then goes on from what it found."""
        from scipy.optimize import brentq

        start, stop = float(self.inside[-1].params[self.j]), float(outside.params[self.j])
        seen = {start: self.inside[-1], stop: outside}

        def excess(value: float) -> float:
            if value not in seen:
                seen[value] = self._at(value)
            found = self._excess(seen[value])
            return found if abs(found) > _EXACT else 0.0

        width = 1e-6 * abs(stop - start)
        value = brentq(excess, start, stop, xtol=width or 1e-300, disp=False)
        if excess(value):  # a jump, so look at its far side
            beyond = [place for place in seen if excess(place) > 0]
            value = min(beyond, key=lambda place: self.side * place)
            if self._overflows(value):
                self.overflow = float(value)
                return self.edge
        if self._excess(checked := self._at(value, afresh=True)) < -30 * _EXACT:
            if self.inside[-1] is not checked:
                self.inside[-1] = checked
            return None
        if checked.value > -np.inf:
            self.sure = checked.converged
            return self.edge if self.surface.is_held_back(checked) else float(value)
        self.sure = self.inside[-1].converged
        return _roundest(float(self.inside[-1].params[self.j]), 4 * width)

    def _overflows(self, value: float) -> bool:
        """Whether arithmetic, and no constraint, has stopped a shape on its way to infinity."""
        if math.isfinite(self.edge) or not self.is_shape:
            return False
        further = np.where(self.moved, 2 * value, self.inside[-1].params)
        at = self.surface.problem.at(further[None]).run()
        return bool(at.values[0] == -np.inf and (at.slacks >= self.surface.least).all())


def _roundest(value: float, tolerance: float) -> float:
    """The number with the fewest decimals close to `value`: an edge found by bisection is most
    often 0 or 1."""
    rounded = (round(value, decimals) + 0.0 for decimals in range(17))
    return next((number for number in rounded if abs(number - value) <= tolerance), value)
