"""Laplace with a moving log scale.

mu is the mean and the median. b is the scale, the mean distance from mu: the variance is 2 b^2.
"""

from sympy import Abs, exp, log

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
b = parameter("b", low=0)
f = state("f")

logpdf = -log(2 * b) - Abs(y - mu) / b
model = Model(logpdf, links={b: exp(f)})
