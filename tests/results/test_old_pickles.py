"""Pickles that release 0.1.0 (commit 0963638) made, each with the figures that it gave then."""

import pickle
from pathlib import Path

import pandas as pd
import pytest


def opened(name):
    return pickle.loads(Path(__file__).with_name(f"released_{name}.pickle").read_bytes())


def test_a_model_and_its_results_open_and_go_on_working():
    model, never_used, used, figures = opened("fits")
    assert len(model.simulate(used.params, 5, rng=0)) == 5
    for result in (never_used, used, pickle.loads(pickle.dumps(used))):
        assert result.params.tolist() == figures["params"] and result.notes == figures["notes"]
        assert result.std_err.tolist() == pytest.approx(figures["std_err"], rel=1e-5)
        assert result.forecast()["variance"].tolist() == pytest.approx(figures["variance"])


@pytest.mark.skipif(int(pd.__version__.split(".")[0]) < 3, reason="it holds tables of pandas 3")
def test_a_backtest_opens_and_goes_on_working():
    backtest, losses = opened("backtest")
    assert backtest.tests["quantile_loss"].tolist() == pytest.approx(losses)
    assert "20 forecasts" in repr(pickle.loads(pickle.dumps(backtest)))
