"""A random-walk level that outliers barely move (Harvey and Luati, 2014).

The errors are Student t with the scale sigma. kappa is the gain.
"""

from sympy import log, loggamma, pi

from gascompile import Model, observed, parameter, score, state

y = observed("y")
mu = parameter("mu")
sigma = parameter("sigma", low=0)
nu = parameter("nu", low=0)
kappa = parameter("kappa", low=0)
f = state("f")

constant = loggamma((nu + 1) / 2) - loggamma(nu / 2) - log(pi * nu) / 2
logpdf = constant - log(sigma) - (nu + 1) / 2 * log(1 + (y - mu) ** 2 / (nu * sigma**2))
model = Model(logpdf, links={mu: f}, update={f: f + kappa * score(f)})
