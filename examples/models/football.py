"""Poisson goals from each team's moving attack and defence (Koopman and Lit 2019).

Only the two teams of a match are updated, so a row costs the same however many teams there are.
"""

from sympy import exp, loggamma

from gascompile import Model, covariate, observed, parameter, score, size, state
from gascompile.arrays import indicator

teams = size("teams")
g1, g2 = (observed(name, low=0, discrete=True) for name in ("home_goals", "away_goals"))
home, away = covariate("home", levels=teams), covariate("away", levels=teams)
m1, m2, c, advantage = (parameter(name) for name in ("m1", "m2", "c", "advantage"))
aA, aD = parameter("aA", low=0), parameter("aD", low=0)
bA, bD = parameter("bA", low=0, high=1), parameter("bD", low=0, high=1)
A, D = state("A", shape=teams), state("D", shape=teams)

logpdf = sum(g * m - exp(m) - loggamma(g + 1) for g, m in ((g1, m1), (g2, m2)))
links = {m1: c + advantage + A[home] - D[away], m2: c + A[away] - D[home]}
plays = indicator(home) + indicator(away)
update = {f: f + a * score(f) - (1 - b) * plays * f for f, a, b in ((A, aA, bA), (D, aD, bD))}
model = Model(logpdf, links=links, scaling="unit", update=update)
