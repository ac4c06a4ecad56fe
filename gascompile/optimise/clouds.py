"""A search for a function that is smooth at large and jagged in detail: shrinking clouds of points.

Near such a function's best points lie better ones, at every scale. So each round scatters points
around the best so far, a little closer than the last, and keeps fewer.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

_KEPT = 32, 4  # in the first round and the last
_EACH = 32  # points in a round, for each axis


def zoom(
    values_at: Callable[[np.ndarray], np.ndarray],
    seeds: np.ndarray,
    axes: np.ndarray,
    box: tuple[np.ndarray, np.ndarray],
    spreads: np.ndarray,
    effort: float = 1.0,
) -> np.ndarray:
    """The best point found, which is no worse than any of the seeds.

    `values_at` takes a row for each point, and gives minus infinity where one is not allowed. Each
    round has one of the `spreads`, along the columns of `axes`. `effort` multiplies the points.
    """
    rng, width = np.random.default_rng(0), max(axes.shape[1], 4)
    points, values = seeds, values_at(seeds)
    kept = np.geomspace(*_KEPT, len(spreads)) * effort
    for round_, (spread, keep) in enumerate(zip(spreads, kept, strict=True)):
        order = np.argsort(-values, kind="stable")[: int(keep) if round_ else _KEPT[1]]
        order = order[: max(1, np.count_nonzero(values > -np.inf))]
        points, values = points[order], values[order]
        count = int(_EACH * width * effort) * (1 if round_ else 4)
        lengths = spread * 2 / np.sqrt(width) * np.exp(rng.uniform(-1.2, 0.8, (count, 1)))
        steps = lengths * rng.standard_normal((count, axes.shape[1])) @ axes.T
        if round_:  # half follow the differences of good points, and so any ridge that they share
            ends, half = rng.integers(len(points), size=(2, count // 2)), slice(count // 2)
            reach = rng.uniform(0, 0.8, (count // 2, 1))
            steps[half] = 0.2 * steps[half] + reach * (points[ends[0]] - points[ends[1]])
        new = np.clip(points[np.arange(count) % len(points)] + steps, *box)
        points, values = np.vstack([points, new]), np.append(values, values_at(new))
    return points[values.argmax()]
