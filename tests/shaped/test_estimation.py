"""Fits with arrays: against hand-written code, the scalar engine, and each other."""

import numpy as np
import pandas as pd
import pytest

import gascompile
from gascompile import DataError
from gascompile.shaped.fitting import filtering, search
from tests.handwritten import multivariate_t

NAMES = ["A", "B", "C"]
CORRELATION = np.array([[1, 0.5, 0.2], [0.5, 1, 0.4], [0.2, 0.4, 1]])
T = {"omega_v": 0.01, "alpha_v": 0.12, "beta_v": 0.96, "omega_Q": 0.04 * CORRELATION}
T |= {"alpha_Q": 0.03, "beta_Q": 0.96, "mu": 0.05, "nu": 7.0}


@pytest.fixture(scope="module")
def model():
    return gascompile.compile("multivariate_t")


@pytest.fixture(scope="module")
def y(model):
    return model.simulate(T, 1200, rng=0)["y"].set_axis(NAMES, axis=1)


@pytest.fixture(scope="module")
def result(model, y):
    return model.fit(y)


@pytest.mark.parametrize("n", [1, 3, 13, 14, 18, 33])
def test_the_likelihood_and_its_gradient_are_those_of_hand_written_loops(model, n):
    rng = np.random.default_rng(n)
    y, vectors = rng.standard_t(6, (25, n)), rng.uniform(size=(4, n))
    params = T | {"omega_Q": 0.04 * np.atleast_2d(np.cov(rng.normal(size=(n, 4 * n + 4))))}
    params |= {
        "omega_v": vectors[0] / 20,
        "alpha_v": vectors[1] / 5,
        "beta_v": vectors[2],
        "mu": vectors[3],
    }
    assert model.loglik(y, params) == pytest.approx(multivariate_t.loglik(y, **params), rel=1e-12)
    flat, gradient = model.gradient(y, params).index, model.gradient(y, params)
    way = {name: rng.normal(size=np.shape(value)) for name, value in params.items()}
    way["omega_Q"] = 0.01 * (way["omega_Q"] + way["omega_Q"].T)
    along = np.hstack([v[np.triu_indices(n)] if np.ndim(v) == 2 else v for v in way.values()])
    up, down = (
        multivariate_t.loglik(y, **{k: v + h * way[k] for k, v in params.items()})
        for h in (1e-7, -1e-7)
    )
    assert len(flat) == len(along) and gradient @ along == pytest.approx(
        (up - down) / 2e-7, rel=1e-5
    )


def test_checkpoints_give_the_same_gradient(model, y, monkeypatch):
    whole = model.gradient(y, T)
    monkeypatch.setattr(filtering, "TAPE_BYTES", 10_000)
    np.testing.assert_allclose(model.gradient(y, T), whole, rtol=1e-10)


def test_the_matrix_is_targeted_unless_that_is_declined(model, y, result):
    np.testing.assert_allclose(result.array("omega_Q") / (1 - result.params["beta_Q"]), y.corr())
    assert result.std_err.filter(like="omega_Q").isna().all() and "targeting" in " ".join(
        result.notes
    )
    free = model.fit(y, target=False)
    assert 0 < free.loglikelihood - result.loglikelihood < 10 and free.std_err["omega_Q[A,B]"] > 0
    assert free.aic + 2 * free.loglikelihood == result.aic + 2 * result.loglikelihood == 2 * 18


def test_a_fit_does_not_depend_on_the_units_or_the_order_of_the_columns(model, y, result):
    other = model.fit(y[["C", "A", "B"]] * [1e-3, 1.0, 1e3])
    assert other.loglikelihood == pytest.approx(result.loglikelihood, abs=1e-4)
    assert other.params["mu[C]"] == pytest.approx(1e-3 * result.params["mu[C]"], rel=1e-2)


