"""Factors of a square matrix, and what they give. A matrix that has none is filled with NaN."""

import math

import numpy as np
from numba import njit

# Of an eigenvector's own diagonal terms. An eigenvalue below that share is rounding error.
_NULL_SHARE = 1e-11
_NULL_FLOOR = 1e-24  # of the largest diagonal term, for a row that is all rounding error


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def factor_symmetric(a: np.ndarray, log_determinant: np.ndarray) -> None:
    """Turn the upper triangle of a positive definite a = U' D U into U, with D on its diagonal."""
    n, logs, product = len(a), 0.0, 1.0
    for i in range(n):
        row = a[i, i:]
        for k in range(0, i - 3, 4):
            u0, u1, u2, u3 = a[k, i:], a[k + 1, i:], a[k + 2, i:], a[k + 3, i:]
            w0, w1 = u0[0] * a[k, k], u1[0] * a[k + 1, k + 1]
            w2, w3 = u2[0] * a[k + 2, k + 2], u3[0] * a[k + 3, k + 3]
            for j in range(n - i):
                row[j] -= w0 * u0[j] + w1 * u1[j] + w2 * u2[j] + w3 * u3[j]
        for k in range(i - i % 4, i):
            u0 = a[k, i:]
            w0 = u0[0] * a[k, k]
            for j in range(n - i):
                row[j] -= w0 * u0[j]
        pivot = row[0] if row[0] > 0.0 else math.nan
        reciprocal = 1.0 / pivot
        for j in range(n - i):
            row[j] *= reciprocal
        row[0] = pivot
        product *= pivot
        if not 1e-100 < product < 1e100:
            logs, product = logs + math.log(product), 1.0
    log_determinant[0] = logs + math.log(product)


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
def solve_symmetric(factor: np.ndarray, x: np.ndarray) -> None:
    """Multiply x by the inverse of the matrix with this factor."""
    n = len(x)
    for i in range(n):
        row, rest, known = factor[i, i + 1 :], x[i + 1 :], x[i]
        for j in range(n - i - 1):
            rest[j] -= known * row[j]
    for i in range(n - 1, -1, -1):
        row, rest, known = factor[i, i + 1 :], x[i + 1 :], 0.0
        for j in range(n - i - 1):
            known += row[j] * rest[j]
        x[i] = x[i] / factor[i, i] - known


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def invert_symmetric(factor: np.ndarray, inverse: np.ndarray) -> None:
    """From the last row up, each row from those below it (Takahashi's recurrence)."""
    n = len(factor)
    for i in range(n - 1, -1, -1):
        m = n - i - 1
        row, u = inverse[i, i + 1 :], factor[i, i + 1 :]
        row[:] = 0.0
        for k in range(0, m - 3, 4):
            x0, x1 = inverse[i + k + 1, i + 1 :], inverse[i + k + 2, i + 1 :]
            x2, x3 = inverse[i + k + 3, i + 1 :], inverse[i + k + 4, i + 1 :]
            w0, w1, w2, w3 = u[k], u[k + 1], u[k + 2], u[k + 3]
            for j in range(m):
                row[j] -= w0 * x0[j] + w1 * x1[j] + w2 * x2[j] + w3 * x3[j]
        for k in range(m - m % 4, m):
            x0, w0 = inverse[i + k + 1, i + 1 :], u[k]
            for j in range(m):
                row[j] -= w0 * x0[j]
        corner = 1.0 / factor[i, i]
        for j in range(m):
            corner -= u[j] * row[j]
            inverse[i + j + 1, i] = row[j]
        inverse[i, i] = corner


@njit(cache=True, nogil=True, error_model="numpy")
def lower_root(factor: np.ndarray, root: np.ndarray) -> None:
    """Cholesky's factor, from that of `factor_symmetric`."""
    root[:] = 0.0
    for j in range(len(factor)):
        root[j, j] = math.sqrt(factor[j, j])
        for i in range(j + 1, len(factor)):
            root[i, j] = factor[j, i] * root[j, j]


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def factor_general(a: np.ndarray, log_determinant: np.ndarray, swaps: np.ndarray) -> None:
    """Turn a into its LU factors. Row i was exchanged for row swaps[i]."""
    n, logs, parity = len(a), 0.0, 1.0
    for i in range(n):
        best = i
        for k in range(i + 1, n):
            best = k if abs(a[k, i]) > abs(a[best, i]) else best
        swaps[i] = best
        for j in range(n if best != i else 0):
            a[i, j], a[best, j] = a[best, j], a[i, j]
        parity *= -1.0 if (best != i) != (a[i, i] < 0.0) else 1.0
        logs += math.log(abs(a[i, i]))
        for k in range(i + 1, n):
            a[k, i] /= a[i, i]
            row, above, weight = a[k, i + 1 :], a[i, i + 1 :], a[k, i]
            for j in range(n - i - 1):
                row[j] -= weight * above[j]
    log_determinant[0] = logs if parity > 0.0 else math.nan


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
def solve_general(factors: np.ndarray, swaps: np.ndarray, x: np.ndarray) -> None:
    """Multiply x by the inverse of the matrix with these LU factors."""
    n = len(x)
    for i in range(n):
        other = int(swaps[i])
        x[i], x[other] = x[other], x[i]
    for i in range(n):
        known = 0.0
        for j in range(i):
            known += factors[i, j] * x[j]
        x[i] -= known
    for i in range(n - 1, -1, -1):
        known = 0.0
        for j in range(i + 1, n):
            known += factors[i, j] * x[j]
        x[i] = (x[i] - known) / factors[i, i]


