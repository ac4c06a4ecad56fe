"""Beta-t-EGARCH with skew, a slow and a fast component, and leverage (Harvey and Sucarrat, 2014).

Returns have mean zero, the scale sigma and the skew xi (below 1, to the left). The log scale is
level + slow + fast. The leverage kappastar acts on the fast component.
"""

from sympy import Piecewise, exp, log, loggamma, pi, sign, sqrt

from gascompile import Model, observed, parameter, score, state

y = observed("y")
sigma = parameter("sigma", low=0)
level = parameter("level")
phi1 = parameter("phi1", low=-1, high=1)
phi2 = parameter("phi2", low=-1, high=1)
kappa1 = parameter("kappa1")
kappa2 = parameter("kappa2")
kappastar = parameter("kappastar")
nu = parameter("nu", low=2)
xi = parameter("xi", low=0)
slow = state("slow")
fast = state("fast")

# The second term is the mean of the skew t with mode 0 and scale 1.
z = y / sigma + (xi - 1 / xi) * sqrt(nu / pi) * exp(loggamma((nu - 1) / 2) - loggamma(nu / 2))
stretch = Piecewise((xi**-2, z < 0), (xi**2, True))
constant = log(2 / (xi + 1 / xi)) + loggamma((nu + 1) / 2) - loggamma(nu / 2) - log(pi * nu) / 2
logpdf = constant - log(sigma) - (nu + 1) / 2 * log(1 + z**2 / (nu * stretch))

model = Model(
    logpdf,
    links={sigma: exp(level + slow + fast)},
    scaling="unit",
    update={
        slow: phi1 * slow + kappa1 * score(slow),
        fast: phi2 * fast + kappa2 * score(fast) + kappastar * sign(-y) * (score(fast) + 1),
    },
    require=[phi2 <= phi1],
)
