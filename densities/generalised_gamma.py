"""Generalised gamma durations with a moving log scale.

s is the scale, and (y / s)^p is gamma with the shape k. The power p = 1 gives the gamma, and
k = 1 the Weibull.
"""

from sympy import exp, log, loggamma

from gascompile import Model, observed, parameter, state

y = observed("y", low=0)
s = parameter("s", low=0)
k = parameter("k", low=0)
p = parameter("p", low=0)
f = state("f")

logpdf = log(p / s) + (k * p - 1) * log(y / s) - (y / s) ** p - loggamma(k)
model = Model(logpdf, links={s: exp(f)})
