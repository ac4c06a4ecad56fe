"""The bread and the meat of the covariance of estimates that minimise a loss.

As in Engle and Manganelli (2004) and Patton, Ziegel and Chen (2019), both are sums over rows of
G' M G, where G is the derivative of the moving parameters in the estimates. For the meat, M is the
outer product of the loss's slopes. For the bread it is the loss's curvature, in which a kink counts
by a kernel estimate of the density there.

An update that jumps needs two more things. G takes in the mean effect of the jumps. And the
estimates lie in some dip beside the point where the rows' scores sum to 0, so the square of that
sum is added to the meat.
"""

from __future__ import annotations

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from gascompile.estimation.estimate import Estimate
from gascompile.estimation.problems import Problems
from gascompile.estimation.smoothing import SHARP, Rows, alone, filtered, rows_at, smoothed

_STEP = 1e-5  # of a standard error
_SINGULAR = 1e-9
_WIDENING = 1.3  # at which Epanechnikov's kernel has the variance of a flat one
_SIZE_ROWS = 20  # to either side, from which a switch's local size is taken
_NEIGHBOURS = 40  # the rows on a ramp from which a local density is taken


def bandwidth(rows: Rows) -> np.ndarray:
    """The sharpness of each ramp in each row of x. Its width follows the switch's local size, and
    holds the share of rows that Hall and Sheather (1988) give for a quantile."""
    n, normal, counts = max(len(rows.switches), 2), NormalDist(), []
    for below in np.count_nonzero(rows.switches < 0, axis=0):
        z = normal.inv_cdf(min(max(below, 1), n - 1) / n)
        share = (1.96**2 * 1.5 * normal.pdf(z) ** 2 / (2 * z**2 + 1) / n) ** (1 / 3)
        counts.append(_WIDENING * 2 * share * n)
    distances, rows_of_x = np.abs(rows.switches), np.flatnonzero(rows.counted)
    sizes = _local_means(distances, _SIZE_ROWS)
    sizes = np.maximum(sizes, 1e-3 * sizes.max(axis=0, initial=1 / SHARP))
    found = np.full((len(rows.counted) + 1, len(counts)), SHARP)
    found[rows_of_x] = rows._replace(switches=distances / sizes).holding(np.array(counts)) / sizes
    return found


def _local_means(values: np.ndarray, reach: int) -> np.ndarray:
    """Over so many rows to either side."""
    places, sums = np.arange(len(values)), np.insert(values.cumsum(axis=0), 0, 0.0, axis=0)
    starts, stops = np.maximum(places - reach, 0), np.minimum(places + reach + 1, len(values))
    return (sums[stops] - sums[starts]) / (stops - starts)[:, None]


def linearised(problem: Problems, rows: Rows) -> Problems:
    """The twin that has the path of these rows, and the mean effect of its jumps in its slopes.

    A ramp would put all of that effect in the few rows on it. Its noise then adds to G' G, and
    makes standard errors too small. So the kernel is averaged over neighbouring rows.
    """
    sharpness, count = bandwidth(rows), rows.switches.shape[1]
    own, on_path = sharpness[:-1][rows.counted], np.zeros((len(problem.x), 2 * count))
    kernels = 0.75 * (1 - np.minimum(np.abs(rows.switches * own), 1) ** 2)
    on_ramps = int(np.count_nonzero(kernels, axis=0).min(initial=len(own)))
    densities = own * _local_means(kernels, _NEIGHBOURS * len(own) // max(on_ramps, 1) // 2)
    on_path[:-1][rows.counted] = np.hstack([rows.switches, densities])
    x = np.hstack([smoothed(problem, sharpness, 1.0).x, on_path])
    return replace(problem, kernels=problem.kernels.linearised, x=x)


@np.errstate(all="ignore")
def loss_curvatures(
    found: Estimate, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Directions with the span of these and a standard error long, and the bread and the meat along
    them. Both are 0 where the filter explodes nearby, so that nothing is known."""
    problem, params = alone(found.problem, 0), found.params
    loss, nothing = problem.kernels.loss, np.zeros((directions.shape[1],) * 2)
    if not (loss and directions.size):
        return directions, nothing, nothing
    rows = rows_at(problem, params, bandwidth(rows_at(problem, params)))
    twin = linearised(problem, rows) if loss.jumps else problem
    centre, changes = filtered(twin, params)[1][rows.counted], []
    for direction in directions.T:
        # Next to the edge of the domain, only one side has a path.
        for step in (_STEP, -_STEP):
            moving = (filtered(twin, params + step * direction)[1][rows.counted] - centre) / step
            if np.isfinite(moving).all():
                break
        changes.append(np.hstack([moving, np.tile(direction[loss.constants], (len(moving), 1))]))
    gradients = np.stack(changes, axis=2)
    scores = rows.weight * np.einsum("ti,tia->ta", rows.slopes, gradients)
    bread = rows.weight * np.einsum("tia,tib->ab", gradients, rows.curvatures @ gradients)
    if not np.isfinite(bread + (outer := scores.T @ scores)).all():
        return directions, nothing, nothing
    values, vectors = np.linalg.eigh(outer)
    turn = vectors / np.sqrt(np.where(values > _SINGULAR * values[-1], values, values[-1] or 1.0))
    meat = outer + np.outer(total := scores.sum(axis=0), total)
    return directions @ turn, turn.T @ (bread + bread.T) @ turn / 2, turn.T @ meat @ turn
