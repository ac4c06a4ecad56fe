"""Dense linear algebra on lower triangles, in place."""

from __future__ import annotations

import math

import numpy as np


def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


def add_multiple(target: np.ndarray, weight: float, source: np.ndarray) -> None:
    for i in range(target.size):
        target[i] += weight * source[i]


def copy(target: np.ndarray, source: np.ndarray) -> None:
    for i in range(target.size):
        target[i] = source[i]


def cholesky(matrix: np.ndarray, n: int, ridge: float) -> bool:
    """Factor the leading n rows, with the diagonal raised by the share `ridge`. Says whether the
    matrix is positive definite. Where it is not, a pivot is replaced by the ridge, or by 1."""
    definite = True
    for j in range(n):
        floor = ridge * matrix[j, j] if matrix[j, j] > 1e-290 else 1.0
        pivot = matrix[j, j] - dot(matrix[j, :j], matrix[j])
        definite &= pivot >= -0.5 * floor and matrix[j, j] >= 0.0
        matrix[j, j] = math.sqrt(pivot + floor if pivot > 0.0 else floor)
        for i in range(j + 1, n):
            matrix[i, j] = (matrix[i, j] - dot(matrix[i, :j], matrix[j])) / matrix[j, j]
    return definite


def solve_lower(root: np.ndarray, vector: np.ndarray) -> None:
    """Replace the vector by root^-1 vector."""
    for i in range(vector.size):
        vector[i] = (vector[i] - dot(vector[:i], root[i])) / root[i, i]


def solve(root: np.ndarray, vector: np.ndarray) -> None:
    """Replace the vector by (root root')^-1 vector."""
    solve_lower(root, vector)
    for i in range(vector.size - 1, -1, -1):
        vector[i] /= root[i, i]
        add_multiple(vector[:i], -vector[i], root[i])


def _rotate(a: np.ndarray, b: np.ndarray, cosine: float, sine: float) -> None:
    for i in range(a.size):
        a[i], b[i] = cosine * a[i] - sine * b[i], sine * a[i] + cosine * b[i]


def diagonalise(matrix: np.ndarray, vectors: np.ndarray) -> None:
    """Jacobi's method, on a whole symmetric matrix with entries of about 1. It leaves the
    eigenvalues on the diagonal, and the eigenvectors in the rows of `vectors`."""
    n, vectors[:] = len(matrix), 0.0
    for i in range(n):
        vectors[i, i] = 1.0
    for _ in range(30):
        rotated = False
        for p in range(n):
            for q in range(p):
                entry, first, second = matrix[p, q], matrix[p, p], matrix[q, q]
                if entry * entry > 1e-8 * abs(first * second) + 1e-28:
                    half, rotated = 0.5 * (second - first), True
                    tangent = entry / (half + math.copysign(math.sqrt(half**2 + entry**2), half))
                    cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
                    _rotate(vectors[p], vectors[q], cosine, cosine * tangent)
                    _rotate(matrix[p], matrix[q], cosine, cosine * tangent)
                    matrix[p, p], matrix[q, q] = first - tangent * entry, second + tangent * entry
                    matrix[p, q] = matrix[q, p] = 0.0
                    for i in range(n):
                        matrix[i, p], matrix[i, q] = matrix[p, i], matrix[q, i]
        if not rotated:
            break
