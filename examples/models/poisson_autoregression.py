"""The Poisson autoregression of Fokianos, Rahbek and Tjostheim (2009).

Counts have the mean m. The scaled score is y - m, so that
m[t+1] = omega + alpha * y[t] + (beta - alpha) * m[t].
"""

from sympy import log, loggamma

from gascompile import Model, observed, parameter, state

y = observed("y", low=0, discrete=True)
m = parameter("m", low=0)
f = state("f")

logpdf = y * log(m) - m - loggamma(y + 1)
model = Model(logpdf, links={m: f})
