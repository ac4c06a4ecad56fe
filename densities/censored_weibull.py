"""Weibull durations that are cut off at a known time, with a moving log scale.

s is the scale and k the shape. c, the time at which a duration is cut off, is a column of the data.
A duration that was cut off is given as c itself.
"""

from sympy import Eq, Piecewise, exp, log

from gascompile import Model, covariate, observed, parameter, state

c = covariate("c")
y = observed("y", low=0, high=c, atoms=[c])
s = parameter("s", low=0)
k = parameter("k", low=0)
f = state("f")

log_hazard = log(k) + (k - 1) * log(y) - k * log(s)
logpdf = Piecewise((0, Eq(y, c)), (log_hazard, True)) - (y / s) ** k
model = Model(logpdf, links={s: exp(f)})
