"""Engle's (2002) DCC: normal GARCH(1,1) margins, and then their correlations, in two steps.

Engle's a is alpha_Q, and his a + b is beta_Q.
mu holds the means, h the variances and R the correlations.
"""

from sympy import log, pi, sqrt

from gascompile import Model, observed, parameter, size, state
from gascompile.arrays import correlation, logdet, outer, quad, total

n = size("n")
y = observed("y", shape=n)
mu, h = parameter("mu", shape=n), parameter("h", low=0, shape=n)
R = parameter("R", shape=(n, n), kind="correlation")
f, Q = state("f", shape=n), state("Q", shape=(n, n), kind="covariance")

z = (y - mu) / sqrt(h)
margins = total(-log(2 * pi * h) / 2 - z**2 / 2)
logpdf = -(n * log(2 * pi) + total(log(h)) + logdet(R) + quad(z, R)) / 2

links = {h: f, R: correlation(Q)}
model = Model(logpdf, links=links, driver={Q: outer(z, z) - Q}, margins=margins)
