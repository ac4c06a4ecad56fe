"""The GJR-GARCH of Glosten, Jagannathan and Runkle (1993), with Student t returns.

h is the variance. A squared shock has the weight a after a rise, and a + g after a fall.
"""

from sympy import Piecewise, log, loggamma, pi

from gascompile import Model, observed, parameter, state

y = observed("y")
w = parameter("w", low=0)
a = parameter("a", low=0)
g = parameter("g")
b = parameter("b", low=0)
mu = parameter("mu")
h = parameter("h", low=0)
nu = parameter("nu", low=2)
f = state("f")

constant = loggamma((nu + 1) / 2) - loggamma(nu / 2) - log(pi * (nu - 2)) / 2
logpdf = constant - log(h) / 2 - (nu + 1) / 2 * log(1 + (y - mu) ** 2 / ((nu - 2) * h))

fall = Piecewise((1, y < mu), (0, True))
model = Model(
    logpdf,
    links={h: f},
    update={f: w + (a + g * fall) * (y - mu) ** 2 + b * f},
    require=[a + g >= 0, a + g / 2 + b < 1],
)
