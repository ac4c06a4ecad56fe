"""Two t series whose states interact through full A and B: Theorem 5.3 of Buccheri et al. (2021).

The three states are the two log variances and Fisher's transform of the correlation.
"""

from sympy import exp, log, loggamma, pi, sqrt, tanh

from gascompile import Model, observed, parameter, score, state
from gascompile.arrays import dot, identity, logdet, quad, stack, total

y = observed("y", shape=2)
h, rho = parameter("h", low=0, shape=2), parameter("rho", low=-1, high=1)
nu, c = parameter("nu", low=2), parameter("c", shape=3)
A, B, f = parameter("A", shape=(3, 3)), parameter("B", shape=(3, 3)), state("f", shape=3)

R = (1 - rho) * identity(2) + rho
kernel = -(nu + 2) / 2 * log(1 + quad(y / sqrt(h), R) / (nu - 2))
constant = loggamma(nu / 2 + 1) - loggamma(nu / 2) - log(pi * (nu - 2))
logpdf = constant - total(log(h)) / 2 - logdet(R) / 2 + kernel
links = {h: exp(stack(f[0], f[1])), rho: tanh(f[2])}
model = Model(logpdf, links=links, scaling="unit", update={f: c + dot(A, score(f)) + dot(B, f)})
