"""Exponential-logarithmic durations, whose hazard falls, with a moving log rate.

b is the rate, one over the scale. p is the shape: as it nears 1, y becomes exponential with the
mean 1 / b. See Tahmasbi and Rezaei (2008).
"""

from sympy import exp, log

from gascompile import Model, observed, parameter, state

y = observed("y", low=0)
b = parameter("b", low=0)
p = parameter("p", low=0, high=1)
f = state("f")

logpdf = log(b) + log(1 - p) - log(-log(p)) - b * y - log(1 - (1 - p) * exp(-b * y))
model = Model(logpdf, links={b: exp(f)})
