"""Finishing a search that has stalled on a cusp, as the GED's does in its mean when nu < 1.

There the gradient says nothing about the parameters in the cusp. So they are placed by trying a
ladder of steps, in turn with an ordinary search over the others.
"""

from __future__ import annotations

import numpy as np

from gascompile.estimation.ascent import Optima, Space, maximise
from gascompile.estimation.problems import Evaluation, Problems

_LADDER = np.outer([1, -1], 2.0 ** np.arange(-5, 7)).ravel()  # in standard errors
_WORTHWHILE = 1e-3
_ROUNDS = 25


def settle(problems: Problems, space: Space, optima: Optima) -> None:
    """Go on with each problem that did not converge, and put what is found in `optima`."""
    kinked = [j for j in problems.kernels.facts.search.kinked if space.slots[j] >= 0]
    if not kinked:
        return
    others = space.holding(kinked)
    for item in optima.stalled():
        problem, point = problems.take(np.array([item])), optima.params[item]
        for _ in range(_ROUNDS):
            rest = maximise(problem, point[None], others)
            found = maximise(problem, rest.params, space)
            _measure_beside(problem, space, kinked, found)
            point, value = _best_rung(problem, space, kinked, found)
            if value < rest.values[0] + _WORTHWHILE:
                found.converged[0] |= rest.converged[0]
                break
        optima.improve(np.array([item]), found)


def _measure_beside(problem: Problems, space: Space, kinked: list[int], found: Optima) -> None:
    """On the cusp one row's score swamps the outer product, so take it a standard error away."""
    moved = np.isin(np.arange(space.basis.shape[1]), space.slots[kinked])
    for _ in range(8):
        beside = maximise(
            problem, found.params + space.basis @ (moved * found.errors[0]), space, np.inf
        )
        if beside.values[0] > -np.inf:
            found.roots[:], found.errors[:] = beside.roots, beside.errors


def _best_rung(
    problem: Problems, space: Space, kinked: list[int], found: Optima
) -> tuple[np.ndarray, float]:
    slots = np.unique(space.slots[kinked])
    steps = [np.outer(_LADDER * found.errors[0, slot], space.basis[:, slot]) for slot in slots]
    points = found.params + np.vstack([np.zeros_like(found.params), *steps])
    at = Evaluation(problem.take(np.zeros(len(points), dtype=np.intp)), points).run()
    values = at.allowed_values()
    return points[values.argmax()], values.max()
