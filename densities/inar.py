"""Poisson INAR(1) counts with a moving survival probability on the logit scale (Gorgi 2018).

Each of the last row's counts survives with the probability p, and m is the mean of the new ones.
"""

from sympy import Min, Sum, Symbol, binomial, exp, factorial, log

from gascompile import Model, lag, observed, parameter, state

y = observed("y", low=0, discrete=True)
p = parameter("p", low=0, high=1)
m = parameter("m", low=0)
f = state("f")
k = Symbol("k")

survivors = binomial(lag(y), k) * p**k * (1 - p) ** (lag(y) - k)
arrivals = exp(-m) * m ** (y - k) / factorial(y - k)
logpdf = log(Sum(survivors * arrivals, (k, 0, Min(y, lag(y)))))
model = Model(logpdf, links={p: 1 / (1 + exp(-f))}, scaling="unit")
