"""Inverse gamma with a moving log scale.

s is the scale and k the shape: moments below k exist, and the mean is s / (k - 1).
"""

from sympy import exp, log, loggamma

from gascompile import Model, observed, parameter, state

y = observed("y", low=0)
s = parameter("s", low=0)
k = parameter("k", low=0)
f = state("f")

logpdf = k * log(s) - loggamma(k) - (k + 1) * log(y) - s / y
model = Model(logpdf, links={s: exp(f)})
