"""Beta-t-EGARCH with skew and leverage (Harvey and Sucarrat, 2014).

Returns have mean zero, the scale sigma and the skew xi (below 1, to the left). The log scale is
level + f. kappa weighs the score, and kappastar is the leverage.
"""

from sympy import Piecewise, exp, log, loggamma, pi, sign, sqrt

from gascompile import Model, observed, parameter, score, state

y = observed("y")
sigma = parameter("sigma", low=0)
level = parameter("level")
phi = parameter("phi", low=-1, high=1)
kappa = parameter("kappa")
kappastar = parameter("kappastar")
nu = parameter("nu", low=2)
xi = parameter("xi", low=0)
f = state("f")

# The second term is the mean of the skew t with mode 0 and scale 1.
z = y / sigma + (xi - 1 / xi) * sqrt(nu / pi) * exp(loggamma((nu - 1) / 2) - loggamma(nu / 2))
stretch = Piecewise((xi**-2, z < 0), (xi**2, True))
constant = log(2 / (xi + 1 / xi)) + loggamma((nu + 1) / 2) - loggamma(nu / 2) - log(pi * nu) / 2
logpdf = constant - log(sigma) - (nu + 1) / 2 * log(1 + z**2 / (nu * stretch))

update = phi * f + kappa * score(f) + kappastar * sign(-y) * (score(f) + 1)
model = Model(logpdf, links={sigma: exp(level + f)}, scaling="unit", update={f: update})
