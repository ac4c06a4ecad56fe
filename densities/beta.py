"""Beta shares with a moving mean, on the logit scale.

m is the mean and phi the precision: the variance is m (1 - m) / (1 + phi).
"""

from sympy import exp, log, loggamma

from gascompile import Model, observed, parameter, state

y = observed("y", low=0, high=1)
m = parameter("m", low=0, high=1)
phi = parameter("phi", low=0)
f = state("f")

a, b = m * phi, (1 - m) * phi
logpdf = loggamma(phi) - loggamma(a) - loggamma(b) + (a - 1) * log(y) + (b - 1) * log(1 - y)
model = Model(logpdf, links={m: 1 / (1 + exp(-f))})
