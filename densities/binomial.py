"""Binomial successes in known trials, with a moving probability on the logit scale.

p is the probability of a success. n, the number of trials, is a column of the data.
"""

from sympy import exp, log, loggamma

from gascompile import Model, covariate, observed, parameter, state

n = covariate("n")
y = observed("y", low=0, high=n, discrete=True)
p = parameter("p", low=0, high=1)
f = state("f")

log_choices = loggamma(n + 1) - loggamma(y + 1) - loggamma(n - y + 1)
logpdf = log_choices + y * log(p) + (n - y) * log(1 - p)
model = Model(logpdf, links={p: 1 / (1 + exp(-f))})
