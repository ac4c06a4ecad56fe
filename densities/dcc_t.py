"""DCC with Student t returns: GARCH(1,1) margins by quasi-likelihood, and then the rest.

Engle's a is alpha_Q, and his a + b is beta_Q.
mu holds the means, h the variances and R the correlations. nu is the degrees of freedom.
"""

from sympy import log, loggamma, pi, sqrt

from gascompile import Model, observed, parameter, size, state
from gascompile.arrays import correlation, logdet, outer, quad, total

n = size("n")
y = observed("y", shape=n)
mu, h = parameter("mu", shape=n), parameter("h", low=0, shape=n)
R, nu = parameter("R", shape=(n, n), kind="correlation"), parameter("nu", low=2)
f, Q = state("f", shape=n), state("Q", shape=(n, n), kind="covariance")

z = (y - mu) / sqrt(h)
margins = total(-log(2 * pi * h) / 2 - z**2 / 2)
c = loggamma((nu + n) / 2) - loggamma(nu / 2) - n * log(pi * (nu - 2)) / 2
logpdf = c - total(log(h)) / 2 - logdet(R) / 2 - (nu + n) / 2 * log(1 + quad(z, R) / (nu - 2))

links = {h: f, R: correlation(Q)}
model = Model(logpdf, links=links, driver={Q: outer(z, z) - Q}, margins=margins)
