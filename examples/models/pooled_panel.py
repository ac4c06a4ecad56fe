"""A panel of counts: each unit has its own level, and all share one alpha and one beta."""

from sympy import exp, log, loggamma

from gascompile import Model, observed, parameter, size, state
from gascompile.arrays import total

n = size("n")
y = observed("y", low=0, discrete=True, shape=n)
m, f = parameter("m", low=0, shape=n), state("f", shape=n)

logpdf = total(y * log(m) - m - loggamma(y + 1))
model = Model(logpdf, links={m: exp(f)}, scaling="inverse_sqrt", pooled=["alpha", "beta"])
