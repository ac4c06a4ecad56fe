"""Logarithms of the modified Bessel functions, and their derivatives in the order."""

import math

import numpy as np
from numba import njit

from templates.support.polygamma import digamma


def _debye_coefficients(terms: int) -> np.ndarray:
    """Row k holds Debye's polynomial u_k(p) / p^k, by rising powers of p^2 (DLMF 10.41.9)."""
    rows = np.zeros((terms, terms))
    rows[0, 0] = 1.0
    for k in range(terms - 1):
        for j in range(k + 1):
            power = k + 2 * j
            rows[k + 1, j] += rows[k, j] * (power / 2 + 1 / (8 * (power + 1)))
            rows[k + 1, j + 1] -= rows[k, j] * (power / 2 + 5 / (8 * (power + 3)))
    return rows


_DEBYE = _debye_coefficients(16)
_DEBYE_RADIUS = 30.0  # from here on, 16 terms reach rounding error
# Central differences on the points -4 to 4, for a first and for a second derivative.
_ORDER_STEP = 0.004
_DIFFERENCES = np.array(
    [
        np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / (840 * _ORDER_STEP),
        np.array([-9, 128, -1008, 8064, -14350, 8064, -1008, 128, -9]) / (5040 * _ORDER_STEP**2),
    ]
)
_GAUSSIAN_STEPS = np.exp(-((0.3 * np.arange(21)) ** 2))


@njit(cache=True, nogil=True, error_model="numpy")
def _log_besseli_debye(v: float, x: float) -> tuple[float, float]:
    """log I and its derivative in v, where hypot(v, x) is large."""
    radius = math.hypot(v, x)
    square = (v / radius) * (v / radius)
    series, change, power = 0.0, 0.0, 1.0
    for k in range(1, 16):
        power /= radius
        value = slope = 0.0
        for j in range(k, -1, -1):
            slope = slope * square + value
            value = value * square + _DEBYE[k, j]
        series += power * value
        change += power * (2.0 * (1.0 - square) * slope - k * value)
        if power * _DEBYE[k, 0] < 1e-17:
            break
    angle = math.asinh(v / x) if x > 1e-300 * v else math.log(2.0 * v) - math.log(x)
    return (
        radius - v * angle + math.log((1.0 + series) / math.sqrt(2.0 * math.pi * radius)),
        v / radius / radius * (change / (1.0 + series) - 0.5) - angle,
    )


@njit(cache=True, nogil=True, error_model="numpy")
def log_besseli(v: float, x: float) -> float:
    """log I_v(x) for x >= 0, and v > -1 or whole."""
    if v == np.rint(v):
        v = abs(v)
    if not (-1.0 < v < math.inf and x >= 0.0):
        return math.nan
    if x == math.inf:
        return x
    if x > 0.0 and v * v + x * x >= _DEBYE_RADIUS * _DEBYE_RADIUS:
        return _log_besseli_debye(v, x)[0]
    quarter = 0.25 * x * x
    series, term, k = 0.0, 1.0, 1.0
    while term > 1e-17 * series:
        term *= quarter / (k * (k + v))
        series += term
        k += 1.0
    if v == 0.0:
        return math.log1p(series)
    return math.log1p(series) + v * (math.log(x) - math.log(2.0)) - math.lgamma(v + 1.0)


@njit(cache=True, nogil=True, error_model="numpy")
def log_besseli_dv(v: float, x: float) -> float:
    """The derivative of log I_v(x) in v, for x > 0, and v > -1 or whole."""
    if not (0.0 < x < math.inf and abs(v) < math.inf and (v > -1.0 or v == np.rint(v))):
        return math.nan
    order = v if v > -1.0 else -v
    if v * v + x * x >= _DEBYE_RADIUS * _DEBYE_RADIUS:
        slope = _log_besseli_debye(order, x)[1]
        if order == 0.0:
            slope = -math.pi * math.exp(-2.0 * x)  # -K_0 / I_0, which the expansion cannot see
    else:
        series, term, k = 1.0, 1.0, 1.0
        harmonic = weighted = 0.0
        while term > 1e-17 * series:
            term *= 0.25 * x * x / (k * (k + order))
            harmonic += 1.0 / (k + order)
            series += term
            weighted += term * harmonic
            k += 1.0
        slope = math.log(x) - math.log(2.0) - digamma(order + 1.0) - weighted / series
    if v > -1.0:
        return slope
    ratio = math.exp(_log_besselk_integral(order, x)[0] - log_besseli(order, x))
    return -slope - (2.0 if order % 2.0 == 0.0 else -2.0) * ratio


