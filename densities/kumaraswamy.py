"""Kumaraswamy shares with a moving log shape.

a and b are shapes: the cdf is 1 - (1 - y^a)^b. A larger a moves y towards 1, a larger b towards 0.
"""

from sympy import exp, log

from gascompile import Model, observed, parameter, state

y = observed("y", low=0, high=1)
a = parameter("a", low=0)
b = parameter("b", low=0)
f = state("f")

logpdf = log(a * b) + (a - 1) * log(y) + (b - 1) * log(1 - y**a)
model = Model(logpdf, links={a: exp(f)})
