"""Going on where the likelihood is jagged, as it is when the update holds the sign of an error.

Slopes then lead only to the nearest ledge. The cross-entropy method needs none: it draws a cloud
of points, and moves the cloud to the best of them.
"""

from __future__ import annotations

import numpy as np

from gascompile.estimation.ascent import Optima, Space, maximise
from gascompile.estimation.problems import Evaluation, Problems

_POINTS, _KEPT, _ROUNDS = 120, 20, 25
_FIRST_SPREAD = 2.0  # in standard errors


def roam(problems: Problems, space: Space, optima: Optima) -> None:
    """Go on with each problem that did not converge, and put what is found in `optima`."""
    if problems.kernels.facts.search.smooth:
        return
    for item in optima.stalled():
        chosen = np.array([item])
        axes = space.basis @ np.linalg.inv(optima.roots[item]).T
        best = _best_point(problems.take(chosen.repeat(_POINTS)), optima.params[item], axes)
        optima.improve(chosen, maximise(problems.take(chosen), best[None], space), never_lower=True)


def _best_point(copies: Problems, start: np.ndarray, axes: np.ndarray) -> np.ndarray:
    rng, count = np.random.default_rng(0), axes.shape[1]
    centre, covariance = np.zeros(count), _FIRST_SPREAD**2 * np.eye(count)
    best = centre
    for _ in range(_ROUNDS):
        steps = centre + rng.standard_normal((_POINTS, count)) @ np.linalg.cholesky(covariance).T
        steps[0] = best
        values = Evaluation(copies, start + steps @ axes.T).run().allowed_values()
        kept = steps[np.argsort(-values, kind="stable")[:_KEPT]]
        covariance = (covariance + (kept - centre).T @ (kept - centre) / _KEPT) / 2
        best, centre = kept[0], kept.mean(axis=0)
    return start + axes @ best
