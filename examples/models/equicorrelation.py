"""Student t returns with one moving correlation between all pairs (Engle and Kelly 2012).

R is a diagonal matrix plus one of rank 1, so a row costs in proportion to the number of series.
"""

from sympy import exp, log, loggamma, pi, sqrt

from gascompile import Model, observed, parameter, size, state
from gascompile.arrays import identity, logdet, quad, total

n = size("n")
y = observed("y", shape=n)
h, rho = parameter("h", low=0, shape=n), parameter("rho", low=0, high=1)
nu = parameter("nu", low=2)
v, g = state("v", shape=n), state("g")

R = (1 - rho) * identity(n) + rho
c = loggamma((nu + n) / 2) - loggamma(nu / 2) - n * log(pi * (nu - 2)) / 2
q = quad(y / sqrt(h), R)
logpdf = c - total(log(h)) / 2 - logdet(R) / 2 - (nu + n) / 2 * log(1 + q / (nu - 2))
links = {h: exp(v), rho: 1 / (1 + exp(-g))}
model = Model(logpdf, links=links, scaling="unit", pooled=["alpha_v", "beta_v"])
