"""Rankings that are chosen place by place, with moving log worths (Holy and Zouhar 2022).

y holds each element's rank, from 1. NaN is unranked, which counts as below all that are ranked.
"""

from sympy import exp, log

from gascompile import Model, observed, parameter, size, state
from gascompile.arrays import cumsum, ranked, total

n = size("n")
y = observed("y", shape=n, kind="ranking")
w = parameter("w", shape=n)  # log worths
f = state("f", shape=n, kind="zero_sum")

logpdf = total(ranked(y) * (w[y] - log(cumsum(exp(w[y]), reverse=True))))
model = Model(logpdf, links={w: f}, scaling="unit", pooled=["alpha", "beta"])
