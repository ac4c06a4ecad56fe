"""Creal, Koopman and Lucas's (2011) t: variances and correlations by the full inverse information.

The information is formed and inverted in every row, so this suits a handful of series.
"""

from sympy import log, loggamma, pi, sqrt

from gascompile import Model, observed, parameter, size, state
from gascompile.arrays import correlation, logdet, quad, total

n = size("n")
y = observed("y", shape=n)
mu, h = parameter("mu", shape=n), parameter("h", low=0, shape=n)
R, nu = parameter("R", shape=(n, n), kind="correlation"), parameter("nu", low=2)
f, Q = state("f", shape=n), state("Q", shape=(n, n), kind="covariance")

q = quad((y - mu) / sqrt(h), R)
c = loggamma((nu + n) / 2) - loggamma(nu / 2) - n * log(pi * (nu - 2)) / 2
logpdf = c - total(log(h)) / 2 - logdet(R) / 2 - (nu + n) / 2 * log(1 + q / (nu - 2))
model = Model(logpdf, links={h: f, R: correlation(Q)}, scaling="inverse")
