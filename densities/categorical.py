"""One of three categories, coded 0, 1 and 2, with moving probabilities.

p1 and p2 are the probabilities of 1 and 2, and 0 takes the rest. The states are their log odds
against 0.
"""

from sympy import Eq, Piecewise, exp, log

from gascompile import Model, observed, parameter, state

y = observed("y", low=0, high=2, discrete=True)
p1 = parameter("p1", low=0, high=1)
p2 = parameter("p2", low=0, high=1)
f1 = state("f1")
f2 = state("f2")

logpdf = Piecewise((log(1 - p1 - p2), Eq(y, 0)), (log(p1), Eq(y, 1)), (log(p2), True))
total = 1 + exp(f1) + exp(f2)
model = Model(logpdf, links={p1: exp(f1) / total, p2: exp(f2) / total})
