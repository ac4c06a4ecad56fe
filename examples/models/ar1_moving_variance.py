"""An AR(1) mean with Student t errors whose variance moves.

The mean is c + phi times the last observation, and f is the log of the variance h.
"""

from sympy import exp, log, loggamma, pi

from gascompile import Model, lag, observed, parameter, state

y = observed("y")
c = parameter("c")
phi = parameter("phi", low=-1, high=1)
h = parameter("h", low=0)
nu = parameter("nu", low=2)
f = state("f")

mu = c + phi * lag(y)
constant = loggamma((nu + 1) / 2) - loggamma(nu / 2) - log(pi * (nu - 2)) / 2
logpdf = constant - log(h) / 2 - (nu + 1) / 2 * log(1 + (y - mu) ** 2 / ((nu - 2) * h))
model = Model(logpdf, links={h: exp(f)})
