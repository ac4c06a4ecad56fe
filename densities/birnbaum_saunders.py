"""Birnbaum-Saunders (fatigue life) durations with a moving log scale.

s is the scale, and the median. a is the shape: the mean is s (1 + a^2 / 2).
"""

from sympy import exp, log, pi, sqrt

from gascompile import Model, observed, parameter, state

y = observed("y", low=0)
s = parameter("s", low=0)
a = parameter("a", low=0)
f = state("f")

log_jacobian = log(sqrt(y / s) + sqrt(s / y)) - log(2 * a * y)
logpdf = log_jacobian - log(2 * pi) / 2 - (y / s + s / y - 2) / (2 * a**2)
model = Model(logpdf, links={s: exp(f)})
