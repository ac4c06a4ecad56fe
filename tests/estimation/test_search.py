"""The search finds the best optimum, by one standard everywhere, or says that it may not have."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import differential_evolution

import gascompile
from gascompile import DataError


@pytest.fixture(scope="module")
def dow(shared):
    return pd.read_csv(shared / "data" / "dji30ret.csv", index_col=0, parse_dates=True)


@pytest.fixture
def dem2gbp(shared):
    return pd.read_csv(shared / "data" / "dem2gbp.csv")["return"]


def up_to(series, date, window):
    """The window before the date, and the date's own row."""
    return series[:date].iloc[-window - 1 :]


def test_a_refit_leaves_the_optimum_of_the_day_before(dow):
    model, y = gascompile.compile("student_t_scale"), up_to(dow["GE"], "2008-02-13", 300)
    params = model.backtest(y, 250).params.iloc[-1]
    assert model.loglik(y.iloc[-251:-1], params) == pytest.approx(-398.78, abs=0.01)


def test_the_value_at_risk_of_a_refit(dow, t_gas):
    found = t_gas.backtest(up_to(dow["BAC"], "2007-09-20", 560), 500, quantiles=[0.01])
    assert found.forecasts["q0.01"].iloc[-1] == pytest.approx(-3.04, abs=0.01)


def test_an_outlier_does_not_hide_the_best_optimum(garch, dem2gbp):
    dem2gbp[800] = 50 * dem2gbp.std()
    result = garch.fit(dem2gbp)
    assert result.converged and result.loglikelihood > -1764.53
    assert any("rival optimum" in note for note in result.notes)


@pytest.mark.parametrize(("name", "start", "best"), [("DIS", 2000, -848.5), ("MRK", 2675, -992.81)])
def test_the_first_optimum_is_not_the_best(garch, dow, name, start, best):
    result = garch.fit(dow[name].iloc[start : start + 500])
    assert result.converged and result.loglikelihood == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize(("beta", "best"), [(1.02, -1118.03), (1.001, -1111.90)])
def test_an_explosive_beta_starts_from_the_sample(garch, dem2gbp, beta, best):
    assert garch.fit(dem2gbp, {"beta": beta}).loglikelihood == pytest.approx(best, abs=0.01)


@pytest.mark.full
def test_a_start_is_found_for_the_double_poisson(shared):
    counts = pd.read_csv(shared / "data" / "campylobacter.csv")["count"]
    result = gascompile.compile("double_poisson").fit(counts)
    assert result.converged and result.loglikelihood == pytest.approx(-412.09, abs=0.01)


@pytest.mark.full
def test_identical_columns_are_named(returns):
    twins = pd.DataFrame({"one": returns[:400], "other": returns[:400]})
    with pytest.raises(DataError, match="one and other are identical"):
        gascompile.compile("bivariate_normal").fit(twins)


@pytest.mark.full
def test_a_dozen_lags_fit_no_worse_than_one(returns, fitted):
    result = gascompile.compile("student_t", lags=(12, 12)).fit(returns)
    assert result.converged and result.loglikelihood > fitted.loglikelihood


@pytest.mark.parametrize("options", [{}, {"starts": 5}, {"invertible": True}], ids=str)
def test_one_standard_for_a_fit_many_fits_and_a_backtest(t_gas, returns, options):
    """Short calm windows have several optima."""
    y, window, every = returns.to_numpy()[1200:2000], 150, 50
    windows = [y[t - window : t] for t in range(window, len(y), every)]
    alone = [t_gas.fit(part, **options).loglikelihood for part in windows]
    many = t_gas.fit_many(np.transpose(windows), **options)["loglikelihood"]
    refits = t_gas.backtest(y, window, every, **options).params.to_numpy()[::every]
    np.testing.assert_allclose(many, alone, atol=1e-3)
    np.testing.assert_allclose(list(map(t_gas.loglik, windows, refits)), alone, atol=1e-3)


