"""Von Mises angles, in radians from -pi to pi, with a moving mean direction.

mu is the mean direction. kappa is the concentration; when it is large, the variance about mu is
near 1 / kappa.
"""

from sympy import besseli, cos, log, pi

from gascompile import Model, observed, parameter, state

y = observed("y", low=-pi, high=pi)
mu = parameter("mu")
kappa = parameter("kappa", low=0)
f = state("f")

logpdf = kappa * cos(y - mu) - log(2 * pi * besseli(0, kappa))
model = Model(logpdf, links={mu: f})
