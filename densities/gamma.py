"""Gamma with a moving log scale.

s is the scale and k the shape: the mean is k s and the variance k s^2.
"""

from sympy import exp, log, loggamma

from gascompile import Model, observed, parameter, state

y = observed("y", low=0)
s = parameter("s", low=0)
k = parameter("k", low=0)
f = state("f")

logpdf = (k - 1) * log(y) - y / s - k * log(s) - loggamma(k)
model = Model(logpdf, links={s: exp(f)})
