"""Logistic with a moving log scale.

mu is the mean. s is the scale: the standard deviation is pi s / sqrt(3).
"""

from sympy import exp, log

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
s = parameter("s", low=0)
f = state("f")

z = (y - mu) / s
logpdf = -z - log(s) - 2 * log(1 + exp(-z))
model = Model(logpdf, links={s: exp(f)})
