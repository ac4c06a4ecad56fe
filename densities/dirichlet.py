"""Dirichlet: three shares that sum to 1, with moving log concentrations.

y1 and y2 are the first two shares. a1, a2 and a3 are the concentrations: the mean of y1 is
a1 / (a1 + a2 + a3), and a larger sum means less variance.
"""

from sympy import exp, log, loggamma

from gascompile import Model, observed, parameter, state

y1 = observed("y1", low=0, high=1)
y2 = observed("y2", low=0, high=1 - y1)
a1 = parameter("a1", low=0)
a2 = parameter("a2", low=0)
a3 = parameter("a3", low=0)
f1 = state("f1")
f2 = state("f2")
f3 = state("f3")

log_beta = loggamma(a1) + loggamma(a2) + loggamma(a3) - loggamma(a1 + a2 + a3)
logpdf = (a1 - 1) * log(y1) + (a2 - 1) * log(y2) + (a3 - 1) * log(1 - y1 - y2) - log_beta
model = Model(logpdf, links={a1: exp(f1), a2: exp(f2), a3: exp(f3)})
