"""A yield curve with a moving level, slope and curvature (Koopman, Lucas and Zamojski 2017).

Give the maturities as a constant, as in constants={"maturity": [3, 12, 60, 120]}. decay is per unit
of maturity, mu is the curve, and h holds the variances of the errors.
"""

from sympy import exp, log, pi

from gascompile import Model, constant, observed, parameter, size, state
from gascompile.arrays import dot, stack, total

n = size("n")
y, maturity = observed("y", shape=n), constant("maturity", shape=n)
mu, h = parameter("mu", shape=n), parameter("h", low=0, shape=n)
decay = parameter("decay", low=0)
f = state("f", shape=3)

slope = (1 - exp(-decay * maturity)) / (decay * maturity)
loadings = stack(1, slope, slope - exp(-decay * maturity))
logpdf = total(-log(2 * pi * h) / 2 - (y - mu) ** 2 / (2 * h))
model = Model(logpdf, links={mu: dot(f, loadings)})