def test_a_diagonal_metric_finds_the_same_optimum(model, y, result, monkeypatch):
    monkeypatch.setattr(search, "MOST_DENSE", 5)
    monkeypatch.setattr(search, "MOST_NEWTON", 5)
    found = model.fit(y)
    assert found.converged and found.loglikelihood == pytest.approx(result.loglikelihood, abs=1e-3)


def test_fixed_values_and_ties_hold_by_array_and_by_element(model, y, result):
    fixed = {
        "mu": 0,
        "alpha_v[B]": "alpha_v[A]",
        "beta_v": pd.Series([0.9, 0.95, 0.97], ["C", "B", "A"]),
    }
    found = model.fit(y, fixed=fixed)
    assert found.params["alpha_v[B]"] == found.params["alpha_v[A]"] and not found.array("mu").any()
    assert list(found.array("beta_v")) == [0.97, 0.95, 0.9]
    assert model.loglik(y, found.params) == pytest.approx(found.loglikelihood, rel=1e-12)
    assert result.lr_test(found).df == result.lr_test(fixed).df == 7
    ratio, wald = result.lr_test({"mu": 0.05}), result.wald_test({"mu": 0.05}, "hessian")
    assert wald.df == 3 and wald.statistic == pytest.approx(ratio.statistic, rel=0.05)


def test_an_estimated_first_state_and_further_starts_can_only_raise_the_likelihood(
    model, y, result
):
    found = model.fit(y, initial={"v": "estimate"}, starts=1)
    assert found.loglikelihood > result.loglikelihood
    assert model.loglik(y, found.params) == pytest.approx(found.loglikelihood, rel=1e-12)


def test_one_series_has_the_estimates_and_the_errors_of_the_scalar_engine(model, y):
    scalar = gascompile.compile("student_t", links={"h": "exp(f)"}, scaling="unit").fit(y["A"])
    found = model.fit(y[["A"]], fixed={"alpha_Q": 0, "beta_Q": 0})
    names = ["omega_v[A]", "alpha_v[A]", "beta_v[A]", "mu[A]", "nu"]
    assert found.loglikelihood == pytest.approx(scalar.loglikelihood, abs=1e-5)
    for kind in ("robust", "hessian", "opg"):
        np.testing.assert_allclose(found.cov(kind).loc[names, names], scalar.cov(kind), 2e-2, 1e-9)


def test_two_steps_keep_the_margins_own_fits_and_a_joint_fit_beats_them(y, garch):
    dcc = gascompile.compile("dcc")
    two, alone = dcc.fit(y), garch.fit(y["B"])
    names = ["omega_f[B]", "alpha_f[B]", "beta_f[B]", "mu[B]"]
    np.testing.assert_allclose(two.params[names], alone.params, rtol=1e-3)
    np.testing.assert_allclose(two.std_err[names], alone.std_err, rtol=1e-2)
    assert dcc.fit(y, joint=True).loglikelihood > two.loglikelihood
    with pytest.raises(DataError, match="joint=True"):
        dcc.fit(y, fixed={"mu[A]": "mu[B]"})


@pytest.mark.full
def test_the_errors_of_two_steps_are_those_of_the_stacked_moment_conditions(y, garch):
    """The sandwich of Newey and McFadden, with every derivative by differences."""
    dcc, y = gascompile.compile("dcc"), y[["A", "B"]]
    result = dcc.fit(y)
    errors = result.std_err.dropna()
    target = result.array("omega_Q") / (1 - result.params["beta_Q"])

    def terms(at, name):
        if name.endswith("_Q"):
            return dcc.filter(y, {**at, "omega_Q": (1 - at["beta_Q"]) * target})[
                "loglik"
            ].to_numpy()
        own = [at[f"{stem}[{name[-2]}]"] for stem in ("omega_f", "alpha_f", "beta_f", "mu")]
        return garch.filter(y[name[-2]], own)["loglik"].to_numpy()

    def slopes(function, at):
        steps = {name: 1e-3 * errors * (errors.index == name) for name in errors.index}
        pairs = (
            (function(at + h, name) - function(at - h, name)) / (2 * h[name])
            for name, h in steps.items()
        )
        return np.array(list(pairs))

    at = result.params[errors.index]
    scores, jacobian = (
        slopes(terms, at),
        slopes(lambda moved, _: slopes(terms, moved).sum(axis=1), at).T,
    )
    influence = np.linalg.solve(jacobian, scores)
    np.testing.assert_allclose(errors, np.sqrt((influence**2).sum(axis=1)), rtol=5e-3)


