"""Normal inverse Gaussian (NIG) with a moving log scale.

mu is the location and s the scale, not the standard deviation. A smaller g gives heavier tails,
and b > 0 skews to the right. The mean is mu + s b / g and the variance s^2 (g^2 + b^2) / g^3.
"""

from sympy import besselk, exp, log, pi, sqrt

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
s = parameter("s", low=0)
g = parameter("g", low=0)
b = parameter("b")
f = state("f")

z = (y - mu) / s
steepness = sqrt(g**2 + b**2)
bessel = besselk(1, steepness * sqrt(1 + z**2))
logpdf = log(steepness / (pi * s)) + g + b * z - log(1 + z**2) / 2 + log(bessel)
model = Model(logpdf, links={s: exp(f)})
