"""Bands cover, and tests reject, as often as they say. Each simulation is seeded."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gascompile
from gascompile import DataError
from gascompile.forecasting import coverage
from gascompile.inference.langevin import Surface, langevin_draws

EXAMPLES = Path(__file__).parents[2] / "examples" / "models"
STRONG = {"omega": 0.05, "alpha": 0.12, "beta": 0.95, "mu": 0.0, "nu": 7.0}


def is_share(count, trials, share):
    return stats.binomtest(int(count), trials, share).pvalue > 0.005


@pytest.mark.parametrize(
    ("alpha", "rows", "series"),
    [
        (0.02, 1000, 40),
        (0.12, 3000, 60),
        pytest.param(0.0, 1000, 60, marks=pytest.mark.full),
    ],
    ids=["weak", "strong", "none"],
)
def test_bands_cover_the_true_path(t_gas, alpha, rows, series):
    covered = []
    for seed in range(series):
        truth = t_gas.simulate(STRONG | {"alpha": alpha}, rows, rng=seed)
        bands = t_gas.fit(truth["y"]).bands(0.95, 120, rng=seed)
        assert (bands["h_upper"] > 1.05 * bands["h_lower"]).all()
        covered.append(truth["h"].between(bands["h_lower"], bands["h_upper"]).mean())
    assert 0.9 <= np.mean(covered) <= 0.99


def test_draws_from_the_likelihood_agree_with_quadrature(garch):
    y = np.random.default_rng(0).normal(0, 3, 15)
    fit = garch.fit(y, {"alpha": 0, "beta": 0, "mu": 0})._fit
    draws = langevin_draws(Surface(fit), 1.0, fit.estimates[None], 8000, np.random.default_rng(0))
    h = np.linspace(0.05, 200, 20_000)[:, None]
    prior = np.sqrt((((y**2 / h - 1) / (2 * h)) ** 2).sum(axis=1) + fit.estimates[0] ** -2)
    mass = np.cumsum(prior * stats.norm.pdf(y, 0, np.sqrt(h)).prod(axis=1))
    levels = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
    expected = np.interp(levels * mass[-1], mass, h[:, 0])
    np.testing.assert_allclose(np.quantile(draws[:, 0], levels), expected, rtol=0.06)


def test_improvements_are_uncertain_where_nothing_moves(t_gas):
    noise = np.random.default_rng(1).standard_t(7, 800)
    assert t_gas.fit(noise).improvements(100, rng=0)["cpli"].between(0.05, 0.95).mean() > 0.5


def test_bands_with_an_integrated_filter(garch, returns):
    result = garch.fit(returns[:1500], fixed={"omega": 0, "beta": 1})
    bands, h = result.bands(draws=100, rng=0)[20:], result.filtered["h"][20:]
    assert h.between(bands["h_lower"], bands["h_upper"]).mean() > 0.95


def test_the_size_of_the_three_classical_tests(t_gas):
    found = []
    for seed in range(300):
        result = t_gas.fit(t_gas.simulate(STRONG, 1500, rng=seed)["y"])
        null = {"mu": 0, "alpha": STRONG["alpha"]}
        tests = result.lr_test(null), result.wald_test(null), result.lm_test(null)
        assert not any(test.notes for test in tests)
        found.append([test.pvalue for test in tests])
    for count in (np.array(found) < 0.05).sum(axis=0):
        assert is_share(count, 300, 0.05)


@pytest.mark.parametrize(
    ("name", "draw"),
    [
        ("student_t", lambda rng: rng.standard_t(7, 500)),
        ("normal", lambda rng: rng.standard_t(6, 500)),
        ("poisson", lambda rng: rng.poisson(0.3, 200)),
    ],
)
def test_the_size_of_the_movement_test(name, draw):
    model, rng = gascompile.compile(name), np.random.default_rng(0)
    fits = (model.fit(draw(rng), {"alpha": 0, "beta": 0}) for _ in range(400))
    assert is_share(sum(fit.movement_test().pvalue < 0.05 for fit in fits), 400, 0.05)


def test_a_moving_variance_is_not_taken_for_a_moving_mean(garch):
    model, rng = gascompile.compile("normal", links={"mu": "f"}), np.random.default_rng(0)
    params = {"omega": 0.02, "alpha": 0.15, "beta": 0.98, "mu": 0}
    series = (garch.simulate(params, 1500, rng=rng)["y"] for _ in range(300))
    fits = (model.fit(y, {"alpha": 0, "beta": 0}) for y in series)
    assert is_share(sum(fit.movement_test().pvalue < 0.05 for fit in fits), 300, 0.05)


def test_the_size_of_the_ljung_box_tests(t_gas):
    fits = (t_gas.fit(t_gas.simulate(STRONG, 1000, rng=seed)["y"]) for seed in range(200))
    pit, score = np.sum([fit.diagnostics()["pvalue"][:2] < 0.05 for fit in fits], axis=0)
    # The fit takes some autocorrelation out of the scores, so their test errs on the safe side.
    assert is_share(pit, 200, 0.05) and score <= 0.05 * 200


def test_the_size_of_the_backtest_tests():
    rng, found = np.random.default_rng(0), []
    for _ in range(600):
        hits, quantile = rng.random(4000) < 0.05, rng.normal(-2, 0.3, 4000)
        shocks = rng.standard_t(6, 4001)
        tests = (
            coverage.kupiec(hits, 0.05),
            coverage.independence(hits),
            coverage.christoffersen(hits, 0.05),
            coverage.dynamic_quantile(hits, quantile, 0.05),
            coverage.diebold_mariano(shocks[1:] + 0.3 * shocks[:-1]),
        )
        found.append([test.pvalue for test in tests])
    for count in (np.array(found) < 0.05).sum(axis=0):
        assert is_share(count, 600, 0.05)


def test_a_test_that_leaves_beta_unidentified_points_to_the_movement_test():
    poisson, y = gascompile.compile("poisson"), np.random.default_rng(0).poisson(4, 500)
    result, still = poisson.fit(y), poisson.fit(y, {"alpha": 0, "beta": 0})
    calls = (
        lambda: result.lr_test({"alpha": 0}),
        lambda: result.lr_test(still),
        lambda: result.wald_test({"alpha": 0}),
        still.lm_test,
        lambda: poisson.fit(y, initial=3.0).lr_test({"alpha": 0}),
    )
    for call in calls:
        with pytest.warns(RuntimeWarning, match="determine beta.*movement_test"):
            assert "movement_test" in repr(call())
    with warnings.catch_warnings(action="error"):
        poisson.fit(y, {"beta": 0.5}).lr_test({"alpha": 0})


def test_the_same_holds_for_a_custom_update(returns):
    result = gascompile.compile(EXAMPLES / "egarch.py").fit(returns[:1000])
    with pytest.warns(RuntimeWarning, match="omega, beta.*movement_test"):
        result.lr_test({"alpha": 0, "gamma": 0})
    assert result.lr_test({"gamma": 0}).notes == ()


def test_tests_after_append_use_the_fitted_rows(t_gas, returns):
    first = t_gas.fit(returns[:"2012"])
    longer = first.append(returns["2013":])
    calls = (
        lambda r: r.lr_test({"mu": 0}),
        lambda r: r.lr_test(t_gas.fit(returns[:"2012"], {"mu": 0})),
        lambda r: r.lm_test({"mu": 0}),
        lambda r: r.wald_test({"mu": 0}),
        lambda r: r.movement_test(),
    )
    for call in calls:
        assert call(longer).statistic == pytest.approx(call(first).statistic, rel=1e-9)
    assert longer.lr_test({"mu": 0}).statistic == pytest.approx(11.29, abs=0.005)


def test_a_unit_root_can_be_tested(fitted, t_gas, returns):
    distance = (fitted.params["beta"] - 1) / fitted.std_err["beta"]
    assert fitted.wald_test({"beta": 1}).statistic == pytest.approx(distance**2)
    free, held = (t_gas.fit(returns, f, initial=fitted.initial) for f in (None, {"beta": 1}))
    expected = 2 * (free.loglikelihood - held.loglikelihood)
    assert fitted.lr_test({"beta": 1}).statistic == pytest.approx(expected, abs=1e-6)
    assert fitted.lm_test({"beta": 1}).statistic == pytest.approx(expected, rel=0.5)


def test_a_probability_is_not_compared_with_a_density_in_silence(garch):
    y = np.random.default_rng(0).poisson(4, 400)
    counts, normal = (m.backtest(y, 300, 100) for m in (gascompile.compile("poisson"), garch))
    with pytest.warns(RuntimeWarning, match="not comparable"):
        counts.diebold_mariano(normal)
    with warnings.catch_warnings(action="error"):
        counts.diebold_mariano(normal, loss="q0.05")


def test_only_a_shape_at_its_cap_is_said_to_have_run_there(t_gas):
    inside, capped = (t_gas.fit(np.random.default_rng(s).standard_normal(2000)) for s in (1, 2))
    y = np.random.default_rng(1).standard_normal(2000)
    assert inside.loglikelihood > t_gas.fit(y, {"nu": 1e4}).loglikelihood + 0.05
    assert "weak maximum" in inside.notes[0] and "ran to its cap" in capped.notes[0]


def test_the_bootstrap_takes_an_old_generator_and_refuses_what_cannot_fit(fitted):
    one, other = (fitted.bootstrap(3, rng=np.random.RandomState(0)) for _ in range(2))
    pd.testing.assert_frame_equal(one, other)
    assert one["alpha"].nunique() == 3
    for call in (fitted.bootstrap, fitted.improvements, lambda n: fitted.bands(draws=n)):
        with pytest.raises(DataError, match="GB of memory"):
            call(10**12)


def test_quantiles_cdfs_and_scores_of_arrays(t_gas):
    p, law = np.array([0.01, 0.3, 0.99]), stats.t(7, scale=np.sqrt(2 * 5 / 7))
    for given in (p, list(p), pd.Series(p)):
        np.testing.assert_allclose(t_gas.quantile(given, 2.0, STRONG), law.ppf(p))
    np.testing.assert_allclose(t_gas.cdf(law.ppf(p), 2.0, STRONG), p)
    assert t_gas.score(p, 2.0, STRONG)[2] == t_gas.score(0.99, 2.0, STRONG)
    assert isinstance(t_gas.quantile(0.3, 2.0, STRONG), float)
    with pytest.raises(DataError, match="between 0 and 1"):
        t_gas.quantile([0.5, 1.5], 2.0, STRONG)
