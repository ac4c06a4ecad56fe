"""Two Student t series whose log variances and correlation move.

mu1 and mu2 are the means, h1 and h2 the variances (not the squared scales), rho the correlation
and nu the degrees of freedom. See Creal, Koopman and Lucas (2011).
"""

from sympy import exp, log, pi, sqrt, tanh

from gascompile import Model, observed, parameter, state

y1 = observed("y1")
y2 = observed("y2")
mu1 = parameter("mu1")
mu2 = parameter("mu2")
h1 = parameter("h1", low=0)
h2 = parameter("h2", low=0)
rho = parameter("rho", low=-1, high=1)
nu = parameter("nu", low=2)
v1 = state("v1")
v2 = state("v2")
c = state("c")

z1, z2 = (y1 - mu1) / sqrt(h1), (y2 - mu2) / sqrt(h2)
distance = (z1**2 - 2 * rho * z1 * z2 + z2**2) / (1 - rho**2)
log_determinant = log(h1) + log(h2) + log(1 - rho**2)
constant = log(nu / (2 * pi * (nu - 2)))
logpdf = constant - log_determinant / 2 - (nu + 2) / 2 * log(1 + distance / (nu - 2))
model = Model(logpdf, links={h1: exp(v1), h2: exp(v2), rho: tanh(c)})
