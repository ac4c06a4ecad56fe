"""Tests of hypotheses on the edge of the parameter space."""

import math
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import gascompile
from gascompile import DataError
from gascompile.inference.chi_bar import chi_bar_weights

EXAMPLES = Path(__file__).parents[2] / "examples" / "models"
GARCH = {"omega": 0.05, "alpha": 0.1, "beta": 0.95, "mu": 0.0}
STILL = {"alpha": 0, "beta": 0}
HALF = (0.5, 0.5)


@pytest.fixture(scope="module")
def calm(garch):
    return garch.simulate(GARCH, 1000, rng=1)["y"]


@pytest.fixture(scope="module")
def poisson():
    return gascompile.compile("poisson")


@pytest.fixture(scope="module")
def dispersed():
    return gascompile.compile("negative_binomial")


def unit_rows(rows):
    return rows / np.linalg.norm(rows, axis=1)[:, None]


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_the_weights_of_independent_bounds_are_binomial(count):
    weights = chi_bar_weights(np.eye(count + 1)[:count], count + 1)
    expected = [0, *stats.binom.pmf(range(count + 1), count, 0.5)]
    np.testing.assert_allclose(weights, expected, atol=1e-12 if count < 4 else 0.007)


@pytest.mark.parametrize(("count", "published"), [(3, [2, 3, 1]), (4, [6, 11, 6, 1])])
def test_the_weights_of_ordered_means_are_stirling_numbers(count, published):
    """Bartholomew's test that `count` means rise."""
    weights = chi_bar_weights(unit_rows(np.diff(np.eye(count), axis=0)), count - 1)
    np.testing.assert_allclose(weights, np.divide(published, math.factorial(count)))


def test_a_face_that_cuts_nothing_off_changes_no_weight():
    faces = unit_rows(np.array([[1.0, 0.0], [1.0, 2.0], [2.0, 2.0]]))
    np.testing.assert_allclose(chi_bar_weights(faces, 2), chi_bar_weights(faces[:2], 2), atol=0.007)


@pytest.mark.parametrize("initial", [None, "estimate", 1.0])
def test_infinite_degrees_of_freedom_are_the_normal(t_gas, garch, calm, initial):
    larger, smaller = (model.fit(calm, initial=initial) for model in (t_gas, garch))
    statistic = 2 * (larger.loglikelihood - smaller.loglikelihood)
    assert statistic > 0.1
    for test in larger.lr_test({"nu": np.inf}), larger.lr_test(smaller), smaller.lr_test(larger):
        assert (test.df, test.weights, test.notes) == (1, HALF, ())
        assert test.statistic == pytest.approx(statistic, abs=1e-3)
        assert test.pvalue == pytest.approx(stats.chi2.sf(statistic, 1) / 2, abs=1e-3)
        assert "0.5 chi2(0) + 0.5 chi2(1)" in repr(test)


def test_the_limit_is_found_far_from_the_null_and_in_any_units(t_gas, garch, returns):
    for y, initial in (returns, "sample"), (returns / 100, None):
        larger, smaller = (model.fit(y, initial=initial) for model in (t_gas, garch))
        assert larger.lr_test(smaller).weights == HALF
    expected = 2 * (larger.loglikelihood - smaller.loglikelihood)
    assert larger.lr_test({"nu": math.inf}).statistic == pytest.approx(expected, abs=0.01)
    assert larger.lr_test({"nu": math.inf, "mu": 0}).weights == (0, 0.5, 0.5)


def test_a_fit_that_ran_off_to_the_limit_is_no_evidence_against_it(t_gas, garch):
    y = np.random.default_rng(0).uniform(-1, 1, 20_000)
    larger, smaller = t_gas.fit(y, STILL), garch.fit(y, STILL)
    for test in larger.lr_test(smaller), larger.lr_test({"nu": np.inf}):
        assert (test.statistic, test.pvalue) == (0, 1)
    assert larger.lm_test({"nu": np.inf}).pvalue == 1


