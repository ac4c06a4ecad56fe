"""Going on where the likelihood is jagged, as it is when the update holds the sign of an error.

Gradients then lead only to the nearest jump. The cross-entropy method needs none: it draws a cloud
of points, and moves the cloud to the best of them.
"""

from __future__ import annotations

import numpy as np

from gascompile.estimation.ascent import Optima, Space, maximise
from gascompile.estimation.problems import Problems

_POINTS, _KEPT, _ROUNDS = 120, 20, 25
_FIRST_SPREAD = 2.0  # in standard errors


def cross_entropy_search(problems: Problems, space: Space, optima: Optima) -> Optima:
    """The optima after going on with each problem that did not converge."""
    if problems.kernels.facts.search.smooth:
        return optima
    for item in optima.stalled():
        chosen = np.array([item])
        axes = space.basis @ np.linalg.inv(optima.roots[item]).T
        problem = problems.take(chosen)
        best = _best_point(problem, optima.params[item], axes)
        optima = optima.improved(chosen, maximise(problem, best[None], space), never_lower=True)
    return optima


def _best_point(problem: Problems, start: np.ndarray, axes: np.ndarray) -> np.ndarray:
    rng, count = np.random.default_rng(0), axes.shape[1]
    centre, covariance = np.zeros(count), _FIRST_SPREAD**2 * np.eye(count)
    best = centre
    for _ in range(_ROUNDS):
        steps = centre + rng.standard_normal((_POINTS, count)) @ np.linalg.cholesky(covariance).T
        steps[0] = best
        values = problem.at(start + steps @ axes.T).run().feasible_values()
        kept = steps[np.argsort(-values, kind="stable")[:_KEPT]]
        covariance = (covariance + (kept - centre).T @ (kept - centre) / _KEPT) / 2
        best, centre = kept[0], kept.mean(axis=0)
    return start + axes @ best
