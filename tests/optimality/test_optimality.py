"""The optimality measures against closed forms and the papers' propositions."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import gascompile
from gascompile import DataError
from gascompile.optimality.optimality import PICTURES

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NEWTON = {"omega": 0.0, "alpha": 0.05, "beta": 1.0, "mu": 0.0}


@pytest.fixture(scope="module")
def location():
    return gascompile.compile("normal", links={"mu": "f"})


def test_the_gaussian_location_model_has_closed_forms(location):
    alpha, h, true_h, f, true_f = 0.3, 2.0, 1.5, np.array([-1.0, 0.2, 3.0]), 0.5
    measures = location.optimality(
        {"omega": 0, "alpha": alpha, "beta": 1, "h": h}, location, {"h": true_h}
    )
    gap = f - true_f
    divergence = (np.log(h / true_h) + (true_h + gap**2) / h - 1) / 2
    np.testing.assert_allclose(measures.divergence(f, true_f), divergence, rtol=1e-9)
    realised = ((gap + alpha * (1.7 - f)) ** 2 - gap**2) / (2 * h)
    np.testing.assert_allclose(measures.realised_kl(1.7, f, true_f), realised, rtol=1e-9)
    expected = (((1 - alpha) ** 2 - 1) * gap**2 + alpha**2 * true_h) / (2 * h)
    np.testing.assert_allclose(measures.expected_kl(f, true_f), expected, rtol=1e-9)
    # The score's slopes are 1 / h, so Proposition 4 asks for abs(y - f) > delta_f + delta_y.
    assert list(measures.step_bound([0.29, 0.31], 0.0, 0.1, 0.2)) == [False, True]


def test_score_updates_are_score_equivalent_and_t_garch_is_not(t_gas, garch, t_garch):
    assert t_gas.optimality({**NEWTON, "nu": 5}).score_equivalence()
    assert garch.optimality(NEWTON).score_equivalence()
    measures = t_garch.optimality({**NEWTON, "nu": 5})
    verdict = measures.score_equivalence([4.0])
    edge = np.sqrt(4 * 3 / 5)  # the t's score turns at y^2 = f (nu - 2) / nu, and the update at f
    assert not verdict.equivalent
    np.testing.assert_allclose(
        verdict.failures[["y_from", "y_to"]], [[-2, -edge], [edge, 2]], atol=0.01
    )
    wrong = 2 * np.diff(stats.t(5, scale=edge).cdf([edge, 2]))[0]
    assert measures.improvement_probability(4.0, 4.0) == pytest.approx(1 - wrong, abs=2e-3)


def test_t_gas_fails_only_where_the_step_bound_allows(t_gas):
    measures = t_gas.optimality({"omega": 0.05, "alpha": 0.05, "beta": 0.95, "mu": 0.0, "nu": 5})
    follows, bound = measures.map("score_equivalence"), measures.map("step_bound")
    assert not follows.all(axis=None) and bound.any(axis=None)
    assert not (bound & ~follows).any(axis=None)


def test_each_measure_has_a_picture(t_gas):
    measures = t_gas.optimality({**NEWTON, "nu": 5}, "normal", {"mu": 0.0})
    for kind in PICTURES:
        assert measures.plot(kind, f=[0.8, 1.0, 1.4]).axes[0].get_ylabel() == "f"


def test_improvements_through_time(fitted):
    table = fitted.improvements(50, rng=0)
    assert table["li"].mean() > 0.9
    assert table["cpli"][table["li"]].mean() > 0.9 > 0.5 > table["cpli"][~table["li"]].mean()


def t_density(f, nu):
    return stats.t(nu, scale=np.sqrt(f * (nu - 2) / nu))


def t_score(y, f, nu=5):
    return ((nu + 1) * y**2 / ((nu - 2) * f + y**2) - 1) / (2 * f)


def t_step(y, f, alpha=0.05):
    """Of t-GAS with nu = 5, omega = 0.05 and beta = 0.95."""
    return 0.05 - 0.05 * f + alpha * 2 * f**2 * 8 / 5 * t_score(y, f)


def small_steps(f, delta_f, alpha=0.05):
    """The positive y that move the state by less than delta_f."""
    return [
        optimize.brentq(lambda y, edge=edge: t_step(y, f, alpha) - edge, 0, 50, xtol=1e-14)
        for edge in (-delta_f, delta_f)
    ]


def quad(function, low, high):
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-10)[0]


def against_t3(t_gas, alpha=0.05):
    params = {"omega": 0.05, "alpha": alpha, "beta": 0.95, "mu": 0.0, "nu": 5}
    return t_gas.optimality(params, "student_t", {"mu": 0.0, "nu": 3})


@pytest.mark.parametrize(("y", "delta_y"), [(0.3, 0.01), (-2.0, 1.5), (1.0, 300.0), (1e6, 2.0)])
def test_local_divergences_agree_with_quadrature(t_gas, y, delta_y):
    measures, truth, f = against_t3(t_gas), t_density(1.2, 3), 1.5
    before, after = t_density(f, 5), t_density(f + t_step(y, f), 5)

    def integral(upper, lower):
        def integrand(z):
            return truth.pdf(z) * (upper.logpdf(z) - lower.logpdf(z))

        return quad(integrand, y - delta_y, y) + quad(integrand, y, y + delta_y)

    found = measures.divergence(f, 1.2, y, delta_y), measures.realised_kl(y, f, 1.2, delta_y)
    expected = integral(truth, before), integral(before, after)
    assert found == pytest.approx(expected, rel=1e-8, abs=0)


def test_a_local_set_of_counts_or_at_the_end_of_a_support():
    newton = {"omega": 0.0, "alpha": 0.2, "beta": 1.0}
    counts = gascompile.compile("poisson", links={"m": "f"}).optimality(newton)
    z = np.arange(3)  # 3 is not less than 2 from 1, and -1 is no count
    change = stats.poisson.logpmf(z, 4) - stats.poisson.logpmf(z, 4 + 0.2 * (1 - 4))
    assert counts.realised_kl(1, 4.0, 2.5, 2) == pytest.approx(stats.poisson.pmf(z, 2.5) @ change)
    y = np.arange(2, 7)  # the steps 0.2 (y - 4) that are under 0.5
    moments = [stats.poisson.pmf(y, 2.5) @ np.abs(y / 4 - 1) ** k for k in (1, 2)]
    assert counts.score_moments(4.0, 2.5, 0.5) == pytest.approx(moments)

    durations = gascompile.compile("exponential").optimality(newton)
    truth, model = stats.expon(scale=1), stats.expon(scale=np.e)
    expected = quad(lambda z: truth.pdf(z) * (truth.logpdf(z) - model.logpdf(z)), 0, 0.7)
    assert durations.divergence(1.0, 0.0, 0.2, 0.5) == pytest.approx(expected, rel=1e-9)


@pytest.mark.full
def test_a_local_set_of_two_observations():
    model = gascompile.compile("bivariate_normal")
    params = dict.fromkeys(model.parameters, 0.0)
    measures = model.optimality(params, state="c", at={"v1": 0, "v2": 0, "c": 0})
    truth, own = (
        stats.multivariate_normal(cov=[[1, r], [r, 1]]) for r in np.tanh([0.6, -0.2]).tolist()
    )
    expected = integrate.dblquad(
        lambda b, a: truth.pdf([a, b]) * (truth.logpdf([a, b]) - own.logpdf([a, b])),
        *(0.2, 1.8, -1.1, 0.5),
    )[0]
    first, second = model.observations
    swapped = pd.DataFrame({second: [-0.3], first: [1.0]})
    assert measures.divergence(-0.2, 0.6, swapped, 0.8) == pytest.approx([expected], rel=1e-7)


def test_the_expected_change_over_local_sets_agrees_with_quadrature(t_gas):
    f, truth, (points, weights) = 1.5, t_density(1.2, 3), np.polynomial.legendre.leggauss(40)

    def realised(y):
        z = y + 0.4 * points
        change = t_density(f, 5).logpdf(z) - t_density(f + t_step(y, f), 5).logpdf(z)
        return 0.4 * weights @ (truth.pdf(z) * change)

    expected = 2 * quad(lambda y: truth.pdf(y) * realised(y), *small_steps(f, 0.08))
    measures = against_t3(t_gas)
    assert measures.expected_kl(f, 1.2, 0.08, 0.4) == pytest.approx(expected, rel=1e-8)
    assert measures.expected_kl(f, 1.2, 1e9) == pytest.approx(measures.expected_kl(f, 1.2), 1e-8)


def test_equation_10_sets_the_least_alpha(t_gas):
    f, truth = 1.5, t_density(1.2, 3)

    def moments(low, turn, high):
        def mean(k):
            parts = (low, turn), (turn, high)
            return 2 * sum(
                quad(lambda y: truth.pdf(y) * abs(t_score(y, f)) ** k, *ends) for ends in parts
            )

        return mean(1), mean(2)

    turn, (low, high) = np.sqrt(f * 3 / 5), small_steps(f, 0.08)
    found = against_t3(t_gas).score_moments(f, 1.2, 0.08)
    assert found == pytest.approx(moments(low, turn, high), rel=1e-8)
    first, second = moments(0, turn, np.inf)
    least = first / (2 * f**2 * 8 / 5 * second) * abs(0.05 - 0.05 * f)
    verdicts = [against_t3(t_gas, least * k).expected_step_bound(f, 1.2) for k in (0.9999, 1.0001)]
    assert verdicts == [False, True]


@pytest.mark.parametrize("omega", [0.0, 0.02])
def test_equation_12_and_proposition_5_set_the_widest_set(location, omega):
    alpha, h, delta_f, truth = 0.3, 2.0, 0.4, stats.norm(0.5, 1.5**0.5)
    params = {"omega": omega, "alpha": alpha, "beta": 1, "h": h}
    measures = location.optimality(params, location, {"h": 1.5})
    low, high = (-delta_f - omega) / alpha, (delta_f - omega) / alpha
    mass, first, second = (
        sum(quad(lambda y: truth.pdf(y) * abs(y / h) ** k, *e) for e in ((low, 0), (0, high)))  # noqa: B023
        for k in range(3)
    )
    # The score's slopes are 1 / h, so eta is (delta_f + delta_y) / h. S is h.
    eta = (alpha * h * second - omega * first) / (alpha * h * first + omega * mass)
    widest = eta * h - delta_f
    verdicts = [measures.expected_step_bound(0, 0.5, delta_f, widest * k) for k in (0.999, 1.001)]
    assert widest > 0.1 and verdicts == [True, False]


def test_equation_10_does_not_bound_the_change_that_is_weighted_by_the_sets(location):
    """The paper's proof drops the probability of each set, which varies with y."""
    measures = location.optimality({"omega": -0.0016, "alpha": 0.001, "beta": 1, "h": 1})
    assert measures.expected_step_bound(0.0, 1.0)
    # The weights are then the density squared: those of N(1, 1/2), times 0.02 / (2 sqrt(pi)).
    expected = -(0.001 * 1.5 - 0.0016) * 0.01 / np.sqrt(np.pi)
    assert measures.expected_kl(0.0, 1.0, delta_y=0.01) == pytest.approx(expected, rel=0.01)


