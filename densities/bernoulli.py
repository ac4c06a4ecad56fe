"""Bernoulli outcomes, 0 or 1, with a moving probability on the logit scale.

p is the probability of a 1.
"""

from sympy import exp, log

from gascompile import Model, observed, parameter, state

y = observed("y", low=0, high=1, discrete=True)
p = parameter("p", low=0, high=1)
f = state("f")

logpdf = y * log(p) + (1 - y) * log(1 - p)
model = Model(logpdf, links={p: 1 / (1 + exp(-f))})
