"""Models that the catalogue lacks, as a researcher would declare them, each with its numpy twin."""

from functools import partial

import numpy as np
import sympy as sp
from scipy import special, stats
from sympy import Piecewise, exp, log, loggamma, pi, sqrt, tanh

from gascompile import (
    Model,
    constant,
    covariate,
    expect,
    lag,
    normal_cdf,
    observed,
    parameter,
    score,
    size,
    state,
)
from gascompile.arrays import (
    correlation,
    diag,
    dot,
    identity,
    logdet,
    logmultigamma,
    outer,
    quad,
    solve,
    stack,
    total,
    trace,
    transpose,
)
from gascompile.language.catalogue import locate
from gascompile.language.loading import load_declaration
from gascompile.language.variants import vary
from tests.shaped import by_hand
from tests.shaped.by_hand import Case, Elliptical, Independent, Wishart, bare

CASES = {}
n, k, teams = size("n"), size("k"), size("teams")
y, counts = observed("y", shape=n), observed("y", low=0, discrete=True, shape=n)
X = observed("y", shape=(n, n), kind="covariance")
mu, h, nu = parameter("mu", shape=n), parameter("h", low=0, shape=n), parameter("nu", low=2)
S, R = (parameter(s, shape=(n, n), kind=c) for s, c in (("S", "covariance"), ("R", "correlation")))
f, g, F = state("f", shape=n), state("g"), state("f", shape=(n, n), kind="covariance")
home, away, skill = (
    covariate("home", levels=teams),
    covariate("away", levels=teams),
    state("f", teams),
)
e = y - mu

COVARIANCE = np.array([[1.3, 0.4, -0.2], [0.4, 0.9, 0.3], [-0.2, 0.3, 1.6]])
CORRELATION, VECTOR = by_hand.correlation(COVARIANCE), np.array([0.3, -0.2, 0.5])
SQUARE = np.array([[0.5, 0.1, -0.1], [0.0, 0.4, 0.2], [0.15, -0.05, 0.3]])
LOADINGS = np.array([[1.0, 0.2], [0.7, -0.6], [0.4, 0.9]])
POSITIVE = np.array([0.8, 1.4, 1.1])


def case(function=None, **variants):
    """Registers it; with `variants`, once for each as its argument."""
    if function is None:
        return lambda g: CASES.update(
            {f"{g.__name__}_{s}": partial(g, v) for s, v in variants.items()}
        )
    CASES[function.__name__] = function
    return function


def catalogued(name, **changes):
    return vary(load_declaration(locate(name), locate(name).read_bytes()), **changes)


def recursion(level, alpha=0.08, suffix=""):
    each = np.ones(np.shape(level)) if np.ndim(level) == 1 else 1.0
    values = {"omega": 0.1 * np.array(level), "alpha": alpha * each, "beta": 0.9 * each}
    return {name + suffix: value for name, value in values.items()}


def normal(q, logs, n=n):
    return -(n * log(2 * pi) + logs + q) / 2


def student(q, logs, n=n):
    c = loggamma((nu + n) / 2) - loggamma(nu / 2) - n * log(pi * (nu - 2)) / 2
    return c - logs / 2 - (nu + n) / 2 * log(1 + q / (nu - 2))


def normals(mean=mu, variance=h):
    return total(-log(2 * pi * variance) / 2 - (y - mean) ** 2 / (2 * variance))


def matches(rng, rows):
    """Labels in turn at first, so that they are met in order. Row 4 has one label twice."""
    pairs = np.array([rng.choice(4, 2, replace=False) for _ in range(rows)])
    pairs[:5] = [[0, 1], [2, 3], [2, 3], [3, 0], [1, 1]][:rows]
    return {"home": pairs[:, 0], "away": pairs[:, 1]}


def _moving_covariance(logpdf, tails=None, **more):
    params = recursion(COVARIANCE) | {"mu": VECTOR} | ({"nu": tails} if tails else {})
    model = Model(logpdf, links={S: F}, **more)
    return Case(model, lambda v: Elliptical(v.mu, v.f, tails), params, {"f": COVARIANCE})


SPELLINGS = {
    "quad": quad(e, S),
    "solve": dot(e, solve(S, e)),
    "trace": trace(solve(S, outer(e, e))),
    "total": total(e * solve(S, e)),
    "inverse": dot(dot(e, solve(S, identity(n))), e),
    "negated": quad(mu - y, S),
    "expanded": quad(y, S) - 2 * dot(mu, solve(S, y)) + quad(mu, S),
    "standardised": quad(e / sqrt(diag(S)), correlation(S)),
}


@case(**SPELLINGS)
def t_covariance(q):
    return _moving_covariance(student(q, logdet(S)), 7.0)


@case(**{name: SPELLINGS[name] for name in ("quad", "solve", "trace")})
def normal_covariance(q):
    return _moving_covariance(normal(q, logdet(S)))


