"""Skellam, the difference of two Poisson counts, with a moving log rate for the first.

a and b are the means of the two counts: y has the mean a - b and the variance a + b.
"""

from sympy import Abs, besseli, exp, log, sqrt

from gascompile import Model, observed, parameter, state

y = observed("y", discrete=True)
a = parameter("a", low=0)
b = parameter("b", low=0)
f = state("f")

logpdf = -a - b + y / 2 * log(a / b) + log(besseli(Abs(y), 2 * sqrt(a * b)))
model = Model(logpdf, links={a: exp(f)})
