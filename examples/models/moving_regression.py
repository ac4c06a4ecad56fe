"""A regression whose slope moves, such as a share's beta on the market.

The mean is c + f * x, and the errors are normal with the variance h.
"""

from sympy import log, pi

from gascompile import Model, covariate, observed, parameter, state

x = covariate("x")
y = observed("y")
mu = parameter("mu")
c = parameter("c")
h = parameter("h", low=0)
f = state("f")

logpdf = -log(2 * pi * h) / 2 - (y - mu) ** 2 / (2 * h)

# The inverse information would divide by x, which can be 0. This scaling gives x * (y - mu).
model = Model(logpdf, links={mu: c + f * x}, scaling=h)
