"""Models that the catalogue lacks, against a filter in plain numpy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gascompile
from gascompile.shaped.derivation.derived import Derived
from gascompile.shaped.derivation.facts import facts_of
from tests.shaped.agreement import (
    GAPS,
    arguments,
    assert_exact_gradient,
    assert_same_filter,
    assert_same_formulas,
)
from tests.shaped.unforeseen import CASES

QUICK = """
    t_covariance_quad t_covariance_trace common_mean_of_a_vector constant_correlation_sandwich
    variance_of_a_portfolio inverse_wishart lognormal dirichlet multinomial_covariate categories
    mixture spillovers size_of_the_score location_times_a_dummy moving_precision
""".split()  # noqa: SIM905


def full_unless(quick, names):
    return [pytest.param(x, marks=[pytest.mark.full] * (x not in quick)) for x in names]


@pytest.mark.parametrize("name", full_unless(QUICK, CASES))
def test_the_derived_formulas_filter_as_numpy_does(name):
    case = CASES[name]()
    derived = Derived(case.model)
    can_miss = facts_of(derived)["allows_missing_elements"]
    assert_same_formulas(derived, case, case.run(4))
    if can_miss:
        assert_same_formulas(derived, case, case.run(5, gaps=GAPS))


COMPILED = "t_covariance_quad bekk_full vector_autoregression binomial_defaults".split()  # noqa: SIM905
COMPILED += ["changed_by_compile"]


@pytest.mark.parametrize("name", COMPILED)
@pytest.mark.full
def test_the_compiled_filter_and_its_gradient(name):
    case = CASES[name]()
    model, run = gascompile.compile(case.model), case.run(6)
    assert_same_filter(model, case, run)
    assert_exact_gradient(model, case, run)
    assert_allclose(model.loglik(*arguments(case, run)), run.terms.sum(), rtol=1e-9)


INDEXED = [name for name in CASES if name.startswith(("margins_of_victory", "home_advantage"))]


@pytest.mark.parametrize("name", full_unless(INDEXED[-3:-2], [INDEXED[0], *INDEXED[-3:]]))
def test_indexed_states_are_updated_as_a_dense_loop_would(name):
    """The compiled loop touches two elements a row, and one row has the same label twice."""
    case = CASES[name]()
    model, run = gascompile.compile(case.model), case.run(14, gaps={6: slice(None)})
    assert run.x["home"][4] == run.x["away"][4]
    assert_allclose(model.loglik(*arguments(case, run)), run.terms.sum(), rtol=1e-8)
    assert_same_filter(model, case, run)
    assert_exact_gradient(model, case, run)


@pytest.mark.full
def test_a_law_that_is_drawn_by_a_search_can_have_indexed_parameters():
    case = CASES["skellam_matches"]()
    x = {"home": np.arange(2000) % 4, "away": (np.arange(2000) + 1) % 4}
    params = case.params | {"alpha": 0.0}
    drawn = gascompile.compile(case.model).simulate(params, 2000, 0, x)["y"].to_numpy()
    lead = case.first["f"] - np.roll(case.first["f"], -1)
    assert_allclose(drawn.reshape(-1, 4).mean(axis=0), 2 * np.exp(0.2) * np.sinh(lead), atol=0.3)


@pytest.mark.parametrize(
    "name",
    [
        *(f"t_covariance_{s}" for s in ("solve", "trace", "total", "inverse", "expanded")),
        *(f"constant_correlation_{s}" for s in ("divided", "sandwich", "outer")),
        *("moving_precision", "threshold_t"),
    ],
)
def test_a_closed_form_spares_the_information_matrix(name):
    assert not facts_of(Derived(CASES[name]().model))["dense_information"]


@pytest.mark.parametrize("name", ["dynamic_factors", "cholesky_factor"])
@pytest.mark.full
def test_a_product_of_unknowns_does_not_start_on_its_saddle_point(name):
    case = CASES[name]()
    model = gascompile.compile(case.model, constants={"k": 2} if "factors" in name else None)
    y = model.simulate(case.params, 500, 1, initial=case.first)["y"]
    assert model.fit(y).loglikelihood > model.loglik(y, case.params, initial=case.first)
