"""The EGARCH of Nelson (1991), with normal returns.

f is the log of the variance h. alpha weighs the size of a shock, and gamma its sign.
"""

from sympy import Abs, exp, log, pi, sqrt

from gascompile import Model, expect, observed, parameter, state

y = observed("y")
omega = parameter("omega")
alpha = parameter("alpha")
gamma = parameter("gamma")
beta = parameter("beta", low=-1, high=1)
mu = parameter("mu")
h = parameter("h", low=0)
f = state("f")

logpdf = -log(2 * pi * h) / 2 - (y - mu) ** 2 / (2 * h)

z = (y - mu) / sqrt(h)
update = omega + alpha * (Abs(z) - expect(Abs(z))) + gamma * z + beta * f
model = Model(logpdf, links={h: exp(f)}, update={f: update})
