"""Sums of a cdf over a range of counts, at a cost that does not grow with the range."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

_ONE_BY_ONE = 128
_DEGREE = 16
# Euler and Maclaurin: a sum is the integral between half counts, plus these odd derivatives.
_CORRECTIONS = {1: -1 / 24, 3: 7 / 5760, 5: -31 / 967680}


def sum_of_cdf(
    cdf: Callable[[np.ndarray], np.ndarray], start: float, stop: float, size: float = 0.0
) -> float:
    """The sum of cdf(k) over the counts start <= k < stop.

    A long range is summed through a polynomial, and halved until that fits. A cdf only rises, so
    no spike of probability can hide between two nodes. The cdf's rounding error grows with the
    counts that it sums, whose `size` may lie beyond the range.
    """
    if not np.isfinite(stop - start):
        return np.nan
    if stop <= start:
        return 0.0
    noise = 1e-11 + 4e-15 * np.nanmax(np.abs([start, stop, size]))
    tolerance = noise * cdf(np.array([stop - 1]))[0]
    total, ranges = 0.0, [(start, stop)]
    while ranges and np.isfinite(total):
        a, b = ranges.pop()
        if b - a <= _ONE_BY_ONE:
            total += cdf(np.arange(a, b)).sum()
            continue
        nodes = np.round(a + (b - 1 - a) * (1 + chebyshev.chebpts2(_DEGREE + 1)) / 2)
        if not np.isfinite(values := cdf(nodes)).all():
            return np.nan
        fitted = Chebyshev.fit(nodes - a, values, _DEGREE)
        if np.abs(fitted.coef[-3:]).max() > tolerance:
            ranges += [(a, middle := (a + b) // 2), (middle, b)]
            continue
        whole = fitted.integ() + sum(c * fitted.deriv(n) for n, c in _CORRECTIONS.items())
        total += whole(b - a - 0.5) - whole(-0.5)
    return total
