"""Gamma with exact zeros, as for rainfall, with a moving log scale and a moving chance of a zero.

p is the probability of a zero. Otherwise y is gamma with the scale s and the shape k, so the mean
of y is (1 - p) k s.
"""

from sympy import Eq, Piecewise, exp, log, loggamma

from gascompile import Model, observed, parameter, state

y = observed("y", low=0, atoms=[0])
s = parameter("s", low=0)
k = parameter("k", low=0)
p = parameter("p", low=0, high=1)
f = state("f")
g = state("g")

gamma = (k - 1) * log(y) - y / s - k * log(s) - loggamma(k)
logpdf = Piecewise((log(p), Eq(y, 0)), (log(1 - p) + gamma, True))
model = Model(logpdf, links={s: exp(f), p: 1 / (1 + exp(-g))}, scaling="unit")
