"""Asymmetric Laplace with a moving log scale.

mu is the mode and b the scale, not the standard deviation. kappa sets the skew: 1 is symmetric,
and above 1 the left tail is the longer. The mean is mu + b (1 / kappa - kappa).
"""

from sympy import Piecewise, exp, log

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
b = parameter("b", low=0)
kappa = parameter("kappa", low=0)
f = state("f")

distance = Piecewise((kappa * (y - mu) / b, y >= mu), ((mu - y) / (kappa * b), True))
logpdf = log(kappa / (1 + kappa**2)) - log(b) - distance
model = Model(logpdf, links={b: exp(f)})
