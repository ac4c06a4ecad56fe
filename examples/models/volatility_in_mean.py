"""Student t returns that pay a premium for their moving scale (Harvey and Lange, 2018).

The mean is c + lam * sigma, where sigma is the scale and f the log of its square.
"""

from sympy import exp, log, loggamma, pi

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
sigma = parameter("sigma", low=0)
c = parameter("c")
lam = parameter("lam")
nu = parameter("nu", low=0)
f = state("f")

constant = loggamma((nu + 1) / 2) - loggamma(nu / 2) - log(pi * nu) / 2
logpdf = constant - log(sigma) - (nu + 1) / 2 * log(1 + (y - mu) ** 2 / (nu * sigma**2))
model = Model(logpdf, links={mu: c + lam * exp(f / 2), sigma: exp(f / 2)})
