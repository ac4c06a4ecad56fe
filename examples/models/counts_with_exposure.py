"""Poisson counts with an exposure and a regressor, such as accidents by distance driven.

The mean m is the exposure times a rate. f is the log of that rate, and x enters its recursion.
"""

from sympy import exp, log, loggamma

from gascompile import Model, covariate, observed, parameter, state

exposure = covariate("exposure")
y = observed("y", low=0, discrete=True)
m = parameter("m", low=0)
f = state("f")

logpdf = y * log(m) - m - loggamma(y + 1)
model = Model(logpdf, links={m: exposure * exp(f)}, regressors=["x"])
