"""Returns and realized covariances with one moving covariance (Gorgi et al. 2019).

Give y as a dict: the returns as "r", and the realized covariances as "X".
"""

from sympy import log, pi

from gascompile import Model, observed, parameter, size, state
from gascompile.arrays import logdet, logmultigamma, quad, solve, trace

n = size("n")
r, X = observed("r", shape=n), observed("X", shape=(n, n), kind="covariance")
S, k = parameter("S", shape=(n, n), kind="covariance"), parameter("k", low=0)
f = state("f", shape=(n, n), kind="covariance")

returns = -(n * log(2 * pi) + logdet(S) + quad(r, S)) / 2
c = k * n / 2 * log(k / 2) - logmultigamma(k / 2, n)
realized = c + (k - n - 1) / 2 * logdet(X) - k / 2 * (logdet(S) + trace(solve(S, X)))
model = Model(returns + realized, links={S: f}, require=[k > n - 1])
