"""Plain loops for the models that leverage, components, ar, trend and seasonal declare."""

import numpy as np
from scipy import integrate, special, stats


def gjr_variances(y, w, a, g, b, mu, first):
    """Glosten, Jagannathan and Runkle (1993)."""
    h = [first]
    for error in y[:-1] - mu:
        h.append(w + (a + g * (error < 0)) * error**2 + b * h[-1])
    return np.array(h)


def harvey_loglik(y, omega, alpha, beta, leverage, alpha_fast, beta_fast, mu, nu, ar1, ar2):
    """Beta-t-EGARCH with two components, leverage on the fast one, and two lags. A missing value
    serves as a lag by its conditional mean."""
    slow, fast, past, total = omega / (1 - beta), 0.0, [y[1], y[0]], 0.0
    for value in y[2:]:
        centre, scale, s, g = mu + ar1 * past[0] + ar2 * past[1], np.exp(slow + fast), 0.0, 0.0
        if not np.isnan(value):
            total += stats.t.logpdf(value, nu, centre, scale)
            u = (nu + 1) * (value - centre) ** 2 / (nu * scale**2 + (value - centre) ** 2) - 1
            s, g = u * (nu + 3) / (2 * nu), np.sign(centre - value) * (u + 1) * (nu + 3) / (2 * nu)
        slow, fast = omega + alpha * s + beta * slow, alpha_fast * s + beta_fast * fast
        fast, past = fast + leverage * g, [centre if np.isnan(value) else value, past[0]]
    return total


def skew_normal_log_scales(y, omega, alpha, beta, leverage, mu, a):
    """Leverage about the mean, which is not the mode, and with a mean of its own."""
    law = stats.skewnorm(a)

    def score(z):
        return z**2 - 1 - a * z * stats.norm.pdf(a * z) / special.ndtr(a * z)

    def mean(g):
        pieces = (-12, law.mean()), (law.mean(), 12)
        weighted = lambda z: g(z) * 2 * stats.norm.pdf(z) * special.ndtr(a * z)  # noqa: E731
        return sum(integrate.quad(weighted, *ends, epsabs=1e-13)[0] for ends in pieces)

    def term(z, centre=law.mean()):  # noqa: B008
        return np.sign(centre - z) * (score(z) - score(centre))

    information, offset, f = mean(lambda z: score(z) ** 2), mean(term), [omega / (1 - beta)]
    for value in y[:-1]:
        z = (value - mu) / np.exp(f[-1])
        shock = alpha * score(z) + leverage * (term(z) - offset)
        f.append(omega + beta * f[-1] + shock / information)
    return np.array(f)


def holt_winters_means(y, alpha, alpha_slope, alpha_season, level, slope, effects):
    """`effects` has one for each season, the first row's first. They keep a sum of 0."""
    effects, means = np.array(effects, dtype=float), []
    for t, value in enumerate(y):
        now = t % len(effects)
        means.append(level + effects[now])
        error = np.nan_to_num(value - means[-1])
        level, slope = level + slope + alpha * error, slope + alpha_slope * error
        shares = np.where(np.arange(len(effects)) == now, 1, -1 / (len(effects) - 1))
        effects += alpha_season * error * shares
    return np.array(means)


def poisson_wave_means(y, omega, alpha, beta, alpha_season, period, f, waves):
    """`waves` has the first amplitude of each harmonic, as a complex number."""
    waves, means = np.array(waves), []
    turns = np.exp(-2j * np.pi * np.arange(1, len(waves) + 1) / period)
    for value in y:
        means.append(np.exp(f + waves.real.sum()))
        s = value / means[-1] - 1
        f, waves = omega + alpha * s + beta * f, (waves + alpha_season * s) * turns
    return np.array(means)
