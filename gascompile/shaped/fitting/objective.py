"""A likelihood in the coordinates of a search, with its gradient, its metric and its Hessian."""

from __future__ import annotations

import numpy as np

from gascompile.shaped.fitting.coordinates import Coordinates
from gascompile.shaped.fitting.likelihood import Likelihood
from gascompile.shaped.fitting.limits import is_definite

FEW = 16  # coordinates, up to which the scores come from differences alone
MOST_DIFFERENCES = 150
_PROBES = 8


class Objective:
    def __init__(self, likelihood: Likelihood, coordinates: Coordinates) -> None:
        self.likelihood, self.coordinates = likelihood, coordinates
        self.limits, self.layout = coordinates.limits, coordinates.layout
        self.slacks = self.limits.among(coordinates.moving)
        self.errors = np.full(coordinates.count, np.nan)  # rough standard errors, each alone
        self._matrices = [name for name in coordinates.moving if self.layout.is_symmetric(name)]

    def _is_definite(self, x: np.ndarray) -> bool:
        arrays = (self.layout.array(name, self.coordinates.levelled(x)) for name in self._matrices)
        return all(map(is_definite, arrays))

    def terms(self, x: np.ndarray) -> np.ndarray:
        return self.likelihood.terms(self.coordinates.flat(x))

    def value(self, x: np.ndarray) -> float:
        found = float(self.terms(x).sum()) if self._is_definite(x) else np.nan
        return found if np.isfinite(found) and (self.slacks_at(x) >= 0).all() else -np.inf

    def gradient(
        self, x: np.ndarray, weights: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        terms, gradient = self.likelihood.gradient(self.coordinates.flat(x), weights)
        return terms + (
            0.0 if self._is_definite(x) else np.nan
        ), gradient @ self.coordinates.jacobian(x)

    def slacks_at(self, x: np.ndarray) -> np.ndarray:
        if not self.slacks:
            return np.empty(0)
        return self.limits.at(self.slacks, self.layout.arrays(self.coordinates.flat(x)))[0]

    def normals(self, x: np.ndarray) -> np.ndarray:
        return self.limits.jacobian(
            self.slacks, self.coordinates.flat(x)
        ) @ self.coordinates.jacobian(x)

    def steps(self, x: np.ndarray, share: float) -> np.ndarray:
        """For differences: a share of a standard error, towards the side with more room."""
        lower, upper, _ = self.coordinates.box
        below, above = x - lower, upper - x
        plain = 1e-6 * np.abs(x) + 1e-9
        sizes = np.where(np.isfinite(self.errors), share * self.errors, plain)
        sizes = np.clip(sizes, 1e-11 * np.abs(x), np.maximum(below, above) / 1e3)
        room = np.where(np.isnan(self.coordinates.box[2]), np.inf, np.minimum(below, above))
        return np.minimum(sizes, room / 1e3) * np.where(above < below, -1.0, 1.0)

    def _differences(
        self, x: np.ndarray, terms: np.ndarray, among: np.ndarray, share: float
    ) -> np.ndarray:
        found = np.empty((len(terms), len(among)))
        for column, j, step in zip(found.T, among, self.steps(x, share)[among], strict=True):
            moved = x + step * (np.arange(len(x)) == j)
            column[:] = (self.terms(moved) - terms) / (moved[j] - x[j])
        return found

    def by_differences(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The terms and the rows' scores; None at the very edge of the domain."""
        terms = self.terms(x) + (0.0 if self._is_definite(x) else np.nan)
        if not np.isfinite(terms.sum()):
            return terms, np.zeros((1, len(x)))
        scores = self._differences(x, terms, np.arange(len(x)), 2e-5)
        self.errors = (scores**2).sum(axis=0) ** -0.5
        return (terms, scores) if np.isfinite(scores).all() else None

    def metric(self, x: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows' scores, and what to add to the diagonal of their outer product. Where a score
        is too dear, gradients with random signs on the rows give the sum of its squares."""
        coordinates, count = self.coordinates, self.coordinates.count
        rough = {}
        if count > FEW:
            rough = self.likelihood.rough_scores(coordinates.flat(x), coordinates.moving)
        others = self.layout.places(*(name for name in coordinates.moving if name not in rough))
        rest = np.unique(coordinates.basis[others].indices)
        is_probed, diagonal = len(rest) > MOST_DIFFERENCES, np.zeros(count)
        scores = np.zeros((len(terms) if rough or not is_probed else 0, count))
        for name, part in rough.items():
            block = coordinates.basis[self.layout.slices[name]]
            used = np.unique(block.indices)
            scores[:, used] += part @ block[:, used]
        if is_probed:
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(terms)))
            squares = np.mean([self.gradient(x, weights)[1] ** 2 for weights in signs], axis=0)
            scores[:, rest], diagonal[rest] = 0.0, squares[rest] + 0.05 * np.median(squares[rest])
        else:
            scores[:, rest] = self._differences(x, terms, rest, 1e-3)
        np.nan_to_num(scores, copy=False, nan=0.0, posinf=0.0, neginf=0.0)
        own = np.einsum("tj,tj->j", scores, scores)
        with np.errstate(divide="ignore"):
            self.errors = (own + diagonal) ** -0.5
        # With few rows to a coordinate, the outer product is near singular by chance.
        return scores, diagonal + own * min(1.0, count / len(terms)) ** 2 * (count > FEW)

    def curvature(self, x: np.ndarray, central: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows' scores, the Hessian, and the slope of the flat gradient in each coordinate: all
        from differences of the exact gradient."""
        coordinates, gradient, (lower, upper, _) = (
            self.coordinates,
            self.likelihood.gradient,
            self.coordinates.box,
        )
        here = gradient(coordinates.flat(x))
        scores, slopes = np.empty((len(here[0]), len(x))), np.empty((len(x), len(here[1])))
        if np.isnan(self.errors).any():
            self.metric(x, here[0])
        for j, step in enumerate(self.steps(x, 1e-3 if central else 1e-5)):
            change = step * (np.arange(len(x)) == j)
            has_room = central and lower[j] < x[j] - step < upper[j]
            ahead = gradient(coordinates.flat(x + change))
            behind = gradient(coordinates.flat(x - change)) if has_room else here
            scores[:, j], slopes[j] = (
                (a - b) / (step * (1 + has_room)) for a, b in zip(ahead, behind, strict=True)
            )
        hessian = slopes @ coordinates.jacobian(x) + coordinates.bend(here[1])
        return scores, (hessian + hessian.T) / 2, slopes
