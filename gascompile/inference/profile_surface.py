"""The likelihood as a profile sees it: where it may go, and the best valid point of a search."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gascompile.estimation.space import Space
from gascompile.inference.boundary import whitening
from gascompile.inference.checks import lyapunov_exponent
from gascompile.inference.curvature import outer_along
from gascompile.inference.fit import Fit
from gascompile.inference.restrictions import Point, climbs

HIGHER = 0.05  # a smaller gain over the fit moves an end by about 1% of its distance
# Further out than this, or closer to its bound, a shape can make a likelihood all rounding.
_LARGEST_SHAPE, _LEAST_ROOM = 1e7, 1e-11


class ProfileSurface:
    """The likelihood around the optimum from which the profiles are measured."""

    def __init__(self, fit: Fit, params: np.ndarray) -> None:
        self.fit, self.space = fit, fit.setup.plan.space
        self.problem, basis = fit.setup.problem_of(fit.sample), self.space.basis
        # The second point only tells which constraints are linear.
        elsewhere = params + basis @ (1e-3 / (2 + np.arange(basis.shape[1])))
        at = self.problem.at(np.array([params, elsewhere])).run(with_outer=True)
        self.centre = self.highest = Point(params, float(at.values[0]), True)
        self.least = np.minimum(at.slacks[0], 0.0) - 1e-12  # the fixed values may have waived one
        # A location is a parameter of the density too, but has the data's units and no limit.
        bounded = np.isfinite(self.space.lows) | np.isfinite(self.space.highs)
        self.shapes = self.space.shapes & bounded
        self.caps = np.where(self.shapes, np.maximum(_LARGEST_SHAPE, 100 * abs(params)), np.inf)
        white = whitening(np.nan_to_num(outer_along(at.outers[0], basis)))
        self.covariance = white.T @ white
        self.lows = np.where(basis, self.space.lows[:, None], -np.inf).max(axis=0)
        self.highs = np.where(basis, self.space.highs[:, None], np.inf).min(axis=0)
        for slack, normal, other in zip(at.slacks[0], *(at.normals @ basis), strict=True):
            if np.count_nonzero(normal) == 1 and np.array_equal(normal, other):
                (slot,) = np.flatnonzero(normal)
                # Rounding takes away the margin by which a strict inequality is kept.
                edge = float(f"{params[self.space.leaders[slot]] - slack / normal[slot]:.8g}")
                if normal[slot] > 0:
                    self.lows[slot] = max(self.lows[slot], edge)
                else:
                    self.highs[slot] = min(self.highs[slot], edge)

    def best_from(self, starts: list[np.ndarray], space: Space) -> Point:
        """The highest valid point that a search from one of these starts reaches."""
        points = climbs(self.problem, space, list(np.clip(starts, -self.caps, self.caps)))
        beyond = np.any([abs(point.params) > self.caps for point in points], axis=0)
        if beyond.any():
            capped = [np.where(beyond, np.copysign(self.caps, s), s) for s in starts]
            points = [point for point in points if (abs(point.params) <= self.caps).all()]
            points.append(self.best_from(capped, space.holding(np.flatnonzero(beyond).tolist())))
            points.sort(key=lambda point: -point.value)
        best = next(filter(self._is_valid, points), replace(points[0], value=-np.inf))
        self.highest = max(self.highest, best, key=lambda point: point.value)
        return best

    def _is_valid(self, point: Point) -> bool:
        """A search waives a constraint that the held values break, so it is checked here. Like
        the fit, a profile takes no spike that rounding or an unstable filter has made."""
        at = self.problem.at(point.params[None]).run()
        if point.value == -np.inf or not (at.slacks >= self.least).all():
            return False
        if point.converged:
            return True
        rooms = np.minimum(point.params - self.space.lows, self.space.highs - point.params)
        if (rooms[self.shapes & (self.space.slots >= 0)] < _LEAST_ROOM).any():
            return False
        exponent = lyapunov_exponent(self._fit_at(point))
        return exponent <= 0 or lyapunov_exponent(self.fit) > 0

    def _fit_at(self, point: Point) -> Fit:
        known = self.fit.first_at(point.params, self.fit.first), self.fit.precision
        return replace(self.fit, estimates=point.params, source=known)

    def is_held_back(self, point: Point) -> bool:
        """Whether the cap on a shape costs this point likelihood. It does where a coefficient runs
        off together with the shape, as a Lomax's scale does."""
        if not (capped := abs(point.params) >= self.caps).any():
            return False
        gradient = self.problem.at(point.params[None]).run().gradients[0]
        return bool((gradient * point.params)[capped].max() > HIGHER)

    def better_optimum(self) -> Point | None:
        """The optimum above the highest point seen, if that is above the centre. A spike on which
        no search converges would make a poor centre."""
        if self.highest.value < self.centre.value + HIGHER:
            return None
        found = self.best_from([self.highest.params], self.space)
        return found if found.converged and found.value > self.centre.value + HIGHER else None
