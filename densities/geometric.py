"""Geometric counts with a moving probability, on the logit scale.

y counts the failures before the first success, and p is the probability of a success.
The mean is (1 - p) / p.
"""

from sympy import exp, log

from gascompile import Model, observed, parameter, state

y = observed("y", low=0, discrete=True)
p = parameter("p", low=0, high=1)
f = state("f")

logpdf = log(p) + y * log(1 - p)
model = Model(logpdf, links={p: 1 / (1 + exp(-f))})
