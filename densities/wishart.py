"""Wishart realized covariance matrices, whose mean S follows the score.

This is the scalar conditional autoregressive Wishart of Golosnoy, Gribisch and Liesenfeld (2012).
k is the degrees of freedom.
"""

from sympy import log

from gascompile import Model, observed, parameter, size, state
from gascompile.arrays import logdet, logmultigamma, solve, trace

n = size("n")
y = observed("y", shape=(n, n), kind="covariance")
S, k = parameter("S", shape=(n, n), kind="covariance"), parameter("k", low=0)
f = state("f", shape=(n, n), kind="covariance")

c = k * n / 2 * log(k / 2) - logmultigamma(k / 2, n)
logpdf = c + (k - n - 1) / 2 * logdet(y) - k / 2 * (logdet(S) + trace(solve(S, y)))
model = Model(logpdf, links={S: f}, require=[k > n - 1])
