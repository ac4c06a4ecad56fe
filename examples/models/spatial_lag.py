"""A spatial lag with a moving rho (Blasques, Koopman, Lucas and Schaumburg 2016).

Give the weights as constants={"W": W}, with rows that sum to 1 and a diagonal of zeros.
"""

from sympy import log, pi, tanh

from gascompile import Model, constant, observed, parameter, size, state
from gascompile.arrays import dot, identity, logdet, total

n = size("n")
y, W = observed("y", shape=n), constant("W", shape=(n, n))
mu, h, rho = parameter("mu"), parameter("h", low=0), parameter("rho", low=-1, high=1)
f = state("f")

errors = y - rho * dot(W, y) - mu
logpdf = logdet(identity(n) - rho * W) - n * log(2 * pi * h) / 2 - total(errors**2) / (2 * h)
model = Model(logpdf, links={rho: tanh(f)}, scaling="unit")
