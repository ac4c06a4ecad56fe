"""The catalogue's multivariate t in plain loops, which numba can compile as they stand.

The log variances follow their unscaled scores, and Q is a DCC recursion with the t's weights.
"""

from math import exp, lgamma, log, log1p, pi, sqrt

import numpy as np


def loglik(y, omega_v, alpha_v, beta_v, omega_Q, alpha_Q, beta_Q, mu, nu):
    """From the long-run state."""
    rows, n = y.shape
    v, Q = omega_v / (1 - beta_v), omega_Q / (1 - beta_Q)
    L, z, u, roots = np.zeros((n, n)), np.empty(n), np.empty(n), np.empty(n)
    total = rows * (lgamma((nu + n) / 2) - lgamma(nu / 2) - n * log(pi * (nu - 2)) / 2)
    for t in range(rows):
        # With x = z sqrt(diag Q), z' inverse(R) z is x' inverse(Q) x, so Q itself is factored.
        q, determinant = 0.0, 1.0
        for i in range(n):
            roots[i] = sqrt(Q[i, i])
            z[i] = (y[t, i] - mu[i]) * exp(-v[i] / 2) * roots[i]
            for j in range(i + 1):
                rest = Q[i, j]
                for k in range(j):
                    rest -= L[i, k] * L[j, k]
                L[i, j] = rest / L[j, j] if j < i else sqrt(rest)
            rest = z[i]
            for k in range(i):
                rest -= L[i, k] * u[k]
            u[i] = rest / L[i, i]
            q, determinant = q + u[i] ** 2, determinant * L[i, i] / roots[i]
            total -= v[i] / 2
        total -= log(determinant) + (nu + n) / 2 * log1p(q / (nu - 2))
        w = (nu + n) / (nu - 2 + q)
        for i in range(n - 1, -1, -1):
            u[i] /= L[i, i]
            for k in range(i):
                u[k] -= L[i, k] * u[i]
            v[i] = omega_v[i] + beta_v[i] * v[i] + alpha_v[i] * (w * z[i] * u[i] - 1) / 2
        for i in range(n):
            for j in range(i + 1):
                Q[i, j] = omega_Q[i, j] + (beta_Q - alpha_Q) * Q[i, j] + alpha_Q * w * z[i] * z[j]
    return total
