"""Finishing a search that has stalled on a cusp, as the GED's does in its mean when nu < 1.

There the gradient says nothing about the parameters in the cusp. So they are placed by a line
search over fixed steps, in turn with an ordinary search over the others.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gascompile.estimation.ascent import Optima, Space, maximise
from gascompile.estimation.problems import Problems

_STEPS = np.outer([1, -1], 2.0 ** np.arange(-5, 7)).ravel()  # in standard errors
_WORTHWHILE = 1e-3
_ROUNDS = 25


def search_at_cusps(problems: Problems, space: Space, optima: Optima) -> Optima:
    """The optima after going on with each problem that did not converge."""
    kinked = [j for j in problems.kernels.facts.search.kinked if space.slots[j] >= 0]
    if not kinked:
        return optima
    others = space.holding(kinked)
    for item in optima.stalled():
        problem, point = problems.take(np.array([item])), optima.params[item]
        for _ in range(_ROUNDS):
            rest = maximise(problem, point[None], others)
            found = _measured_beside(problem, space, kinked, maximise(problem, rest.params, space))
            point, value = _line_search(problem, space, kinked, found)
            if value < rest.values[0] + _WORTHWHILE:
                found = replace(found, converged=found.converged | rest.converged)
                break
        optima = optima.improved(np.array([item]), found)
    return optima


def _measured_beside(problem: Problems, space: Space, kinked: list[int], found: Optima) -> Optima:
    """On the cusp one row's score swamps the outer product, so take it a standard error away."""
    moved = np.isin(np.arange(space.basis.shape[1]), space.slots[kinked])
    for _ in range(8):
        beside = maximise(
            problem, found.params + space.basis @ (moved * found.errors[0]), space, np.inf
        )
        if beside.values[0] > -np.inf:
            found = replace(found, roots=beside.roots, errors=beside.errors)
    return found


def _line_search(
    problem: Problems, space: Space, kinked: list[int], found: Optima
) -> tuple[np.ndarray, float]:
    slots = np.unique(space.slots[kinked])
    steps = [np.outer(_STEPS * found.errors[0, slot], space.basis[:, slot]) for slot in slots]
    points = found.params + np.vstack([np.zeros_like(found.params), *steps])
    values = problem.at(points).run().feasible_values()
    return points[values.argmax()], values.max()
