"""Log-logistic with a moving log scale.

s is the scale, and the median. k is the shape: moments below it exist.
"""

from sympy import exp, log

from gascompile import Model, observed, parameter, state

y = observed("y", low=0)
s = parameter("s", low=0)
k = parameter("k", low=0)
f = state("f")

logpdf = log(k / s) + (k - 1) * log(y / s) - 2 * log(1 + (y / s) ** k)
model = Model(logpdf, links={s: exp(f)})
