"""Poisson counts with a moving log mean.

m is the mean, and also the variance.
"""

from sympy import exp, log, loggamma

from gascompile import Model, observed, parameter, state

y = observed("y", low=0, discrete=True)
m = parameter("m", low=0)
f = state("f")

logpdf = y * log(m) - m - loggamma(y + 1)
model = Model(logpdf, links={m: exp(f)})
