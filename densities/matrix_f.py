"""Fat-tailed realized covariance matrices with mean S: the matrix F of Opschoor et al. (2018).

It tends to a Wishart with k degrees of freedom as nu grows.
"""

from sympy import log

from gascompile import Model, observed, parameter, size, state
from gascompile.arrays import logdet, logmultigamma

n = size("n")
y = observed("y", shape=(n, n), kind="covariance")
S = parameter("S", shape=(n, n), kind="covariance")
k, nu = parameter("k", low=0), parameter("nu", low=2)
f = state("f", shape=(n, n), kind="covariance")

ratio = k / (nu - n - 1)
c = logmultigamma((k + nu) / 2, n) - logmultigamma(k / 2, n) - logmultigamma(nu / 2, n)
powers = (k - n - 1) * logdet(y) + nu * logdet(S) - (k + nu) * logdet(S + ratio * y)
logpdf = c + k * n / 2 * log(ratio) + powers / 2
model = Model(logpdf, links={S: f}, require=[k > n - 1, nu > n + 1])
