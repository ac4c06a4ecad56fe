"""Ratings from matches between two players: Elo's system, in log odds.

y is 1 if player1 wins and 0 if player2 does. Elo's points are 400 / log(10) times f, and his K is
that times alpha.
"""

from sympy import exp, log

from gascompile import Model, covariate, observed, parameter, score, size, state

players = size("players")
y = observed("y", low=0, high=1, discrete=True)
player1, player2 = covariate("player1", levels=players), covariate("player2", levels=players)
p, alpha = parameter("p", low=0, high=1), parameter("alpha", low=0)
f = state("f", shape=players)

logpdf = y * log(p) + (1 - y) * log(1 - p)
links = {p: 1 / (1 + exp(f[player2] - f[player1]))}
model = Model(logpdf, links=links, scaling="unit", update={f: f + alpha * score(f)})