def test_dynamics_that_the_data_lack_leave_a_test_of_the_tails_alone(t_gas, garch):
    y = np.random.default_rng(0).standard_normal(500)
    result, null = t_gas.fit(y), {"nu": np.inf}
    assert result.params["alpha"] < 1e-6
    for test in result.lr_test(null), result.lr_test(garch.fit(y)), result.lm_test(null):
        assert test.weights == HALF and "determine" not in repr(test)
    with pytest.warns(RuntimeWarning, match="determine beta"):
        assert result.lr_test(null | {"alpha": 0}).weights == ()


def test_the_score_test_of_normal_tails_is_that_of_the_fourth_hermite_polynomial(t_gas):
    y = np.random.default_rng(0).standard_t(15, 2000)
    z = (y - y.mean()) / y.std()
    scores = np.column_stack([z, z**2 - 1, z**4 - 6 * z**2 + 3])
    expected = scores.sum(axis=0) @ np.linalg.solve(scores.T @ scores, scores.sum(axis=0))
    test = t_gas.fit(y, STILL).lm_test({"nu": np.inf})
    assert test.statistic == pytest.approx(expected, rel=2e-3)
    assert test.pvalue == pytest.approx(stats.norm.sf(math.sqrt(expected)), rel=0.02)


def test_no_dispersion_against_scipy(dispersed, poisson):
    y = np.random.default_rng(0).negative_binomial(60, 0.95, 1500)
    found = optimize.minimize_scalar(
        lambda a: -stats.nbinom.logpmf(y, 1 / a, 1 / (1 + a * y.mean())).sum(), bounds=(1e-4, 1)
    )
    statistic = -2 * (found.fun + stats.poisson.logpmf(y, y.mean()).sum())
    result = dispersed.fit(y, STILL)
    for test in result.lr_test({"a": 0}), result.lr_test(poisson.fit(y, STILL)):
        assert test.statistic == pytest.approx(statistic, abs=1e-3) and test.weights == HALF
    assert result.wald_test({"a": 0}).pvalue == pytest.approx(result.pvalues["a"] / 2)
    assert result.lr_test({"a": 0.05}).weights == ()


def test_the_size_on_a_boundary(dispersed):
    rng, found = np.random.default_rng(0), []
    for _ in range(250):
        result, null = dispersed.fit(rng.poisson(4, 600), STILL), {"a": 0}
        tests = result.lr_test(null), result.wald_test(null), result.lm_test(null)
        found.append([test.pvalue for test in tests])
    # At this level the plain chi-square law would reject half as often, which 250 series can tell.
    for count in (np.array(found) < 0.3).sum(axis=0):
        assert stats.binomtest(int(count), 250, 0.3).pvalue > 0.005


@pytest.mark.full
def test_two_bounds_take_their_weights_from_the_information(poisson):
    y = np.random.default_rng(0).poisson(2, 20_000)
    result = gascompile.compile("zero_inflated_negative_binomial").fit(y, STILL)
    # The scores of a and w at the Poisson law, less their regressions on that of the mean.
    m = y.mean()
    correlation = m**2 / 2 / math.sqrt(m**2 / 2 * (math.exp(m) - 1 - m))
    both = math.acos(correlation) / (2 * math.pi)
    null = {"a": 0, "w": 0}
    tests = [f(null) for f in (result.lr_test, result.wald_test, result.lm_test)]
    for test in (*tests, result.lr_test(poisson.fit(y, STILL))):
        np.testing.assert_allclose(test.weights, [0.5 - both, 0.5, both], atol=0.01)


@pytest.mark.full
def test_a_limit_that_takes_the_scale_with_it():
    exponential = gascompile.compile("exponential")
    y = exponential.simulate({"omega": 0.05, "alpha": 0.1, "beta": 0.9}, 1000, rng=1)["y"]
    larger, smaller = gascompile.compile("lomax").fit(y), exponential.fit(y)
    expected = 2 * (larger.loglikelihood - smaller.loglikelihood)
    for test in larger.lr_test({"a": np.inf}), larger.lr_test(smaller):
        assert test.statistic == pytest.approx(expected, abs=1e-3)
        assert (test.weights, test.notes) == (HALF, ())
    ends = larger.conf_int(method="profile")["upper"]
    assert ends["a"] == ends["omega"] == np.inf and ends["beta"] < 1


