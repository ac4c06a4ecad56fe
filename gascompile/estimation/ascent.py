"""Maximising a batch of likelihoods: the kernel evaluates, the optimiser decides."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from gascompile.estimation.problems import Evaluation, Problems
from gascompile.optimise.search import ascend
from gascompile.optimise.state import CONVERGED, STALLED, Settings, Trials

TOLERANCE = 1e-9  # the gain in log-likelihood that is no longer worth a step
MOST_TRIALS = 200
CAPPED_FROM = 100.0  # the distance from its bound at which a shape may meet its cap


@dataclass(frozen=True)
class Space:
    """What may move. Parameters with one slot are tied; the slot of a held one is -1."""

    slots: np.ndarray
    lows: np.ndarray
    highs: np.ndarray
    shapes: np.ndarray  # whether each is a parameter of the density, which may run off to a limit

    @cached_property
    def basis(self) -> np.ndarray:
        """A column for each free parameter, with ones in the rows that it sets."""
        return 1.0 * (self.slots[:, None] == np.arange(self.slots.max(initial=-1) + 1))

    @cached_property
    def box(self) -> np.ndarray:
        """The rows `lower`, `upper` and `horizon` of the optimiser's vectors."""
        box = np.full((3, self.basis.shape[1]), np.inf) * [[-1], [1], [1]]
        for slot, low, high, shape in zip(
            self.slots, self.lows, self.highs, self.shapes, strict=True
        ):
            if slot >= 0:
                box[:, slot] = (
                    max(box[0, slot], low),
                    min(box[1, slot], high),
                    CAPPED_FROM if shape else np.inf,
                )
        return box

    @cached_property
    def leaders(self) -> np.ndarray:
        """For each free parameter, the first of those that it sets."""
        return self.basis.argmax(axis=0)

    def holding(self, positions: list[int]) -> Space:
        """The same space with these parameters, and those tied to them, held."""
        slots = np.where(np.isin(self.slots, self.slots[positions]), -1, self.slots)
        renumbered = np.searchsorted(np.unique(slots[slots >= 0]), slots)
        return Space(np.where(slots < 0, -1, renumbered), self.lows, self.highs, self.shapes)


@dataclass(frozen=True)
class Optima:
    """Where each problem's search ended."""

    params: np.ndarray
    values: np.ndarray
    converged: np.ndarray
    chaotic: np.ndarray  # whether it did not converge, and the filter amplifies its own errors
    roots: np.ndarray  # a Cholesky factor of a recent outer product, over the free parameters
    errors: np.ndarray  # the standard errors that it gives
    gradients: np.ndarray  # in the free parameters
    binding: np.ndarray  # whether each lower bound, each upper bound and each constraint binds
    normals: np.ndarray  # their gradients in the free parameters

    def stalled(self) -> np.ndarray:
        """The problems that did not converge, at a valid point where the filter is not chaotic."""
        return np.flatnonzero(~self.converged & ~self.chaotic & (self.values > -np.inf))

    def take(self, chosen: np.ndarray) -> Optima:
        """A copy of these problems' optima."""
        return Optima(*(getattr(self, field.name).take(chosen, 0) for field in fields(self)))

    def improved(self, chosen: np.ndarray, others: Optima, never_lower: bool = False) -> Optima:
        """These optima, with the others in place of the chosen problems' where they are better."""
        best = self.take(np.arange(len(self.values)))
        for place, item in enumerate(chosen):
            # A spike on which the search cannot converge does not beat a true optimum nearby.
            margin = 1e-7 + 2.0 * (int(best.converged[item]) - int(others.converged[place]))
            margin = max(margin, 0.0 if never_lower else -1e-3)
            if others.chaotic[place] and best.converged[item]:
                continue
            if others.values[place] > best.values[item] + margin or (
                best.chaotic[item] and others.converged[place] and not never_lower
            ):
                for field in fields(best):
                    getattr(best, field.name)[item] = getattr(others, field.name)[place]
        return best


def maximise(
    problems: Problems, params: np.ndarray, space: Space, tolerance: float = TOLERANCE
) -> Optima:
    """Climb from each row of `params`."""
    at = Evaluation(problems, np.array(params, dtype=np.float64, order="C"))
    count, n = len(problems), space.basis.shape[1]
    trials = Trials(at.params, at.values, at.gradients, at.outers, at.slacks, at.normals)
    settings = Settings(space.slots, tolerance, MOST_TRIALS + 20 * n)
    group = 4 if problems.in_lanes else 1  # whole vectors
    found = ascend(at.run, trials, space.box, problems.nobs, settings, group)
    values, status = found.progress.value, found.progress.status
    converged = status == CONVERGED
    all_converged = True
    if not n:
        values = at.run().values
        converged = values > -np.inf
    elif not (all_converged := converged.all()):
        # At a kink the gradient jumps by one row's score; elsewhere rounding may end a search.
        allowed = (
            1e-5
            if problems.kernels.facts.search.smooth
            else np.minimum(10 * n / problems.nobs, 0.05)
        )
        converged |= (status == STALLED) & (found.progress.remaining_gain < allowed)
    binding = found.limits.active > 0
    curvature = found.matrices.root, found.vectors.errors, found.vectors.gradient
    chaotic = np.zeros(count, dtype=bool)
    if problems.start != "static" and not all_converged:
        unconverged = np.flatnonzero(~converged & (values > -np.inf))
        chaotic[unconverged] = at.run(unconverged).lyapunov_exponents(unconverged) > 0
    return Optima(at.params, values, converged, chaotic, *curvature, binding, found.normals)
