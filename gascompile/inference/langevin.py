"""Draws from a likelihood under Jeffreys' prior, by Markov chains that run side by side.

The moves are those of the simplified manifold Langevin method (Girolami and Calderhead 2011), with
the scores' outer product as the metric. They follow curved ridges and need no tuning to units.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gascompile.errors import DataError
from gascompile.estimation.problems import Evaluation, problems_of
from gascompile.inference.fit import Fit

_CHAINS = 125
_FIRST_MOVES = 15  # a chain that has taken none of these is stuck
_FURTHER_MOVES = 40
_THINNING = 8
_STEP_SIZES = (0.25, 0.5, 1.0)
_LONGEST_STRETCHED_STEP = 2.0


class Surface:
    """A fit's likelihood, at many points at once."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.space = fit, fit.setup.plan.space
        problem = problems_of(fit.kernels, [fit.sample])
        if fit.setup.rule in ("given", "sample"):
            self.problem = problem.starting("given", fit.first[None])
        else:
            self.problem = fit.setup.started(problem)
        self.top = self.at(fit.estimates[None], with_outer=True)

    def at(self, points: np.ndarray, with_outer: bool = False) -> Evaluation:
        return self.problem.at(points).run(with_outer=with_outer)

    def feasible(self, points: np.ndarray) -> np.ndarray:
        """Whether each point keeps the bounds and the constraints, which takes no row of data."""
        at = self.problem.truncated(0).at(np.vstack([self.fit.estimates, points])).run()
        inside = (self.space.lows <= points) & (points <= self.space.highs)
        return at.feasible(1e-9)[1:] & inside.all(axis=1)


class _Points(NamedTuple):
    coordinates: np.ndarray
    values: np.ndarray  # the weighted log-likelihood
    roots: np.ndarray  # R, where R R' is the metric
    log_priors: np.ndarray  # the log-determinant of R
    drifts: np.ndarray  # the gradient, in coordinates where the metric is the identity

    def take(self, rows: np.ndarray) -> _Points:
        return _Points(*(part[rows] for part in self))


class _Geometry:
    """Coordinates for the free parameters. A shape with one bound is stretched to the asinh of its
    distance from it, so that a chain can reach both the bound and infinity."""

    def __init__(self, surface: Surface, weight: float) -> None:
        self._surface, self._weight, space = surface, weight, surface.space
        low, high = space.box[:2]
        self._stretched = space.shapes[space.leaders] & (np.isfinite(low) != np.isfinite(high))
        self._bounds = np.where(self._stretched, np.where(np.isfinite(low), low, high), 0.0)
        # Along a flat direction a step is as long as the parameter, or as what one row can tell.
        information = surface.top.outers[0].diagonal() @ space.basis / surface.fit.sample.nobs
        unit = np.where(information > 0, information, 1.0) ** -0.5
        size = np.maximum(np.abs(surface.fit.estimates[space.leaders]), 1.0)
        reach = np.minimum(np.maximum(size, unit), high - low)
        self._ridge = np.diag(np.where(self._stretched, _LONGEST_STRETCHED_STEP, reach) ** -2)

    def coordinates(self, params: np.ndarray) -> np.ndarray:
        free = params[:, self._surface.space.leaders]
        return np.where(self._stretched, np.arcsinh(free - self._bounds), free)

    def params(self, coordinates: np.ndarray) -> np.ndarray:
        slots = self._surface.space.slots
        free = np.where(self._stretched, self._bounds + np.sinh(coordinates), coordinates)
        return np.where(slots < 0, self._surface.fit.estimates, free[:, slots])

    def points(self, coordinates: np.ndarray) -> _Points:
        """The value is minus infinity where the model does not allow the point."""
        basis, params = self._surface.space.basis, self.params(coordinates)
        count, n = coordinates.shape
        (rows,) = self._surface.feasible(params).nonzero()
        at = self._surface.at(params[rows], with_outer=True)
        jacobian = self._weight * np.where(self._stretched, np.cosh(coordinates[rows]), 1.0)
        outers = basis.T @ (at.outers + np.tril(at.outers, -1).swapaxes(1, 2)) @ basis
        metrics = outers * jacobian[:, :, None] * jacobian[:, None] + self._ridge
        metrics += 1e-11 * metrics * np.eye(n)  # so that rounding cannot break the factorisation
        usable = (at.values > -np.inf) & np.isfinite(metrics).all(axis=(1, 2))
        values, gradients = np.full(count, -np.inf), np.zeros((count, n))
        rows, roots = rows[usable], np.tile(np.eye(n), (count, 1, 1))
        values[rows] = self._weight * at.values[usable]
        gradients[rows] = (at.gradients @ basis * jacobian)[usable]
        roots[rows] = np.linalg.cholesky(metrics[usable])
        drifts = np.linalg.solve(roots, gradients[..., None])[..., 0]
        # A long drift, at a kink or in a far tail, would only be rejected.
        drifts /= np.maximum(1.0, np.linalg.norm(drifts, axis=1, keepdims=True) / (2 * np.sqrt(n)))
        return _Points(
            coordinates, values, roots, np.log(roots.diagonal(0, 1, 2)).sum(axis=1), drifts
        )

    def move(self, here: _Points, rng: np.random.Generator) -> np.ndarray:
        """One Metropolis-Hastings step of every chain, in place. Returns which of them moved."""
        sizes = rng.choice(_STEP_SIZES, (len(here.values), 1))
        noise = rng.standard_normal(here.drifts.shape)
        step = sizes**2 / 2 * here.drifts + sizes * noise
        step = np.linalg.solve(here.roots.swapaxes(1, 2), step[..., None])[..., 0]
        there = self.points(here.coordinates + step)
        back = -np.einsum("pij,pi->pj", there.roots, step) / sizes - sizes / 2 * there.drifts
        # The determinant enters once as the prior and once in the density of the proposal.
        gain = there.values - here.values + 2 * (there.log_priors - here.log_priors)
        moved = np.log(rng.random(len(gain))) < gain + (noise**2 - back**2).sum(axis=1) / 2
        for ours, theirs in zip(here, there, strict=True):
            ours[moved] = theirs[moved]
        return moved


def langevin_draws(
    surface: Surface, weight: float, starts: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """From the likelihood to the power `weight`. The chains share out `starts` by their height."""
    with np.errstate(all="ignore"):
        geometry = _Geometry(surface, weight)
        points = geometry.points(geometry.coordinates(starts))
        heights = np.exp(points.values - points.values.max())
        if not np.isfinite(heights).all():
            raise _too_rough()
        chains = min(count, _CHAINS)
        here = points.take(rng.choice(len(starts), chains, p=heights / heights.sum()))
        moved = np.any([geometry.move(here, rng) for _ in range(_FIRST_MOVES)], axis=0)
        if not moved.any():
            raise _too_rough()
        stand_ins = rng.choice(np.flatnonzero(moved), chains)
        here = here.take(np.where(moved, np.arange(chains), stand_ins))
        draws: list[np.ndarray] = []
        while chains * len(draws) < count:
            for _ in range(_THINNING + (0 if draws else _FURTHER_MOVES)):
                geometry.move(here, rng)
            draws.append(geometry.params(here.coordinates))
    return np.vstack(draws)[:count]


def _too_rough() -> DataError:
    return DataError(
        "The likelihood is too rough around these estimates to draw parameters from. "
        "Use bootstrap instead."
    )
