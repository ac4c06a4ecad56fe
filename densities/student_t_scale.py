"""Beta-t-EGARCH: Student t with a moving log scale.

mu is the location and nu the degrees of freedom. sigma is the scale, not the standard
deviation: the variance is sigma^2 nu / (nu - 2), for nu > 2.
"""

from sympy import exp, log, loggamma, pi

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
sigma = parameter("sigma", low=0)
nu = parameter("nu", low=0)
f = state("f")

constant = loggamma((nu + 1) / 2) - loggamma(nu / 2) - log(pi * nu) / 2
logpdf = constant - log(sigma) - (nu + 1) / 2 * log(1 + (y - mu) ** 2 / (nu * sigma**2))
model = Model(logpdf, links={sigma: exp(f)})
