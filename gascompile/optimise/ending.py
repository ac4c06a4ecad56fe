"""What a finished search leaves to its caller."""

from __future__ import annotations

import math

import numpy as np

from gascompile.optimise.linear import cholesky, copy, dot, solve, solve_lower
from gascompile.optimise.state import Search


def finish(search: Search, newton: bool) -> None:
    """Put the derivatives in the free parameters, and the outer product's factor in `factor`.
    A Hessian from another point gives rough errors, and is then blanked."""
    vectors, matrices, n = search.vectors, search.matrices, search.vectors.point.size
    for i in range(n):
        vectors.gradient[i] /= vectors.scale[i]
        for r in range(2 * n, len(search.normals)):
            search.normals[r, i] /= vectors.scale[i]
        for k in range(i + 1):
            area = vectors.scale[i] * vectors.scale[k]
            matrices.hessian[i, k] = matrices.hessian[k, i] = matrices.hessian[i, k] / area
            matrices.factor[i, k] = matrices.outer[i, k] / area
        matrices.factor[i, i + 1 :] = 0.0
    cholesky(matrices.factor, n, 1e-13)
    is_definite = newton and _set_sandwich_errors(search)
    if search.progress.travelled or not newton:
        matrices.hessian[:] = math.nan
    if not is_definite:
        search.progress.misfit = math.inf if newton else 1.0
        column = np.empty(n)
        for j in range(n):
            column[:] = 0.0
            column[j] = 1.0
            solve_lower(matrices.factor, column)
            vectors.errors[j] = math.sqrt(dot(column, column))


def _set_sandwich_errors(search: Search) -> bool:
    """And the misfit. Says whether the Hessian is negative definite, as these need."""
    errors, matrices, n = search.vectors.errors, search.matrices, search.vectors.point.size
    root, column, solved = np.empty((n, n)), np.empty(n), np.empty(n)
    for i in range(n):
        for k in range(i + 1):
            root[i, k] = -matrices.hessian[i, k]
    if not cholesky(root, n, 1e-13):
        return False
    errors[:] = search.progress.misfit = 0.0
    for j in range(n):
        for i in range(n):
            column[i] = matrices.factor[i, j]
        copy(solved, column)
        solve(root, solved)
        search.progress.misfit += dot(column, solved) / n
        for i in range(n):
            errors[i] += solved[i] ** 2
    for i in range(n):
        errors[i] = math.sqrt(errors[i])
    return True
