"""Models with kinks and thresholds far from ordinary values, and with whole numbers."""

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats
from sympy import Eq, Heaviside, KroneckerDelta, Max, Piecewise, binomial, exp, log, pi, sqrt

import gascompile
from gascompile import (
    DeclarationError,
    Model,
    covariate,
    expect,
    lag,
    normal_cdf,
    observed,
    parameter,
    score,
    state,
)
from gascompile.algebra.evaluate import evaluate
from gascompile.derivation.derived import derive
from gascompile.expectation.law import Law
from tests.derivation.random_models import differences

y, mu, h, v = observed("y"), parameter("mu"), parameter("h", low=0), covariate("v")
f, a, b = state("f"), state("a"), state("b")
count, rate, p = observed("y", 0, discrete=True), parameter("rate", 0), parameter("p", 0, 1)


@pytest.fixture(autouse=True)
def states_in_order():
    """A model orders its symbols by their latest declaration, which may be another test's."""
    state("f"), state("a"), state("b")


def normal(x):
    return -log(2 * pi * h) / 2 - (x - mu) ** 2 / (2 * h)


def poisson(k):
    return k * log(rate) - rate - sp.loggamma(k + 1)


def step(condition):
    return Piecewise((1, condition), (0, True))


def at(expr, **values):
    return float(evaluate(expr, {s: values[s.name] for s in sp.S(expr).free_symbols}))


@pytest.mark.parametrize(
    "seed", [10, 17, *(pytest.param(s, marks=pytest.mark.full) for s in (1, 4, 6, 15, 22, 23))]
)
def test_a_random_update_against_a_slow_evaluation(seed):
    assert differences(seed) == []


@pytest.mark.parametrize(
    ("term", "place"),
    [
        (step(v > 20), 25),
        (Heaviside(-v - 10**6), -2e6),
        (1 / (1 + exp(-(v - 1e4))), 10050),
        (exp(-((v - 500) ** 2)), 500),
    ],
    ids=str,
)
def test_the_information_keeps_its_cross_terms(term, place):
    information = derive(Model(normal(y), {mu: a + b * term})).equations.information
    assert [at(entry, v=place, h=1) for entry in information] == pytest.approx([1, 1, 1, 1])


def test_a_driver_keeps_its_term_at_a_missing_row():
    model = Model(normal(y), {mu: f}, driver=score(f) + Max(0, v - 20) * (y - mu) ** 2)
    (after,) = derive(model).recursion.after_missing
    assert at(after, omega=0, alpha=1, beta=0, f=0, h=2, v=25) == pytest.approx(10)


def test_a_threshold_in_y_far_in_the_tail_counts_when_the_state_gets_there():
    model = Model(normal(y), {mu: f}, driver=score(f) + expect(step(y > 1000)))
    (after,) = derive(model).recursion.after_missing
    values = {"omega": 0, "alpha": 1, "beta": 0, "f": 1001, "mu": 1001, "h": 4}
    assert at(after, **values) == pytest.approx(stats.norm.cdf(0.5))


def test_an_equality_with_no_single_root_is_summed():
    law = Law(poisson(count), [count], {rate: exp(f)})
    found = law.expect(step(Eq(sp.Mod(count, 100), 99))).value
    assert at(found, rate=100) == pytest.approx(stats.poisson.pmf([99, 199], 100).sum())


def test_the_rank_of_the_information_is_that_of_its_richest_branch():
    links = {mu: a + b, h: exp(b * step(v > 1000))}
    derived = derive(Model(normal(y), links))
    values = {"y": 3, "mu": 1, "h": 1, "a": 1, "b": 0}
    found = [at(derived.dynamics.scaled_score(i), v=2000, **values) for i in (0, 1)]
    assert found == pytest.approx(np.linalg.solve([[1, 1], [1, 1.5]], [2, 3.5]))


def test_the_limit_has_noise_that_only_one_branch_brings():
    model = Model(normal(y), {mu: f}, driver=score(f) + step(v > 50) * ((y - mu) ** 2 - h))
    moments = derive(model).moments
    factor, _ = moments.factor
    for place, variance in ((0, 1), (60, 3)):
        lower = np.array([at(x, v=place, h=1, alpha=1, mu=0) for x in factor]).reshape(2, 2)
        np.testing.assert_allclose(lower @ lower.T, [[1, 1], [1, variance]])


def test_a_state_with_no_information_on_a_branch_stands_still_there():
    (after,) = derive(Model(normal(y), {mu: Max(f, 0)})).recursion.after_observed
    assert at(after, omega=0, alpha=1, beta=1, f=-1, mu=0, h=1, y=2) == -1