def test_a_step_within_the_bound_lowers_the_local_divergence(t_gas, location):
    measures, y, f = against_t3(t_gas), np.linspace(-4, 4, 81), np.linspace(0.6, 2.4, 10)
    sure = measures.map("step_bound", y, f, delta_f=0.01, delta_y=0.1)
    change = measures.map("realised_kl", y, f, 0.7, delta_y=0.1)
    assert 0.3 < sure.mean(axis=None) < 0.95 and (change[sure].max(axis=None) < 0)
    overshoots = location.optimality({"omega": 0, "alpha": 2.5, "beta": 1, "h": 1})
    assert overshoots.realised_kl(1.0, 0.0, 0.0, delta_y=0.1) > 0
    assert not overshoots.step_bound(1.0, 0.0, 0.1, 0.1)


def test_an_infinite_mean_is_not_given_in_silence(garch):
    # The Gaussian score is (y^2 - 1) / 2, whose square has the mean (kurtosis - 1) / 4.
    measures = garch.optimality(NEWTON, "student_t", {"mu": 0.0, "nu": 10})
    assert measures.score_moments(1.0, 1.0)[1] == pytest.approx(0.75, rel=1e-6)
    with pytest.warns(RuntimeWarning, match="infinite"):
        garch.optimality(NEWTON, "student_t", {"mu": 0.0, "nu": 4}).score_moments(1.0, 1.0)


