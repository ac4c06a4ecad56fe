"""The t-GAS in the log variance with long memory, as a plain loop."""

import numpy as np
from scipy import special, stats


def weights(d, count):
    lags = np.arange(count)
    return (-1.0) ** lags * special.binom(-d, lags)


def log_variances(y, count, omega, alpha, beta, d, mu, nu):
    """Before every row, and after the last."""
    psi, scores, states = weights(d, count), [], [omega / (1 - beta)]
    for value in y:
        square = (value - mu) ** 2 / np.exp(states[-1])
        score = (nu + 3) / nu * ((nu + 1) * square / (nu - 2 + square) - 1)
        scores.insert(0, 0.0 if np.isnan(value) else score)
        summed = psi[: len(scores)] @ scores[:count]
        states.append(omega + alpha * summed + beta * states[-1])
    return np.array(states)


def loglik(y, count, **params):
    nu, f = params["nu"], log_variances(y, count, **params)[:-1]
    scale = np.sqrt(np.exp(f) * (nu - 2) / nu)
    return np.nansum(stats.t.logpdf(y, nu, params["mu"], scale))
