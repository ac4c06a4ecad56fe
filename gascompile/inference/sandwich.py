"""The bread and the meat of the covariance of estimates that minimise a loss.

As in Engle and Manganelli (2004) and Patton, Ziegel and Chen (2019), both are sums over rows of
G' M G, where G is the derivative of the moving parameters in the estimates. For the meat, M is the
outer product of the loss's slopes. For the bread it is the loss's curvature, in which a kink counts
by a kernel estimate of the density there. G is that of the smoothed filter, so that it allows for
the jumps of the update.
"""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from gascompile.estimation.estimate import Estimate
from gascompile.estimation.problems import Problems
from gascompile.estimation.smoothing import (
    Rows,
    alone,
    counted,
    filtered,
    rows_at,
    rows_of,
    smoothed,
)

_STEP = 1e-5  # of a standard error
# Of Hall and Sheather's flat kernel, which Epanechnikov's matches at 1.3 times its width. The
# ramps of an update need more, since their noise adds to G' G and so makes errors too small. The
# factor was chosen for its coverage on simulated quantiles and GAS-1F.
_WIDENING = 2.6


def bandwidth(rows: Rows) -> np.ndarray:
    """The sharpness of each ramp, by the rule of Hall and Sheather (1988) for the share of rows
    around a quantile."""
    n, normal, counts = len(rows.switches), NormalDist(), []
    for below in np.count_nonzero(rows.switches < 0, axis=0):
        z = normal.inv_cdf(min(max(below, 1), n - 1) / n)
        share = (1.96**2 * 1.5 * normal.pdf(z) ** 2 / (2 * z**2 + 1) / n) ** (1 / 3)
        counts.append(_WIDENING * 2 * share * n)
    return rows.holding(np.array(counts))


def smoothed_at(problem: Problems, params: np.ndarray) -> Problems:
    """The twin whose derivatives stand for the model's, near these parameters."""
    return smoothed(problem, bandwidth(rows_at(problem, params)), 1.0)


def loss_curvatures(found: Estimate, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along these directions, for the loss weighted to the size of a log-likelihood."""
    problem, params = alone(found.problem, 0), found.params
    if not directions.size:
        return np.empty((0, 0)), np.empty((0, 0))
    law = filtered(problem, params)[0]
    sharpness = bandwidth(rows_of(law, counted(problem)))
    rows, twin = rows_of(law, counted(problem), sharpness), smoothed(problem, sharpness, 1.0)
    centre, changes = filtered(twin, params)[1], []
    for direction in directions.T:
        sides = (filtered(twin, params + step * direction)[1] - centre for step in (_STEP, -_STEP))
        ahead, behind = (side[rows.counted] / _STEP for side in sides)
        # Next to the edge of the domain, only one side has a path.
        moving = (
            ahead
            if np.isnan(behind).any()
            else -behind
            if np.isnan(ahead).any()
            else (ahead - behind) / 2
        )
        constants = np.tile(direction[problem.kernels.smoothed.constants], (len(moving), 1))
        changes.append(np.hstack([moving, constants]))
    gradients = np.nan_to_num(np.stack(changes, axis=2))
    scores = rows.weight * np.einsum("ti,tia->ta", rows.slopes, gradients)
    bread = rows.weight * np.einsum("tia,tib->ab", gradients, rows.curvatures @ gradients)
    meat = scores.T @ scores
    if not np.isfinite(bread + meat).all():  # the filter explodes nearby, so nothing is known
        return np.zeros_like(bread), np.zeros_like(meat)
    return (bread + bread.T) / 2, meat
