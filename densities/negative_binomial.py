"""Negative binomial counts with a moving log mean.

m is the mean and a the dispersion: the variance is m + a m^2.
"""

from sympy import exp, log, loggamma

from gascompile import Model, observed, parameter, state

y = observed("y", low=0, discrete=True)
m = parameter("m", low=0)
a = parameter("a", low=0)
f = state("f")

log_choices = loggamma(y + 1 / a) - loggamma(1 / a) - loggamma(y + 1)
logpdf = log_choices + y * log(a * m) - (y + 1 / a) * log(1 + a * m)
model = Model(logpdf, links={m: exp(f)})
