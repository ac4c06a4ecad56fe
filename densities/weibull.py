"""Weibull durations with a moving log scale.

s is the scale and k the shape: the hazard falls for k < 1 and rises for k > 1.
The mean is s Gamma(1 + 1 / k).
"""

from sympy import exp, log

from gascompile import Model, observed, parameter, state

y = observed("y", low=0)
s = parameter("s", low=0)
k = parameter("k", low=0)
f = state("f")

logpdf = log(k / s) + (k - 1) * log(y / s) - (y / s) ** k
model = Model(logpdf, links={s: exp(f)})
