"""Skew t of Fernandez and Steel (1998), centred on its mean, with a moving log scale.

mu is the mean, sigma the scale (not the standard deviation) and nu the degrees of freedom.
g sets the skew: 1 is symmetric, and below 1 the left tail is the longer.
See Harvey and Sucarrat (2014).
"""

from sympy import Piecewise, exp, log, loggamma, pi, sqrt

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
sigma = parameter("sigma", low=0)
nu = parameter("nu", low=1)
g = parameter("g", low=0)
f = state("f")

# The mean of the skew t with mode 0 and scale 1.
shift = (g - 1 / g) * sqrt(nu / pi) * exp(loggamma((nu - 1) / 2) - loggamma(nu / 2))
z = (y - mu) / sigma + shift

stretch = Piecewise((g**-2, z < 0), (g**2, True))
constant = log(2 / (g + 1 / g)) + loggamma((nu + 1) / 2) - loggamma(nu / 2) - log(pi * nu) / 2
logpdf = constant - log(sigma) - (nu + 1) / 2 * log(1 + z**2 / (nu * stretch))
model = Model(logpdf, links={sigma: exp(f)})
