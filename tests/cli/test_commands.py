"""The command line, as a user runs it."""

import io
import json
import os
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

PARAMS = ["--set", "omega=0.02", "--set", "alpha=0.08", "--set", "beta=0.97", "--set", "mu=0"]


@pytest.fixture
def prices(cli, returns):
    levels = 100 * np.exp(returns[:1500].cumsum() / 100)
    pd.DataFrame(
        {"Open": levels.shift(), "Close": levels, "=1+1": returns[:1500].abs().shift().fillna(1)}
    ).to_csv("prices.csv")
    return "prices.csv"


def test_fit_save_and_forecast(cli, prices, t_gas, returns):
    done = cli(
        "fit", "student_t", prices, "--prices", "--fix", "nu=8", "--save", "fit.json", "--json"
    )
    found = json.loads(done.stdout)
    assert done.exit_code == 0 and "column Close" in done.stderr
    assert found["params"] == pytest.approx(
        t_gas.fit(returns[1:1500], {"nu": 8}).params.to_dict(), rel=1e-4
    )
    assert (found["nobs"], found["converged"], found["std_err"]["nu"]) == (1499, True, None)
    rows = json.loads(cli("forecast", "fit.json", "--horizon", 3, "--json").stdout)
    assert len(rows) == 3 and rows[0]["Date"] > str(returns.index[1499]) and rows[0]["q0.01"] < 0


def test_a_formula_for_a_name_stays_text(cli, prices):
    assert "gamma_=1+1" in cli("fit", "normal", prices, "--prices", "--regressor", "=1+1").stdout
    from gascompile.io.writing import csv_text

    assert csv_text(pd.DataFrame({"=1+1": ["@a"]}), index=False).split() == ["'=1+1", "'@a"]


def test_backtest_and_compare(cli, prices):
    done = cli(
        "backtest",
        "student_t",
        prices,
        "--prices",
        "--window",
        1000,
        "--refit-every",
        100,
        "--out",
        "b.csv",
        "--json",
    )
    assert json.loads(done.stdout)["forecasts"] == len(pd.read_csv("b.csv")) == 499
    lines = cli("compare", prices, "normal", "student_t", "poisson", "--prices").stdout.splitlines()
    assert [line.split()[0] for line in lines] == ["model", "student_t", "normal", "poisson"]


def test_simulate_gives_csv(cli, garch):
    drawn = pd.read_csv(
        io.StringIO(cli("simulate", "normal", *PARAMS, "--n", 50, "--seed", 1).stdout)
    )
    same = garch.simulate({"omega": 0.02, "alpha": 0.08, "beta": 0.97, "mu": 0}, 50, rng=1)
    np.testing.assert_allclose(drawn["y"], same["y"])
    text = cli("simulate", "normal", *PARAMS, "--continuous", "--horizon", 1, "--dt", 0.25).stdout
    assert text.splitlines()[0] == "time,x,f" and len(text.splitlines()) == 6


def test_derive_limit_list_and_new(cli):
    assert "nu/(2 (nu + 3) h[t]^2)" in cli("derive", "student_t").stdout
    assert (
        r"\mathcal{I} &= \frac{\nu}{2 \, \left(\nu + 3\right)}"
        in cli("derive", "student_t", "--link", "h=exp(f)", "--latex").stdout
    )
    assert (
        json.loads(cli("limit", "normal", "--json").stdout)["covariance"][1][1] == "2*alpha**2*f**2"
    )
    assert "zero_inflated_skellam" in cli("list").stdout
    assert (
        cli("new", "mine").exit_code,
        cli("mine.py").exit_code,
        cli("new", "mine").exit_code,
    ) == (0, 0, 1)


def test_exit_codes(cli, prices, monkeypatch):
    assert cli("fit", "poisson", prices, "--prices").exit_code == 1
    assert cli("fit", "student_t", "absent.csv").exit_code == 1
    assert cli("fit", "student_t", prices, "--save", prices).exit_code == 1
    assert (
        cli("fit", "student_t").exit_code == cli("derive", "normal", "--lags", "two").exit_code == 2
    )
    monkeypatch.setattr("gascompile.estimation.ascent.MOST_TRIALS", -1000)
    stopped = cli("fit", "student_t", prices, "--prices")
    assert stopped.exit_code == 3 and "did not converge" in stopped.stdout


def test_an_interrupt_leaves_no_file(cli, prices, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    assert cli("fit", "student_t", prices, "--prices", "--save", "fit.json").exit_code != 0
    assert os.listdir() == [prices]


def test_help_and_a_warm_fit_import_little(cli, prices):
    def imported(*arguments):
        command = [sys.executable, "-X", "importtime", "-m", "gascompile", *arguments]
        lines = subprocess.run(
            command, capture_output=True, text=True, check=True
        ).stderr.splitlines()
        return {line.split("|")[-1].strip() for line in lines}

    assert not imported("--help") & {"numpy", "sympy", "pandas", "rich"}
    cli("fit", "student_t", prices, "--prices")
    assert not imported("fit", "student_t", prices, "--prices") & {
        "sympy",
        "matplotlib",
        "jinja2",
        "scipy.stats",
        "rich",
    }


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_progress_shows_on_a_terminal_only(cli, prices):
    import pty

    arguments = ["backtest", "student_t", prices, "--prices", "--window", "1000"]
    assert cli(*arguments).stderr == "Using the column Close.\n"
    ours, theirs = pty.openpty()
    command, shown = [sys.executable, "-m", "gascompile", *arguments], b""
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=theirs, env={**os.environ, "TERM": "xterm"}
    ):
        os.close(theirs)
        with suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(ours, 65536):
                shown += chunk
    assert b"Backtesting" in shown
