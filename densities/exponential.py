"""Exponential durations with a moving log mean.

m is the mean, and also the scale and the standard deviation; the rate is 1 / m.
"""

from sympy import exp, log

from gascompile import Model, observed, parameter, state

y = observed("y", low=0)
m = parameter("m", low=0)
f = state("f")

logpdf = -log(m) - y / m
model = Model(logpdf, links={m: exp(f)})
