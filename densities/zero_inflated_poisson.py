"""Poisson counts with extra zeros and a moving log mean.

w is the probability of an extra zero. Otherwise y is Poisson with the mean m, so the mean of y is
(1 - w) m.
"""

from sympy import Eq, Piecewise, exp, log, loggamma

from gascompile import Model, observed, parameter, state

y = observed("y", low=0, discrete=True)
m = parameter("m", low=0)
w = parameter("w", low=0, high=1)
f = state("f")

poisson = y * log(m) - m - loggamma(y + 1)
logpdf = Piecewise((log(w + (1 - w) * exp(-m)), Eq(y, 0)), (log(1 - w) + poisson, True))
model = Model(logpdf, links={m: exp(f)})