@njit(cache=True, nogil=True, error_model="numpy")
def _log_besselk_integral(v: float, x: float) -> tuple[float, float]:
    """log K and its derivative in v >= 0, by the trapezoid rule on exp(v t - x cosh t) / 2."""
    radius = math.hypot(v, x)
    mode = math.asinh(v / x) if x > 1e-300 * v else math.log(2.0 * v) - math.log(x)
    step = 0.6 / math.sqrt(radius + 9.0)
    log_excess = 2.0 * math.log(x) - math.log(radius + v)  # of radius - v
    excess = x * (x / (radius + v))
    mass, moment = 1.0, 0.0
    for side in range(2):
        for k in range(1, 20000):
            t = k * step if side == 0 else -k * step
            if abs(t) < 30.0:
                grown = math.expm1(abs(t))
                shrunk = -grown / (1.0 + grown)
                fall = v * ((grown if t > 0.0 else shrunk) - t) - 0.5 * excess * grown * shrunk
            else:
                fall = 0.5 * math.exp(log_excess + abs(t)) - excess - v * (1.0 + t)
                if t > 0.0 and v > 0.0:
                    fall += math.exp(math.log(v) + t)
            if not fall < 40.0:
                break
            weight = math.exp(-fall)
            mass += weight
            moment += weight * t
    return v * mode - radius + math.log(0.5 * step * mass), mode + moment / mass


@njit(cache=True, nogil=True, error_model="numpy")
def log_besselk(v: float, x: float) -> float:
    """log K_v(x) for x >= 0 and any real v."""
    v = abs(v)
    if not (v < math.inf and x >= 0.0):
        return math.nan
    if x == 0.0 or x == math.inf:
        return math.inf if x == 0.0 else -math.inf
    if v > 20.0 or v != np.rint(v) or not 1e-10 < x < 1e300:
        return _log_besselk_integral(v, x)[0]
    lower = upper = shift = 0.0  # K_0 and K_1, times exp(shift)
    if x < 2.0:
        term, k = 1.0, 1.0
        factor = -math.log(0.5 * x) - np.euler_gamma
        upper = 1.0 / x
        while term > 1e-18:
            inverse = 1.0 / k
            lower += term * factor
            upper -= 0.5 * x * inverse * term * (factor + 0.5 * inverse)
            term *= 0.25 * x * x * inverse * inverse
            factor += inverse
            k += 1.0
    else:
        # With u^2 = x (cosh t - 1) the integrand is a Gaussian times a slow factor.
        for j in range(21):
            square = 0.09 * j * j
            term = (0.6 if j else 0.3) * _GAUSSIAN_STEPS[j] / math.sqrt(2.0 * x + square)
            lower += term
            upper += term * square
        upper, shift = lower + upper / x, x
    for j in range(int(v)):
        lower, upper = upper, lower + 2.0 * (j + 1.0) / x * upper
    return math.log(lower) - shift


@njit(cache=True, nogil=True, error_model="numpy")
def log_besselk_dv(v: float, x: float) -> float:
    """The derivative of log K_v(x) in v, for x > 0 and any real v."""
    if not (abs(v) < math.inf and 0.0 < x < math.inf):
        return math.nan
    if v == 0.0:
        return 0.0
    return math.copysign(_log_besselk_integral(abs(v), x)[1], v)


@njit(cache=True, nogil=True, error_model="numpy")
def log_besseli_dvn(v: float, x: float, n: float) -> float:
    """The second or third derivative of log I_v(x) in v above -0.98, to about nine digits."""
    total = 0.0
    for i in range(9):
        total += _DIFFERENCES[int(n > 2.0), i] * log_besseli_dv(v + (i - 4) * _ORDER_STEP, x)
    return total


@njit(cache=True, nogil=True, error_model="numpy")
def log_besselk_dvn(v: float, x: float, n: float) -> float:
    """The second or third derivative of log K_v(x) in v, to about nine digits."""
    total = 0.0
    for i in range(9):
        total += _DIFFERENCES[int(n > 2.0), i] * log_besselk_dv(v + (i - 4) * _ORDER_STEP, x)
    return total
