"""Implicit filters as plain loops. Each returns the states before every row, and after the last."""

import numpy as np
from scipy import optimize


def first_root(excess, reach):
    """The root nearest to 0 on the side to which the step starts, from a fine grid."""
    grid = -np.sign(excess(0.0)) * reach * np.linspace(0, 1, 4001) ** 2
    beyond = np.argmax(excess(grid) * excess(0.0) <= 0)
    return optimize.brentq(excess, grid[beyond - 1], grid[beyond], xtol=1e-15, rtol=1e-15)


def one_state(y, omega, alpha, beta, step):
    """`step(y, f)` gives u."""
    states = [omega / (1 - beta)]
    for value in y:
        f = states[-1]
        states.append(omega + beta * (f if np.isnan(value) else step(value, f)))
    return np.array(states)


def t_location(y, omega, alpha, beta, h, nu):
    """h is the variance."""
    spread = (nu - 2) * h
    information = (nu + 1) * nu / ((nu + 3) * spread)

    def step(value, f):
        def excess(move):
            e = value - f - move
            return move - alpha / information * (nu + 1) * e / (spread + e**2)

        return f + first_root(excess, abs(value - f))

    return one_state(y, omega, alpha, beta, step)


def poisson_log_rate(y, omega, alpha, beta):
    def step(count, f):
        def excess(move):
            return move - alpha * np.exp(-f) * (count - np.exp(f + move))

        return f + first_root(excess, 20.0)

    return one_state(y, omega, alpha, beta, step)


def laplace_location_and_scale(y, omega_m, alpha_m, beta_m, omega_v, alpha_v, beta_v):
    """The location stops at y if its step would pass it. v is the log of the scale."""
    states = [(omega_m / (1 - beta_m), omega_v / (1 - beta_v))]
    for value in y:
        m, v = states[-1]

        def location(move, m=m, v=v, value=value):
            reach = alpha_m * np.exp(v - move)
            return m + np.clip(value - m, -reach, reach)

        def excess(move, v=v, value=value):
            return move - alpha_v * (np.abs(value - location(move)) * np.exp(-v - move) - 1)

        if not np.isnan(value):
            move = first_root(excess, 10.0)
            m, v = location(move), v + move
        states.append((omega_m + beta_m * m, omega_v + beta_v * v))
    return np.array(states)
