"""Generalised t of McDonald and Newey (1988) with a moving log scale.

mu is the location and sigma the scale, not the standard deviation. nu is the tail index: moments
below it exist. p shapes the peak: 2 gives Student's t, and a large nu the GED of shape p.
"""

from sympy import Abs, exp, log, loggamma

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
sigma = parameter("sigma", low=0)
nu = parameter("nu", low=0)
p = parameter("p", low=0)
f = state("f")

z = (y - mu) / sigma
log_beta = loggamma(nu / p) + loggamma(1 / p) - loggamma(nu / p + 1 / p)
constant = log(p / 2) - log(nu) / p - log_beta
logpdf = constant - log(sigma) - (nu + 1) / p * log(1 + Abs(z) ** p / nu)
model = Model(logpdf, links={sigma: exp(f)})