@case(unit="unit", root="inverse_sqrt", diagonal="diagonal_inverse")
def t_covariance_scaled(scaling):
    found = _moving_covariance(student(quad(e, S), logdet(S)), 7.0, scaling=scaling)
    found.params["alpha"] = 0.02
    return found


@case
def moving_precision():
    model = Model(normal(dot(y, dot(S, y)), -logdet(S)), links={S: F})
    return Case(
        model,
        lambda v: Elliptical(0, np.linalg.inv(v.f)),
        recursion(COVARIANCE, 0.01),
        {"f": COVARIANCE},
    )


@case(inverse="inverse", root="inverse_sqrt")
def t_location(scaling):
    model = Model(student(quad(e, S), logdet(S)), links={mu: f}, scaling=scaling)
    params = recursion(VECTOR, 0.3) | {"S": COVARIANCE, "nu": 6.0}
    return Case(model, lambda v: Elliptical(v.f, v.S, v.nu), params, {"f": VECTOR})


@case
def location_and_covariance():
    m = state("m", shape=n)
    model = Model(student(quad(e, S), logdet(S)), links={mu: m, S: F})
    params = recursion(VECTOR, 0.3, "_m") | recursion(COVARIANCE, 0.05, "_f") | {"nu": 6.0}
    return Case(model, lambda v: Elliptical(v.m, v.f, v.nu), params, {"m": VECTOR, "f": COVARIANCE})


@case
def vector_autoregression():
    A = parameter("A", shape=(n, n))
    model = Model(student(quad(e - dot(A, lag(y)), S), logdet(S)), links={mu: f})
    params = recursion(VECTOR, 0.2) | {"A": SQUARE, "S": COVARIANCE, "nu": 6.0}
    return Case(model, lambda v: Elliptical(v.f + v.A @ v.y_lag1, v.S, v.nu), params, {"f": VECTOR})


@case(inverse="inverse", unit="unit")
def regression(scaling):
    one, x, b = observed("y"), covariate("x", shape=k), state("f", shape=k)
    m, s2 = parameter("m"), parameter("s2", low=0)
    model = Model(normal((one - m) ** 2 / s2, log(s2), 1), links={m: dot(x, b)}, scaling=scaling)
    return Case(
        model,
        lambda v: Elliptical(v.x @ v.f, np.array([[v.s2]])),
        recursion(VECTOR) | {"s2": 0.7},
        {"f": VECTOR},
        lambda rng, rows: {"x": rng.normal(size=(rows, 3))},
    )


@case
def panel_regression():
    x, b = covariate("x", shape=(n, k)), state("f", shape=k)
    return Case(
        Model(normals(), links={mu: dot(x, b)}),
        lambda v: Elliptical(v.x @ v.f, np.diag(v.h)),
        recursion(VECTOR[:2]) | {"h": POSITIVE},
        {"f": VECTOR[:2]},
        lambda rng, rows: {"x": rng.normal(size=(rows, 3, 2))},
    )


@case
def moving_betas():
    x = covariate("market")
    return Case(
        Model(normals(), links={mu: f * x}, scaling="inverse_sqrt"),
        lambda v: Elliptical(v.market * v.f, np.diag(v.h)),
        recursion(POSITIVE) | {"h": POSITIVE},
        {"f": POSITIVE},
        lambda rng, rows: {"market": rng.normal(size=rows)},
    )


@case
def common_mean_of_a_vector():
    m = parameter("m")
    model = Model(normals(m), links={m: total(f) / n})
    params = recursion(VECTOR) | {"h": POSITIVE}
    return Case(model, lambda v: Elliptical(v.f.mean(), np.diag(v.h)), params, {"f": VECTOR})


@case
def dynamic_factors():
    L, c, b = parameter("L", shape=(n, k)), parameter("c", shape=n), state("f", shape=k)
    model = Model(student(total(e**2 / h), total(log(h))), links={mu: c + dot(L, b)})
    params = recursion(VECTOR[:2], 0.3) | {"L": LOADINGS, "c": VECTOR, "h": POSITIVE, "nu": 6.0}
    return Case(
        model, lambda v: Elliptical(v.c + v.L @ v.f, np.diag(v.h), v.nu), params, {"f": VECTOR[:2]}
    )


@case
def one_factor_covariance():
    b, c = parameter("b", shape=n), parameter("c", low=0)
    V = c * outer(b, b) + diag(h)
    model = Model(student(quad(y, V), logdet(V)), links={c: exp(g)})
    params = recursion(0.2, 0.03) | {"b": POSITIVE, "h": POSITIVE / 2, "nu": 6.0}
    return Case(
        model,
        lambda v: Elliptical(0, np.exp(v.g) * np.outer(v.b, v.b) + np.diag(v.h), v.nu),
        params,
        {"g": 0.2},
    )


