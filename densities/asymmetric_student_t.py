"""Asymmetric t of Zhu and Galbraith (2010), with two tail indices and a moving log scale.

mu is the mode and p the probability below it. sigma is the scale, one over the density at the
mode, and not the standard deviation. nu1 and nu2 are the left and the right degrees of freedom.
"""

from sympy import Piecewise, exp, log, loggamma, pi, sqrt

from gascompile import Model, observed, parameter, state

y = observed("y")
mu = parameter("mu")
sigma = parameter("sigma", low=0)
p = parameter("p", low=0, high=1)
nu1 = parameter("nu1", low=0)
nu2 = parameter("nu2", low=0)
f = state("f")


def half(mass, nu):
    """The log of half a t, 1 at its peak and as wide as it must be to hold this mass."""
    peak = exp(loggamma((nu + 1) / 2) - loggamma(nu / 2)) / sqrt(pi * nu)
    return -(nu + 1) / 2 * log(1 + (y - mu) ** 2 / (nu * (2 * mass * peak * sigma) ** 2))


logpdf = -log(sigma) + Piecewise((half(p, nu1), y < mu), (half(1 - p, nu2), True))
model = Model(logpdf, links={sigma: exp(f)})
