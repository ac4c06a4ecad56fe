"""Matrix powers, their Jacobians and the solvers against mpmath and numpy."""

import mpmath as mp
import numpy as np
import pytest

from tests.support.routines import native


def scaled(matrix, vector, rank, power):
    k = len(vector)
    inputs = np.concatenate([matrix[np.tril_indices(k)], vector])
    n = inputs.size
    work = np.full(n + k + k * n + 2 * k * (k + 2) + 1, 7.0)
    work[:n] = inputs
    native.scale_by_power(work, k, rank, power, True)
    np.testing.assert_array_equal(work[:n], inputs)
    assert work[-1] == 7.0
    return work[n : n + k], work[n + k : n + k + k * n].reshape(k, n)


def exact(matrix, vector, rank, power):
    values, vectors = mp.eigsy(matrix)
    k = len(values)
    return sum(
        (
            vectors[:, c] * (values[c] ** power * (vectors[:, c].T * vector)[0])
            for c in range(k - rank, k)
        ),
        mp.zeros(k, 1),
    )


def floats(matrix):
    return np.array(matrix.tolist(), dtype=float)


@pytest.mark.parametrize("power", [-1.0, -0.5])
@pytest.mark.parametrize(
    ("units", "true_rank", "rank"),
    [
        ([3.0], 1, 1),
        ([1, 1, 1], 3, 3),
        ([1, 1, 1], 3, 2),
        ([1, 1, 1, 1], 2, 2),
        ([1, 1, 1], 1, 3),
        ([1e-8, 1, 1e8], 3, 3),
        ([1e8, 1e-8, 1e3, 1e8], 4, 4),
        ([1e8, 1e-8], 1, 1),
        ([1e-8, 1e8, 1], 2, 2),
    ],
)
def test_power_and_jacobian(units, true_rank, rank, power):
    rng = np.random.default_rng(1)
    k, kept = len(units), min(rank, true_rank)
    with mp.workdps(150):
        root = mp.diag(units) * mp.matrix(rng.normal(size=(k, true_rank)).tolist())
        vector = mp.diag(units) * mp.matrix(rng.normal(size=k).tolist())
        matrix = root * root.T
        got, jacobian = scaled(floats(matrix), floats(vector)[:, 0], rank, power)
        want = exact(matrix, vector, kept, power)
        np.testing.assert_allclose(got, floats(want)[:, 0], rtol=1e-11)
        step = mp.mpf(10) ** -60
        for column, (a, b) in enumerate(zip(*np.tril_indices(k), strict=True)):
            moved = matrix.copy()
            moved[int(a), int(b)] = moved[int(b), int(a)] = matrix[int(a), int(b)] + step
            change = (exact(moved, vector, kept, power) - want) / step
            np.testing.assert_allclose(jacobian[:, column], floats(change)[:, 0], rtol=1e-9)
        for a in range(k):
            change = exact(matrix, mp.eye(k)[:, a], kept, power)
            np.testing.assert_allclose(jacobian[:, a - k], floats(change)[:, 0], rtol=1e-10)


def test_equal_eigenvalues_and_zero_rows():
    got, jacobian = scaled(np.diag([4.0, 0.0, 4.0]), np.array([2.0, 5.0, 6.0]), 3, -0.5)
    np.testing.assert_allclose(got, [1, 0, 3])
    np.testing.assert_allclose(jacobian[:, 3], [-6 / 16, 0, -2 / 16])


@pytest.mark.parametrize("entry", [np.nan, np.inf, 3.0])
def test_a_matrix_that_is_not_psd_gives_nan(entry):
    got, jacobian = scaled(np.array([[1, entry], [entry, 1]]), np.ones(2), 2, -1.0)
    assert np.isnan(got).all() and np.isnan(jacobian).all()


def test_solve_in_place():
    rng = np.random.default_rng(2)
    a, x = rng.normal(size=(4, 4)), rng.normal(size=(4, 2))
    a[0, 0] = 0
    rows, columns = np.array([[1e-12], [1], [1e12], [1]]), np.array([1, 1e-9, 1e9, 1])
    b = rows * (a @ x)
    assert native.solve_in_place(rows * a * columns, b)
    np.testing.assert_allclose(b * columns[:, None], x, rtol=1e-11)
    assert not native.solve_in_place(np.arange(1.0, 10.0).reshape(3, 3) / 7, np.ones((3, 1)))
    assert not native.solve_in_place(np.full((2, 2), np.nan), np.ones((2, 1)))
