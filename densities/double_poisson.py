"""Double Poisson counts of Efron (1986), under- or overdispersed, with a moving log mean.

m is close to the mean and phi is the precision: the variance is close to m / phi. phi = 1 gives
the Poisson. The constant has no closed form, so the compiler finds it.
"""

from sympy import Eq, Piecewise, exp, log, loggamma

from gascompile import Model, observed, parameter, state

y = observed("y", low=0, discrete=True)
m = parameter("m", low=0)
phi = parameter("phi", low=0)
f = state("f")

y_log_y = Piecewise((0, Eq(y, 0)), (y * log(y), True))
logpdf = phi * (y * log(m) - m) + (1 - phi) * (y_log_y - y) - loggamma(y + 1)
model = Model(logpdf, links={m: exp(f)}, normalize=True)
