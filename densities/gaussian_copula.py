"""Gaussian copula of two uniform series, with a moving correlation.

y1 and y2 are ranks or probability integral transforms. rho is the correlation of their normal
quantiles.
"""

from sympy import log, tanh

from gascompile import Model, normal_quantile, observed, parameter, state

y1 = observed("y1", low=0, high=1)
y2 = observed("y2", low=0, high=1)
rho = parameter("rho", low=-1, high=1)
f = state("f")

z1, z2 = normal_quantile(y1), normal_quantile(y2)
distance = (z1**2 - 2 * rho * z1 * z2 + z2**2) / (1 - rho**2)
logpdf = -log(1 - rho**2) / 2 - distance / 2 + (z1**2 + z2**2) / 2
model = Model(logpdf, links={rho: tanh(f)})
