"""Returns and their realized variance, both of which move one log variance.

The return y1 is normal with the mean mu and the variance h. The realized variance y2 is gamma with
the shape k and the mean c * h; c is below 1 where it misses the night.
See Gorgi, Hansen, Janus and Koopman (2019).
"""

from sympy import exp, log, loggamma, pi

from gascompile import Model, observed, parameter, state

y1 = observed("y1")
y2 = observed("y2", low=0)
mu = parameter("mu")
h = parameter("h", low=0)
c = parameter("c", low=0)
k = parameter("k", low=0)
f = state("f")

returns = -log(2 * pi * h) / 2 - (y1 - mu) ** 2 / (2 * h)
realized = k * log(k / (c * h)) + (k - 1) * log(y2) - k * y2 / (c * h) - loggamma(k)
model = Model(returns + realized, links={h: exp(f)})
