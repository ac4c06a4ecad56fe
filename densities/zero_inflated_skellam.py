"""Skellam with extra zeros, as in price changes by the tick, and a moving log rate.

w is the probability of an extra zero. Otherwise y is the difference of two Poisson counts with the
means a, which moves, and b. The mean of y is (1 - w) (a - b).
"""

from sympy import Abs, Eq, Piecewise, besseli, exp, log, sqrt

from gascompile import Model, observed, parameter, state

y = observed("y", discrete=True)
a = parameter("a", low=0)
b = parameter("b", low=0)
w = parameter("w", low=0, high=1)
f = state("f")

skellam = -a - b + y / 2 * log(a / b) + log(besseli(Abs(y), 2 * sqrt(a * b)))
zero = exp(-a - b) * besseli(0, 2 * sqrt(a * b))
logpdf = Piecewise((log(w + (1 - w) * zero), Eq(y, 0)), (log(1 - w) + skellam, True))
model = Model(logpdf, links={a: exp(f)})
