"""The multiplicative error model (MEM) of Engle and Gallo (2006).

y is its mean m times a gamma error of mean 1 and shape k. The scaled score is y - m, so that
m[t+1] = omega + alpha * y[t] + (beta - alpha) * m[t].
"""

from sympy import log, loggamma

from gascompile import Model, observed, parameter, state

y = observed("y", low=0)
m = parameter("m", low=0)
k = parameter("k", low=0)
f = state("f")

logpdf = k * log(k / m) + (k - 1) * log(y) - k * y / m - loggamma(k)
model = Model(logpdf, links={m: f})
