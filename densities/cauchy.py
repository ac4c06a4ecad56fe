"""Cauchy with a moving log scale.

mu is the median. s is the scale, half the interquartile range. There is no mean or variance.
"""

from sympy import exp, log, pi

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
s = parameter("s", low=0)
f = state("f")

logpdf = -log(pi * s) - log(1 + ((y - mu) / s) ** 2)
model = Model(logpdf, links={s: exp(f)})
