"""Exponential generalised beta of the second kind (EGB2) with a moving log standard deviation.

mu is the mean and sigma the standard deviation. The shapes xi and varsigma set how fast the left
and the right tail fall; xi > varsigma skews to the right. See Caivano and Harvey (2014).
"""

from sympy import exp, log, loggamma, polygamma, sqrt

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
sigma = parameter("sigma", low=0)
xi = parameter("xi", low=0)
varsigma = parameter("varsigma", low=0)
f = state("f")

# The mean and standard deviation of the logit of a beta variable, which y rescales.
centre = polygamma(0, xi) - polygamma(0, varsigma)
spread = sqrt(polygamma(1, xi) + polygamma(1, varsigma))
z = spread * (y - mu) / sigma + centre

log_beta = loggamma(xi) + loggamma(varsigma) - loggamma(xi + varsigma)
logpdf = log(spread) - log(sigma) - log_beta + xi * z - (xi + varsigma) * log(1 + exp(z))
model = Model(logpdf, links={sigma: exp(f)})
