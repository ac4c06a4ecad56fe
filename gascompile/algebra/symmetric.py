"""Symmetric positive definite matrices of expressions, factored without pivoting."""

from __future__ import annotations

import sympy as sp

from gascompile.algebra.tidy import tidy


def triangular_factors(matrix: sp.Matrix) -> tuple[sp.Matrix, list[sp.Expr]]:
    """L, with a unit diagonal, and d such that the matrix is L diag(d) L'."""
    lower = sp.eye(matrix.rows)
    pivots: list[sp.Expr] = []
    for j in range(matrix.rows):
        for i in range(j, matrix.rows):
            known = sp.Add(*[lower[i, k] * lower[j, k] * pivots[k] for k in range(j)])
            entry = tidy(matrix[i, j] - known)
            if i == j:
                pivots.append(entry)
            else:
                lower[i, j] = tidy(entry / pivots[j])
    return lower, pivots


def inverse(matrix: sp.Matrix) -> sp.Matrix:
    lower, pivots = triangular_factors(matrix)
    size = matrix.rows
    undone = sp.eye(size)
    for i in range(size):
        for j in range(i):
            undone[i, j] = tidy(-sp.Add(*[lower[i, k] * undone[k, j] for k in range(j, i)]))

    def entry(i: int, j: int) -> sp.Expr:
        return tidy(sp.Add(*[undone[k, i] * undone[k, j] / pivots[k] for k in range(size)]))

    return sp.Matrix(size, size, entry)
