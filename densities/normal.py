"""GARCH(1,1): normal returns whose variance follows the score.

mu is the mean and h the variance.
"""

from sympy import log, pi

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
h = parameter("h", low=0)  # variance
f = state("f")

logpdf = -log(2 * pi * h) / 2 - (y - mu) ** 2 / (2 * h)
model = Model(logpdf, links={h: f})
