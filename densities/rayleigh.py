"""Rayleigh with a moving log scale.

s is the scale, and the mode. The mean is s sqrt(pi / 2) and the variance s^2 (2 - pi / 2).
"""

from sympy import exp, log

from gascompile import Model, observed, parameter, state

y = observed("y", low=0)
s = parameter("s", low=0)
f = state("f")

logpdf = log(y) - 2 * log(s) - y**2 / (2 * s**2)
model = Model(logpdf, links={s: exp(f)})
