"""A score-driven 5% quantile, on the tick loss of Koenker and Bassett (1978).

The quantile q steps down after an outcome below it, and otherwise drifts up.
"""

from sympy import Piecewise

from gascompile import Model, observed, parameter, state

level = 0.05
y = observed("y")
q = parameter("q")
f = state("f")

hit = Piecewise((1, y < q), (0, True))
model = Model(loss=(y - q) * (level - hit), links={q: f})