@case
def moving_loadings():
    b = parameter("b", shape=n)
    V = outer(b, b) + diag(h)
    model = Model(normal(quad(y, V), logdet(V)), links={b: f}, scaling="unit")
    params = recursion(POSITIVE, 0.05) | {"h": POSITIVE / 2}
    return Case(
        model, lambda v: Elliptical(0, np.outer(v.f, v.f) + np.diag(v.h)), params, {"f": POSITIVE}
    )


def _constant_correlation(v):
    return Elliptical(v.mu, v.R * np.outer(*[np.exp(v.f / 2)] * 2), v.nu)


D = diag(sqrt(h))
_PARAMS = recursion(VECTOR, 0.05) | {"mu": VECTOR, "R": CORRELATION, "nu": 6.0}
_DENSITY = student(quad(e / sqrt(h), R), total(log(h)) + logdet(R))


@case(
    divided=_DENSITY,
    sandwich=student(quad(e, dot(D, dot(R, D))), logdet(dot(D, dot(R, D)))),
    outer=student(quad(e, R * sqrt(outer(h, h))), logdet(R * sqrt(outer(h, h)))),
)
def constant_correlation(logpdf):
    return Case(Model(logpdf, links={h: exp(f)}), _constant_correlation, _PARAMS, {"f": VECTOR})


@case
def leverage():
    c = parameter("c")
    model = Model(_DENSITY, links={h: exp(f)}, scaling="unit", driver=score(f) - c * e / sqrt(h))

    def driver(v):
        return v.s_f - v.c * np.nan_to_num(v.y - v.mu) * np.exp(-v.f / 2)

    return Case(
        model, _constant_correlation, _PARAMS | {"c": 0.4}, {"f": VECTOR}, drivers={"f": driver}
    )


@case
def threshold_garch():
    c, bad = parameter("c", low=0), Piecewise((e**2, e < 0), (0, True))
    model = Model(normals(), links={h: f}, driver=score(f) + c * (bad - expect(bad)))

    def driver(v):
        return v.s_f + v.c * np.nan_to_num(np.minimum(v.y - v.mu, 0) ** 2 - v.f / 2)

    params = recursion(POSITIVE) | {"mu": VECTOR, "c": 0.5}
    return Case(
        model,
        lambda v: Elliptical(v.mu, np.diag(v.f)),
        params,
        {"f": POSITIVE},
        drivers={"f": driver},
    )


@case(scalar=(), diagonal=(n,), full=(n, n))
def bekk(shape):
    a, b, C = (
        parameter("a", shape=shape),
        parameter("b", shape=shape),
        parameter("C", shape=(n, n), kind="covariance"),
    )
    A, B = (diag(x) if len(shape) == 1 else x if shape else x * identity(n) for x in (a, b))
    update = C + dot(dot(A, outer(y, y)), transpose(A)) + dot(B, dot(F, transpose(B)))
    model = Model(normal(quad(y, S), logdet(S)), links={S: F}, update={F: update})

    def matrix(x):
        return x if np.ndim(x) == 2 else x * np.eye(3)

    def following(v):
        return v.C + np.outer(*[matrix(v.a) @ v.y] * 2) + matrix(v.b) @ v.f @ matrix(v.b).T

    values = [
        (0.3, 0.9),
        (0.25 * POSITIVE, 0.9 - VECTOR / 20),
        (SQUARE / 2, 0.85 * np.eye(3) + SQUARE / 10),
    ]
    params = dict(zip("ab", values[len(shape)], strict=True)) | {"C": COVARIANCE / 10}
    return Case(
        model, lambda v: Elliptical(0, v.f), params, {"f": COVARIANCE}, updates={"f": following}
    )


@case
def uncentred_driver():
    model = Model(normal(quad(y, R), logdet(R)), links={R: correlation(F)}, driver=outer(y, y))
    return Case(
        model,
        lambda v: Elliptical(0, by_hand.correlation(v.f)),
        recursion(CORRELATION / 2, 0.05),
        {"f": CORRELATION},
        drivers={"f": lambda v: np.outer(v.y, v.y)},
    )


@case
def moving_tails():
    model = Model(student(quad(y, S), logdet(S)), links={nu: 2 + exp(g)}, scaling="unit")
    params = recursion(1.2, 0.5) | {"S": COVARIANCE}
    return Case(model, lambda v: Elliptical(0, v.S, 2 + np.exp(v.g)), params, {"g": 1.2})


@case
def common_volatility():
    c = parameter("c", low=0)
    model = Model(student(quad(y, R) / c, logdet(R) + n * log(c)), links={c: exp(g)})
    params = recursion(0.3) | {"R": CORRELATION, "nu": 6.0}
    return Case(model, lambda v: Elliptical(0, np.exp(v.g) * v.R, v.nu), params, {"g": 0.3})


