"""The autoregressive conditional duration model (ACD) of Engle and Russell (1998).

Durations are exponential with the mean m. The scaled score is y - m, so that
m[t+1] = omega + alpha * y[t] + (beta - alpha) * m[t].
"""

from sympy import log

from gascompile import Model, observed, parameter, state

y = observed("y", low=0)
m = parameter("m", low=0)
f = state("f")

logpdf = -log(m) - y / m
model = Model(logpdf, links={m: f})
