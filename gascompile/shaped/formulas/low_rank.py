"""A diagonal matrix plus one of low rank, as in an equicorrelation or a factor model.

Its determinant, its quadratic forms and its draws then cost in proportion to n, by the identities
of Sylvester and Woodbury.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import sympy as sp

from gascompile.language import array_functions as whole
from gascompile.language.array_functions import Dot, Filled, Outer, Total, filled, scalar_factor
from gascompile.language.shapes import shape_of
from gascompile.shaped.formulas.nodes import Defined, Root, transformed


class LowRank(NamedTuple):
    """diag(diagonal) + weight * loadings loadings', where the loadings are a vector or a matrix."""

    diagonal: sp.Expr
    weight: sp.Expr
    loadings: sp.Expr

    @property
    def length(self) -> sp.Expr:
        return shape_of(self.loadings)[0]

    def _by_row(self, v: sp.Expr) -> sp.Expr:
        shape = shape_of(self.loadings)
        return v if len(shape) == 1 else Outer(filled(v, shape[:1]), Filled(1, shape[1]))

    @property
    def core(self) -> sp.Expr:
        """The small matrix, or the number, that is left to invert."""
        u, shape = self.loadings, shape_of(self.loadings)
        if len(shape) == 1:
            return 1 + self.weight * Total(u**2 / self.diagonal, *shape)
        scaled = u * self._by_row(1 / sp.sqrt(self.diagonal))
        return whole.Identity(shape[1]) + self.weight * Dot(whole.Transpose(scaled), scaled)

    @property
    def logdet(self) -> sp.Expr:
        small = whole.Logdet(self.core) if shape_of(self.core) else sp.log(self.core)
        return Total(sp.log(self.diagonal), self.length) + small

    def quad(self, x: sp.Expr) -> sp.Expr:
        along = Dot(filled(x / self.diagonal, (self.length,)), self.loadings)
        lost = whole.Quad(along, self.core) if shape_of(along) else along**2 / self.core
        return Total(x**2 / self.diagonal, self.length) - self.weight * lost

    def masked(self, mask: sp.Expr) -> LowRank:
        loadings = self.loadings * self._by_row(mask)
        return LowRank(mask * self.diagonal + 1 - mask, self.weight, loadings)


def low_rank(matrix: sp.Expr) -> LowRank | None:
    while isinstance(matrix, Defined) and shape_of(matrix.formula):
        matrix = matrix.formula
    n, diagonal, rest = shape_of(matrix)[0], [], dict[sp.Expr, sp.Expr]()
    for term in sp.Add.make_args(matrix):
        weight, part = scalar_factor(term)
        if isinstance(part, whole.Identity | whole.Diag):
            diagonal.append(weight * (part.args[0] if isinstance(part, whole.Diag) else 1))
        elif part == 1 or (isinstance(part, Outer) and part.is_symmetric):
            loadings = Filled(1, n) if part == 1 else part.args[0]
            rest[loadings] = rest.get(loadings, 0) + weight
        elif isinstance(part, Dot) and part.args[1] == whole.Transpose(part.args[0]):
            rest[part.args[0]] = rest.get(part.args[0], 0) + weight
        else:
            return None
    if not diagonal or len(rest) > 1:
        return None
    loadings, weight = rest.popitem() if rest else (Filled(1, n), sp.S.Zero)
    return LowRank(sp.Add(*diagonal), weight, loadings)


class Masked(whole.ArrayFunction):
    """Masked(A, mask): A among the elements that are seen, and the identity elsewhere. `cheapened`
    writes it out."""

    arity, shape, is_symmetric = 2, whole.Correlation.shape, whole.Correlation.is_symmetric


def cheapened(expr: sp.Expr) -> sp.Expr:
    """With the determinants and the quadratic forms of such matrices written out."""

    def rule(node: sp.Basic, visit: Any) -> sp.Expr | None:
        if isinstance(node, Masked):
            matrix, mask = map(visit, node.args)
            return matrix * Outer(mask, mask) + whole.Diag(1 - mask)
        if not isinstance(node, whole.Logdet | whole.Quad):
            return None
        matrix = node.args[-1]
        form = low_rank(matrix.args[0] if isinstance(matrix, Masked) else matrix)
        if form is None:
            return None
        form = form.masked(matrix.args[1]) if isinstance(matrix, Masked) else form
        return form.logdet if isinstance(node, whole.Logdet) else form.quad(visit(node.args[0]))

    return transformed(expr, rule)


def correlated(matrix: sp.Expr, normals: sp.Expr) -> sp.Expr:
    """Independent standard normals, turned into ones with this covariance."""
    form = low_rank(matrix)
    if form is None or len(shape_of(form.loadings)) == 2:
        return Dot(Root(matrix), normals)
    u = form.loadings / sp.sqrt(form.diagonal)
    along = form.weight * Total(u * normals, form.length) / (1 + sp.sqrt(form.core))
    return sp.sqrt(form.diagonal) * (normals + along * u)
