"""Routines that only the likelihood's loops use, for their speed."""

import math

import numpy as np
from numba import njit

from templates.support.lanes import _LOG2_HIGH, _LOG2_LOW, _ROUNDER

_ROOTS_OF_TWO = np.exp2(np.arange(256) / 256).view(np.int64) - (np.arange(256) << 44)
_LOG_FACTORIALS = np.append(0.0, np.cumsum(np.log(np.arange(1, 128))))


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"}, forceinline=True)
def quick_exp(x: float) -> float:
    """exp(x) to two units in the last place, with less delay than a call to the library's."""
    if not abs(x) < 700.0:
        return math.exp(x)
    rounded = x * (256.0 / math.log(2.0)) + _ROUNDER
    whole, bits = rounded - _ROUNDER, np.float64(rounded).view(np.int64)
    scale = np.int64(_ROOTS_OF_TWO[bits & 255] + (bits << 44)).view(np.float64)
    rough = x - whole * (_LOG2_HIGH / 256.0)
    r = rough - whole * (_LOG2_LOW / 256.0)
    return scale + scale * (r + r * r * (0.5 + rough * (1 / 6 + rough * (1 / 24))))


@njit(cache=True, nogil=True, error_model="numpy", forceinline=True)
def quick_loggamma(x: float) -> float:
    """From a table at small whole numbers, which the terms of a sum ask for again and again."""
    if 1.0 <= x <= 128.0 and x == np.floor(x):
        return _LOG_FACTORIALS[int(x) - 1]
    return math.lgamma(x)


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
def add_outer(block: np.ndarray, filled: int, outer: np.ndarray) -> None:
    """Add the outer products of a block's first columns to the lower triangle of `outer`."""
    for i in range(len(outer)):
        for j in range(i + 1):
            total = 0.0
            for t in range(filled):
                total += block[i, t] * block[j, t]
            outer[i, j] += total
