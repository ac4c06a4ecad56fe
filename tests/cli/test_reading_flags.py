"""--by, --repeats and --missing, and the notes that reading leaves."""

import json

import numpy as np
import pandas as pd
import pytest

from gascompile.cli import main
from gascompile.cli.columns import read_covariates, read_data

LONG = """date,ticker,close,rate
2024-01-08,A,1,0.1
2024-01-08,B,10,0.1
2024-01-09,A,2,0.2
2024-01-10,A,4,0.3
2024-01-10,B,30,0.3
2024-01-11,A,16,0.4
2024-01-11,B,90,0.4
"""


@pytest.fixture
def options(tmp_path):
    (tmp_path / "long.csv").write_text(LONG)
    flags = dict.fromkeys(("dayfirst", "decimal", "sheet", "repeats", "prices"))
    return {**flags, "by": ("ticker",), "missing": (), "column": (), "data": tmp_path / "long.csv"}


def test_every_command_that_reads_data_has_the_flags():
    flags = [{option.name for option in command.params} for command in main.commands.values()]
    reading = [names for names in flags if "sheet" in names]
    assert len(reading) >= 6 and all({"by", "repeats", "missing"} <= names for names in reading)


def test_one_series_of_a_long_file_is_fitted(cli, returns, t_gas):
    y = returns[:400]
    long = pd.concat({"SPX": y.astype(object), "other": 2 * y[5:]}, names=["ticker"])
    long.iloc[7] = "X"
    long.to_csv("long.csv")
    arguments = "fit", "student_t", "long.csv", "--json", "--missing", "X"
    assert "--by ticker" in cli(*arguments).stderr
    assert "SPX, other. Choose among them with --column" in cli(*arguments, "--by", "ticker").stderr
    done = cli(*arguments, "--by", "ticker", "--column", "return", "--column", "SPX")
    expected = t_gas.fit(y.mask(np.arange(400) == 7)).loglikelihood
    assert json.loads(done.stdout)["loglikelihood"] == pytest.approx(expected, abs=1e-6)
    assert json.loads(cli(*arguments, "--repeats").stdout)["nobs"] == 794


def test_covariates_stand_on_the_rows_of_the_chosen_series(options):
    y, x = read_data({**options, "column": ("b",), "prices": True}, ("y",), ("rate", "A"))
    np.testing.assert_allclose(y["B"], 100 * np.log([3, 3]))
    assert x.to_dict("list") == {"rate": [0.3, 0.4], "A": [4, 16]} and x.index.equals(y.index)
    x = read_covariates({**options, "x_file": options["data"]}, ("B",))
    assert list(x["B"]) == [10, 30, 90]


def test_the_returns_of_one_model_share_their_spans_and_carry_the_note(options):
    with pytest.warns(UserWarning, match="left out") as caught:
        y, x = read_data({**options, "prices": True}, ("y1", "y2"), ("rate",))
    np.testing.assert_allclose(y, 100 * np.log([[4, 3], [4, 3]]))
    assert list(x["rate"]) == [0.3, 0.4] and y.attrs["notes"] == (str(caught[0].message),)
