"""A missing element is integrated out: the row is that of the submatrix."""

import numpy as np
import pytest
from sympy import exp, log, sqrt

import gascompile
from gascompile import DataError, Model, observed, parameter, score, state
from gascompile.arrays import logdet, quad, total
from gascompile.shaped.derivation.derived import Derived
from gascompile.shaped.derivation.facts import facts_of
from tests.shaped import by_hand
from tests.shaped.agreement import (
    GAPS,
    arguments,
    assert_exact_gradient,
    assert_same_filter,
    assert_same_formulas,
)
from tests.shaped.unforeseen import (
    CASES,
    CORRELATION,
    POSITIVE,
    VECTOR,
    catalogued,
    f,
    h,
    normals,
    nu,
    recursion,
    student,
    y,
)


def multivariate_t():
    def law(v):
        covariance = by_hand.correlation(v.Q) * np.outer(*[np.exp(v.v / 2)] * 2)
        return by_hand.Elliptical(v.mu, covariance, v.nu)

    def driver(v):
        block, found = np.ix_(v.seen, v.seen), np.zeros((3, 3))
        x = ((v.y - v.mu) * np.exp(-v.v / 2) * np.sqrt(np.diag(v.Q)))[v.seen]
        weight = (v.nu + len(x)) / (v.nu - 2 + x @ np.linalg.solve(v.Q[block], x))
        found[block] = weight * np.outer(x, x) - v.Q[block]
        return found

    params = recursion(VECTOR, 0.1, "_v") | recursion(CORRELATION, 0.05, "_Q")
    params, first = params | {"mu": VECTOR, "nu": 6.0}, {"v": VECTOR, "Q": CORRELATION}
    return by_hand.Case(catalogued("multivariate_t"), law, params, first, drivers={"Q": driver})


def test_a_driver_takes_the_elements_that_are_seen():
    case = multivariate_t()
    assert_same_formulas(Derived(case.model), case, case.run(6, gaps=GAPS))


def test_margins_follow_their_own_scores():
    def law(v):
        return by_hand.Elliptical(
            v.mu, by_hand.correlation(v.Q) * np.sqrt(np.outer(v.f, v.f)), v.nu
        )

    def of_correlations(v):
        z = np.nan_to_num((v.y - v.mu) / np.sqrt(v.f))
        return np.outer(z, z) - v.Q * np.outer(v.seen, v.seen)

    params = recursion(POSITIVE, 0.1, "_f") | recursion(CORRELATION, 0.05, "_Q")
    params, first = params | {"mu": VECTOR, "nu": 6.0}, {"f": POSITIVE, "Q": CORRELATION}
    drivers = {"f": lambda v: np.nan_to_num((v.y - v.mu) ** 2 - v.f), "Q": of_correlations}
    case = by_hand.Case(catalogued("dcc_t"), law, params, first, drivers=drivers)
    assert_same_formulas(Derived(case.model), case, case.run(6, gaps=GAPS))


def test_the_compiled_filter_and_its_gradient():
    case = multivariate_t()
    model, run = gascompile.compile(case.model), case.run(6, gaps=GAPS)
    assert_same_filter(model, case, run)
    assert_exact_gradient(model, case, run)


def _length_as_a_number():
    pair, h = observed("y", shape=2), parameter("h", low=0, shape=2)
    R = parameter("R", shape=(2, 2), kind="correlation")
    q = quad(pair / sqrt(h), R)
    logpdf = student(q, logdet(R) + total(log(h)), 2)
    return Model(logpdf, {h: exp(state("f", 2))}, driver=(nu + 2) / (nu - 2 + q) * pair**2 / h - 1)


@pytest.mark.parametrize(
    ("make", "rows"),
    [
        (_length_as_a_number, True),
        (lambda: Model(normals(0), {h: exp(f)}, driver=score(f) + y[0]), True),
        (lambda: CASES["laplace"]().model, True),
        (lambda: Model(normals(0), {h: exp(f)}, update={f: f + score(f) ** 2 - 2}), False),
        (lambda: CASES["uncentred_driver"]().model, False),
    ],
)
def test_gaps_are_refused_where_the_row_would_be_wrong(make, rows):
    facts = facts_of(Derived(make()))
    assert (facts["allows_missing_rows"], facts["allows_missing_elements"]) == (rows, False)


def test_the_refusal_names_the_row():
    case = CASES["laplace"]()
    run = case.run(4)
    run.y[2, 1] = np.nan
    with pytest.raises(DataError, match="Row 2 is partly missing"):
        gascompile.compile(case.model).loglik(*arguments(case, run))
