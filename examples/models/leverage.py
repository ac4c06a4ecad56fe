"""Beta-t-EGARCH in which a fall raises the scale more than a rise does (Harvey, 2013).

f is the log of the scale sigma. kappa weighs the score, and kappastar is the leverage.
"""

from sympy import exp, log, loggamma, pi, sign

from gascompile import Model, observed, parameter, score, state

y = observed("y")
omega = parameter("omega")
phi = parameter("phi", low=-1, high=1)
kappa = parameter("kappa")
kappastar = parameter("kappastar")
mu = parameter("mu")
sigma = parameter("sigma", low=0)
nu = parameter("nu", low=0)
f = state("f")

constant = loggamma((nu + 1) / 2) - loggamma(nu / 2) - log(pi * nu) / 2
logpdf = constant - log(sigma) - (nu + 1) / 2 * log(1 + (y - mu) ** 2 / (nu * sigma**2))

# The unscaled score is at least -1, so the last term takes the sign of the fall.
update = omega + phi * f + kappa * score(f) + kappastar * sign(mu - y) * (score(f) + 1)
model = Model(logpdf, links={sigma: exp(f)}, scaling="unit", update={f: update})