def test_many_cases_in_one_link_are_not_multiplied_out():
    cases = [v > 10, v >= 100, Eq(v, 1000), (v > 2) & (v < 4), (v < -5) | (v > 9000)]
    cases += [covariate(f"x{i}") > 10**i for i in range(6)]
    (after,) = derive(Model(normal(y), {mu: f * sum(map(step, cases))})).recursion.after_observed
    values = {"omega": 0, "alpha": 1, "beta": 0, "f": 0, "mu": 0, "h": 1, "y": 6}
    values |= {f"x{i}": 0 for i in range(6)}
    found = [at(after, v=place, **values) for place in (0, 10, 3, -6, 100, 1000)]
    assert found == pytest.approx([0, 0, 6, 6, 3, 2])


@pytest.mark.parametrize("condition", [v > 20, v < -(10**6), Eq(v, 7), lag(y) > 500, mu > 1000])
def test_a_constant_that_is_missing_on_one_branch_is_refused(condition):
    with pytest.raises(DeclarationError, match=r"mass 2\.71828"):
        derive(Model(normal(y) + step(condition), {mu: f}))


def thinned(terms):
    """A count that keeps each of the last with probability p, and adds a Poisson one."""
    n = lag(count)
    cases = [
        (
            binomial(n, k) * p**k * (1 - p) ** (n - k) * exp(poisson(count - k)),
            (count >= k) & (n >= k),
        )
        for k in range(terms)
    ]
    return Model(log(sum(Piecewise(case, (0, True)) for case in cases)), {rate: exp(f)}, "unit")


@pytest.mark.full
def test_a_pmf_in_the_last_count_compiles_and_takes_a_whole_mean_in_a_gap():
    model = gascompile.compile(thinned(9))

    def term(last, now):
        k = np.arange(last + 1)
        return np.log(stats.binom.pmf(k, last, 0.3) @ stats.poisson.pmf(now - k, 1))

    # The mean after a 3 is 1.9.
    expected = term(2, 0) + term(0, 3) + term(2, 4) + term(4, 1)
    found = model.loglik([2, 0, 3, np.nan, 4, 1], {"omega": 0, "alpha": 0, "beta": 0, "p": 0.3})
    assert found == pytest.approx(expected, rel=1e-12)


def test_a_long_sum_or_a_pmf_that_overflows_on_a_far_branch_is_not_refused():
    assert derive(thinned(24)).equations.method["information"] == "summation per step"
    mean = rate * Piecewise((v, v > 300), (1, True))
    pmf = exp(-mean) * mean**count / sp.factorial(count)
    derived = derive(Model(log(p * pmf + (1 - p) * exp(poisson(count))), {rate: exp(f)}, "unit"))
    assert derived.recursion.covariates == (v,)


censored, capped = observed("y", low=0), observed("y", high=1000)
AT_ZERO = log(normal_cdf(-mu / sqrt(h)))


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(
    "logpdf",
    [
        Piecewise((AT_ZERO, Eq(censored, 0)), (normal(censored), True)),
        Piecewise((AT_ZERO, censored <= 0), (normal(censored), True)),
        Piecewise((normal(censored), censored > 0), (AT_ZERO, True)),
        Piecewise((AT_ZERO, y <= 0), (normal(y), True)),
        Piecewise((log(normal_cdf((mu - v) / sqrt(h))), y >= v), (normal(y), True)),
        Piecewise((log(normal_cdf((mu - 1000) / sqrt(h))), capped >= 1000), (normal(capped), True)),
        KroneckerDelta(censored, 0) * (AT_ZERO - normal(censored)) + normal(censored),
        sp.sign(censored) * (normal(censored) - AT_ZERO) + AT_ZERO,
        log(p * KroneckerDelta(y, 0) + (1 - p) * exp(normal(y))),
        Piecewise(
            (log(p), Eq(censored, 0)), (log(1 - p) + normal(log(censored)) - log(censored), True)
        ),
    ],
    ids=range(10),
)
def test_a_point_mass_on_a_continuous_observation_is_refused(logpdf, normalize):
    with pytest.raises(DeclarationError, match="point mass"):
        derive(Model(logpdf, {mu: f}, normalize=normalize))


