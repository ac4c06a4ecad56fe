"""Normal returns of any number of series, with moving variances and correlations.

The log variances v follow their scores, and Q is the corrected DCC recursion of Aielli (2013).
mu holds the means, h the variances and R the correlations.
"""

from sympy import exp, log, pi, sqrt

from gascompile import Model, observed, parameter, size, state
from gascompile.arrays import correlation, diag, logdet, outer, quad, total

n = size("n")
y = observed("y", shape=n)
mu, h = parameter("mu", shape=n), parameter("h", low=0, shape=n)
R = parameter("R", shape=(n, n), kind="correlation")
v, Q = state("v", shape=n), state("Q", shape=(n, n), kind="covariance")

z = (y - mu) / sqrt(h)
logpdf = -(n * log(2 * pi) + total(log(h)) + logdet(R) + quad(z, R)) / 2

x = z * sqrt(diag(Q))
links = {h: exp(v), R: correlation(Q)}
model = Model(logpdf, links=links, scaling="unit", driver={Q: outer(x, x) - Q})
