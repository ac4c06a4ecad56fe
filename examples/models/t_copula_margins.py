"""A t copula of any dimension, with k degrees of freedom, over margins that are t too."""

from sympy import log, loggamma

from gascompile import Model, parameter, size, state, t_quantile
from gascompile.arrays import correlation, each, logdet, outer, pit, quad, total

n = size("n")
margins, k = each("student_t", n), parameter("k", low=2)
R, Q = parameter("R", shape=(n, n), kind="correlation"), state("Q", (n, n), kind="covariance")

z = t_quantile(pit(margins.y), k)
q = quad(z, R)
c = loggamma((k + n) / 2) + (n - 1) * loggamma(k / 2) - n * loggamma((k + 1) / 2)
copula = c - logdet(R) / 2 - (k + n) / 2 * log(1 + q / k) + (k + 1) / 2 * total(log(1 + z**2 / k))
links, driver = margins.links | {R: correlation(Q)}, {Q: (k + n) / (k + q) * outer(z, z) - Q}
model = Model(margins.logpdf + copula, links=links, driver=driver, margins=margins.logpdf)