class _PowerExponential(Elliptical):
    """Gomez, Gomez-Villegas and Marin (1998). Half the power of q is a gamma variable."""

    def __init__(self, mean, scale, power):
        super().__init__(mean, scale)
        self.power, self.shape = power, len(scale) / (2 * power)

    def logpdf(self, y):
        n, q = len(y), (y - self.mean) @ np.linalg.solve(self.covariance, y - self.mean)
        radial = stats.gengamma(self.shape, self.power, scale=2 ** (1 / self.power)).logpdf(q)
        sphere = n / 2 * np.log(np.pi * q) - np.log(q) - special.gammaln(n / 2)
        return radial - sphere - np.linalg.slogdet(self.covariance)[1] / 2

    def draw(self, rng):
        z, q = rng.normal(size=len(self.mean)), (2 * rng.gamma(self.shape)) ** (1 / self.power)
        return self.mean + np.linalg.cholesky(self.covariance) @ z * np.sqrt(q / (z @ z))

    def information(self):
        n, inverse = len(self.mean), np.linalg.inv(self.covariance)
        b, found = (n + 2 * self.power) / (n + 2), np.zeros((n + n * n,) * 2)
        found[n:, n:] = b / 2 * np.kron(inverse, inverse) + (b - 1) / 4 * np.outer(inverse, inverse)
        return found


@case
def power_exponential():
    p = parameter("p", low=0, guess=1)
    c = (
        log(n)
        + loggamma(n / 2)
        - n * log(pi) / 2
        - loggamma(1 + n / (2 * p))
        - (1 + n / (2 * p)) * log(2)
    )
    model = Model(c - logdet(S) / 2 - quad(y, S) ** p / 2, links={S: F})
    params = recursion(COVARIANCE, 0.05) | {"p": 0.7}
    return Case(model, lambda v: _PowerExponential(0, v.f, v.p), params, {"f": COVARIANCE})


@case
def laplace():
    c = loggamma(n / 2) - loggamma(n) - n * log(pi) / 2 - (n + 1) * log(2)
    model = Model(c - logdet(S) / 2 - sqrt(quad(y, S)) / 2, links={S: F})
    return Case(
        model,
        lambda v: _PowerExponential(0, v.f, 0.5),
        recursion(COVARIANCE, 0.05),
        {"f": COVARIANCE},
    )


@case
def bessel_laplace():
    """Kotz, Kozubowski and Podgorski (2001): a normal whose variance is exponential."""
    q, order = quad(y / sqrt(h), R), 1 - n / 2
    logpdf = (
        log(2)
        + normal(0, logdet(R) + total(log(h)))
        + order / 2 * log(q / 2)
        + log(sp.besselk(order, sqrt(2 * q)))
    )

    def law(v):
        return of(v.R * np.outer(*[np.exp(v.f / 2)] * 2))

    def of(V):
        logs = np.linspace(-25, 5, 400)

        def mixed(y):
            terms = (
                -y @ np.linalg.solve(V, y) / 2 / np.exp(logs)
                + (1 - len(y) / 2) * logs
                - np.exp(logs)
            )
            return special.logsumexp(terms, b=logs[1] - logs[0]) + Elliptical(0, V).logpdf(0 * y)

        found = bare(mixed, lambda rng: Elliptical(0, V).draw(rng) * np.sqrt(rng.exponential()))
        found.seen = lambda mask: of(V[np.ix_(mask, mask)])
        return found

    model = Model(logpdf, links={h: exp(f)}, scaling="unit")
    return Case(model, law, recursion(VECTOR) | {"R": CORRELATION}, {"f": VECTOR})


@case
def skew_normal():
    slant, z = parameter("slant", shape=n), y / sqrt(h)
    logpdf = log(2) + normal(quad(z, R), logdet(R) + total(log(h))) + log(normal_cdf(dot(slant, z)))

    def law(v):
        d = np.exp(v.f / 2)
        plain = Elliptical(0, v.R * np.outer(d, d))

        def draw(rng):
            y = plain.draw(rng)
            return y if rng.normal() < v.slant @ (y / d) else -y

        return bare(
            lambda y: np.log(2) + plain.logpdf(y) + special.log_ndtr(v.slant @ (y / d)), draw
        )

    model = Model(logpdf, links={h: exp(f)}, scaling="unit")
    return Case(
        model, law, recursion(VECTOR) | {"R": CORRELATION, "slant": 3 * VECTOR}, {"f": VECTOR}
    )


class _Lognormal(Elliptical):
    def seen(self, mask):
        return _Lognormal(self.mean[mask], self.covariance[np.ix_(mask, mask)])

    def logpdf(self, y):
        return super().logpdf(np.log(y)) - np.log(y).sum()

    def draw(self, rng):
        return np.exp(super().draw(rng))


@case
def lognormal():
    z = log(observed("y", low=0, shape=n))
    model = Model(normal(quad(z - mu, S), logdet(S)) - total(z), links={mu: f})
    return Case(
        model,
        lambda v: _Lognormal(v.f, v.S),
        recursion(VECTOR, 0.3) | {"S": COVARIANCE},
        {"f": VECTOR},
    )


