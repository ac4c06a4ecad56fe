"""Two regimes whose transition probabilities move (Bazzi, Blasques, Koopman and Lucas 2017).

Regime i is normal, with the mean mu_i and the standard deviation sigma_i. Regime 1 is the calmer.
The chain stays in regime i with the probability p_i, whose logit f_i follows the score. The state q
is the probability that the last row was in regime 1, and its update is Hamilton's filter. w is the
probability that this row is. The scores are not scaled, since their information has no closed form.
"""

from sympy import exp, log, pi, sqrt

from gascompile import Model, observed, parameter, state

y = observed("y")
mu1, mu2 = parameter("mu1"), parameter("mu2")
sigma1, sigma2 = parameter("sigma1", low=0), parameter("sigma2", low=0)
w = parameter("w", low=0, high=1)
f1, f2, q = state("f1"), state("f2"), state("q")

p1, p2 = 1 / (1 + exp(-f1)), 1 / (1 + exp(-f2))
calm = w * exp(-(((y - mu1) / sigma1) ** 2) / 2) / (sqrt(2 * pi) * sigma1)
wild = (1 - w) * exp(-(((y - mu2) / sigma2) ** 2) / 2) / (sqrt(2 * pi) * sigma2)

model = Model(
    log(calm + wild),
    links={w: q * p1 + (1 - q) * (1 - p2)},
    scaling="unit",
    update={q: calm / (calm + wild)},
    require=[sigma1 <= sigma2],
)
