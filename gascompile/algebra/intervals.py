"""Interval arithmetic that knows whether each end is reached."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

_TINY = 5e-324


@dataclass(frozen=True)
class Interval:
    low: float = -math.inf
    high: float = math.inf
    has_low: bool = False
    has_high: bool = False

    @property
    def ends(self) -> list[tuple[float, bool]]:
        return [(self.low, self.has_low), (self.high, self.has_high)]

    @property
    def is_empty(self) -> bool:
        return self.low > self.high

    @property
    def sign(self) -> int | None:
        """1 if nothing in it is negative, and -1 if nothing is positive."""
        if self.low >= self.high and self.low * self.high <= 0:
            return None  # what looks like 0 may be rounding
        return 1 if self.low >= 0 else -1 if self.high <= 0 else None

    @property
    def holds_zero(self) -> bool:
        return self.sign is None or (0, True) in self.ends

    def __neg__(self) -> Interval:
        return Interval(-self.high, -self.low, self.has_high, self.has_low)

    def __add__(self, other: Interval) -> Interval:
        if self.is_empty or other.is_empty:
            return EMPTY
        return hull((a + b, p and q) for (a, p), (b, q) in zip(self.ends, other.ends, strict=True))

    def __mul__(self, other: Interval) -> Interval:
        if self.is_empty or other.is_empty:
            return EMPTY
        return hull(
            (_not_zero(a * b), p and q) if a and b else (0.0, (p and not a) or (q and not b))
            for a, p in self.ends
            for b, q in other.ends
        )

    def __and__(self, other: Interval) -> Interval:
        low, lacks_low = max((x.low, not x.has_low) for x in (self, other))
        high, has_high = min((x.high, x.has_high) for x in (self, other))
        return Interval(low, high, not lacks_low, has_high)

    def __abs__(self) -> Interval:
        if self.is_empty:
            return self
        crossing = [(0.0, True)] * (self.low < 0 < self.high)
        return hull([*((abs(x), reached) for x, reached in self.ends), *crossing])

    def image(self, monotone: Callable[[np.float64], object], within: Interval) -> Interval:
        """Under a strictly monotone function whose values all lie `within`."""
        if self.is_empty:
            return self
        with np.errstate(all="ignore"):
            found = hull((float(monotone(np.float64(x))), r) for x, r in self.ends)  # type: ignore[arg-type]
        # Far out, a function rounds onto its limit at both ends.
        saturated = found.low == found.high and (found.low, False) in within.ends
        return within if saturated else found & within


LINE, EMPTY = Interval(), Interval(math.inf, -math.inf)
POSITIVE, NONNEGATIVE = Interval(0.0), Interval(0.0, has_low=True)


def closed(low: float, high: float) -> Interval:
    return hull([(low, True), (high, True)])


def hull(ends: Iterable[tuple[float, bool]]) -> Interval:
    """The least interval around these values, each of which is reached or only approached."""
    ends = [(x, reached and math.isfinite(x)) for x, reached in ends]
    if any(math.isnan(x) for x, _ in ends):
        return LINE
    low, high = min(x for x, _ in ends), max(x for x, _ in ends)
    return Interval(low, high, (low, True) in ends, (high, True) in ends)


def _not_zero(product: float) -> float:
    return product or math.copysign(_TINY, product)
