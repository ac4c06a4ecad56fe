"""Skew normal of Azzalini (1985) with a moving log scale.

mu is the location and sigma the scale. They are the mean and the standard deviation only where
the slant a is 0; a > 0 skews to the right.
"""

from sympy import erfc, exp, log, pi, sqrt

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
sigma = parameter("sigma", low=0)
a = parameter("a")
f = state("f")

z = (y - mu) / sigma
logpdf = -log(2 * pi) / 2 - log(sigma) - z**2 / 2 + log(erfc(-a * z / sqrt(2)))
model = Model(logpdf, links={sigma: exp(f)})
