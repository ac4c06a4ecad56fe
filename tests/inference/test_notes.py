"""Notes travel with every figure, and a moment that does not exist is not given in silence."""

import numpy as np
import pandas as pd
import pytest
from sympy import Abs, exp, sqrt

import gascompile


@pytest.fixture(scope="module")
def levels(returns):
    return 1000 * np.exp(returns[:600].cumsum() / 100)


def test_figures_from_a_fit_to_levels_say_so(garch, levels, tmp_path):
    result = garch.fit(levels)
    result.save(tmp_path / "fit.json")
    calls = (
        lambda: result.forecast(1, 0.01),
        lambda: gascompile.load(tmp_path / "fit.json").forecast(1, 0.01),
        lambda: result.bands(draws=20, rng=0),
        lambda: result.bootstrap(2, rng=0),
    )
    for call in calls:
        with pytest.warns(RuntimeWarning, match="looks like levels"):
            assert any("levels" in note for note in call().attrs["notes"])
    assert "levels" in repr(result.movement_test())
    assert "levels" in repr(garch.backtest(levels, 500, 50))
    assert "levels" in gascompile.compare(levels, ["normal"])["notes"].iloc[0]


def test_fit_many_has_the_notes_of_single_fits(t_gas, returns, levels):
    rng, y = np.random.default_rng(2), returns[2000:2600].to_numpy()
    columns = {
        "returns": y,
        "levels": levels.to_numpy(),
        "noise": rng.standard_normal(600),
        "zeros": np.where(rng.random(600) < 0.2, 0, y),
    }
    notes = t_gas.fit_many(pd.DataFrame(columns))["notes"]
    assert "levels" in notes["levels"] and "exactly 0" in notes["zeros"]
    assert "no clear evidence" in notes["noise"] and "levels" not in notes["returns"]
    long = pd.DataFrame({"returns": returns, "zeros": returns.mask(returns.abs() < 0.2, 0.0)})
    assert list(t_gas.fit_many(long)["notes"].str[:20]) == ["", "23% of the values of"]
    assert notes["returns"] == " ".join(t_gas.fit(y).forecast().attrs["notes"])


def test_what_the_reader_noted_reaches_the_results(garch, returns):
    y = returns[:400].copy()
    y.attrs["notes"] = ("Only the first table was read.",)
    assert y.attrs["notes"][0] in garch.fit(y).notes
    assert y.attrs["notes"][0] in garch.backtest(y, 390).notes
    assert y.attrs["notes"][0] in garch.fit_many(y.to_frame())["notes"].iloc[0]


def test_a_backtest_counts_its_missing_forecasts(t_gas, returns):
    y = returns[:700].mask((np.arange(700) >= 200) & (np.arange(700) < 420))
    found = t_gas.backtest(y, 200, refit_every=10)
    assert found.notes[0].startswith(
        f"{found.forecasts['q0.05'].isna().sum()} forecasts are missing"
    )


def test_counts_too_large_for_their_probabilities_get_a_note():
    y = np.random.default_rng(0).poisson(1e11, 30)
    result = gascompile.compile("poisson").fit(y, {"omega": np.log(1e11), "alpha": 0, "beta": 0})
    assert "a few digits" in repr(result.movement_test())


def divergence(result, horizon):
    notes = result.forecast(horizon, paths=200, rng=0).attrs["notes"]
    return "".join(note for note in notes if "is infinite" in note)


@pytest.mark.filterwarnings("ignore:From step")
@pytest.mark.parametrize("alpha", [0.1, 0.49, 0.51, 0.55, 1.1])
def test_a_normal_with_a_log_link_loses_its_moments_where_theory_says(returns, alpha):
    """E exp(a z^2) is finite for a < 1/2. The variance has a = alpha, the mean a = alpha / 2."""
    params = {"omega": 0, "alpha": alpha, "beta": 0.5, "mu": 0}
    result = gascompile.compile("normal", links={"h": "exp(f)"}).fit(returns[-50:] / 3, params)
    assert divergence(result, 1) == ""
    note = divergence(result, 2)
    assert note.startswith("From step 2") == (alpha > 0.5)
    assert ("the mean" in note) == (alpha > 1)


def test_egarch_with_t_errors_has_no_variance(t_gas, returns):
    y, h, mu, f = (
        gascompile.observed("y"),
        gascompile.parameter("h", low=0),
        gascompile.parameter("mu"),
        gascompile.state("f"),
    )
    model = gascompile.compile("student_t", links={h: exp(f)}, driver=Abs(y - mu) / sqrt(h))
    with pytest.warns(RuntimeWarning, match="From step 2 on the variance is infinite"):
        model.fit(returns[:1000]).forecast(5, rng=0)


def test_models_whose_moments_exist_get_no_such_note(t_gas, t_garch, garch, returns):
    poisson = gascompile.compile("poisson")
    counts = poisson.simulate({"omega": 0.2, "alpha": 0.2, "beta": 0.9}, 500, rng=0)["y"]
    fits = [model.fit(returns) for model in (t_gas, t_garch, garch)]
    fits += [t_garch.fit(returns, {"nu": 2.5}), poisson.fit(counts)]
    assert [divergence(result, 10) for result in fits] == [""] * 5


def test_a_warning_names_the_line_that_made_the_call(garch, returns):
    with pytest.warns(RuntimeWarning, match="time order") as caught:
        garch.filter(returns[:50][::-1], {"omega": 0.1, "alpha": 0.1, "beta": 0.9, "mu": 0})
    assert [warning.filename for warning in caught] == [__file__]
