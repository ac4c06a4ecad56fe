"""Tests, checks, the bootstrap, bands, many fits and comparisons."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gascompile
from gascompile.inference.checks import chi_square_tail
from tests.handwritten import t_gas as by_hand


def test_the_three_tests_agree_on_a_simulated_series(t_gas, fitted):
    result = t_gas.fit(
        t_gas.simulate({**fitted.params, "beta": 0.97, "omega": 0.03}, 20_000, rng=2)["y"]
    )
    null = {"mu": 0.05, "nu": 7.0}
    tests = [result.lr_test(null), result.wald_test(null), result.lm_test(null)]
    assert [test.df for test in tests] == [2, 2, 2]
    assert [test.statistic for test in tests] == pytest.approx([tests[0].statistic] * 3, rel=0.1)
    assert result.wald_test({"mu": 0}).statistic == pytest.approx(result.tvalues["mu"] ** 2)


def test_the_movement_test_has_size_and_power(t_gas, fitted):
    assert fitted.movement_test().pvalue < 1e-10
    noise = np.random.default_rng(0).standard_t(6, (40, 800))
    assert (
        stats.kstest([t_gas.fit(y).movement_test().pvalue for y in noise], "uniform").pvalue > 0.01
    )


def test_diagnostics_against_statsmodels_and_two_filters(fitted, returns):
    from statsmodels.stats.diagnostic import acorr_ljungbox

    table = fitted.diagnostics()
    assert tuple(table.iloc[0]) == pytest.approx(tuple(acorr_ljungbox(fitted.pit, [10]).iloc[0]))
    p, h = fitted.params, fitted.filtered["h"].to_numpy()
    slopes = [
        np.subtract(*(by_hand.filter([y], **p, f1=f * s)[1] for s in (1 + 1e-6, 1 - 1e-6)))
        / (2e-6 * f)
        for y, f in zip(returns[:-1], h, strict=False)
    ]
    assert table.loc["Lyapunov exponent", "statistic"] == pytest.approx(
        np.log(slopes).mean(), rel=1e-6
    )


@pytest.mark.parametrize("degrees", [1, 2, 5, 10, 41])
def test_the_chi_square_tail(degrees):
    for x in (0.01, 3.0, 50.0, 400.0):
        assert chi_square_tail(x, degrees) == pytest.approx(stats.chi2.sf(x, degrees), rel=1e-10)


def test_the_bootstrap_matches_the_standard_errors_on_any_workers(t_gas, fitted):
    result = t_gas.fit(
        t_gas.simulate({**fitted.params, "beta": 0.95, "omega": 0.05}, 4000, rng=1)["y"]
    )
    draws = result.bootstrap(200, rng=0, workers=1)
    pd.testing.assert_frame_equal(draws, result.bootstrap(200, rng=0, workers=2), check_exact=True)
    # The bootstrap takes the model as true, and so do these errors.
    errors = pd.Series(np.sqrt(np.diag(result.cov("opg"))), result.params.index)
    np.testing.assert_allclose(draws[["alpha", "mu"]].std(), errors[["alpha", "mu"]], rtol=0.2)


def test_bands_hold_the_filtered_path(fitted):
    bands, h = fitted.bands(0.9, 100, rng=0), fitted.filtered["h"]
    assert ((bands["h_lower"] < h) & (h < bands["h_upper"])).mean() > 0.99
    assert 0.02 < ((bands["h_upper"] - bands["h_lower"]) / h).median() < 0.3


def test_fit_many_equals_single_fits_and_goes_past_a_bad_column(t_gas, returns):
    frame = pd.DataFrame({i: returns.to_numpy()[i * 300 :][:2000] for i in range(9)})
    frame.iloc[:700, 1] = frame.iloc[1500:, 2] = frame.iloc[100:110, 3] = np.nan
    table = t_gas.fit_many(frame.assign(flat=1.0))
    assert "constant" in table.loc["flat", "error"] and not table.loc["flat", "converged"]
    for i, y in frame.items():
        alone = t_gas.fit(y.loc[y.first_valid_index() :])
        assert table.loc[i, "loglikelihood"] == pytest.approx(alone.loglikelihood, abs=1e-6)


def test_compare_ranks_and_carries_on(returns):
    table = gascompile.compare(returns, ["normal", "poisson", "student_t"])
    assert list(table.index) == ["student_t", "normal", "poisson"]
    assert "support" in table.loc["poisson", "error"]


@pytest.mark.parametrize(
    ("y", "member", "stranger"),
    [
        ([0, 3, 9], "poisson", "skellam"),
        ([-1, 3], "skellam", "normal"),
        ([0.2, 0.7], "beta", "gamma"),
        ([0.2, 7.5], "gamma", "normal"),
        ([-0.01, 0.02], "student_t", "von_mises"),
    ],
)
def test_compare_picks_densities_by_their_support(y, member, stranger):
    from gascompile.api.comparing import suited

    names = suited(y)
    assert member in names and stranger not in names


@pytest.mark.full
@pytest.mark.parametrize("nu", [0.8, 1.0])
def test_on_a_cusp_the_fit_converges_and_its_errors_match_the_spread(nu):
    model = gascompile.compile("ged")
    params = {"omega": 0, "alpha": 0.05, "beta": 0.95, "mu": 0.1, "nu": nu}
    fits = [model.fit(model.simulate(params, 2000, rng=seed)["y"]) for seed in range(60)]
    assert all(fit.converged for fit in fits)
    spread = pd.DataFrame([fit.params for fit in fits]).std()
    ratios = (pd.DataFrame([fit.std_err for fit in fits]) / spread)[["alpha", "mu", "nu"]]
    assert ratios.median().between(0.7, 1.4).all()
    assert ((ratios > 0.4) & (ratios < 2.5)).all(axis=None)
