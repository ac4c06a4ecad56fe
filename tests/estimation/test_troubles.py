"""What goes wrong for people who fit these models, and what must happen instead."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gascompile
from gascompile import DataError


def noted(result, *words):
    return any(all(word in note for word in words) for note in result.notes)


@pytest.mark.parametrize("scale", [1e-8, 1e-4, 1e-2, 1e4, 1e8])
def test_the_fit_is_the_same_in_any_units(t_gas, fitted, returns, scale):
    result, free = t_gas.fit(returns * scale), ["alpha", "beta", "nu"]
    assert result.converged
    np.testing.assert_allclose(result.params[free], fitted.params[free], rtol=2e-5)
    np.testing.assert_allclose(result.std_err[free], fitted.std_err[free], rtol=1e-3)
    shift = -len(returns) * np.log(scale)
    assert result.loglikelihood == pytest.approx(fitted.loglikelihood + shift, abs=1e-6)


def test_a_far_start_reaches_the_same_optimum(t_gas, fitted, returns):
    result = t_gas.fit(
        returns, guess={"omega": 50, "alpha": 1e-6, "beta": 0.01, "mu": 9, "nu": 900}
    )
    assert result.converged
    assert result.loglikelihood == pytest.approx(fitted.loglikelihood, abs=1e-6)
    assert np.abs(t_gas.gradient(returns, result.params) * result.std_err).max() < 1e-3


@pytest.mark.parametrize("seed", range(12))
def test_normal_noise_gets_no_invented_errors(t_gas, garch, seed):
    y = np.random.default_rng(seed).standard_normal(2000)
    result = t_gas.fit(y)
    assert result.converged and np.isfinite(result.params).all()
    assert noted(result, "beta", "means little") and np.isnan(result.std_err["beta"])
    if result.params["nu"] > 100:
        assert noted(result, "nu", "cap") and np.isnan(result.std_err["nu"])
    assert result.loglikelihood > garch.fit(y).loglikelihood - 0.01
    assert result.std_err["mu"] == pytest.approx(2000**-0.5, rel=0.1)


def test_a_larger_model_never_fits_worse(fitted, returns):
    noise = pd.DataFrame({"v": np.random.default_rng(0).random(len(returns))}, returns.index)
    larger = gascompile.compile("student_t", lags=(2, 1), regressors=["v"])
    without = larger.fit(returns, {"gamma_v": 0}, x=noise)
    assert (
        larger.fit(returns, x=noise).loglikelihood >= without.loglikelihood >= fitted.loglikelihood
    )


@pytest.mark.parametrize("changes", [{}, {"links": {"h": "exp(f)"}}], ids=["identity", "log"])
def test_one_return_of_fifty_standard_deviations(t_gas, returns, changes):
    y = returns.copy()
    y.iloc[2000] = 50 * returns.std()
    assert gascompile.compile("normal", **changes).fit(y).converged
    assert t_gas.fit(y).converged


@pytest.mark.parametrize("name", ["student_t", pytest.param("ged", marks=pytest.mark.full)])
def test_a_third_of_the_returns_exactly_zero(returns, name):
    y, model = (
        returns.mask(np.random.default_rng(0).random(len(returns)) < 1 / 3, 0.0),
        gascompile.compile(name),
    )
    result = model.fit(y)
    assert np.isfinite(result.loglikelihood) and noted(result, "unbounded")
    at_zero = {
        "omega": 0.02,
        "alpha": 0.02,
        "beta": 0.95,
        "mu": 0.0,
        "nu": 0.8 if name == "ged" else 5,
    }
    assert np.isfinite(model.gradient(y, at_zero)).all()


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        ([1.5] * 200, "constant"),
        ([1, -2, 3, 0.5, 2], "only 5 obs"),
        ([], "no observations"),
        (["a"] * 50, "numbers"),
    ],
)
def test_data_that_cannot_be_fitted(t_gas, y, cause):
    with pytest.raises(DataError, match=cause):
        t_gas.fit(y)


def test_prices_where_returns_were_meant(t_gas, fitted, returns):
    assert noted(t_gas.fit(1000 * np.exp(returns.cumsum() / 100)), "levels", "--prices")
    assert not noted(fitted, "levels")


@pytest.mark.parametrize(
    ("name", "value", "support"),
    [
        ("poisson", -1, r"\[0, inf\)"),
        ("poisson", 2.5, "whole"),
        ("beta", 0, r"\(0, 1\)"),
        ("normal", np.inf, "inf"),
    ],
)
def test_a_value_outside_the_support_is_named(name, value, support):
    y = pd.Series(0.5 if name == "beta" else 1.0, pd.date_range("2020-01-01", periods=40))
    y.iloc[3] = value
    with pytest.raises(DataError, match=f"{value} in row 2020-01-04.*{support}"):
        gascompile.compile(name).fit(y)


def test_a_missing_value_is_skipped(t_gas, fitted, returns):
    y, p = returns.mask(np.arange(len(returns)) == 10), fitted.params
    path = t_gas.filter(y, p)
    assert path["f"].iloc[11] == pytest.approx(p["omega"] + p["beta"] * path["f"].iloc[10])
    assert path["loglik"].sum() == pytest.approx(t_gas.loglik(y, p))
    assert t_gas.fit(y).nobs == len(returns) - 1


def test_faulty_regressors_are_named(t_gas, returns):
    model = gascompile.compile("normal", regressors=["vix", "oil"])
    good = pd.DataFrame(
        np.random.default_rng(0).random((len(returns), 2)), returns.index, ["vix", "oil"]
    )
    faults = {
        "oil is nan in row 1999-01-08": good.assign(
            oil=good["oil"].mask(good.index == "1999-01-08")
        ),
        "oil is constant": good.assign(oil=2.0),
        "oil duplicates": good.assign(oil=3 * good["vix"] + 1),
        "vix, oil.*not indexed like y": good.reset_index(drop=True),
        "no column oil": good[["vix"]],
        "needs x": None,
    }
    for message, x in faults.items():
        with pytest.raises(DataError, match=message):
            model.fit(returns, x=x)
    with pytest.raises(DataError, match="no covariates"):
        t_gas.fit(returns, x=good)


def test_fixed_values_give_an_exponentially_weighted_filter(garch, returns):
    result = garch.fit(returns, fixed={"beta": 1, "omega": 0})
    alpha, mu = result.params[["alpha", "mu"]]
    squares = pd.Series([returns[:100].var(ddof=0), *(returns - mu) ** 2])
    np.testing.assert_allclose(
        result.filtered["h"], squares.ewm(alpha=alpha, adjust=False).mean()[:-1], rtol=1e-6
    )
    assert result.converged and result.std_err[["beta", "omega"]].isna().all()
    assert result.aic == 4 - 2 * result.loglikelihood


def test_a_tie_and_an_estimated_first_state(garch, returns):
    tied = garch.fit(returns, fixed={"mu": "alpha"})
    assert tied.params["mu"] == tied.params["alpha"] and tied.std_err["mu"] == tied.std_err["alpha"]
    free = garch.fit(returns, initial="estimate")
    assert free.loglikelihood > garch.fit(returns).loglikelihood
    assert free.filtered["f"].iloc[0] == free.params["initial_f"]
    assert garch.loglik(returns, free.params) == pytest.approx(free.loglikelihood)


def test_misspelt_names_list_the_valid_ones(t_gas, returns):
    with pytest.raises(DataError, match="omega, alpha, beta, mu, nu"):
        t_gas.fit(returns, fixed={"df": 5})
    with pytest.raises(DataError, match="unconditional, sample, estimate"):
        t_gas.fit(returns, initial="samples")
    with pytest.raises(DataError, match="nu is 1"):
        t_gas.fit(returns, fixed={"nu": 1})


def test_a_filter_that_leaves_its_domain_says_where(garch, returns):
    params = {"omega": 0.01, "alpha": 0.9, "beta": 0.1, "mu": 0.0}
    assert garch.loglik(returns, params) == -np.inf
    with pytest.raises(DataError, match=r"at row 1999-.*h > 0"):
        garch.filter(returns, params)


def test_a_filter_that_does_not_forget_is_noted(garch, returns):
    assert noted(garch.fit(returns[:300], fixed={"omega": 0, "alpha": 1e-4, "beta": 1}), "forget")


def test_the_catalogue_says_what_its_scales_mean():
    from gascompile.language.catalogue import locate
    from gascompile.language.declaration import with_role
    from gascompile.language.loading import load_declaration

    for name in gascompile.catalogue():
        text = locate(name).read_text()
        about = text.split('"""')[1] + " ".join(line for line in text.splitlines() if "#" in line)
        for symbol in with_role(load_declaration(locate(name), text.encode()), "parameter"):
            assert symbol.name in about or name in ("student_t", "normal"), (name, symbol)


def test_dates_that_run_backwards_are_not_taken_in_silence(t_gas, returns, fitted):
    assert "not in time order" in t_gas.fit(returns[::-1]).notes[0]
    assert not any("time order" in note for note in fitted.notes)
    with pytest.raises(gascompile.DataError, match="sort_index"):
        t_gas.backtest(returns[::-1], 1000)


def test_an_unstable_filter_still_has_a_summary(garch, returns):
    """A chaotic filter can pass in the search's kernel and fail in the filter's."""
    result = garch.fit(returns)
    unstable = np.array([0.01, 0.9, 0.1, 0.0])
    result._fit = replace(result._fit, estimates=unstable, converged=False)
    assert noted(result, "did not converge") and noted(result, "unstable")
    assert "unstable" in str(result.summary())
