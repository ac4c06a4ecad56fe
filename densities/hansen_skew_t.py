"""Skew t of Hansen (1994) with a moving log variance.

mu is the mean, h the variance and nu the degrees of freedom. lam sets the skew: 0 is symmetric,
and below 0 the left tail is the longer.
"""

from sympy import Piecewise, exp, log, loggamma, pi, sqrt

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
h = parameter("h", low=0)
nu = parameter("nu", low=2)
lam = parameter("lam", low=-1, high=1)
f = state("f")

# Hansen's constants, which keep the mean at mu and the variance at h.
c = exp(loggamma((nu + 1) / 2) - loggamma(nu / 2)) / sqrt(pi * (nu - 2))
a = 4 * lam * c * (nu - 2) / (nu - 1)
b = sqrt(1 + 3 * lam**2 - a**2)

z = b * (y - mu) / sqrt(h) + a
stretch = Piecewise(((1 - lam) ** 2, z < 0), ((1 + lam) ** 2, True))
logpdf = log(b) + log(c) - log(h) / 2 - (nu + 1) / 2 * log(1 + z**2 / ((nu - 2) * stretch))
model = Model(logpdf, links={h: exp(f)})
