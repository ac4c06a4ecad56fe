"""Losses and their filters as plain loops, and series whose true parameters are known."""

import math

import numpy as np
from scipy import optimize, stats

LEVEL = 0.05
Z = stats.norm.ppf(LEVEL)
SHORTFALL = -stats.norm.pdf(Z) / LEVEL
EXPECTILE = optimize.brentq(
    lambda m: (
        LEVEL * (stats.norm.pdf(m) - m * stats.norm.sf(m))
        - (1 - LEVEL) * (stats.norm.pdf(m) + m * stats.norm.cdf(m))
    ),
    -3,
    0,
)


def tick(y, q):
    return (y - q) * (LEVEL - (y < q))


def fz0(y, v, e):
    return (y < v) * (y - v) / (LEVEL * e) + v / e + np.log(-e) - 1


# Each gives a row's loss and the next state. y is None for a missing row.
def moving_quantile(y, f, omega, alpha, beta):
    if y is None:
        return None, omega + beta * f
    return tick(y, f), omega + alpha * (LEVEL - (y < f)) + beta * f


def moving_expectile(y, f, omega, alpha, beta):
    if y is None:
        return None, omega + beta * f
    weight = abs(LEVEL - (y < f))
    return weight * (y - f) ** 2, omega + alpha * 2 * weight * (y - f) + beta * f


def caviar(y, f, omega, beta, up, down):
    if y is None:
        return None, f
    return tick(y, f), omega + beta * f + up * max(y, 0) + down * max(-y, 0)


def var_es(y, k, beta, gamma, a, b):
    if y is None:
        return None, beta * k
    v, e = a * math.exp(k), b * math.exp(k)
    return fz0(y, v, e), beta * k + gamma / e * ((y < v) * y / LEVEL - e)


def run(step, y, first, params):
    """The mean loss, and the states before each row and after the last."""
    losses, states = [], [first]
    for value in np.asarray(y).tolist():
        loss, state = step(None if math.isnan(value) else value, states[-1], **params)
        losses += [loss] * (loss is not None)
        states.append(state)
    return np.mean(losses), np.array(states)


# The loop, the true parameters, the first state, and y from the state and a standard normal.
TRUTHS = {
    "moving_quantile": (
        moving_quantile,
        {"omega": 0.03 * Z, "alpha": 0.4, "beta": 0.97},
        Z,
        lambda f, u: f * u / Z,
    ),
    "moving_expectile": (
        moving_expectile,
        {"omega": 0.04 * EXPECTILE, "alpha": 0.2, "beta": 0.96},
        EXPECTILE,
        lambda f, u: f + u - EXPECTILE,
    ),
    "caviar": (
        caviar,
        {"omega": -0.06, "beta": 0.88, "up": -0.05, "down": -0.28},
        Z,
        lambda f, u: f * u / Z,
    ),
    "var_es": (
        var_es,
        {"beta": 0.97, "gamma": 0.015, "a": Z, "b": SHORTFALL},
        0.0,
        lambda k, u: math.exp(k) * u,
    ),
}


def simulated(name, n, seed):
    (step, params, state, outcome), y = TRUTHS[name], []
    for u in np.random.default_rng(seed).standard_normal(n).tolist():
        y.append(outcome(state, u))
        state = step(y[-1], state, **params)[1]
    return np.array(y)
