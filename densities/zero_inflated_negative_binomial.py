"""Negative binomial counts with extra zeros and a moving log mean.

w is the probability of an extra zero. Otherwise y is negative binomial with the mean m and the
variance m + a m^2, where a is the dispersion. The mean of y is (1 - w) m.
"""

from sympy import Eq, Piecewise, exp, log, loggamma

from gascompile import Model, observed, parameter, state

y = observed("y", low=0, discrete=True)
m = parameter("m", low=0)
a = parameter("a", low=0)
w = parameter("w", low=0, high=1)
f = state("f")

log_choices = loggamma(y + 1 / a) - loggamma(1 / a) - loggamma(y + 1)
count = log_choices + y * log(a * m) - (y + 1 / a) * log(1 + a * m)
zero = (1 + a * m) ** (-1 / a)
logpdf = Piecewise((log(w + (1 - w) * zero), Eq(y, 0)), (log(1 - w) + count, True))
model = Model(logpdf, links={m: exp(f)})
