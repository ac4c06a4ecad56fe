"""Inverse Gaussian with a moving log mean.

m is the mean and lam the shape: the variance is m^3 / lam.
"""

from sympy import exp, log, pi

from gascompile import Model, observed, parameter, state

y = observed("y", low=0)
m = parameter("m", low=0)
lam = parameter("lam", low=0)
f = state("f")

logpdf = log(lam / (2 * pi * y**3)) / 2 - lam * (y - m) ** 2 / (2 * m**2 * y)
model = Model(logpdf, links={m: exp(f)})