@case
def inverse_wishart():
    d = parameter("d", low=0, guess=9)
    logpdf = (
        d / 2 * logdet((d - n - 1) * S / 2) - logmultigamma(d / 2, n) - (d + n + 1) / 2 * logdet(X)
    )
    logpdf -= (d - n - 1) / 2 * trace(solve(X, S))
    return Case(
        Model(logpdf, links={S: F}, require=[d > n + 1]),
        lambda v: Wishart(np.linalg.inv(v.f * (v.d - 4) / v.d), v.d, inverted=True),
        recursion(COVARIANCE, 0.2) | {"d": 14.0},
        {"f": COVARIANCE},
    )


@case
def negative_binomial_panel():
    m, r = parameter("m", low=0, shape=n), parameter("r", low=0)
    each = (
        loggamma(counts + r)
        - loggamma(r)
        - loggamma(counts + 1)
        + r * log(r / (r + m))
        + counts * log(m / (r + m))
    )
    return Case(
        Model(total(each), links={m: exp(f)}, pooled=["beta"]),
        lambda v: Independent(lambda m: stats.nbinom(v.r, v.r / (v.r + m)), np.exp(v.f)),
        recursion(POSITIVE) | {"beta": 0.9, "r": 4.0},
        {"f": POSITIVE},
    )


@case
def bernoulli_frailty():
    hit, p = observed("y", 0, 1, discrete=True, shape=n), parameter("p", 0, 1, shape=n)
    c = parameter("c", shape=n)
    model = Model(
        total(hit * log(p) + (1 - hit) * log(1 - p)),
        links={p: 1 / (1 + exp(-c - g))},
        scaling="inverse_sqrt",
    )
    return Case(
        model,
        lambda v: Independent(stats.bernoulli, special.expit(v.c + v.g)),
        recursion(0.1, 0.3) | {"c": VECTOR},
        {"g": 0.1},
    )


@case
def binomial_defaults():
    firms, p = covariate("firms", shape=n), parameter("p", 0, 1, shape=n)
    hit = observed("y", 0, firms, discrete=True, shape=n)
    logpdf = total(log(sp.binomial(firms, hit)) + hit * log(p) + (firms - hit) * log(1 - p))
    return Case(
        Model(logpdf, links={p: 1 / (1 + exp(-f))}),
        lambda v: Independent(partial(stats.binom, v.firms.astype(int)), special.expit(v.f)),
        recursion(VECTOR, 0.2),
        {"f": VECTOR},
        lambda rng, rows: {"firms": 1.0 * rng.integers(5, 30, (rows, 3))},
    )


@case
def gamma_panel():
    """Two vectors of states, whose scores are correlated element by element."""
    z, a, v = observed("y", low=0, shape=n), parameter("a", low=0, shape=n), state("v", shape=n)
    logpdf = total((a - 1) * log(z) - z / h - a * log(h) - loggamma(a))
    return Case(
        Model(logpdf, links={a: exp(v), h: exp(f)}),
        lambda v: Independent(lambda a, h: stats.gamma(a, scale=h), np.exp(v.v), np.exp(v.f)),
        recursion(POSITIVE, 0.02, "_v") | recursion(VECTOR, 0.03, "_f"),
        {"v": POSITIVE, "f": VECTOR},
    )


@case
def common_and_own_volatility():
    model = Model(normals(0), links={h: exp(f + g)})
    params = recursion(VECTOR, 0.05, "_f") | recursion(0.1, 0.05, "_g")
    return Case(
        model, lambda v: Elliptical(0, np.diag(np.exp(v.f + v.g))), params, {"f": VECTOR, "g": 0.1}
    )


@case
def spillovers():
    A, c, b = parameter("A", shape=(n, n)), parameter("c", shape=n), parameter("b", 0, 1)
    model = Model(normals(0), links={h: exp(f)}, update={f: c + dot(A, score(f) - f / 10) + b * f})
    return Case(
        model,
        lambda v: Elliptical(0, np.diag(np.exp(v.f))),
        {"A": SQUARE / 5, "c": VECTOR / 10, "b": 0.9},
        {"f": VECTOR},
        updates={"f": lambda v: v.c + v.A @ (v.s_f - v.f / 10) + v.b * v.f},
    )


@case
def spatial_errors():
    W, rho, c = constant("W", shape=(n, n)), parameter("rho", -1, 1), parameter("c", low=0)
    B = identity(n) - rho * W
    model = Model(
        normal(total(dot(B, e) ** 2) / c, n * log(c) - 2 * logdet(B)), links={rho: tanh(g)}
    )

    def law(v):
        root = np.linalg.inv(np.eye(3) - np.tanh(v.g) * v.W)
        return Elliptical(v.mu, v.c * root @ root.T)

    weights = np.array([[0, 0.7, 0.3], [0.5, 0, 0.5], [0.1, 0.9, 0]])
    return Case(
        model,
        law,
        recursion(0.3, 0.05) | {"mu": VECTOR, "c": 0.8},
        {"g": 0.3},
        constants={"W": weights},
    )


