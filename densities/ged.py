"""Generalised error distribution (GED) with a moving log scale.

mu is the mean. nu is the shape: 2 is the normal, 1 the Laplace, and lower means heavier tails.
sigma is the scale, which is the standard deviation only at nu = 2.
"""

from sympy import Abs, exp, log, loggamma

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
sigma = parameter("sigma", low=0)
nu = parameter("nu", low=0)
f = state("f")

z = (y - mu) / sigma
logpdf = -(1 + 1 / nu) * log(2) - loggamma(1 + 1 / nu) - log(sigma) - Abs(z) ** nu / 2
model = Model(logpdf, links={sigma: exp(f)})
