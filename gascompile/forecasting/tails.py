"""Whether the moments of a forecast exist. A mean over simulated paths is finite regardless.

A moment some steps ahead is an integral over the next observation. It diverges if, far out in a
tail, the moment that an outcome leads to grows as fast as the outcome's probability falls.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gascompile.evaluation.conditional import Conditional, held
from gascompile.facts import Support
from gascompile.inference.fit import Fit

# Distances from the centre, in standard deviations.
_NEAR_AND_FAR = np.concatenate([2.0 ** np.arange(0, 12, 0.5), 4.0 ** np.arange(6, 21)])
_STEPS = 3  # beyond the model's lags: far enough for one state to pass a shock to another
_MEMORY = 50  # rows of the sample that refill the lags of the recursion
_IN_THE_TAIL = 10.0  # the fall in the log-density from which a tail shows its shape
_HUGE = 1e100
_HUGE_FOR_COUNTS = 1e4  # as a factor; sums over counts grow dear with their parameters


def divergence_notes(fit: Fit, x: np.ndarray, next_law: Conditional, horizon: int) -> list[str]:
    """`x` has the covariates of each step ahead, and `next_law` is the law of the first."""
    facts = fit.kernels.facts
    steps = min(horizon - 1, _STEPS + min(facts.layout.width - len(facts.states), _MEMORY // 2))
    mean, variance = (moment[0] for moment in next_law.moments())
    if not steps or not np.isfinite(mean).any():
        return []
    found: dict[int, int] = {}  # the first step at which each order of moment diverges
    with np.errstate(all="ignore"):
        for shocks, log_distances in _tails(fit, mean, variance):
            for step, order in _diverging(fit, x, next_law, shocks, log_distances, steps):
                found[order] = min(step, found.get(order, step))
    if not found or (1 not in found and not np.isfinite(variance).any()):
        return []
    lost = "the variance is infinite"
    if 1 in found:
        lost += ", and the mean and the expected shortfalls need not exist"
    return [
        f"From step {min(found.values())} on {lost}: one extreme outcome can raise them faster "
        "than its probability falls. What is shown is an average over the simulated paths, and "
        "does not settle as they grow in number. The quantiles hold."
    ]


def _tails(
    fit: Fit, mean: np.ndarray, variance: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows that run out along each tail of each observation, and the logs of their spacing."""
    centre = _inside(fit.kernels.facts.supports, mean, fit.sample.y)
    spread = np.where(np.isfinite(variance), np.sqrt(variance), np.nanstd(fit.sample.y, axis=0))
    for i, support in enumerate(fit.kernels.facts.supports):
        for side, end in ((-1, support.low), (1, support.high)):
            if (line := _toward(support, centre[i], spread[i] or 1.0, side, end)) is not None:
                shocks = np.tile(centre, (len(line[0]), 1))
                shocks[:, i] = line[0]
                yield shocks, np.log(line[1])


def _toward(
    support: Support, centre: float, spread: float, side: int, end: float
) -> tuple[np.ndarray, np.ndarray] | None:
    if np.isinf(end):
        distances = spread * _NEAR_AND_FAR
        distances = np.unique(np.ceil(distances)) if support.discrete else distances
        return centre + side * distances, distances
    if support.discrete:
        return None
    distances = abs(end - centre) / (1 + _NEAR_AND_FAR)
    return end - side * distances, distances


def _diverging(
    fit: Fit,
    x: np.ndarray,
    next_law: Conditional,
    shocks: np.ndarray,
    log_distances: np.ndarray,
    steps: int,
) -> Iterator[tuple[int, int]]:
    """Each step ahead and order of a moment that diverges along this tail."""
    facts, sample = fit.kernels.facts, fit.sample
    known = min(_MEMORY, len(sample)) if facts.layout.width > len(facts.states) else 0
    start, counts = len(sample) - known, any(facts.discrete)
    x = np.vstack([sample.x[start:-1], x])
    y = np.zeros((len(shocks), known + steps, shocks.shape[1]))
    y[:, :known], y[:, known] = sample.y[start:], shocks
    first = (fit.path.carried[start] if known else next_law.carried[0])[: len(facts.states)]
    usual = np.abs(fit.path.moving).max(axis=0) + 1.0
    for step in range(1, steps + 1):
        rows = known + step
        carried, terms = _filtered(fit, y[:, :rows], x[: rows + 1], first.copy())
        log_weights = terms[:, known] + log_distances[: len(y)]
        moving = Conditional(fit.kernels, fit.params, carried, held(x[rows], len(y))).moving()
        tame = np.abs(moving) < (_HUGE_FOR_COUNTS * usual if counts else _HUGE)
        if (kept := _run_length(tame.all(axis=1) & np.isfinite(log_weights))) < 3:
            return
        y, law = y[:kept], Conditional(fit.kernels, fit.params, carried[:kept], held(x[rows], kept))
        mean, variance = law.moments()
        deviation = np.sqrt(np.where(np.isfinite(variance[0]), variance, 0.0))
        sizes = np.log(np.abs(mean) + deviation)[:, np.isfinite(mean[0])]
        last = _run_length((sizes < np.log(_HUGE)).all(axis=1)) - 1
        if 0 <= last < kept - 1 and not np.isfinite(sizes[last + 1]).all():
            if (sizes[last] - sizes[0] < np.log(_HUGE) / 5).all():  # no overflow: it is infinite
                yield step + 1, 2
        log_densities = terms[: last + 1, known]
        if last > 1 and ((np.abs(moving) > 0)[~tame].any() or np.ptp(log_densities) > _IN_THE_TAIL):
            for order in (1, 2):
                integrand = order * sizes + log_weights[:kept, None]
                if (integrand[last] >= integrand[last - 1]).any():
                    yield step + 1, order
        if step < steps:  # an ordinary outcome, which carries the shock on
            y[:, rows] = _inside(facts.supports, mean + deviation, sample.y)


def _run_length(flags: np.ndarray) -> int:
    """How many are true before the first that is not."""
    return int(np.argmin([*flags, False]))


def _filtered(
    fit: Fit, y: np.ndarray, x: np.ndarray, first: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each series, what is carried after it and its log-densities; NaN where it fails."""
    facts, (count, rows, _) = fit.kernels.facts, y.shape
    kernel = fit.kernels.kernel("filter", "moving", "terms")
    moving = np.empty((rows, len(facts.moving)))
    carried = np.full((count, rows + 1, facts.layout.width), np.nan)
    terms = np.full((count, rows), np.nan)
    for i in range(count):
        if kernel(y[i].copy(), x, fit.params, first, carried[i], moving, terms[i]) >= 0:
            break
    return np.ascontiguousarray(carried[:, -1]), terms


def _inside(supports: tuple[Support, ...], values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The values if they are plainly in the support, else the last row that was seen."""
    lows, highs = np.array([(s.low, s.high) for s in supports]).T
    values = np.where([s.discrete for s in supports], np.round(values), values)
    inside = ((lows < values) & (values < highs)).all(axis=-1, keepdims=True)
    return np.where(inside, values, seen[seen[:, 0] == seen[:, 0]][-1])
