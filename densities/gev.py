"""Generalised extreme value, for maxima, with a moving log scale.

mu is the location, s the scale and xi the shape. The support has a lower end if xi is positive, and
an upper end if it is negative. For a shape of exactly 0, use gumbel.
"""

from sympy import Piecewise, exp, log, oo

from gascompile import Model, observed, parameter, state

mu = parameter("mu")
s = parameter("s", low=0)
xi = parameter("xi", low=-0.5, high=1, guess=0.1)
f = state("f")

end = mu - s / xi
low, high = Piecewise((end, xi > 0), (-oo, True)), Piecewise((end, xi < 0), (oo, True))
y = observed("y", low=low, high=high)

w = 1 + xi * (y - mu) / s
logpdf = -log(s) - (1 + 1 / xi) * log(w) - w ** (-1 / xi)
model = Model(logpdf, links={s: exp(f)})
