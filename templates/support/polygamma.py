"""Derivatives of log gamma, and the Riemann zeta function."""

import math

import numpy as np
from numba import njit

# The Bernoulli numbers B_2, B_4, ..., B_16.
_BERNOULLI = np.array([1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510])


@njit(cache=True, nogil=True, error_model="numpy")
def digamma(x: float) -> float:
    """The derivative of log gamma; NaN at its poles."""
    shift = 0.0
    if x <= 0.0:
        fraction = x - np.rint(x)
        if fraction == 0.0:
            return math.nan
        shift = -math.pi / math.tan(math.pi * fraction)
        x = 1.0 - x
    while x < 10.0:
        shift -= (2.0 * x + 1.0) / (x * (x + 1.0))
        x += 2.0
    inverse = 1.0 / x
    series = 0.0
    for k in range(7, -1, -1):
        series = (series + _BERNOULLI[k] / (2.0 * k + 2.0)) * (inverse * inverse)
    return math.log(x) - 0.5 * inverse - series + shift


@njit(cache=True, nogil=True, error_model="numpy")
def trigamma(x: float) -> float:
    """The second derivative of log gamma."""
    reflection, sign = 0.0, 1.0
    if x <= 0.0:
        root = math.pi / math.sin(math.pi * (x - np.rint(x)))
        reflection, sign, x = root * root, -1.0, 1.0 - x
    shift = 0.0
    while x < 10.0:
        shift += 1.0 / (x * x)
        x += 1.0
    inverse = 1.0 / x
    series = 0.0
    for k in range(7, -1, -1):
        series = (series + _BERNOULLI[k]) * (inverse * inverse)
    return reflection + sign * (shift + inverse * (1.0 + 0.5 * inverse + series))


@njit(cache=True, nogil=True, error_model="numpy")
def polygamma(n: float, x: float) -> float:
    """The n-th derivative of digamma, for a whole n from 1 to 170 and x above -1e6."""
    if not (1.0 <= n <= 170.0 and n == np.rint(n) and x > -1e6):
        return math.nan
    if x <= 0.0 and x == np.rint(x):
        return math.nan
    total = 0.0
    while x < 14.0 + 2.0 * n:
        total += math.pow(x, -n - 1.0)
        x += 1.0
    series = 1.0 / n + 0.5 / x
    term = 0.5 * (n + 1.0) / (x * x)
    for k in range(8):
        series += _BERNOULLI[k] * term
        j = 2.0 * k + 2.0
        term *= (n + j) * (n + j + 1.0) / ((j + 1.0) * (j + 2.0) * x * x)
    total = math.gamma(n + 1.0) * (total + series * math.pow(x, -n))
    return total if n % 2.0 == 1.0 else -total


@njit(cache=True, nogil=True, error_model="numpy")
def zeta_derivative(s: float, order: float) -> float:
    """The Riemann zeta function for s > 1, or its derivative of order 1, 2 or 3."""
    if not (s > 1.0 and 0.0 <= order <= 3.0 and order == np.rint(order)):
        return math.nan
    total = 1.0 if order == 0.0 else 0.0
    if s > 1100.0:
        return total
    for k in range(2, 16):
        total += math.pow(-math.log(k), order) * math.pow(k, -s)
    # The Euler-Maclaurin remainder is 16^-s r(s). Carry r and each term with three derivatives.
    pole = 1.0 / (s - 1.0)
    r0, r1 = 16.0 * pole + 0.5, -16.0 * pole * pole
    r2 = -2.0 * r1 * pole
    r3 = -3.0 * r2 * pole
    t0, t1, t2, t3 = 1.0, 0.0, 0.0, 0.0
    factor = 1.0
    for j in range(15):
        t3 = t3 * (s + j) + 3.0 * t2
        t2 = t2 * (s + j) + 2.0 * t1
        t1 = t1 * (s + j) + t0
        t0 = t0 * (s + j)
        factor /= 16.0 * (j + 2.0)
        if j % 2 == 0:
            weight = factor * _BERNOULLI[j // 2]
            r0, r1, r2, r3 = r0 + weight * t0, r1 + weight * t1, r2 + weight * t2, r3 + weight * t3
    rate = math.log(16.0)
    for _ in range(int(order)):
        r0, r1, r2 = r1 - rate * r0, r2 - rate * r1, r3 - rate * r2
    return total + r0 * math.pow(16.0, -s)
