"""Skew t of Fernandez and Steel (1998) with a moving log scale.

mu is the mode, not the mean: centred_skew_t corrects that. sigma is the scale, not the standard
deviation, and nu the degrees of freedom. g sets the skew: 1 is symmetric, and below 1 the left
tail is the longer.
"""

from sympy import Piecewise, exp, log, loggamma, pi

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
sigma = parameter("sigma", low=0)
nu = parameter("nu", low=0)
g = parameter("g", low=0)
f = state("f")

stretch = Piecewise((g**-2, y < mu), (g**2, True))
constant = log(2 / (g + 1 / g)) + loggamma((nu + 1) / 2) - loggamma(nu / 2) - log(pi * nu) / 2
logpdf = constant - log(sigma) - (nu + 1) / 2 * log(1 + (y - mu) ** 2 / (nu * sigma**2 * stretch))
model = Model(logpdf, links={sigma: exp(f)})
