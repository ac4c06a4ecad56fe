"""log and exp without calls or branches, so that a loop over lanes becomes SIMD code."""

import math

import numpy as np
from numba import njit

# log(2) in two parts; the first times any exponent is exact.
_LOG2_HIGH = 0.6931471803691238
_LOG2_LOW = 1.9082149292705877e-10
# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"}, forceinline=True)
def lane_log(x: float) -> float:
    """log(x), to about one unit in the last place."""
    subnormal = x < 2.0**-1022
    bits = np.float64(x * (2.0**54 if subnormal else 1.0)).view(np.int64)
    # Split x into 2^exponent (1 + f), with 1 + f between sqrt(1/2) and sqrt(2).
    bits += 0x3FF0000000000000 - 0x3FE6A09E667F3BCD
    f = np.int64((bits & 0x000FFFFFFFFFFFFF) + 0x3FE6A09E667F3BCD).view(np.float64) - 1.0
    exponent = np.int64(((bits >> 52) & 0x7FF) | 0x4330000000000000).view(np.float64)
    exponent -= 2.0**52 + (1077.0 if subnormal else 1023.0)
    s = f / (2.0 + f)
    s2 = s * s
    s4 = s2 * s2
    odd = 2 / 3 + s4 * (2 / 7 + s4 * (2 / 11 + s4 * (2 / 15 + s4 * (2 / 19))))
    even = 2 / 5 + s4 * (2 / 9 + s4 * (2 / 13 + s4 * (2 / 17 + s4 * (2 / 21))))
    half = 0.5 * f * f
    small = s * (half + s2 * odd + s4 * even) + exponent * _LOG2_LOW
    value = exponent * _LOG2_HIGH + (f - (half - small))
    value = value if x < math.inf else x
    value = math.nan if x < 0.0 else value
    return -math.inf if x == 0.0 else value


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"}, forceinline=True)
def lane_exp(x: float) -> float:
    """exp(x), to about one unit in the last place."""
    x = 710.0 if x > 710.0 else x
    x = -746.0 if x < -746.0 else x
    whole = (x * (1.0 / math.log(2.0)) + _ROUNDER) - _ROUNDER
    r = (x - whole * _LOG2_HIGH) - whole * _LOG2_LOW
    r2 = r * r
    even = 1 / 40320 + r2 * (1 / 3628800 + r2 * (1 / 479001600))
    even = 1 / 2 + r2 * (1 / 24 + r2 * (1 / 720 + r2 * even))
    odd = 1 / 362880 + r2 * (1 / 39916800 + r2 * (1 / 6227020800))
    odd = 1 / 6 + r2 * (1 / 120 + r2 * (1 / 5040 + r2 * odd))
    value = 1.0 + (r + r2 * (even + r * odd))
    # Scale by 2^whole in two halves, so that overflow and subnormals round as they should.
    first = 0.5 * whole + (_ROUNDER + 1023.0)
    second = (whole - (first - (_ROUNDER + 1023.0))) + (_ROUNDER + 1023.0)
    value *= np.int64(np.float64(first).view(np.int64) << 52).view(np.float64)
    return value * np.int64(np.float64(second).view(np.int64) << 52).view(np.float64)


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"}, forceinline=True)
def lane_expit(x: float) -> float:
    """1 / (1 + exp(-x))."""
    return 1.0 / (1.0 + lane_exp(-x))


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"}, forceinline=True)
def lane_softplus(x: float) -> float:
    """log(1 + exp(x))."""
    small = lane_exp(-abs(x))
    whole = 1.0 + small
    # The last term puts back what rounding took from the sum.
    return (x if x > 0.0 else 0.0) + lane_log(whole) + (small - (whole - 1.0)) / whole


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"}, forceinline=True)
def lane_cosh(x: float) -> float:
    """cosh(x)."""
    large = lane_exp(abs(x))
    return 0.5 * (large + 1.0 / large)


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"}, forceinline=True)
def lane_sinh(x: float) -> float:
    """sinh(x), by its series where the exponentials cancel."""
    x2 = x * x
    series = 1 / 120 + x2 * (1 / 5040 + x2 * (1 / 362880 + x2 * (1 / 39916800)))
    large = lane_exp(x)
    return x * (1.0 + x2 * (1 / 6 + x2 * series)) if x2 < 0.04 else 0.5 * (large - 1.0 / large)


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"}, forceinline=True)
def lane_tanh(x: float) -> float:
    """tanh(x)."""
    x = 20.0 if x > 20.0 else x
    x = -20.0 if x < -20.0 else x
    odd = lane_sinh(x)
    return odd / math.sqrt(1.0 + odd * odd)


@njit(cache=True, nogil=True, error_model="numpy", forceinline=True)
def lane_exponent(x: float) -> float:
    """The whole number e for which x / 2^e lies in [1, 2); NaN unless x is positive and normal."""
    bits = np.float64(x).view(np.int64)
    whole = np.int64(((bits >> 52) & 0x7FF) | 0x4330000000000000).view(np.float64)
    return whole - (2.0**52 + 1023.0) if (x >= 2.0**-1022) & (x < math.inf) else math.nan


@njit(cache=True, nogil=True, error_model="numpy", forceinline=True)
def lane_mantissa(x: float) -> float:
    """x / 2^lane_exponent(x)."""
    bits = np.float64(x).view(np.int64)
    return np.int64((bits & 0x000FFFFFFFFFFFFF) | 0x3FF0000000000000).view(np.float64)
