"""Each example in scalars, fitted to real data, beats its model with still states."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gascompile
from gascompile.estimation.problems import Evaluation, problems_of
from gascompile.estimation.static import chosen_rows, fit_static
from tests.checks import assert_exact_gradient, has_arrays

FOLDER = Path(__file__).resolve().parents[2] / "examples" / "models"
STOCKS = ["CVX", "XOM", "GE", "IBM", "KO"]
# (file, columns of y, covariates by the model's names)
DATA = {
    "acd": ("bookshop", "duration_adj", {}),
    "ar1_moving_variance": ("cpichg", "inflation", {}),
    "beta_skew_t_egarch": ("nasdaq", "return", {}),
    "counts_with_exposure": ("seatbelts", "drivers_killed", {"exposure": "kms", "x": "law"}),
    "dynamic_correlation": ("dji30ret", STOCKS[:2], {}),
    "egarch": ("sp500", "return", {}),
    "five_dimensional_t": ("dji30ret", STOCKS, {}),
    "gjr": ("nasdaq", "return", {}),
    "leverage": ("sp500", "return", {}),
    "location_scale": ("cpichg", "inflation", {}),
    "markov_switching": ("sp500", "return", {}),
    "mem": ("sp500_rv", "rv", {}),
    "moving_regression": ("dji30ret", "CVX", {"x": "XOM"}),
    "poisson_autoregression": ("campylobacter", "count", {}),
    "realized_variance": ("sp500_rv", ["return", "rv"], {}),
    "robust_local_level": ("nile", "volume", {}),
    "trend_seasonal": ("seatbelts", "drivers", {}),
    "trivariate_normal": ("dji30ret", STOCKS[:3], {}),
    "two_component_egarch": ("sp500", "return", {}),
    "volatility_in_mean": ("sp500", "return", {}),
}
WITH_A_LOSS = ("caviar", "moving_expectile", "moving_quantile", "var_es")  # tests/losses fits these


def test_every_example_has_data():
    in_scalars = {path.stem for path in FOLDER.glob("*.py") if not has_arrays(path)}
    assert in_scalars == {*DATA, *WITH_A_LOSS}


@pytest.mark.full
@pytest.mark.parametrize("name", DATA)
def test_on_real_data(shared, name):
    file, columns, covariates = DATA[name]
    frame = pd.read_csv(shared / "data" / f"{file}.csv")
    if name == "realized_variance":
        frame = frame.merge(pd.read_csv(shared / "data" / "sp500.csv"))
    x = frame[list(covariates.values())].set_axis(list(covariates), axis=1) if covariates else None
    model, y = gascompile.compile(FOLDER / f"{name}.py"), frame[columns]
    result = model.fit(y, x=x)
    assert result.converged, result.notes
    rows = chosen_rows(problems_of(model._kernels, [result._fit.sample]), len(y), spread=False)
    assert (
        result.loglikelihood
        > Evaluation(rows, fit_static(rows, {}, 1e-6).params).run().values[0] + 5
    )
    assert result.filtered["loglik"].sum() == pytest.approx(result.loglikelihood)
    assert np.isfinite(result.forecast(3, 0.05, 200, None if x is None else x[-3:], 0)).all(
        axis=None
    )
    # Differences cannot resolve a slope at a bound, be it a gain of 1e-15 or a nu of 1e6.
    size = result.params.abs()
    inside = (result.params * 0.97).mask(size < 1e-9, 0.001).mask(size > 1e5, 30.0)
    assert_exact_gradient(model, y[:80], inside.to_dict(), x=None if x is None else x[:80])
