"""Fits by others, from `large_models.json`: their likelihood at their parameters, and ours."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import multigammaln

import gascompile

MODELS = Path(__file__).resolve().parents[2] / "examples" / "models"
full = pytest.mark.full


@pytest.fixture(scope="module")
def entries(shared):
    return {e["name"]: e for e in json.loads((shared / "reference/large_models.json").read_text())}


@pytest.fixture(scope="module")
def data(shared):
    return lambda name, **options: pd.read_csv(shared / "data" / f"{name}.csv", **options)


@pytest.mark.parametrize(
    ("name", "n"),
    [("dcc_normal_5", 5), *(pytest.param(f"dcc_t_{n}", n, marks=full) for n in (5, 30))],
)
def test_dcc(name, n, entries, data):
    entry, y = entries[name], data("dji30ret", index_col=0).iloc[:, :n]
    theirs, model = entry["params"], gascompile.compile("dcc" if "normal" in name else "dcc_t")
    mu, omega, alpha, beta = (
        np.array([theirs[f"[{c}].{p}"] for c in y]) for p in ("mu", "omega", "alpha1", "beta1")
    )
    a, b, e = theirs["[Joint]dcca1"], theirs["[Joint]dccb1"], y.to_numpy() - mu
    h = np.tile((e**2).mean(axis=0), (len(y), 1))
    for t in range(1, len(y)):
        h[t] = omega + alpha * e[t - 1] ** 2 + beta * h[t - 1]
    target = np.cov(e / np.sqrt(h), rowvar=False)
    params = {"mu": mu, "omega_f": omega, "alpha_f": alpha, "beta_f": alpha + beta}
    params |= {"omega_Q": (1 - a - b) * target, "alpha_Q": a, "beta_Q": a + b}
    params |= {"nu": theirs["[Joint]mshape"]} if "nu" in model.parameters else {}
    first = {"f": h[0], "Q": (1 - a) * target + a}
    assert model.loglik(y, params, initial=first) == pytest.approx(entry["loglikelihood"], rel=1e-8)
    result = model.fit(y)
    assert result.converged and result.loglikelihood >= entry["loglikelihood"]


@pytest.mark.parametrize(("n", "short"), [(5, 1e-6), pytest.param(30, 1.0, marks=full)])
def test_the_score_driven_t(n, short, entries, data):
    entry, y = entries[f"score_driven_t_{n}"], data("dji30ret", index_col=0).iloc[:, :n]
    model, params = gascompile.compile("multivariate_t"), dict(entry["params"])
    params["omega_Q"] = (1 - params["beta_Q"]) * y.corr()
    assert model.loglik(y, params) == pytest.approx(entry["loglikelihood"], rel=1e-8)
    result = model.fit(y)
    assert result.converged and result.loglikelihood >= entry["loglikelihood"] - short


def test_the_conditional_autoregressive_wishart(entries, data):
    entry, table = (
        entries["caw_scalar"],
        2.52 * data("realized_cov", index_col=0).iloc[76:2213, :21],
    )
    y, (i, j) = np.empty((len(table), 6, 6)), np.triu_indices(6)
    y[:, i, j] = y[:, j, i] = table
    model, (a, b) = gascompile.compile("wishart"), entry["params"].values()

    def quasi(loglik, k):
        """Without the terms that hold no S, and with one degree of freedom."""
        gammas = k * 3 * np.log(k / 2) - multigammaln(k / 2, 6)
        return (loglik - len(y) * gammas - (k - 7) / 2 * np.linalg.slogdet(y)[1].sum()) / k

    params = {"omega": (1 - a - b) * y.mean(axis=0), "alpha": a, "beta": a + b, "k": 9.0}
    assert quasi(model.loglik(table, params), 9.0) == pytest.approx(
        entry["loglikelihood"], rel=1e-8
    )
    result = model.fit(table)
    assert quasi(result.loglikelihood, result.params["k"]) >= entry["loglikelihood"] - 1e-6


def test_hockey_rankings_with_hosts(entries, data):
    entry, long = entries["hockey_gas"], data("ice_hockey").query("year <= 2019")
    ranks, host = (long.pivot(index="year", columns="team", values=v) for v in ("rank", "host"))
    plain = gascompile.compile("plackett_luce").declaration
    hosts = gascompile.covariate("host", shape=gascompile.size("n"))
    model = gascompile.compile(plain, regressors=[hosts], pooled=["alpha", "beta", "gamma_host"])
    theirs, x = entry["params"], {"host": host}
    params = {"omega": theirs["omega"], "alpha": theirs["alpha"], "beta": theirs["phi"]}
    params["gamma_host"] = theirs["beta"]
    assert model.loglik(ranks, params, x) == pytest.approx(entry["loglikelihood"], rel=1e-8)
    last = model.filter(ranks, params, x)["f"].iloc[-1]
    assert last.to_dict() == pytest.approx(entry["state_2019"], abs=1e-9)
    result = model.fit(ranks, x=x)
    assert result.loglikelihood >= entry["loglikelihood"] - 1e-6
    assert result.aic == pytest.approx(entry["published"]["aic"], abs=1e-3)
    assert result.array("omega").sum() == pytest.approx(0, abs=1e-12)


def test_tennis_ratings_are_elo(entries, data):
    entry, matches, model = (
        entries["tennis_elo"],
        data("tennis"),
        gascompile.compile("bradley_terry"),
    )
    elo = model.fit(matches["player1_won"], fixed=entry["params"], x=matches)
    assert elo.loglikelihood == pytest.approx(entry["loglikelihood"], rel=1e-8)
    best = elo.ratings()["f"].head(10) * 400 / np.log(10)
    assert best.to_dict() == pytest.approx(entry["highest_final_elo"])
    assert list(best.index) == list(entry["highest_final_elo"])
    found = model.fit(matches["player1_won"], x=matches).loglikelihood
    assert found >= entry["maximum"]["loglikelihood"] - 1e-6


def test_football_goals(entries, data):
    entry, matches = entries["football_poisson"], data("premier_league")
    model, goals = gascompile.compile(MODELS / "football.py"), matches[["home_goals", "away_goals"]]
    params = dict(entry["params"])
    params["advantage"] = params.pop("home")
    assert model.loglik(goals, params, matches) == pytest.approx(entry["loglikelihood"], rel=1e-8)
    assert model.fit(goals, x=matches).loglikelihood >= entry["loglikelihood"] - 1e-6


@full
@pytest.mark.parametrize("unit", [1, 12])
def test_the_yield_curve_needs_no_hint_in_months_or_in_years(unit, data):
    yields = data("yields", index_col=0).filter(regex=r"^m\d")
    months = np.array([float(name[1:]) for name in yields])
    result = gascompile.compile("nelson_siegel", constants={"maturity": months / unit}).fit(yields)
    # Diebold, Rudebusch and Aruoba (2006) find 0.077 a month on these data.
    assert result.converged and result.params["decay"] / unit == pytest.approx(0.077, abs=0.01)
