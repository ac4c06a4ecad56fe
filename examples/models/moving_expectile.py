"""A score-driven 5% expectile, on the asymmetric squares of Newey and Powell (1987)."""

from sympy import Piecewise

from gascompile import Model, observed, parameter, state

level = 0.05
y = observed("y")
m = parameter("m")
f = state("f")

weight = Piecewise((1 - level, y < m), (level, True))
model = Model(loss=weight * (y - m) ** 2, links={m: f})
