"""Generalised beta of the second kind (GB2) with a moving log scale.

s is the scale, and (y / s)^a is beta prime with the shapes p and q. The density starts as
y^(a p - 1), and moments below a q exist.
"""

from sympy import exp, log, loggamma

from gascompile import Model, observed, parameter, state

y = observed("y", low=0)
s = parameter("s", low=0)
a = parameter("a", low=0)
p = parameter("p", low=0)
q = parameter("q", low=0)
f = state("f")

log_beta = loggamma(p) + loggamma(q) - loggamma(p + q)
logpdf = log(a / s) + (a * p - 1) * log(y / s) - log_beta - (p + q) * log(1 + (y / s) ** a)
model = Model(logpdf, links={s: exp(f)})