def test_a_jump_or_a_guard_is_no_point_mass():
    weights = log(2 * p) * Heaviside(y) + log(2 - 2 * p) * Heaviside(-y)
    jumping = derive(Model(normal(y).subs(mu, 0) + weights, {h: exp(f)}))
    assert jumping.equations.information[0] == sp.S.Half
    guarded = Piecewise((-log(pi * h), Eq(y, 0)), (-log(pi * h) - log(1 + y**2 / h**2), True))
    assert at(derive(Model(guarded, {h: exp(f)})).dynamics.information(0, 0).value, h=2) == (
        pytest.approx(0.5)
    )


def test_the_limit_of_a_mixture_with_three_moving_parameters_names_its_constants():
    g = parameter("g", 0)
    logpdf = log(p * exp(normal(y)) + (1 - p) * exp(normal(y).subs(h, g)))
    links = {p: 1 / (1 + exp(-f)), h: exp(a), g: exp(b)}
    limit = gascompile.compile(Model(logpdf, links)).limit()
    assert len(limit.constants) == 6
    assert "MatrixScaled" not in repr(limit) + limit.latex() + repr(limit.ito())

    def density(x, states):
        spreads, share = np.exp(states[1:] / 2), 1 / (1 + np.exp(-states[0]))
        return stats.norm.pdf(x[:, None], scale=spreads) @ [share, 1 - share]

    x, states = np.linspace(-40, 40, 8001), np.array([0.3, -1.0, 1.5])
    slopes = np.array([density(x, states + d) - density(x, states - d) for d in 1e-5 * np.eye(3)])
    information = (slopes / 2e-5 / density(x, states)) @ slopes.T / 2e-5 * 0.01
    given = dict(zip((f, a, b), states, strict=True)) | {mu: 0}

    def integral(g, limits):
        return integrate.quad(sp.lambdify(limits[0], g.subs(given), "math"), -15, 15)[0]

    constants = {c: x.replace(sp.Integral, integral) for c, x in limit.constants.items()}
    given |= {s: 1 for name, s in limit.symbols.items() if name.startswith("alpha")}
    order = [limit.variables.index(name) for name in "fab"]
    found = np.array(limit.covariance[order, order].xreplace(constants).subs(given), dtype=float)
    np.testing.assert_allclose(found, np.linalg.inv(information), rtol=1e-5)


def test_running_a_model_prints_no_formula():
    kernels = gascompile.compile(Model(normal(y), {h: 3 * exp(f)}))._kernels
    for name in ("filter", "loglik", "gradient", "simulate"):
        kernels.functions(name)
    assert "_sheet" not in vars(kernels.derived.equations)
    assert "= 3 exp(f[t])" in kernels.package()["simulation.py"]
    assert "_sheet" in vars(kernels.derived.equations)


def test_a_formula_that_unrolls_without_end_is_refused_at_once():
    update = f
    for _ in range(14):
        update = sp.Add(
            update,
            sp.Mul(y, sp.Pow(update, 2, evaluate=False), evaluate=False),
            update,
            evaluate=False,
        )
    with pytest.raises(DeclarationError, match="Unroll fewer"):
        Model(normal(y), {h: exp(f)}, update={f: update})


def test_a_high_moment_exists_for_a_large_tail_index():
    nu = parameter("nu", 0)
    constant = sp.loggamma((nu + 1) / 2) - sp.loggamma(nu / 2) - log(pi * nu) / 2
    law = Law(constant - (nu + 1) / 2 * log(1 + (y - mu) ** 2 / nu), [y], {mu: f})
    found = law.expect(y**10 * sp.tanh(y) ** 2)
    expected = stats.t(40).expect(lambda x: x**10 * np.tanh(x) ** 2)
    assert at(found.guarded(), nu=40, mu=0) == pytest.approx(expected, rel=1e-7)


def test_a_narrow_bump_in_y_is_not_missed_under_a_wide_density():
    found = Law(normal(y), [y], {mu: f}).expect(1 / sp.cosh(y - 700) ** 2).value
    assert at(found, mu=0, h=1e6) == pytest.approx(2 * stats.norm.pdf(700, scale=1e3), rel=1e-5)


def test_a_far_bump_in_y_has_its_mean_when_the_state_gets_there():
    found = Law(normal(y), [y], {mu: f}).expect(exp(-((y + 64) ** 2))).value
    assert at(found, mu=-63, h=4) == pytest.approx(np.exp(-1 / 9) / 3)


def test_a_density_may_be_real_only_for_large_covariates():
    derived = derive(Model(normal(y).subs(mu, mu * log(v - 50)), {mu: f}))
    assert at(derived.equations.information[0], v=60, h=2) == pytest.approx(np.log(10) ** 2 / 2)