@case
def fixed_shape():
    pair, v = observed("y", shape=2), state("f", shape=2)
    scales, rho = parameter("h", low=0, shape=2), parameter("rho", -1, 1)
    C = stack(stack(1, rho), stack(rho, 1))
    logpdf = student(quad(pair / sqrt(scales), C), logdet(C) + total(log(scales)), 2)

    def law(v):
        C = np.array([[1, np.tanh(v.g)], [np.tanh(v.g), 1]])
        return Elliptical(0, C * np.outer(*[np.exp(v.f / 2)] * 2), v.nu)

    params = recursion(VECTOR[:2], 0.05, "_f") | recursion(0.4, 0.03, "_g") | {"nu": 6.0}
    return Case(
        Model(logpdf, links={scales: exp(v), rho: tanh(g)}),
        law,
        params,
        {"f": VECTOR[:2], "g": 0.4},
    )


@case
def cholesky_factor():
    L, G = parameter("L", shape=(n, n)), state("f", shape=(n, n))
    V = dot(L, transpose(L)) + identity(n)
    model = Model(normal(quad(y, V), logdet(V)), links={L: G}, scaling="unit")
    return Case(
        model,
        lambda v: Elliptical(0, v.f @ v.f.T + np.eye(3)),
        recursion(2 * SQUARE),
        {"f": 2 * SQUARE},
    )


STRENGTHS = np.array([0.4, -0.3, 0.1, -0.2])


@case
def skellam_matches():
    gap, c = observed("y", discrete=True), parameter("c")
    a, b = parameter("a", low=0), parameter("b", low=0)
    logpdf = -a - b + gap / 2 * log(a / b) + log(sp.besseli(abs(gap), 2 * sqrt(a * b)))
    lead = skill[home] - skill[away]
    model = Model(
        logpdf, links={a: exp(c + lead), b: exp(c - lead)}, scaling="unit", pooled=["alpha", "beta"]
    )

    def law(v):
        lead = v.f[v.home] - v.f[v.away]
        return Independent(stats.skellam, np.exp(v.c + lead), np.exp(v.c - lead))

    params = {"omega": STRENGTHS / 10, "alpha": 0.03, "beta": 0.9, "c": 0.2}
    return Case(model, law, params, {"f": STRENGTHS}, matches)


@case
def ordered_probit_matches():
    result, m, cut = observed("y", 0, 2, discrete=True), parameter("m"), parameter("cut", low=0)
    lose, win = normal_cdf(-cut - m), normal_cdf(m - cut)
    logpdf = log(Piecewise((lose, result < 1), (1 - lose - win, result < 2), (win, True)))
    a = parameter("a", low=0)
    model = Model(
        logpdf,
        links={m: skill[home] - skill[away]},
        scaling="unit",
        update={skill: skill + a * score(skill)},
    )

    def law(v):
        chances = np.diff(
            [0, *special.ndtr(np.array([-v.cut, v.cut]) - v.f[v.home] + v.f[v.away]), 1]
        )
        return bare(
            lambda y: np.log(chances[int(y[0])]), lambda rng: 1.0 * rng.choice(3, 1, p=chances)
        )

    return Case(
        model,
        law,
        {"a": 0.1, "cut": 0.4},
        {"f": STRENGTHS},
        matches,
        updates={"f": lambda v: v.f + v.a * v.s_f},
    )


@case(inverse="inverse", root="inverse_sqrt", diagonal="diagonal_inverse", unit="unit")
def home_advantage(scaling):
    """The standard recursion, with coefficients for each team."""
    won, p, c = observed("y", 0, 1, discrete=True), parameter("p", 0, 1), parameter("c")
    link = 1 / (1 + exp(skill[away] - skill[home] - c))
    model = Model(won * log(p) + (1 - won) * log(1 - p), links={p: link}, scaling=scaling)
    params = recursion(STRENGTHS) | {"c": 0.3, "beta": np.array([0.9, 1.0, 0.5, -0.3])}
    return Case(
        model,
        lambda v: Independent(stats.bernoulli, special.expit(v.c + v.f[v.home] - v.f[v.away])),
        params,
        {"f": 2 * STRENGTHS},
        matches,
    )


