"""Three normal series whose three correlations move.

The means mu1 to mu3 and the variances h1 to h3 are constant. tanh(c23) is the partial correlation
of y2 and y3 given y1, so that any states give a positive definite matrix.
"""

from sympy import Matrix, cosh, log, pi, sqrt, tanh

from gascompile import Model, observed, parameter, state

y1 = observed("y1")
y2 = observed("y2")
y3 = observed("y3")
mu1 = parameter("mu1")
mu2 = parameter("mu2")
mu3 = parameter("mu3")
h1 = parameter("h1", low=0)
h2 = parameter("h2", low=0)
h3 = parameter("h3", low=0)
r12 = parameter("r12", low=-1, high=1)
r13 = parameter("r13", low=-1, high=1)
r23 = parameter("r23", low=-1, high=1)
c12 = state("c12")
c13 = state("c13")
c23 = state("c23")

z = Matrix([(y1 - mu1) / sqrt(h1), (y2 - mu2) / sqrt(h2), (y3 - mu3) / sqrt(h3)])
correlation = Matrix([[1, r12, r13], [r12, 1, r23], [r13, r23, 1]])
determinant = correlation.det()
distance = z.dot(correlation.adjugate() * z) / determinant
log_determinant = log(h1) + log(h2) + log(h3) + log(determinant)
logpdf = -3 * log(2 * pi) / 2 - log_determinant / 2 - distance / 2

model = Model(
    logpdf,
    links={
        r12: tanh(c12),
        r13: tanh(c13),
        r23: tanh(c12) * tanh(c13) + tanh(c23) / (cosh(c12) * cosh(c13)),
    },
)