@pytest.mark.full
def test_a_nesting_inside_the_domain_keeps_the_chi_square_law(garch, returns):
    in_logs = gascompile.compile("normal", links={"h": "exp(f)"}).fit(returns)
    pairs = (
        (gascompile.compile("ged"), in_logs),
        (
            gascompile.compile("normal", lags=(2, 1)),
            garch.fit(returns),
        ),
    )
    for model, smaller in pairs:
        test = model.fit(returns).lr_test(smaller)
        assert (test.weights, test.notes) == ((), ())
        assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1))


@pytest.mark.full
def test_a_custom_update_with_bounds_and_other_names(garch, returns):
    result = gascompile.compile(EXAMPLES / "gjr.py").fit(returns)
    assert result.lr_test(garch.fit(returns)).weights == (0, 0.5, 0.5)
    for test in (f({"a": 0}) for f in (result.lr_test, result.wald_test, result.lm_test)):
        assert (test.weights, test.pvalue) == (HALF, 1)
    with pytest.raises(DataError, match="a has no standard error"):
        result.wald_test({"a": 0.05})


def test_a_constraint_that_binds_under_the_null(t_gas, calm):
    result = t_gas.fit(calm, {"beta": 0.9})
    plain = result.lr_test({"alpha": 0.05})
    assert plain.weights == () and "boundary" not in repr(plain)
    for test in (f({"alpha": 0}) for f in (result.lr_test, result.wald_test, result.lm_test)):
        assert test.weights == HALF
        assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)
    own = t_gas.fit(calm, {"beta": 0.9, "alpha": 0})
    assert result.lr_test(own).weights == HALF


def test_what_is_not_nested_keeps_the_chi_square_law_and_gets_a_note(t_gas, garch, calm):
    """The first pair's likelihoods meet within 0.03 as nu grows, by chance."""
    pairs = [
        (gascompile.compile("student_t_scale").fit(calm), garch.fit(calm)),
        (t_gas.fit(calm, {"mu": 0}), t_gas.fit(calm, {"nu": 5, "alpha": 0.05})),
    ]
    for larger, smaller in pairs:
        with pytest.warns(RuntimeWarning, match="reproduce the smaller fit"):
            assert larger.lr_test(smaller).weights == ()


def test_doubts_about_the_law_are_warnings(fitted, poisson):
    with pytest.warns(RuntimeWarning, match="unit root"):
        assert fitted.wald_test({"beta": 1}).weights == HALF
    with pytest.warns(RuntimeWarning, match="breaks beta < 1"):
        assert fitted.wald_test({"beta": 1.001}).weights == ()
    with pytest.warns(RuntimeWarning, match="determine beta"):
        assert fitted.lr_test({"alpha": 0}).weights == ()


def test_an_edge_that_is_not_tested_gets_a_note_only_if_it_bears_on_the_test(garch):
    y = np.random.default_rng(2).standard_normal(1000)
    y[1:] = np.where(abs(y[:-1]) > 1, 0.7, 1.1) * y[1:]  # a large shock lowers the next variance
    result = garch.fit(y, {"beta": 0.5})
    assert result.params["alpha"] < 1e-6
    with warnings.catch_warnings(action="error"):
        assert result.lr_test({"mu": 0}).weights == ()
    tied = gascompile.compile("normal", require=["omega + alpha <= 0.1"]).fit(y, {"beta": 0.5})
    with pytest.warns(RuntimeWarning, match=r"not being tested \(alpha \+ omega"):
        tied.lr_test({"alpha": 0.02})


def test_what_cannot_be_tested_is_refused_with_the_remedy(t_gas, calm):
    result = t_gas.fit(calm[:200])
    with pytest.raises(DataError, match=r"nu = inf.*Use lr_test"):
        result.wald_test({"nu": np.inf})
    with pytest.raises(DataError, match=r"as mu goes to inf.*Test a value"):
        result.lr_test({"mu": np.inf})
    with pytest.raises(DataError, match="nu is -inf"):
        result.lr_test({"nu": -np.inf})
