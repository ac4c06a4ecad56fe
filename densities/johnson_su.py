"""Johnson's SU with a moving log scale.

a + b asinh((y - mu) / s) is standard normal. mu is the location and s the scale, not the standard
deviation. a > 0 skews to the left, and a smaller b gives heavier tails.
"""

from sympy import asinh, exp, log, pi

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
s = parameter("s", low=0)
a = parameter("a")
b = parameter("b", low=0)
f = state("f")

z = (y - mu) / s
logpdf = log(b) - log(s) - log(2 * pi) / 2 - log(1 + z**2) / 2 - (a + b * asinh(z)) ** 2 / 2
model = Model(logpdf, links={s: exp(f)})
