"""A calm and a wild normal, mixed, with a moving log variance.

Both have the mean mu. The calm one has the weight w and the variance h; the wild one has the
variance k h. So y has the variance h (w + (1 - w) k).
"""

from sympy import exp, log, pi, sqrt

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
h = parameter("h", low=0)
w = parameter("w", low=0, high=1)
k = parameter("k", low=1)
f = state("f")

calm = exp(-((y - mu) ** 2) / (2 * h)) / sqrt(2 * pi * h)
wild = exp(-((y - mu) ** 2) / (2 * k * h)) / sqrt(2 * pi * k * h)
logpdf = log(w * calm + (1 - w) * wild)
model = Model(logpdf, links={h: exp(f)})