def test_the_bootstrap_keeps_that_standard(t_gas, returns, monkeypatch):
    from gascompile.inference import uncertainty

    samples, fit_samples = [], uncertainty.fit_samples

    def recording(setup, drawn, *args, **options):
        samples.extend(drawn)
        return fit_samples(setup, drawn, *args, **options)

    monkeypatch.setattr(uncertainty, "fit_samples", recording)
    result = t_gas.fit(returns[1200:1450])
    draws = result.bootstrap(12, rng=0, workers=1)[list(t_gas.parameters)]
    assert len(samples) == len(draws) == 12
    for sample, params in zip(samples, draws.to_numpy(), strict=True):
        fresh = t_gas.fit(sample.y[:, 0]).loglikelihood
        assert t_gas.loglik(sample.y[:, 0], params) == pytest.approx(fresh, abs=1e-3)


def test_a_poor_guess_does_not_cost_the_optimum(t_gas, returns, fitted):
    result = t_gas.fit(returns, guess={"beta": 0.1, "alpha": 0.01, "nu": 80})
    assert result.loglikelihood == pytest.approx(fitted.loglikelihood, abs=1e-6)


def test_a_rival_optimum_is_noted_and_is_real(garch, returns, fitted):
    assert not any("rival" in note for note in fitted.notes)
    results = (garch.fit(returns[t : t + 250]) for t in range(1200, 2000, 25))
    result = next(r for r in results if any("rival optimum" in note for note in r.notes))
    y, rival = result._fit.sample.y[:, 0], result._fit.source.optimum.rivals.params[0]
    assert 0 < result.loglikelihood - garch.loglik(y, rival) < 2
    assert np.abs(rival - result.params).max() > 0.01
    assert abs(garch.gradient(y, rival)[garch.parameters.index("mu")]) < 1e-2


def test_more_starts_never_fit_worse_and_are_repeatable(garch, returns):
    y = returns[1300:1500]
    wider = garch.fit(y, starts=20)
    assert wider.loglikelihood >= garch.fit(y).loglikelihood
    assert wider.params.equals(garch.fit(y, starts=20).params)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"starts": -1}, "starts"), ({"starts": 2.5}, "starts"), ({"invertible": "no"}, "True or")],
)
def test_bad_options(garch, returns, options, message):
    with pytest.raises(DataError, match=message):
        garch.fit(returns, **options)


def exponent(model, y, params, first):
    """How much of a change to the first state is left at the last row, by the public filter."""
    paths = [model.filter(y, params, initial=first + d)["f"].to_numpy() for d in (0, 1e-7)]
    return np.log(abs(paths[1][-1] - paths[0][-1]) / 1e-7 + 1e-300)


def test_an_invertible_fit_forgets_its_start(returns):
    model, bound = gascompile.compile("student_t_scale"), 0
    for start in range(1000, 2000, 50):
        y = returns[start : start + 200]
        free, kept = model.fit(y), model.fit(y, invertible=True)
        assert exponent(model, y, kept.params, kept.initial["f"]) < np.log(0.0115)
        if exponent(model, y, free.params, free.initial["f"]) < np.log(0.008):
            assert kept.loglikelihood > free.loglikelihood - 1e-5
        else:
            bound += 1
            assert not kept.params.equals(free.params)
    assert bound >= 2


def test_a_saved_result_keeps_its_search_options(garch, returns, tmp_path):
    garch.fit(returns[:500], starts=3, invertible=True).save(tmp_path / "fit.json")
    plan = gascompile.load(tmp_path / "fit.json")._fit.setup.plan
    assert (plan.starts, plan.invertible) == (3, True)


def test_standard_errors_wait_until_they_are_asked_for(t_gas, returns):
    result = t_gas.fit(returns)
    assert result.params.notna().all() and "precision" not in vars(result._fit)
    assert result.std_err.notna().all() and "precision" in vars(result._fit)


@pytest.mark.full
@pytest.mark.parametrize("seed", range(3))
def test_a_jagged_likelihood_comes_close_to_differential_evolution(seed):
    """The truth is no yardstick: it sits on a needle, where every sign is the simulated one."""
    model, truth = gascompile.compile("laplace", links={"mu": "f"}), [0.05, 0.2, 0.95, 1]
    y = model.simulate(truth, 1000, rng=seed)["y"].to_numpy()
    result = model.fit(y)
    box = [(-0.2, 0.4), (0.01, 0.6), (0.7, 0.999), (0.7, 1.3)]
    peer = differential_evolution(
        lambda p: -model.loglik(y, p), box, seed=0, tol=1e-5, polish=False
    )
    assert result.loglikelihood > -peer.fun - 0.5
    assert result.converged or any("jagged" in note for note in result.notes)
