"""The chi-bar-square law: that of the squared length of a standard normal vector, once it is
projected on a cone. The cone is where the unit vectors in the rows of `faces` all give 0 or more.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from gascompile.inference.checks import chi_square_tail

_DRAWS = 40_000
_ZERO = 1e-6  # a statistic under this is the rounding of two searches that ended at one point


def chi_bar_tail(statistic: float, weights: Sequence[float]) -> float:
    """P(X >= statistic), where weights[k] is that of k degrees of freedom."""
    if statistic < _ZERO:
        return 1.0
    return sum(weight * chi_square_tail(statistic, k) for k, weight in enumerate(weights) if k)


def projected(vector: np.ndarray, faces: np.ndarray) -> tuple[float, int]:
    """The squared length of the projection on the cone, and how many faces it lies on."""
    if not len(faces):
        return float(vector @ vector), 0
    from scipy.optimize import nnls

    multipliers, length = nnls(faces.T, -vector)
    return float(length**2), int(np.count_nonzero(multipliers))


def chi_bar_weights(faces: np.ndarray, df: int) -> tuple[float, ...]:
    """The weights of 0 to `df` degrees of freedom, for a cone in that many dimensions."""
    if not len(faces):
        return ()
    _, sizes, axes = np.linalg.svd(faces, full_matrices=False)
    rank = min(int(np.count_nonzero(sizes > 1e-6)), df)
    faces = faces @ axes[:rank].T
    if len(faces) == rank <= 3:
        shares = _exact_shares(faces @ faces.T)
    else:
        draws = np.random.default_rng(0).standard_normal((_DRAWS, rank))
        shares = np.bincount([projected(draw, faces)[1] for draw in draws]) / _DRAWS
    # Each face that the projection lies on takes away one degree of freedom.
    return (0.0,) * (df + 1 - len(shares)) + tuple(shares[::-1].tolist())


def _exact_shares(covariance: np.ndarray) -> np.ndarray:
    """The chance of lying on 0, 1, 2... faces: that their multipliers are positive, and with them
    held, the distances from the other faces (Kudo 1963)."""
    shares, precision = np.zeros(len(covariance) + 1), np.linalg.inv(covariance)
    for on in map(np.array, product([False, True], repeat=len(covariance))):
        multipliers = np.linalg.inv(covariance[np.ix_(on, on)])
        distances = np.linalg.inv(precision[np.ix_(~on, ~on)])
        shares[on.sum()] += _orthant(multipliers) * _orthant(distances)
    return shares


def _orthant(covariance: np.ndarray) -> float:
    """The chance that up to three centred normal variables are all positive."""
    n, scales = len(covariance), np.sqrt(covariance.diagonal())
    correlations = np.clip(covariance / np.outer(scales, scales), -1, 1)
    angles = sum(math.asin(correlations[pair]) for pair in combinations(range(n), 2))
    return (1 + 2 * angles / math.pi) / 2**n
