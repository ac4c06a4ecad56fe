"""A level, a trend and a monthly seasonal, with Student t errors (Harvey and Luati, 2014).

The errors have the scale sigma. season0 is this month's effect, season1 the next month's, and so
on. The twelve effects sum to zero, so eleven states hold them.
"""

from sympy import log, loggamma, pi

from gascompile import Model, observed, parameter, score, state

y = observed("y")
mu = parameter("mu")
sigma = parameter("sigma", low=0)
nu = parameter("nu", low=0)
kappa_level = parameter("kappa_level", low=0)
kappa_slope = parameter("kappa_slope", low=0)
kappa_season = parameter("kappa_season", low=0)
level = state("level")
slope = state("slope")
seasons = [state(f"season{ahead}") for ahead in range(11)]

constant = loggamma((nu + 1) / 2) - loggamma(nu / 2) - log(pi * nu) / 2
logpdf = constant - log(sigma) - (nu + 1) / 2 * log(1 + (y - mu) ** 2 / (nu * sigma**2))

# With the scaling below, the score is the prediction error, shrunk where it is large.
error = score(level)
update = {level: level + slope + kappa_level * error, slope: slope + kappa_slope * error}

# The months move up by one. This month gains kappa_season * error, and the others share the cost.
for season, following in zip(seasons, [*seasons[1:], -sum(seasons)], strict=True):
    update[season] = following - kappa_season * error / 11

model = Model(
    logpdf, links={mu: level + seasons[0]}, scaling=nu * sigma**2 / (nu + 1), update=update
)
