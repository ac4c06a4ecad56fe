"""The curvature B of the quadratic model, which is positive definite, and solves with it.

Newton's B is minus the Hessian, with the sign of any negative eigenvalue turned (Nocedal and Wright
2006, section 3.4). Without Hessians, B is the outer product (Berndt, Hall, Hall and Hausman 1974),
corrected by the latest pairs of limited-memory BFGS (Nocedal 1980).
"""

from __future__ import annotations

import math

import numpy as np

from gascompile.optimise.coordinates import bend
from gascompile.optimise.linear import add_multiple, cholesky, copy, diagonalise, dot, solve
from gascompile.optimise.state import Search

RIDGE = 1e-11
PENALTY = 1e3  # on leaving a held limit, against the function's own curvature there


def _size(search: Search, j: int) -> float:
    """Of the curvature in one coordinate. The outer product keeps it from vanishing by chance."""
    matrices = search.matrices
    return abs(matrices.hessian[j, j]) + 0.03 * matrices.outer[j, j] + 1e-290


def penalty(search: Search, r: int) -> float:
    spread = 0.0
    for j in range(search.vectors.point.size):
        spread += search.normals[r, j] ** 2 / _size(search, j)
    return PENALTY / spread


def factor_outer(search: Search) -> None:
    matrices, n = search.matrices, search.vectors.point.size
    for i in range(n):
        copy(matrices.factor[i], matrices.outer[i])
    cholesky(matrices.factor, n, RIDGE)


def factor_hessian(search: Search) -> bool:
    """Says whether the Hessian is negative definite. If not, the factor is of no use."""
    _fill(search, False)
    return cholesky(search.matrices.factor, search.vectors.point.size, RIDGE)


def _fill(search: Search, holding: bool) -> None:
    matrices, n = search.matrices, search.vectors.point.size
    for i in range(n):
        for k in range(i + 1):
            matrices.factor[i, k] = -matrices.hessian[i, k]
        matrices.factor[i, i] -= bend(search, i)
    for r in range(len(search.normals) if holding else 0):
        if search.limits.approaches[r]:
            normal, weight = search.normals[r], penalty(search, r)
            for i in range(n):
                add_multiple(matrices.factor[i, : i + 1], weight * normal[i], normal)


def factor_modified(search: Search, holding: bool) -> None:
    """Minus the Hessian with the moduli of its eigenvalues; the outer product if it is not finite.

    When `holding`, a penalty keeps the step on the limits that bound the last one, so that only the
    curvature along them counts (Nocedal and Wright 2006, theorem 17.5).
    """
    factor, n = search.matrices.factor, search.vectors.point.size
    scaled, axes, scales = np.empty((n, n)), np.empty((n, n)), np.empty(n)
    _fill(search, holding)
    for i in range(n):
        scales[i] = math.sqrt(_size(search, i))
        for k in range(i + 1):
            scaled[i, k] = scaled[k, i] = factor[i, k] / (scales[i] * scales[k])
    diagonalise(scaled, axes)
    factor[:] = 0.0
    for axis in range(n):
        for i in range(n):
            axes[axis, i] *= scales[i]
        size = abs(scaled[axis, axis]) + 1e-9
        for i in range(n):
            add_multiple(factor[i, : i + 1], size * axes[axis, i], axes[axis])
    if not cholesky(factor, n, RIDGE):
        factor_outer(search)


def solve_model(search: Search, vector: np.ndarray) -> None:
    """Replace the vector by B^-1 vector: the two-loop recursion, around the factor."""
    memory, stored = len(search.pairs) // 2, int(search.progress.pairs)
    oldest, weights = max(stored - memory, 0), np.empty(memory)
    for age in range(stored - 1, oldest - 1, -1):
        step, fall = search.pairs[2 * (age % memory)], search.pairs[2 * (age % memory) + 1]
        weights[age % memory] = dot(step, vector) / dot(step, fall)
        add_multiple(vector, -weights[age % memory], fall)
    solve(search.matrices.factor, vector)
    for age in range(oldest, stored):
        step, fall = search.pairs[2 * (age % memory)], search.pairs[2 * (age % memory) + 1]
        add_multiple(vector, weights[age % memory] - dot(fall, vector) / dot(step, fall), step)


def remember_pair(search: Search) -> None:
    """Store the step just taken and the fall of the Lagrangian's gradient along it. Where the fall
    is too slight, it is mixed with what B expected (Powell 1978)."""
    vectors, length = search.vectors, search.progress.length
    place = 2 * (int(search.progress.pairs) % (len(search.pairs) // 2))
    fall = np.empty(vectors.step.size)
    copy(fall, vectors.pull)
    add_multiple(fall, -1.0, vectors.gradient)
    for r in range(len(search.normals)):
        if search.limits.multipliers[r]:
            add_multiple(fall, -search.limits.multipliers[r], search.normals[r])
    expected, seen = length * dot(vectors.step, vectors.pull), dot(vectors.step, fall)
    if expected > 0.0 and dot(fall, fall) < math.inf:
        weight = 0.8 * expected / (expected - seen) if seen < 0.2 * expected else 1.0
        for j in range(fall.size):
            search.pairs[place, j] = length * vectors.step[j]
            search.pairs[place + 1, j] = (
                weight * fall[j] + (1.0 - weight) * length * vectors.pull[j]
            )
        search.progress.pairs += 1.0


def squared_length(search: Search, step: np.ndarray) -> float:
    """In standard errors, as the outer product gives them."""
    total, outer = 0.0, search.matrices.outer
    for i in range(step.size):
        total += step[i] * (outer[i, i] * step[i] + 2.0 * dot(step[:i], outer[i]))
    return total
