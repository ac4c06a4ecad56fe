"""The CAViaR of Engle and Manganelli (2004) with asymmetric slopes, for the 5% quantile q.

The weight of a rise is up, and that of a fall is down.
"""

from sympy import Max

from gascompile import Model, observed, parameter, state

level = 0.05
y = observed("y")
omega = parameter("omega")
beta = parameter("beta", low=-1, high=1)
up = parameter("up")
down = parameter("down")
q = parameter("q")
f = state("f")

loss = Max(level * (y - q), (level - 1) * (y - q))
update = omega + beta * f + up * Max(y, 0) + down * Max(-y, 0)
model = Model(loss=loss, links={q: f}, update={f: update})
