"""Student t whose location and scale both move, as for inflation.

m is the location mu, and v the log of the scale sigma.
"""

from sympy import exp, log, loggamma, pi

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
sigma = parameter("sigma", low=0)
nu = parameter("nu", low=0)
m = state("m")
v = state("v")

constant = loggamma((nu + 1) / 2) - loggamma(nu / 2) - log(pi * nu) / 2
logpdf = constant - log(sigma) - (nu + 1) / 2 * log(1 + (y - mu) ** 2 / (nu * sigma**2))
model = Model(logpdf, links={mu: m, sigma: exp(v)})
