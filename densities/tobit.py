"""Normal, censored at 0, with a moving mean (Tobin 1958; Harvey and Liao 2023).

mu and s are the mean and the standard deviation before censoring. A value below 0 is seen as 0.
"""

from sympy import Eq, Piecewise, log, pi

from gascompile import Model, normal_cdf, observed, parameter, state

y = observed("y", low=0, atoms=[0])
mu = parameter("mu")
s = parameter("s", low=0)
f = state("f")

z = (y - mu) / s
normal = -log(2 * pi) / 2 - log(s) - z**2 / 2
logpdf = Piecewise((log(normal_cdf(-mu / s)), Eq(y, 0)), (normal, True))
model = Model(logpdf, links={mu: f})
