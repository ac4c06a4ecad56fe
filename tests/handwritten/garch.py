"""GARCH(1,1) of Bollerslev (1986) and its limit from Nelson (1990), in plain numpy.

`beta` is the persistence, as in the score form: Bollerslev's own beta is `beta - alpha`.
"""

import numpy as np


def filter(y, omega, alpha, beta, mu, f1):
    """The T + 1 conditional variances."""
    h = np.empty(len(y) + 1)
    h[0] = f1
    for t, e in enumerate(np.asarray(y, float) - mu):
        h[t + 1] = omega + alpha * e**2 + (beta - alpha) * h[t]
    return h


def loglik(y, omega, alpha, beta, mu, f1):
    h = filter(y, omega, alpha, beta, mu, f1)[:-1]
    e = np.asarray(y, float) - mu
    return -0.5 * float(np.sum(np.log(2 * np.pi * h) + e**2 / h))


def euler_maruyama(draws, dt, omega, alpha, beta, mu, f1, step=1.0):
    """One path (x, h), each of steps + 1 points, from normal draws of shape (steps, 2).

    dx = mu dt + sqrt(h) dW1 and dh = (omega - (1 - beta) h) dt + alpha sqrt(2) h dW2, with time
    counted in observations, each of which lasts `step`. h stays put where it would not be positive.
    """
    d = dt / step
    x, h = np.zeros(len(draws) + 1), np.full(len(draws) + 1, float(f1))
    for i, (dw1, dw2) in enumerate(np.sqrt(d) * np.asarray(draws)):
        x[i + 1] = x[i] + mu * d + np.sqrt(h[i]) * dw1
        moved = h[i] + (omega - (1 - beta) * h[i]) * d + alpha * np.sqrt(2) * h[i] * dw2
        h[i + 1] = moved if moved > 0 else h[i]
    return x, h
