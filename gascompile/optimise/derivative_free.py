"""A search for functions that no gradient can guide: scipy's differential evolution."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

_REACH = 6.0  # along each axis


def evolve(
    values_at: Callable[[np.ndarray], np.ndarray],
    centre: np.ndarray,
    axes: np.ndarray,
    members: int,
    generations: int,
    seed: int = 0,
) -> tuple[np.ndarray, float]:
    """The best point found, which is no worse than the centre, and its value.

    `values_at` takes a row for each point, and gives minus infinity where one is not allowed. The
    search moves along the columns of `axes`, over which the first population is standard normal.
    """
    from scipy.optimize import differential_evolution

    rng = np.random.default_rng(seed)
    population = rng.standard_normal((members, axes.shape[1]))
    population[0] = 0.0
    found = differential_evolution(
        lambda steps: np.minimum(-values_at(centre + (axes @ steps).T), 1e100),
        [(-_REACH, _REACH)] * axes.shape[1],
        strategy="randtobest1bin",
        maxiter=generations,
        tol=0.0,
        atol=2e-3,
        recombination=0.9,
        seed=rng,
        polish=False,
        init=population,
        updating="deferred",
        vectorized=True,
    )
    return centre + axes @ found.x, -float(found.fun)
