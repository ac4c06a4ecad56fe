"""t-GAS: Student t returns whose variance follows the score."""

from sympy import log, loggamma, pi

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
h = parameter("h", low=0)  # variance
nu = parameter("nu", low=2)
f = state("f")

logpdf = (
    loggamma((nu + 1) / 2)
    - loggamma(nu / 2)
    - log(pi * (nu - 2) * h) / 2
    - (nu + 1) / 2 * log(1 + (y - mu) ** 2 / ((nu - 2) * h))
)
model = Model(logpdf, links={h: f})
