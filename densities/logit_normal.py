"""Logit-normal shares with a moving median, on the logit scale.

mu is the mean and h the variance of log(y / (1 - y)), not of y.
"""

from sympy import log, pi

from gascompile import Model, observed, parameter, state

y = observed("y", low=0, high=1)
mu = parameter("mu")
h = parameter("h", low=0)
f = state("f")

logit = log(y) - log(1 - y)
logpdf = -log(y) - log(1 - y) - log(2 * pi * h) / 2 - (logit - mu) ** 2 / (2 * h)
model = Model(logpdf, links={mu: f})
