"""Burr (type XII) durations with a moving log scale.

s is the scale. c and k are shapes: moments below c k exist. k = 1 gives the log-logistic, and
c = 1 the Lomax.
"""

from sympy import exp, log

from gascompile import Model, observed, parameter, state

y = observed("y", low=0)
s = parameter("s", low=0)
c = parameter("c", low=0)
k = parameter("k", low=0)
f = state("f")

logpdf = log(c * k / s) + (c - 1) * log(y / s) - (k + 1) * log(1 + (y / s) ** c)
model = Model(logpdf, links={s: exp(f)})
