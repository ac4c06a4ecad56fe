"""Scaled F, for realized variances, with a moving log scale.

s is the scale: y / s is F with d1 and d2 degrees of freedom. The mean is s d2 / (d2 - 2).
"""

from sympy import exp, log, loggamma

from gascompile import Model, observed, parameter, state

y = observed("y", low=0)
s = parameter("s", low=0)
d1 = parameter("d1", low=0)
d2 = parameter("d2", low=0)
f = state("f")

rate = d1 / (d2 * s)
log_beta = loggamma(d1 / 2) + loggamma(d2 / 2) - loggamma(d1 / 2 + d2 / 2)
logpdf = d1 / 2 * log(rate) + (d1 / 2 - 1) * log(y) - log_beta - (d1 + d2) / 2 * log(1 + rate * y)
model = Model(logpdf, links={s: exp(f)})
