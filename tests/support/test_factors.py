"""The routines on whole matrices, against numpy."""

import numpy as np
import pytest

from tests.support.routines import native


def definite(n, rank=None):
    root = np.random.default_rng(n).normal(size=(n, rank or 2 * n))
    return root @ root.T


@pytest.mark.parametrize("prefix", ["", "lane_"])
def test_a_symmetric_matrix_of_any_size(prefix):
    for n in (*range(1, 37), 48, 65):
        a = definite(n)
        factor, logs, inverse, x = a.copy(), np.empty(1), np.empty((n, n)), np.ones(n)
        getattr(native, f"{prefix}factor_symmetric")(factor, logs)
        getattr(native, f"{prefix}invert_symmetric")(factor, inverse)
        native.solve_symmetric(factor, x)
        assert logs[0] == pytest.approx(np.linalg.slogdet(a)[1], abs=1e-10)
        np.testing.assert_allclose(inverse, np.linalg.inv(a), atol=1e-11)
        np.testing.assert_allclose(a @ x, 1.0)
        for i in {0, n // 2, n - 1}:
            spoilt = a - 2 * np.diag(a.diagonal() * (np.arange(n) == i))
            getattr(native, f"{prefix}factor_symmetric")(spoilt, logs)
            assert np.isnan(logs[0])


@pytest.mark.parametrize(("n", "rank"), [(1, 1), (5, 5), (6, 1), (20, 10)])
def test_the_pseudo_inverse_at_any_rank(n, rank):
    a, inverse = definite(n, rank), np.empty((n, n))
    native.pseudo_inverse(a.copy(), inverse)
    np.testing.assert_allclose(inverse, np.linalg.pinv(a, 1e-11, hermitian=True), 1e-7, 1e-9)


def test_a_regular_matrix_is_inverted_whatever_its_units():
    units, inverse = np.outer(*[10.0 ** np.arange(-4, 5, 2)] * 2), np.empty((5, 5))
    native.pseudo_inverse(definite(5) * units, inverse)
    np.testing.assert_allclose(inverse * units, np.linalg.inv(definite(5)), rtol=1e-6)
