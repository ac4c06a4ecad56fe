"""Five Student t series with moving variances and one moving correlation, common to all pairs.

mu1 to mu5 are the means and h1 to h5 the variances. The correlation rho must exceed -1/4.
"""

from sympy import Rational, exp, log, loggamma, pi, sqrt

from gascompile import Model, observed, parameter, state

n = 5
numbers = range(1, n + 1)
ys = [observed(f"y{i}") for i in numbers]
means = [parameter(f"mu{i}") for i in numbers]
variances = [parameter(f"h{i}", low=0) for i in numbers]
rho = parameter("rho", low=Rational(-1, n - 1), high=1)
nu = parameter("nu", low=2)
links = {h: exp(state(f"v{i}")) for i, h in zip(numbers, variances, strict=True)}
c = state("c")
links[rho] = 1 - n / (exp(c) + n - 1)

zs = [(y - mu) / sqrt(h) for y, mu, h in zip(ys, means, variances, strict=True)]
# The correlation matrix has this eigenvalue once, and 1 - rho for the rest.
common = 1 + (n - 1) * rho
distance = (sum(z**2 for z in zs) - rho * sum(zs) ** 2 / common) / (1 - rho)
log_determinant = sum(log(h) for h in variances) + (n - 1) * log(1 - rho) + log(common)

constant = loggamma((nu + n) / 2) - loggamma(nu / 2) - n * log(pi * (nu - 2)) / 2
logpdf = constant - log_determinant / 2 - (nu + n) / 2 * log(1 + distance / (nu - 2))
model = Model(logpdf, links=links, scaling="diagonal_inverse")
