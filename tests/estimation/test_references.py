"""Fits against arch in the same run, and against peers' and published values."""

import numpy as np
import pytest
from arch import arch_model

import gascompile
from tests.references import by_name, data_of, declared, entries

# This entry's driver reproduces a peer's slip, and its likelihood has no interior maximum.
FILTER_ONLY = "gas_t_scale_inv"
SURVEY = {
    "survey_table1_normal": ("normal", "h", None),
    "survey_table1_student_t": ("student_t_scale", "nu * sigma**2 / (nu + 1)", None),
    "survey_table1_egb2": ("egb2", "sigma**2", None),
    "survey_table1_egb2_symmetric": ("egb2", "sigma**2", {"varsigma": "xi"}),
}


@pytest.mark.parametrize(("ours", "distribution"), [("garch", "normal"), ("t_garch", "t")])
def test_arch_is_reached_from_the_same_first_variance(request, returns, ours, distribution):
    theirs = arch_model(returns, dist=distribution).fit(disp="off")
    first = theirs.conditional_volatility.iloc[0] ** 2
    result = request.getfixturevalue(ours).fit(returns, initial=first)
    assert result.converged
    assert result.loglikelihood == pytest.approx(theirs.loglikelihood, abs=1e-3)
    assert result.std_err["alpha"] == pytest.approx(theirs.std_err["alpha[1]"], rel=0.01)


def test_the_garch_benchmark_to_five_digits_and_its_hessian_to_seven(garch, shared):
    (entry,) = (e for e in entries("published") if e["name"] == "fcp_garch11")
    expected = entry["with_numeric_initial"]
    result = garch.fit(data_of(entry)[0], initial=expected["initial"])
    assert result.params.to_dict() == pytest.approx(expected["params"], rel=2e-6)
    assert result.loglikelihood == pytest.approx(expected["loglikelihood"], abs=1e-5)
    for kind, errors in expected["standard_errors"].items():
        covariance = result.cov(kind.replace("sandwich", "robust"))
        assert {n: np.sqrt(covariance.loc[n, n]) for n in errors} == pytest.approx(errors, rel=1e-5)
    # What is left is the search's tolerance: at the reference's own estimates nothing is.
    point = [expected["params"][name] for name in garch.parameters]
    lower = np.tril(result._fit.source.problem.at([point]).run_hessians().hessians[0])
    errors = np.sqrt(np.linalg.inv(-lower - np.tril(lower, -1).T).diagonal())
    assert dict(zip(garch.parameters, errors, strict=True)) == pytest.approx(
        expected["standard_errors"]["hessian"], rel=2e-7
    )


@pytest.mark.full
@pytest.mark.parametrize(
    "entry", [e for e in entries("published") if e["name"] in SURVEY], ids=by_name
)
def test_table_1_of_the_survey(entry):
    (name, scaling, fixed), expected = SURVEY[entry["name"]], entry["with_numeric_initial"]
    model, y = gascompile.compile(name, links={"mu": "f"}, scaling=scaling), data_of(entry)[0][1:]
    params = dict(expected["params"])
    variance = params.pop("sigma2")
    params |= {"h": variance} if name == "normal" else {"sigma": variance**0.5}
    params |= {tied: params[other] for tied, other in (fixed or {}).items()}
    value = pytest.approx(expected["loglikelihood"], rel=1e-6)
    assert model.loglik(y, params, initial=expected["initial"]) == value
    result = model.fit(y, fixed, initial=expected["initial"])
    assert result.converged
    assert result.loglikelihood > expected["loglikelihood"] - 1e-6


@pytest.mark.full
@pytest.mark.parametrize("entry", entries("fits"), ids=by_name)
def test_a_peers_fit_is_reproduced_and_not_better(entry):
    model, (y, x) = gascompile.compile(declared(entry)), data_of(entry)
    options = {"x": x, "initial": entry["initial"]}
    assert model.loglik(y, entry["params"], **options) == pytest.approx(
        entry["loglikelihood"], rel=1e-6
    )
    if entry["name"] != FILTER_ONLY:
        result = model.fit(y, **options)
        assert (result.converged, result.nobs) == (True, entry["nobs"])
        assert result.loglikelihood > entry.get("best_loglikelihood", entry["loglikelihood"]) - 1e-6