@njit(cache=True, nogil=True, error_model="numpy")
def invert_general(factors: np.ndarray, swaps: np.ndarray, inverse: np.ndarray) -> None:
    inverse[:] = 0.0
    for i in range(len(factors)):
        inverse[i, i] = 1.0
        solve_general(factors, swaps, inverse[i])
    for i in range(len(factors)):
        for j in range(i):
            inverse[i, j], inverse[j, i] = inverse[j, i], inverse[i, j]


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def multiply_matrices(a: np.ndarray, b: np.ndarray, product: np.ndarray) -> None:
    for i in range(len(a)):
        row = product[i]
        row[:] = 0.0
        for k in range(len(b)):
            weight, other = a[i, k], b[k]
            for j in range(row.size):
                row[j] += weight * other[j]


@njit(cache=True, nogil=True, error_model="numpy")
def _rotate_pair(a: np.ndarray, vectors: np.ndarray, p: int, q: int) -> None:
    """Jacobi's rotation, which makes a[p, q] zero."""
    theta = (a[q, q] - a[p, p]) / (2.0 * a[p, q])
    tangent = (1.0 if theta >= 0.0 else -1.0) / (abs(theta) + math.hypot(theta, 1.0))
    c = 1.0 / math.sqrt(1.0 + tangent * tangent)
    s = tangent * c
    for k in range(len(a)):
        a[k, p], a[k, q] = c * a[k, p] - s * a[k, q], s * a[k, p] + c * a[k, q]
        left, right = vectors[k, p], vectors[k, q]
        vectors[k, p], vectors[k, q] = c * left - s * right, s * left + c * right
    for k in range(len(a)):
        a[p, k], a[q, k] = c * a[p, k] - s * a[q, k], s * a[p, k] + c * a[q, k]


@njit(cache=True, nogil=True, error_model="numpy")
def diagonalise(a: np.ndarray, vectors: np.ndarray, values: np.ndarray, sizes: np.ndarray) -> None:
    """The eigenvectors and eigenvalues of a positive semidefinite a, which is overwritten. Whether
    an eigenvalue is 0 does not depend on the units of the rows."""
    n, floor = len(a), 0.0
    vectors[:] = 0.0
    for i in range(n):
        vectors[i, i], sizes[i], floor = 1.0, a[i, i], max(floor, _NULL_FLOOR * a[i, i])
    for _ in range(50):
        turned = False
        for p in range(n):
            for q in range(p + 1, n):
                if a[p, q] ** 2 > 1e-31 * abs(sizes[p] * sizes[q]) + 1e-300:
                    _rotate_pair(a, vectors, p, q)
                    turned = True
        if not turned:
            break
    for j in range(n):
        size = 0.0
        for i in range(n):
            size += vectors[i, j] ** 2 * sizes[i]
        values[j] = 0.0 if a[j, j] <= max(_NULL_SHARE * size, floor) else a[j, j]


@njit(cache=True, nogil=True, error_model="numpy")
def sort_positions(values: np.ndarray, positions: np.ndarray) -> None:
    """From the smallest value's to the largest's. Equal values keep their order."""
    for i in range(len(values)):
        j = i
        while j > 0 and values[int(positions[j - 1])] > values[i]:
            positions[j] = positions[j - 1]
            j -= 1
        positions[j] = i


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
def pseudo_inverse(a: np.ndarray, inverse: np.ndarray) -> None:
    """Of a positive semidefinite a, which is overwritten. A pivoted Cholesky factor gives a = L L',
    and Gram-Schmidt gives L = Q R, so it is Q inverse(R R') Q'."""
    n, rank, doubt, floor = len(a), 0, 0.0, 0.0
    sizes, columns, r = np.empty(n), np.empty((n, n)), np.zeros((n, n))
    for i in range(n):
        sizes[i], doubt = a[i, i], doubt + 0.0 * a[i, i]
        floor = max(floor, _NULL_FLOOR * a[i, i])
    for _ in range(n):
        best, pivot = -1, floor
        for i in range(n):
            if a[i, i] > _NULL_SHARE * sizes[i] and a[i, i] > pivot:
                best, pivot = i, a[i, i]
        if best < 0:
            break
        column, share = columns[rank], 1.0 / math.sqrt(pivot)
        for j in range(n):
            column[j] = a[best, j] * share if a[j, j] != 0.0 else 0.0
        for i in range(n):
            for j in range(n):
                a[i, j] -= column[i] * column[j]
        a[best, best], rank = 0.0, rank + 1
    for k in range(rank):
        for i in range(k + 1):
            along = 0.0
            for j in range(n):
                along += columns[i, j] * columns[k, j]
            r[i, k] = math.sqrt(along) if i == k else along
            for j in range(n if i < k else 0):
                columns[k, j] -= along * columns[i, j]
        for j in range(n):
            columns[k, j] /= r[k, k]
    inverse[:] = doubt
    for k in range(rank - 1, -1, -1):  # the rows of inverse(R) Q'
        for i in range(k + 1, rank):
            for j in range(n):
                columns[k, j] -= r[k, i] * columns[i, j]
        for j in range(n):
            columns[k, j] /= r[k, k]
        for i in range(n):
            for j in range(n):
                inverse[i, j] += columns[k, i] * columns[k, j]
