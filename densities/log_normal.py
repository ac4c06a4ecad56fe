"""Log-normal with a moving log median.

mu is the mean and h the variance of log y, not of y. The mean of y is exp(mu + h / 2).
"""

from sympy import log, pi

from gascompile import Model, observed, parameter, state

y = observed("y", low=0)
mu = parameter("mu")
h = parameter("h", low=0)
f = state("f")

logpdf = -log(y) - log(2 * pi * h) / 2 - (log(y) - mu) ** 2 / (2 * h)
model = Model(logpdf, links={mu: f})