@case(decay=(0.0, 0.9), drift=(0.05, 1.0), both=(0.05, 0.99999))
def margins_of_victory(values):
    gap, m, c = observed("y"), parameter("m"), parameter("c", low=0)
    a, b, w = parameter("a", low=0), parameter("b"), parameter("w")
    update = {skill: w + b * skill + a * score(skill)}
    model = Model(
        normal((gap - m) ** 2 / c, log(c), 1),
        links={m: skill[home] - skill[away] / 2},
        update=update,
    )
    return Case(
        model,
        lambda v: Elliptical(v.f[v.home] - v.f[v.away] / 2, np.array([[v.c]])),
        {"a": 0.2, "w": values[0], "b": values[1], "c": 0.8},
        {"f": STRENGTHS},
        matches,
        updates={"f": lambda v: v.w + v.b * v.f + v.a * v.s_f},
    )


@case
def seasons():
    """A label picks a row of a matrix of states."""
    G = state("f", shape=(teams, n))
    first = np.outer(STRENGTHS, POSITIVE)
    return Case(
        Model(normals(), links={mu: G[home]}, scaling="unit"),
        lambda v: Elliptical(v.f[v.home], np.diag(v.h)),
        recursion(first, 0.2) | {"h": POSITIVE},
        {"f": first},
        lambda rng, rows: {"home": np.arange(rows) % 4},
    )


@case
def changed_by_compile():
    base = Model(_DENSITY, links={h: f})
    model = vary(
        base,
        links={"h": "exp(f)"},
        scaling="diagonal_inverse_sqrt",
        pooled=["alpha", "gamma_x"],
        regressors=["x"],
    )
    params = _PARAMS | {"alpha": 0.05, "gamma_x": 0.1}
    return Case(
        model,
        _constant_correlation,
        params,
        {"f": VECTOR},
        lambda rng, rows: {"x": rng.normal(size=rows)},
    )


@case
def link_by_compile():
    base = Model(_DENSITY, links={h: f})
    model = vary(base, links={"h": "exp(c + g)"}, parameters=[parameter("c", shape=n)])
    params = _PARAMS | {"c": VECTOR}

    def law(v):
        return Elliptical(v.mu, v.R * np.outer(*[np.exp((v.c + v.g) / 2)] * 2), v.nu)

    return Case(model, law, params, {"g": VECTOR})


@case
def volatility_in_mean():
    c = parameter("c")
    model = Model(_DENSITY, links={h: exp(f), mu: c * h})

    def law(v):
        return Elliptical(v.c * np.exp(v.f), v.R * np.outer(*[np.exp(v.f / 2)] * 2), v.nu)

    return Case(
        model, law, recursion(VECTOR, 0.05) | {"R": CORRELATION, "nu": 6.0, "c": 0.2}, {"f": VECTOR}
    )


@case
def shares_by_their_first_parts():
    """A Dirichlet of n + 1 shares, of which the last is implied."""
    z, a, last = (
        observed("y", 0, 1, shape=n),
        parameter("a", low=0, shape=n),
        parameter("last", low=0),
    )
    logpdf = loggamma(total(a) + last) - total(loggamma(a)) - loggamma(last)
    logpdf += total((a - 1) * log(z)) + (last - 1) * log(1 - total(z))

    def law(v):
        shares = stats.dirichlet(np.append(np.exp(v.f), v.last))
        return bare(shares.logpdf, lambda rng: shares.rvs(random_state=rng)[0, :-1])

    return Case(
        Model(logpdf, links={a: exp(f)}, scaling="unit"),
        law,
        recursion(POSITIVE, 0.03) | {"last": 3.0},
        {"f": POSITIVE},
    )


def _by_the_hessian(law, theta, curvature):
    """With the information of an exponential family: the curvature of its log-partition."""
    law.theta = theta
    law.information = lambda: by_hand.slopes(curvature, theta)
    return law


@case
def dirichlet():
    z, a = observed("y", 0, 1, shape=n), parameter("a", low=0, shape=n)
    logpdf = loggamma(total(a)) + total((a - 1) * log(z) - loggamma(a))

    def law(v):
        shares = stats.dirichlet(np.exp(v.f))
        found = bare(shares.logpdf, lambda rng: shares.rvs(random_state=rng)[0])
        return _by_the_hessian(found, np.exp(v.f), lambda a: special.psi(a) - special.psi(a.sum()))

    return Case(
        Model(logpdf, links={a: exp(f)}), law, recursion(1 + POSITIVE, 0.05), {"f": 1 + POSITIVE}
    )


@case(covariate=covariate("trials"), given=total(counts))
def multinomial(trials):
    p = parameter("p", 0, 1, shape=n)
    logpdf = loggamma(trials + 1) + total(counts * log(p) - loggamma(counts + 1))

    def law(v):
        count = int(getattr(v, "trials", 12))
        drawn = stats.multinomial(count, special.softmax(v.f))
        found = bare(drawn.logpmf, lambda rng: 1.0 * rng.multinomial(count, special.softmax(v.f)))
        return _by_the_hessian(found, v.f, lambda f: count * special.softmax(f))

    def x(rng, rows):
        return {"trials": 1.0 * rng.integers(3, 20, rows)} if trials.is_Symbol else {}

    model = Model(logpdf, links={p: exp(f) / total(exp(f))})
    return Case(model, law, recursion(VECTOR), {"f": VECTOR}, x)


