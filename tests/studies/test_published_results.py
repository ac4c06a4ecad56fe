"""Each study's numbers, against the papers, an independent implementation or a closed form."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from gascompile.data.sample import make_sample
from gascompile.studies.conditional import _divergences

pytestmark = pytest.mark.full


@pytest.fixture
def study(cli):
    """Runs a study, and gives a reader of its tables."""

    def run(*arguments):
        done = cli("study", *arguments, "--out", "out")
        assert done.exit_code == 0, done.stderr
        return lambda name, index=0: pd.read_csv(f"out/{name}.csv", index_col=index)

    return run


@pytest.fixture
def data(cli, returns):
    returns[:800].to_csv("returns.csv")
    return returns[:800].to_numpy()


def t_density(variance, nu):
    return stats.t(nu, scale=np.sqrt(variance * (nu - 2) / nu))


def next_variance(name, f, y, omega, alpha, beta, nu):
    if name == "t-GARCH":
        return omega + alpha * (y**2 - f) + beta * f
    return omega + alpha * (1 + 3 / nu) * ((nu + 1) * y**2 / (nu - 2 + y**2 / f) - f) + beta * f


def log_ratio(truth, upper, lower):
    def integrand(z):
        return truth.pdf(z) * (upper.logpdf(z) - lower.logpdf(z))

    return 2 * integrate.quad(integrand, 0, np.inf, epsabs=1e-12)[0]


def test_pseudo_true_values_land_near_an_independent_implementation(study):
    found = study("pseudo-true", "--tau", 5)("summary").iloc[:, 0]
    expected = {
        "alpha, t-GAS": 0.021,
        "alpha, t-GARCH": 0.017,
        "rmse, t-GAS": 0.29,
        "rmse, t-GARCH": 0.33,
        "breaks_top_0.05, t-GAS": 0.075,
        "relative KL of t-GAS against GARCH": 0.84,
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected, rel=0.08)
    assert found["relative KL of t-GAS against t-GARCH"] == pytest.approx(0.10, abs=0.03)


def test_the_kl_map_has_the_papers_axes_and_agrees_with_quadrature(study):
    table = study("kl-maps", "--quick")
    for name in ("t-GAS", "t-GARCH"):
        params = table("fits", "model").loc[name].drop("tau")
        cells = table("realised_kl").loc[f"{name}, tau = 3"]
        # 99% of the returns: a unit-variance t has 3.37 there, and the moving variance adds some.
        assert cells["y"].max() == pytest.approx(3.45, abs=0.2)
        for f, y, found in cells.to_numpy()[[3, 230, -1]]:
            after = next_variance(name, f, y, **params)
            laws = t_density(1.2, 3), t_density(f, params["nu"]), t_density(after, params["nu"])
            assert found == pytest.approx(log_ratio(*laws), abs=1e-9)
        share = table("improving_shares").loc[f"true v = 1.2, {name}, tau = 3", "area"]
        assert share == pytest.approx((cells["realised_kl"] < 0).mean())
    worst = table("summary")["worst realised_kl_wide"]
    assert worst["t-GARCH, tau = 3"] > worst["t-GAS, tau = 3"]  # it overshoots after an outlier


def test_finite_samples(study, data, t_gas, t_garch):
    table = study("finite-sample", "returns.csv", "--quick", "--tau", 5)
    found = table("summary").iloc[:, 0]
    # From an independent implementation. The noise is that of a median of 40.
    for model, median, noise in (
        ("GARCH", 0.97, 0.03),
        ("t-GARCH", 0.44, 0.15),
        ("log-GAS", 0, 0.1),
    ):
        assert found[f"median relative KL against {model}"] == pytest.approx(median, abs=noise)
    # 5% of the 2,000 rows in the top tenth: the share's standard error is 0.006.
    breaks = table("breaks_pseudo_true", [0, 1]).loc["breaks less p: top, tau = 5", 0.05]
    assert (0.05 + breaks).tolist() == pytest.approx([0.075, 0.078], abs=0.012)
    alphas = table("estimates", [0, 1]).loc["alpha, tau = 5"]
    assert alphas["pseudo-true"].tolist() == pytest.approx([0.020, 0.015], abs=0.007)
    medians = table("fits", None).groupby("model")["alpha"].median()
    assert alphas["0.5"].to_dict() == pytest.approx(medians[alphas.index].to_dict())

    paths, scores = table("volatility"), {}
    for name, model in (("t-GAS", t_gas), ("t-GARCH", t_garch)):
        mu, nu = model.fit(data).params[["mu", "nu"]]
        scores[name] = t_density(paths[name] ** 2, nu).logpdf(data - mu)
    np.testing.assert_allclose(paths["gain"], scores["t-GAS"] - scores["t-GARCH"], atol=1e-8)
    assert paths["high"].sum() == 160
    assert paths["outlier"].iloc[np.argmax(np.abs(data) / paths["t-GAS"])]


@pytest.mark.parametrize("name", ["t-GAS", "t-GARCH"])
def test_a_conditional_divergence_agrees_with_quadrature(name, t_gas):
    y, params, f = np.array([0.3, -4.0, 1.0, 0.2]), (0.04, 0.05, 0.96, 4.3), 1.0
    for value in y[:-1]:
        f = next_variance(name, f, value, *params)
    sample, with_mean = make_sample(t_gas._kernels, y), np.insert(params, 3, 0.0)
    truth = t_density(0.7, 5)
    assert _divergences(name, sample, with_mean, 5.0, np.array([0.7])) == pytest.approx(
        [log_ratio(truth, truth, t_density(f, 4.3))], rel=1e-4
    )


def test_t_gas_gains_in_the_tails_of_the_variance(study):
    table = study("conditional", "--quick", "--tau", 3, "--replications", 100)
    for name in ("given_variance_pseudo_true", "given_variance"):
        # At v = 1 both divergences are small, and 100 paths do not settle their ratio.
        assert table(name).iloc[[0, -1], 0].between(0.1, 0.7).all()
    # The paper's peaks on the sine path are at its crests and troughs.
    sine = table("through_time", [0, 1]).loc["sine"].iloc[:, 0]
    assert sine[[250, 500, 750]].mean() > sine[[375, 625, 875]].mean() + 0.1


def test_local_improvements(study, data, t_gas):
    table = study("local-improvement", "returns.csv", "--quick", "--tau", 5)
    shares = table("no_improvement").iloc[:, 0]
    assert shares["t-GAS"] == pytest.approx(0.025, abs=0.01)
    assert shares["t-GARCH"] == pytest.approx(0.10, abs=0.02)
    shapes = table("score_shapes")["t-GAS, nu = 3"]
    np.testing.assert_allclose(
        shapes, next_variance("t-GAS", 4, shapes.index, 0, 1, 0, 3), atol=1e-8
    )
    params = t_gas.fit(data).params
    f, e = t_gas.filter(data, params)["f"].to_numpy(), data - params.pop("mu")
    before, after = (
        t_density(v, params["nu"]) for v in (f, next_variance("t-GAS", f, e, **params))
    )
    improved = after.logpdf(e) > before.logpdf(e)
    assert table("on_data").loc["li", "t-GAS"] == pytest.approx(improved.mean())
    # Between the two turning points, y^2 = 3 f / 5 and y^2 = f, only t-GAS follows the score.
    cpli = table("probability_maps", None).query("abs(f - 1) < 0.01 and abs(y - 0.9) < 0.04")
    means = cpli.groupby("model")["cpli"].mean()
    assert means["t-GAS, tau = 5"] > 0.5 > means["t-GARCH, tau = 5"]


def test_the_diffusion_limits_curves(study):
    table = study("diffusion-limit", "--quick")
    first, second = table("figure1"), table("figure2")
    nu = first.index.to_numpy()
    np.testing.assert_allclose(first.T**2, [2 * nu / (nu + 3), 2 * (nu - 1) / (nu - 4)])
    expected = [[1, 2**0.5, 2], [17.89, 1.414, 0.521], [19.21, 1.414, 0.738]]
    np.testing.assert_allclose(second.loc[[1, 2, 4]].T, expected, rtol=1e-3)
    distances = table("weak_convergence").loc[4, ["Beta-t-EGARCH", "Poisson"]]
    assert distances.tolist() == pytest.approx([0.070, 0.067], abs=0.02)


def test_the_qaml_table_and_its_standard_deviations(study):
    table = study("qaml", "--quick")
    means, deviations, fits = table("table1"), table("table1_deviations"), table("fits", None)
    assert means.loc["kappa, Beta-t: printed"].tolist() == [2.487, 2.435, 2.354]
    assert deviations.loc["kappa, Beta-t: printed"].tolist() == [0.0904, 0.0799, 0.0716]
    # With a fifth of the paper's rows kappa varies by 0.2, and the mean of four paths by 0.1.
    np.testing.assert_allclose(means.loc["kappa, Beta-t: ours"], [2.487, 2.435, 2.354], atol=0.3)
    own = fits.query("model == 'Beta-t' and s == 100")
    np.testing.assert_allclose(
        own["kappa"], own["alpha"] * np.sqrt(2 * own["nu"] / (own["nu"] + 3))
    )
    assert deviations.loc["nu, Beta-t: ours", "100"] == pytest.approx(np.std(own["nu"], ddof=1))


def test_the_surveys_curves(study):
    table = study("survey")
    y = table("figure1").index.to_numpy()

    def log_scale(squares, nu):
        return ((nu + 1) * squares / (nu + squares) - 1) / 2

    def egb2(shape, sigma):  # their equation 6, unscaled
        h = np.sqrt(2 * special.polygamma(1, shape)) / sigma
        return h * shape * (2 * special.expit(h * y) - 1)

    expected = {
        ("figure1", "nu = 3"): y / (1 + y**2 / 3),
        ("figure2", "Student t"): 9 * y / (6 + y**2),
        ("figure2", "EGB2"): egb2(0.7689, 1),
        ("figure4", "Gaussian"): (y**2 / 1.4 - 1) / 2,
        ("figure4", "Student t"): log_scale(y**2, 7),
        ("figure4", "EGB2"): (y * egb2(1.874, 1.4**0.5) - 1) / 2,
        ("figure5", "gamma = 0.6"): log_scale(y**2 / 0.6 ** (2 * np.sign(y)), 6),
        ("news_impact", "Gaussian"): 0.074 * (y**2 - 1),
    }
    for (name, curve), values in expected.items():
        np.testing.assert_allclose(table(name)[curve], values, atol=1e-9, err_msg=name)
    assert table("news_impact").loc[6, "Student t"] == pytest.approx(0.466, abs=5e-4)


def test_the_surveys_table_1_is_the_printed_one(study, shared):
    table = study("survey", shared / "data/spread.csv", "--table", 1)
    entries = json.loads((shared / "reference/published.json").read_text())["entries"]
    for (label, found), entry in zip(table("table1").items(), entries, strict=False):
        printed = entry["as_printed"]
        errors = {f"{k} (std err)": v for k, v in (printed["standard_errors"] or {}).items()}
        expected = printed["params"] | errors
        assert found[list(expected)].to_dict() == pytest.approx(expected, abs=1e-3)
        assert found["log-likelihood"] == pytest.approx(entry["loglikelihood"], abs=1e-3)
        assert found.iloc[-1] == printed["loglikelihood"]
        second = table("table1_filtered")[label].iloc[1]
        assert second == pytest.approx(entry["initial"]["value_at_optimum"], abs=1e-3)
    criteria = table("table1").loc["AIC per row"]
    assert criteria.tolist() == pytest.approx([3.437, 3.029, 3.087, 3.095], abs=5e-4)


def test_the_surveys_fits_follow_its_recursions_on_other_data(study, data):
    table = study("survey", "returns.csv")
    omega, alpha, beta, sigma2, xi, varsigma = table("table1").loc[
        ["omega", "alpha", "beta", "sigma2", "xi", "varsigma"], "EGB2"
    ]
    h = np.sqrt(special.polygamma(1, [xi, varsigma]).sum())

    def response(e):
        z = h * e / sigma2**0.5 + special.digamma(xi) - special.digamma(varsigma)
        return alpha * h * sigma2**0.5 * ((xi + varsigma) * special.expit(z) - xi)

    f, curve = table("table1_filtered")["EGB2"].to_numpy(), table("table1_responses")["EGB2"]
    assert f[0] == pytest.approx(data[0]) and abs(response(0)) > 1e-5
    np.testing.assert_allclose(f[1:], (omega + response(data - f) + beta * f)[:-1], atol=1e-9)
    np.testing.assert_allclose(curve, response(curve.index), atol=1e-9)

    omega, alpha, beta, mu, nu = table("table3").loc[
        ["omega", "alpha", "beta", "mu", "nu"], "Student t"
    ]
    f = np.log(table("table3_filtered")["Student t"].to_numpy() ** 2 * (nu - 2) / nu)
    squares = (data - mu) ** 2 / np.exp(f)
    scaled = (1 + 3 / nu) * ((nu + 1) * squares / (nu + squares) - 1)
    np.testing.assert_allclose(f[1:], (omega + alpha * scaled + beta * f)[:-1], atol=1e-9)


def test_a_study_passes_on_its_fits_notes_and_does_not_overwrite_its_data(cli, data):
    pd.Series(100 + data.cumsum() / 10, name="level").to_csv("levels.csv", index=False)
    done = cli("study", "survey", "levels.csv", "--table", 3, "--json", "--out", "out")
    notes = json.loads(done.stdout)["notes"]
    assert any(note.startswith("Table 3, Gaussian: ") and "prices" in note for note in notes)
    assert all(f"Warning: {note}" in done.stderr for note in notes)
    assert Path("out/notes.txt").read_text().splitlines() == notes

    Path("out/table3.csv").write_bytes(before := Path("levels.csv").read_bytes())
    refused = cli("study", "survey", "out/table3.csv", "--table", 3, "--out", "out")
    assert refused.exit_code == 1 and "table3.csv" in refused.stderr
    assert Path("out/table3.csv").read_bytes() == before
