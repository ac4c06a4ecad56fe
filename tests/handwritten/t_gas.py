"""t-GAS of Creal, Koopman and Lucas (2013) and its limit from Buccheri et al. (2021), in numpy."""

from math import lgamma

import numpy as np


def filter(y, omega, alpha, beta, mu, nu, f1):
    """The T + 1 conditional variances."""
    h = np.empty(len(y) + 1)
    h[0] = f1
    for t, e in enumerate(np.asarray(y, float) - mu):
        weight = (nu + 1) / (nu - 2 + e**2 / h[t])
        h[t + 1] = omega + alpha * (1 + 3 / nu) * (weight * e**2 - h[t]) + beta * h[t]
    return h


def loglik(y, omega, alpha, beta, mu, nu, f1):
    h = filter(y, omega, alpha, beta, mu, nu, f1)[:-1]
    e = np.asarray(y, float) - mu
    constant = lgamma((nu + 1) / 2) - lgamma(nu / 2) - 0.5 * np.log(np.pi * (nu - 2))
    kernel = -0.5 * np.log(h) - 0.5 * (nu + 1) * np.log1p(e**2 / ((nu - 2) * h))
    return float(np.sum(constant + kernel))


def euler_maruyama(draws, dt, omega, alpha, beta, mu, nu, f1, step=1.0):
    """One path (x, h), each of steps + 1 points, from normal draws of shape (steps, 2).

    dx = mu dt + sqrt(h) dW1 and dh = (omega - (1 - beta) h) dt + kappa h dW2, where
    kappa = alpha sqrt(2 (nu + 3) / nu), with time counted in observations, each of which lasts
    `step`. h stays put where it would not be positive.
    """
    d = dt / step
    kappa = alpha * np.sqrt(2 * (nu + 3) / nu)
    x, h = np.zeros(len(draws) + 1), np.full(len(draws) + 1, float(f1))
    for i, (dw1, dw2) in enumerate(np.sqrt(d) * np.asarray(draws)):
        x[i + 1] = x[i] + mu * d + np.sqrt(h[i]) * dw1
        moved = h[i] + (omega - (1 - beta) * h[i]) * d + kappa * h[i] * dw2
        h[i + 1] = moved if moved > 0 else h[i]
    return x, h
