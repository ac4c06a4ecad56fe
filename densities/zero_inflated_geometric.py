"""Geometric counts with extra zeros and a moving probability, on the logit scale.

w is the probability of an extra zero. Otherwise y counts the failures before the first success,
whose probability is p. The mean of y is (1 - w) (1 - p) / p.
"""

from sympy import Eq, Piecewise, exp, log

from gascompile import Model, observed, parameter, state

y = observed("y", low=0, discrete=True)
p = parameter("p", low=0, high=1)
w = parameter("w", low=0, high=1)
f = state("f")

geometric = log(p) + y * log(1 - p)
logpdf = Piecewise((log(w + (1 - w) * p), Eq(y, 0)), (log(1 - w) + geometric, True))
model = Model(logpdf, links={p: 1 / (1 + exp(-f))})
