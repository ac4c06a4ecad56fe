"""Each law's draws against its moments and its information, and the densities that are refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sympy import exp, log, loggamma, pi, sqrt, tanh

import gascompile
from gascompile import (
    DataError,
    DeclarationError,
    Model,
    expect,
    normal_cdf,
    observed,
    parameter,
    score,
    state,
    t_quantile,
)
from gascompile.arrays import (
    correlation,
    dot,
    identity,
    logdet,
    logmultigamma,
    outer,
    quad,
    solve,
    total,
    trace,
)
from gascompile.language.variants import vary
from gascompile.shaped.derivation.derived import Derived
from tests.shaped.interpreted import numbers
from tests.shaped.unforeseen import (
    CASES,
    COVARIANCE,
    VECTOR,
    F,
    R,
    S,
    X,
    catalogued,
    e,
    f,
    g,
    h,
    mu,
    n,
    normal,
    normals,
    nu,
    recursion,
    student,
    y,
)

COUNT = 40_000
d = parameter("d", low=0, guess=9)


def of_case(name, **more):
    case = CASES[name]()
    return case.model, case.params | case.first | case.constants | more


def t_copula():
    u = observed("y", 0, 1, shape=n)
    z = t_quantile(u, nu)
    c = loggamma((nu + n) / 2) + (n - 1) * loggamma(nu / 2) - n * loggamma((nu + 1) / 2)
    singly = (nu + 1) / 2 * total(log(1 + z**2 / nu))
    return c - logdet(R) / 2 - (nu + n) / 2 * log(1 + quad(z, R) / nu) + singly


def returns_and_realized():
    r = observed("r", shape=n)
    return Model(normal(quad(r, S), logdet(S)) + catalogued("wishart").logpdf, {S: F})


def measured(mean):
    return total(-log(2 * pi * d) / 2 - (observed("z", shape=n) - mean) ** 2 / (2 * d))


LAWS = {
    "t": lambda: of_case("location_and_covariance", nu=9.0),
    "moving tails": lambda: (
        Model(student(quad(y, S), logdet(S)), {S: F, nu: 2 + exp(g)}),
        {"f": COVARIANCE, "g": 1.8},
    ),
    "moving degrees": lambda: (
        catalogued("wishart", links={"S": "f", "k": "n + exp(g)"}, require=[]),
        {"f": COVARIANCE, "g": 1.8},
    ),
    "inverse Wishart": lambda: of_case("inverse_wishart", d=20.0),
    "matrix F": lambda: (catalogued("matrix_f"), {"f": COVARIANCE, "k": 8.0, "nu": 20.0}),
    "Dirichlet": lambda: of_case("dirichlet"),
    "multinomial": lambda: of_case("multinomial_covariate", trials=7.0),
    "lognormal": lambda: of_case("lognormal"),
    "Laplace": lambda: of_case("laplace"),
    "one factor": lambda: of_case("one_factor_covariance", nu=9.0),
    "spatial": lambda: of_case("spatial_errors"),
    "gamma panel": lambda: of_case("gamma_panel"),
    "copula": lambda: (Model(t_copula(), {R: correlation(F)}), {"f": COVARIANCE, "nu": 5.0}),
    "two laws": lambda: (returns_and_realized(), {"f": COVARIANCE, "k": 6.0}),
    "two panels": lambda: (
        Model(normals(0) + measured(log(h)), {h: exp(f)}),
        {"f": VECTOR, "d": 0.5},
    ),
    "linked panels": lambda: (
        Model(normals(0) + measured(y), {h: exp(f)}),
        {"f": VECTOR, "d": 0.5},
    ),
    "ranking": lambda: (catalogued("plackett_luce"), {"f": 2 * VECTOR}),
}


def assert_mean(sample, wanted):
    sample = sample.reshape(len(sample), -1)
    errors = sample.std(axis=0) / np.sqrt(len(sample)) + 1e-12
    assert (np.abs(sample.mean(axis=0) - np.ravel(wanted)) < 4.5 * errors).all()


def products(a, b):
    return a.reshape(len(a), -1, 1) * b.reshape(len(b), 1, -1)


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=[pytest.mark.full] * (i > 6)) for i, x in enumerate(LAWS)],
)
def test_draws_have_the_moments_and_the_information_of_their_law(name):
    model, values = LAWS[name]()
    derived = Derived(model)
    one, many = numbers(derived, values), numbers(derived, values, np.random.default_rng(0), COUNT)
    many = many.where({s: many(x) for s, x in derived.draws.items()})
    for s in derived.observations:
        law, drawn = derived.law_of(s), many(s)
        if (mean := law.mean(s)) is not None:
            assert_mean(drawn, one(mean))
            if (variance := law.variance(s)) is not None:
                assert_mean((drawn - one(mean)) ** 2, one(variance))
            if (covariance := law.covariance(s)) is not None:
                assert_mean(products(*[drawn - one(mean)] * 2), one(covariance))
    row = derived.row()
    for s in derived.states:
        assert_mean(many(row.scores[s]), 0)
        if group := derived.information(s):
            scores = np.hstack([many(row.scores[t]).reshape(COUNT, -1) for t in group.states])
            assert_mean(products(scores, scores), information := one(group.matrix)[0])
            wanted = scores[:5] @ np.linalg.pinv(information, 1e-10)
            few = numbers(derived, values | {t.name: many(t)[:5] for t in derived.observations})
            scaled = [few(row.scaled[t]).reshape(5, -1) for t in group.states]
            assert_allclose(np.hstack(scaled), wanted, atol=1e-8)


def test_independent_vectors_are_drawn_independently():
    z = observed("z", shape=n)
    model = Model(normal(quad(y, S), logdet(S)) + normal(quad(z, S), logdet(S)), {S: F})
    params = recursion(COVARIANCE, 0.0)
    table = gascompile.compile(model).simulate(params, 5000, rng=0)
    found = np.cov(np.hstack([table["y"], table["z"]]).T)
    assert_allclose(found, np.kron(np.eye(2), COVARIANCE), atol=0.12)


@pytest.mark.full
def test_compiled_multinomial_draws_take_each_trial_afresh():
    case = CASES["multinomial_covariate"]()
    model = gascompile.compile(vary(case.model, scaling="unit"))
    drawn = model.simulate(recursion(VECTOR, 0.0), 5000, 0, {"trials": np.full(5000, 7.0)})["y"]
    law = stats.multinomial(7, np.exp(VECTOR) / np.exp(VECTOR).sum())
    assert (drawn.sum(axis=1) == 7).all()
    assert_allclose(drawn.cov(), law.cov(), atol=0.12)


def test_the_margins_of_a_t_of_fixed_shape():
    model, values = of_case("fixed_shape", y=[0.7, -1.9])
    derived = Derived(model)
    (pair,), deviations = derived.observations, np.exp(values["f"] / 2) * np.sqrt(4 / 6)
    found = numbers(derived, values)(derived.laws[0].cdf(pair, pair))[0]
    assert_allclose(found, stats.t(6, scale=deviations).cdf(values["y"]))


_SKEW = log(2) + log(normal_cdf(total(y)))
_INVERSE = d / 2 * logdet(S / 2) - (d + n + 1) / 2 * logdet(X) - trace(solve(X, S)) / 2
_TRACE = d * n / 2 * log(d / 2) - logmultigamma(d / 2, n) + (d - n - 1) / 2 * logdet(X)
_TRACE += -d / 2 * (logdet(S) + trace(solve(S, X)))
RIGHT_AT_FIRST = {
    "normal": (normal(quad(y, S), logdet(S), 1), 2),
    "t": (student(quad(y, S), logdet(S)) + (n - 1) * log(pi) / 2, 2),
    "inverse Wishart": (_INVERSE - loggamma(d / 2), 2),
    "skewed": (normal(quad(y, S), logdet(S), 1) + _SKEW, 2),
    "skewed, up to 2": (normal(quad(y, S), logdet(S)) + _SKEW + loggamma(n), 3),
    "size-biased Wishart": (_TRACE + log(trace(solve(S, X))), 2),
}


@pytest.mark.parametrize("name", RIGHT_AT_FIRST)
def test_a_constant_that_is_right_only_for_few_series_is_refused(name):
    logpdf, length = RIGHT_AT_FIRST[name]
    with pytest.raises(DeclarationError, match=rf"mass .* not 1, where y has shape \({length}"):
        Derived(Model(logpdf, {S: F}, "unit"))


def test_a_panel_with_one_constant_for_all_is_refused():
    with pytest.raises(DeclarationError, match=r"mass 2.50663, not 1, where y has shape \(2\)"):
        Derived(Model(-log(2 * pi) / 2 - total(log(h) + y**2 / h) / 2, {h: exp(f)}))


def test_a_constant_that_needs_a_diagonal_of_ones_is_refused():
    with pytest.raises(DeclarationError, match="mass"):
        Derived(Model(normal(quad(y, S), logdet(correlation(S))), {S: F}))


def test_laws_of_no_known_form_are_taken_if_their_mass_is_1():
    biased = Model(_TRACE + log(trace(solve(S, X)) / n), {S: F}, "unit")
    market, five = observed("market"), observed("y", shape=5)
    given = Model(normals(market * mu) + normal(market**2, 0, 1), {mu: f}, "unit")
    m = parameter("m", shape=5)
    wide = normal(total((five - m) ** 2), 0, 5) + log(2 * normal_cdf(total(five - m)))
    for model in (biased, given, Model(wide, {m: state("f", 5)}, "unit")):
        assert [law.form for law in Derived(model).laws] == ["no known form"]
        with pytest.raises(DeclarationError, match="mass"):
            Derived(vary(model, logpdf=model.logpdf + 0.2))


_NORMAL = normal(quad(e, S), logdet(S))
A = parameter("A", shape=(n, n))
REFUSED = {
    "scaling 'inverse' of f cannot be derived": lambda: Model(_NORMAL + _SKEW.subs(y, e), {mu: f}),
    "scaling 'inverse_sqrt' of g cannot": lambda: Model(
        t_copula(), {nu: 2 + exp(g)}, "inverse_sqrt"
    ),
    "scaling 'inverse' of . cannot": lambda: catalogued(
        "matrix_f", links={"S": "f", "k": "n + exp(g)"}, require=[]
    ),
    "score of g is 0": lambda: Model(normal(quad(y, R), logdet(R)), {R: correlation(S * exp(g))}),
    "no diagonal of ones": lambda: Model(normal(quad(y, R), logdet(R)), {R: F}),
    "link of S is not symmetric": lambda: Model(_NORMAL, {S: identity(n) + dot(A, F)}),
    "driver or update of f is not symmetric": lambda: Model(_NORMAL, {S: F}, driver=outer(y, e)),
    "of f is not symmetric": lambda: Model(_NORMAL, {S: F}, scaling=A),
    "expect.. takes a formula": lambda: Model(_NORMAL, {S: F}, driver=expect(outer(y, y)) - F),
    "constant of the density of y cannot be found": lambda: Model(
        _NORMAL + _SKEW, {mu: f}, "unit", normalize=True
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_derived_is_refused(message):
    with pytest.raises(DeclarationError, match=message):
        Derived(REFUSED[message]())


@pytest.mark.parametrize(
    ("extra", "driver", "mean"),
    [
        (0, score(f) + abs(y) / sqrt(h) / 20, None),
        (0, tanh(y), 0),
        (_SKEW, tanh(y), None),
        (_SKEW, y**2 / h - 1, 0),
    ],
)
def test_a_driver_is_not_taken_to_be_centred_on_trust(extra, driver, mean):
    logpdf = normal(quad(y / sqrt(h), R), logdet(R) + total(log(h))) + extra
    assert Derived(Model(logpdf, {h: exp(f)}, "unit", driver)).driver_mean(f) == mean


def test_a_size_that_nothing_shows_is_asked_for():
    case = CASES["dynamic_factors"]()
    with pytest.raises(DataError, match="Nothing gives the size k"):
        gascompile.compile(case.model).fit(np.random.default_rng(0).normal(size=(50, 3)))


def test_shares_must_add_up():
    case = CASES["dirichlet"]()
    model, shares = gascompile.compile(case.model), case.run(3).y
    shares[2, 0] += 0.01
    with pytest.raises(DataError, match=r"row 2 adds up to 1\.01, but .* its sum is 1"):
        model.loglik(shares, case.params)
