"""Student t returns of any number of series, with moving variances and correlations.

The log variances v follow their scores. Q is a DCC recursion that weighs down outlying rows.
mu holds the means, h the variances and R the correlations. nu is the degrees of freedom.
"""

from sympy import exp, log, loggamma, pi, sqrt

from gascompile import Model, observed, parameter, size, state
from gascompile.arrays import correlation, diag, logdet, outer, quad, total

n = size("n")
y = observed("y", shape=n)
mu, h = parameter("mu", shape=n), parameter("h", low=0, shape=n)
R, nu = parameter("R", shape=(n, n), kind="correlation"), parameter("nu", low=2)
v, Q = state("v", shape=n), state("Q", shape=(n, n), kind="covariance")

z = (y - mu) / sqrt(h)
q = quad(z, R)
c = loggamma((nu + n) / 2) - loggamma(nu / 2) - n * log(pi * (nu - 2)) / 2
logpdf = c - total(log(h)) / 2 - logdet(R) / 2 - (nu + n) / 2 * log(1 + q / (nu - 2))

w, x = (nu + n) / (nu - 2 + q), z * sqrt(diag(Q))
links = {h: exp(v), R: correlation(Q)}
model = Model(logpdf, links=links, scaling="unit", driver={Q: w * outer(x, x) - Q})
