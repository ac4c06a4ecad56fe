"""Notes come with every figure that a command gives."""

import json

import numpy as np
import pandas as pd
import pytest

LEVELS = "looks like levels"


@pytest.fixture
def levels(cli, returns):
    (100 * np.exp(returns[:400].cumsum() / 100)).rename("Close").to_csv("levels.csv")
    return "levels.csv"


def test_a_forecast_has_the_notes_of_its_saved_fit(cli, levels):
    saved = json.loads(cli("fit", "normal", levels, "--save", "fit.json", "--json").stdout)["notes"]
    assert any(LEVELS in note for note in saved) and len(saved) > 1
    done = cli("forecast", "fit.json", "--horizon", 2, "--out", "f.csv")
    assert [done.stderr.count(note) for note in saved] == [1] * len(saved)
    assert len(done.stdout.splitlines()) == 3
    assert (pd.read_csv("f.csv", index_col=0).dtypes == "float64").all()
    records = json.loads(cli("forecast", "fit.json", "--horizon", 2, "--json").stdout)
    assert [set(record["notes"]) >= set(saved) for record in records] == [True, True]


def test_a_backtest_has_notes(cli, levels):
    backtest = "backtest", "normal", levels, "--window", 390
    assert LEVELS in cli(*backtest, "--out", "b.csv").stdout
    assert LEVELS in " ".join(json.loads(cli(*backtest, "--json").stdout)["notes"])


def test_a_comparison_has_notes_and_its_own_warning(cli, levels):
    done = cli("compare", levels, "normal", "--out", "c.csv")
    assert "Note on normal: " in done.stderr and LEVELS in done.stderr
    table = pd.read_csv("c.csv")
    assert list(table)[-2:] == ["error", "notes"] and LEVELS in table["notes"][0]
    pd.Series(np.random.default_rng(0).poisson(5, 200), name="y").to_csv("n.csv", index=False)
    records = json.loads(cli("compare", "n.csv", "normal", "poisson", "--json").stdout)
    assert ["not comparable" in record["notes"] for record in records] == [True, True]
