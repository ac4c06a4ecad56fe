"""Value-at-Risk and expected shortfall at 5%: the GAS-1F of Patton, Ziegel and Chen (2019).

One factor k scales both the quantile v and the shortfall e, which are negative. The loss is FZ0.
"""

from sympy import Piecewise, exp, log

from gascompile import Model, observed, parameter, score, state

level = 0.05
y = observed("y")
beta = parameter("beta")
gamma = parameter("gamma")
a = parameter("a", high=0)
b = parameter("b", high=0)
v = parameter("v")
e = parameter("e", high=0)
k = state("k")

hit = Piecewise((1, y < v), (0, True))
model = Model(
    loss=-hit * (v - y) / (level * e) + v / e + log(-e) - 1,
    links={v: a * exp(k), e: b * exp(k)},
    update={k: beta * k + gamma * score(k)},
    require=[b < a],
)
