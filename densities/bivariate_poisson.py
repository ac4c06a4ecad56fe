"""Two Poisson counts with a shared part and moving log means (Koopman and Lit 2019).

m1 and m2 are the means of each count's own part. c is the mean of the shared one, and so the
covariance. The means of the counts are m1 + c and m2 + c.
"""

from sympy import Min, Sum, Symbol, exp, factorial, log

from gascompile import Model, observed, parameter, state

y1 = observed("y1", low=0, discrete=True)
y2 = observed("y2", low=0, discrete=True)
m1 = parameter("m1", low=0)
m2 = parameter("m2", low=0)
c = parameter("c", low=0)
f1 = state("f1")
f2 = state("f2")
k = Symbol("k")

own = m1 ** (y1 - k) / factorial(y1 - k) * m2 ** (y2 - k) / factorial(y2 - k)
logpdf = log(Sum(own * c**k / factorial(k), (k, 0, Min(y1, y2)))) - m1 - m2 - c
model = Model(logpdf, links={m1: exp(f1), m2: exp(f2)}, scaling="unit")