def test_a_series_that_starts_late_is_fitted_from_what_there_is(model, y, result):
    late = y.copy()
    late.iloc[:300, 2] = np.nan
    found = model.fit(late)
    assert found.converged and found.nobs == len(y)
    assert abs(found.params["nu"] - result.params["nu"]) < 2 * result.std_err["nu"]


def test_the_summary_of_many_parameters_is_short(model):
    wide = T | {"omega_Q": 0.04 * (0.7 * np.eye(12) + 0.3)}
    summary = model.fit(model.simulate(wide, 300, rng=0)["y"], fixed={"beta_v": 0.96}).summary()
    assert len(summary.estimates) == 4 * 12 + 78 + 3 and len(str(summary).splitlines()) < 35


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y.assign(C=y["A"]), "columns A and C are identical"),
        (lambda y: y.assign(C=3 * y["A"] + 1), "columns A and C are identical, up to units"),
        (lambda y: y.assign(C=y["A"] - y["B"]), "columns A, B and C are collinear"),
        (lambda y: y.assign(B=1.0), "column B is constant"),
        (lambda y: y.assign(B=np.nan), "column B has no values"),
        (
            lambda y: y.assign(B=np.where(y.index == 7, np.inf, y["B"])),
            r"y\[B\] in row 7 is infinite",
        ),
        (lambda y: y.to_numpy()[:200].reshape(20, 30), "30 series and only 20 rows"),
        (lambda y: y.set_axis(["A", "B", "A"], axis=1), "two elements named A"),
        (lambda y: np.zeros((5, 3, 3)), r"shape \(5, 3, 3\), but y needs"),
    ],
)
def test_bad_data_are_refused_with_their_cause(change, message, model, y):
    with pytest.raises(DataError, match=message):
        model.fit(change(y))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mu": [0.0, 0.0]}, r"mu has shape \(2,\), but the model needs \(3,\)"),
        ({"mu[Z]": 0.0}, "unknown label Z"),
        ({"mu": {"A": 0, "B": 0, "Z": 0}}, "unknown label Z"),
        ({"omega_Q": np.triu(CORRELATION)}, "not symmetric"),
        ({"omega_Q": 0.04 * (2 - np.eye(3))}, "row 0: Q is not positive definite"),
        ({"nu": 1.0}, "nu is 1; keep it between 2 and inf"),
    ],
)
def test_bad_parameters_are_refused_with_their_cause(change, message, model, y):
    with pytest.raises(DataError, match=message):
        model.filter(y, T | change)


def test_an_observed_matrix_that_is_not_definite_is_named_by_its_row():
    y = np.tile(CORRELATION, (30, 1, 1))
    y[17, 0, 1] = y[17, 1, 0] = 1.5
    with pytest.raises(DataError, match="row 17 is not positive definite"):
        gascompile.compile("wishart").fit(y)


def test_what_would_not_fit_in_memory_is_refused_at_once_with_its_size(model, result):
    with pytest.raises(DataError, match=r"would need [\d,]+ GB"):
        model.loglik(np.zeros((3, 200_000)), T | {"omega_Q": 0.0})
    with pytest.raises(DataError, match=r"would need [\d,]+ GB"):
        result.simulate(10_000, 10_000_000)


def test_prices_given_for_returns_get_a_note(model, y):
    assert "look like prices" in " ".join(model.fit(100 + y.iloc[:200].cumsum(), fixed=T).notes)
