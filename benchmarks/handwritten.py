"""Careful hand-written numba loops: constants hoisted, each score simplified, no allocation.

Each uses the inverse scaling and starts at the long-run state.
"""

from math import exp, lgamma, log, log1p, pi

import numpy as np
from numba import njit

jit = njit(error_model="numpy", fastmath={"contract"})


@jit
def bare_recursion(
    y: np.ndarray, omega: float, alpha: float, beta: float, mu: float, nu: float
) -> float:
    """t-GAS with no likelihood: the latency of the dependency chain, and nothing else."""
    gain = alpha * (nu + 3) / nu
    pull, kept, f = gain * (nu + 1), beta - gain, omega / (1 - beta)
    for t in range(y.size):
        square = (y[t] - mu) ** 2
        f = omega + kept * f + pull * square * f / ((nu - 2) * f + square)
    return f


@jit
def log_t(y: np.ndarray, omega: float, alpha: float, beta: float, mu: float, nu: float) -> float:
    gain, f, total = alpha * (nu + 3) / nu, omega / (1 - beta), 0.0
    for t in range(y.size):
        ratio = (y[t] - mu) ** 2 / (nu - 2) * exp(-f)
        total -= 0.5 * f + 0.5 * (nu + 1) * log1p(ratio)
        f = omega + beta * f + gain * ((nu + 1) * ratio / (1 + ratio) - 1)
    return total + y.size * (lgamma((nu + 1) / 2) - lgamma(nu / 2) - 0.5 * log(pi * (nu - 2)))


@jit
def ged(y: np.ndarray, omega: float, alpha: float, beta: float, mu: float, nu: float) -> float:
    gain, f, total = alpha / nu, omega / (1 - beta), 0.0
    for t in range(y.size):
        half = 0.5 * exp(nu * (log(abs(y[t] - mu)) - f))
        total -= f + half
        f = omega + beta * f + gain * (nu * half - 1)
    return total - y.size * ((1 + 1 / nu) * log(2.0) + lgamma(1 + 1 / nu))


@jit
def negative_binomial(y: np.ndarray, omega: float, alpha: float, beta: float, a: float) -> float:
    size, log_a, f, total = 1 / a, log(a), omega / (1 - beta), 0.0
    for t in range(y.size):
        mean = exp(f)
        total += lgamma(y[t] + size) - lgamma(y[t] + 1)
        total += y[t] * (log_a + f) - (y[t] + size) * log1p(a * mean)
        f = omega + beta * f + alpha * (y[t] / mean - 1)
    return total - y.size * lgamma(size)


@jit
def location_scale(
    y: np.ndarray,
    omega_m: float,
    alpha_m: float,
    beta_m: float,
    omega_v: float,
    alpha_v: float,
    beta_v: float,
    nu: float,
) -> float:
    gain_m, gain_v = alpha_m * (nu + 3) / nu, alpha_v * (nu + 3) / (2 * nu)
    m, v, total = omega_m / (1 - beta_m), omega_v / (1 - beta_v), 0.0
    for t in range(y.size):
        error = y[t] - m
        ratio = error * error / nu * exp(-2 * v)
        weight = 1 / (1 + ratio)
        total -= v + 0.5 * (nu + 1) * log1p(ratio)
        m = omega_m + beta_m * m + gain_m * error * weight
        v = omega_v + beta_v * v + gain_v * ((nu + 1) * ratio * weight - 1)
    return total + y.size * (lgamma((nu + 1) / 2) - lgamma(nu / 2) - 0.5 * log(pi * nu))


@jit
def elo(
    won: np.ndarray, first: np.ndarray, second: np.ndarray, players: int, alpha: float
) -> float:
    """Unscaled, and from ratings of 0."""
    f, total = np.zeros(players), 0.0
    for t in range(won.size):
        p = 1 / (1 + exp(f[second[t]] - f[first[t]]))
        total += log(p if won[t] else 1 - p)
        step = alpha * (won[t] - p)
        f[first[t]] += step
        f[second[t]] -= step
    return total
