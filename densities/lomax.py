"""Lomax (Pareto type II) with a moving log scale.

s is the scale. a is the tail index: moments below it exist, and the mean is s / (a - 1).
"""

from sympy import exp, log

from gascompile import Model, observed, parameter, state

y = observed("y", low=0)
s = parameter("s", low=0)
a = parameter("a", low=0)
f = state("f")

logpdf = log(a / s) - (a + 1) * log(1 + y / s)
model = Model(logpdf, links={s: exp(f)})
