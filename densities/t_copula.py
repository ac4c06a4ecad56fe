"""Student t copula of two uniform series, with a moving correlation.

y1 and y2 are ranks or probability integral transforms. rho is the correlation parameter of their
t quantiles. nu is the degrees of freedom: the lower, the more their extremes come together.
"""

from sympy import log, loggamma, tanh

from gascompile import Model, observed, parameter, state, t_quantile

y1 = observed("y1", low=0, high=1)
y2 = observed("y2", low=0, high=1)
rho = parameter("rho", low=-1, high=1)
nu = parameter("nu", low=0)
f = state("f")

z1, z2 = t_quantile(y1, nu), t_quantile(y2, nu)
distance = (z1**2 - 2 * rho * z1 * z2 + z2**2) / (1 - rho**2)
joint = -log(1 - rho**2) / 2 - (nu + 2) / 2 * log(1 + distance / nu)
margins = -(nu + 1) / 2 * (log(1 + z1**2 / nu) + log(1 + z2**2 / nu))
constant = loggamma((nu + 2) / 2) + loggamma(nu / 2) - 2 * loggamma((nu + 1) / 2)
logpdf = constant + joint - margins
model = Model(logpdf, links={rho: tanh(f)})