@case
def categories():
    """The elements of p have sum 1 only through their link."""
    which, p, v = observed("y", 0, 2, discrete=True), parameter("p", 0, 1, shape=3), state("f", 3)
    logpdf = log(Piecewise((p[0], which < 1), (p[1], which < 2), (p[2], True)))

    def law(v):
        p = special.softmax(v.f)
        found = bare(lambda y: np.log(p[int(y[0])]), lambda rng: 1.0 * rng.choice(3, 1, p=p))
        return _by_the_hessian(found, v.f, special.softmax)

    return Case(
        Model(logpdf, links={p: exp(v) / total(exp(v))}), law, recursion(VECTOR), {"f": VECTOR}
    )


@case
def mixture():
    one, w, c = observed("y"), parameter("w", 0, 1, shape=n), parameter("c", shape=n)
    logpdf = log(total(w * exp(-((one - c) ** 2) / (2 * h)) / sqrt(2 * pi * h)))

    def law(v):
        w, parts = special.softmax(v.f), stats.norm(v.c, np.sqrt(v.h))
        return bare(
            lambda y: np.log(w @ parts.pdf(y)),
            lambda rng: rng.choice(parts.rvs(random_state=rng), 1, p=w),
        )

    model = Model(logpdf, links={w: exp(f) / total(exp(f))}, scaling="unit")
    return Case(
        model, law, recursion(VECTOR, 0.5) | {"c": 5 * VECTOR, "h": POSITIVE}, {"f": VECTOR}
    )


@case
def without_its_constant():
    found = _moving_covariance(-(nu + n) / 2 * log(1 + quad(e, S) / (nu - 2)), 7.0, normalize=True)
    return found


@case
def variance_of_a_portfolio():
    """A scalar's law reads a symmetric state by a formula that is not symmetric."""
    one, c, w = observed("y"), parameter("c", low=0), covariate("w", shape=n)
    model = Model(normal(one**2 / c, log(c), 1), links={c: exp(dot(w, F[0]))})
    return Case(
        model,
        lambda v: Elliptical(0, np.exp([[v.w @ v.f[0]]])),
        recursion(COVARIANCE, 0.02),
        {"f": COVARIANCE},
        lambda rng, rows: {"w": rng.uniform(0.3, 1, (rows, 3))},
    )


@case
def location_times_a_dummy():
    model = Model(normal(quad(e, S), logdet(S)), links={mu: covariate("open") * f})
    return Case(
        model,
        lambda v: Elliptical(v.open * v.f, v.S),
        recursion(VECTOR, 0.3) | {"S": COVARIANCE},
        {"f": VECTOR},
        lambda rng, rows: {"open": np.arange(rows) % 3 * 1.0},
    )


@case
def threshold_t():
    """The mean of one element, under a joint law."""
    c, bad = parameter("c", low=0), Piecewise((e**2, e < 0), (0, True))
    driver = score(f) + c * (bad - expect(bad)) / h
    model = Model(_DENSITY, links={h: exp(f)}, scaling="diagonal_inverse", driver=driver)

    def driver(v):
        return v.s_f + v.c * np.nan_to_num(np.minimum(v.y - v.mu, 0) ** 2 / np.exp(v.f) - 1 / 2)

    return Case(
        model, _constant_correlation, _PARAMS | {"c": 0.5}, {"f": VECTOR}, drivers={"f": driver}
    )


@case
def size_of_the_score():
    driver = score(f) + (score(f) ** 2 - expect(score(f) ** 2)) / 10
    return Case(
        Model(normals(), links={mu: f}, driver=driver),
        lambda v: Elliptical(v.f, np.diag(v.h)),
        recursion(VECTOR, 0.3) | {"h": POSITIVE},
        {"f": VECTOR},
        drivers={"f": lambda v: v.s_f + v.seen * (v.s_f**2 - v.h) / 10},
    )


@case
def dirichlet_multinomial():
    trials, a = covariate("trials"), total(h)
    logpdf = loggamma(trials + 1) + loggamma(a) - loggamma(trials + a)
    logpdf += total(loggamma(counts + h) - loggamma(h) - loggamma(counts + 1))

    def law(v):
        logpmf = stats.dirichlet_multinomial(np.exp(v.f), int(v.trials)).logpmf
        return bare(logpmf, lambda rng: 1.0 * rng.multinomial(v.trials, rng.dirichlet(np.exp(v.f))))

    model, params = Model(logpdf, links={h: exp(f)}, scaling="unit"), recursion(POSITIVE)
    return Case(
        model, law, params, {"f": POSITIVE}, lambda rng, rows: {"trials": rng.integers(3, 20, rows)}
    )