def test_missing_rows_and_empty_sets(t_gas):
    measures = against_t3(t_gas)
    found = measures.realised_kl([np.nan, 1.0, 1.0], [1.0, -1.0, 1.0], 1.2, delta_y=0.5)
    assert np.isnan(found).tolist() == [True, True, False]
    # At f = 1e-3 the pull to the mean is 0.05, so that no step is as short as 0.01.
    assert measures.expected_kl(1e-3, 1.2, 0.01, 0.5) == 0
    assert not measures.expected_step_bound(1e-3, 1.2, 0.01, 0.5)
    assert np.isnan(measures.expected_kl(-1.0, 1.2, 0.01))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.realised_kl(1, 1, 1, delta_y=0), "above 0"),
        (lambda m: m.step_bound(1, 1, -0.1), "above 0"),
        (lambda m: m.divergence(1, 1, y=0.5), "Give both"),
        (lambda m: m.expected_step_bound(1, 1, delta_y=0.1), "finite delta_f"),
        (lambda m: m.expected_kl([1, 2], [1, 2, 3]), "do not match"),
        (lambda m: m.score_moments(1, -1), "domain"),
        (lambda m: m.map("local_improvement", delta_y=1), "takes no delta_y"),
        (lambda m: m.local_improvement(pd.Series([1, 2]), pd.Series([1, 2], [1, 0])), "indexed"),
    ],
)
def test_a_bad_request_is_refused(t_gas, call, message):
    with pytest.raises(DataError, match=message):
        call(against_t3(t_gas))
