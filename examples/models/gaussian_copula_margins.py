"""A Gaussian copula of any dimension over Student t margins, or over any other scalar model."""

from gascompile import Model, normal_quantile, parameter, size, state
from gascompile.arrays import correlation, each, logdet, outer, pit, quad, total

n = size("n")
margins = each("student_t", n)
R, Q = parameter("R", shape=(n, n), kind="correlation"), state("Q", (n, n), kind="covariance")

z = normal_quantile(pit(margins.y))
copula = -(logdet(R) + quad(z, R) - total(z**2)) / 2
links, driver = margins.links | {R: correlation(Q)}, {Q: outer(z, z) - Q}
model = Model(margins.logpdf + copula, links=links, driver=driver, margins=margins.logpdf)
