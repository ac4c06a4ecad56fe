"""Say in one line what this model is for."""

from sympy import exp, log, loggamma, pi

from gascompile import Model, observed, parameter, state

# The observation and its support. A count is observed("y", low=0, discrete=True).
y = observed("y")

# The density's parameters and their domains. Each is a constant unless a link moves it.
mu = parameter("mu")
sigma = parameter("sigma", low=0)
nu = parameter("nu", low=0)

# The state follows f' = omega + alpha * s + beta * f, where s is the scaled score.
f = state("f")

# The log-density, with all its constants. This one is a Student t with scale sigma.
z = (y - mu) / sigma
constant = loggamma((nu + 1) / 2) - loggamma(nu / 2) - log(pi * nu) / 2
logpdf = constant - log(sigma) - (nu + 1) / 2 * log(1 + z**2 / nu)

# Further arguments: scaling="unit", lags=(2, 1), regressors=["vix"], driver=..., update={...}.
model = Model(logpdf, links={sigma: exp(f)})
