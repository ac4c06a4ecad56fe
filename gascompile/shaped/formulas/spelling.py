"""One form for the textbook spellings of a quadratic form and a determinant.

A law is read off its formula, so this is what gives each spelling the same closed forms and cost.
"""

from __future__ import annotations

from typing import Any

import sympy as sp

from gascompile.language.array_functions import (
    Diag,
    Dot,
    Filled,
    Inverse,
    Logdet,
    Outer,
    Quad,
    Solve,
    Total,
    scalar_factor,
)
from gascompile.language.shapes import ArrayFunction, is_symmetric, shape_of
from gascompile.language.symbols import kind_of
from gascompile.shaped.formulas.nodes import transformed


def respelled(expr: sp.Expr) -> sp.Expr:
    def rule(node: sp.Basic, visit: Any) -> sp.Expr | None:
        if not isinstance(node, ArrayFunction):
            return None
        found = node.on(*(Filled(visit(x), *shape_of(x)) for x in node.operands))
        weight, rest = found.as_independent(*_REWRITES, as_Add=False)
        return weight * _REWRITES[type(rest)](rest) if type(rest) in _REWRITES else found

    return transformed(expr, rule)


def _product(node: Dot) -> sp.Expr:
    """Of an inverse and a vector; or D R D, with D diagonal."""
    a, b = node.args
    if isinstance(a, Inverse) and len(node.shape) == 1:
        return Solve(a.args[0], b)
    chain = [x for part in node.args for x in (part.args if isinstance(part, Dot) else [part])]
    if len(chain) == 3 and chain[0] == chain[2] and len(node.shape) == 2:
        if isinstance(chain[0], Diag):
            return chain[1] * Outer(*chain[0].args * 2)
    return node


def _sum(node: Total) -> sp.Expr:
    for part in sp.Mul.make_args(node.args[0]):
        rest = node.args[0] / part
        if isinstance(part, Solve) and rest == part.args[1]:
            return _quad(Quad(rest, part.args[0]))
        if isinstance(part, Inverse) and isinstance(rest, Outer) and rest.is_symmetric:
            return _quad(Quad(rest.args[0], part.args[0]))
    return node


def _spreads(matrix: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """d and R of R * outer(d, d), where R is declared to be positive definite."""
    for part in sp.Mul.make_args(matrix):
        base, power = part.as_base_exp()
        if isinstance(base, Outer) and base.is_symmetric and _is_definite(matrix / part):
            if power == 1 or (base.args[0].is_positive and not shape_of(power)):
                return base.args[0] ** power, matrix / part
    return None


def _is_definite(matrix: sp.Expr) -> bool:
    inner = matrix.args[0] if isinstance(matrix, Inverse) else matrix
    return kind_of(inner) in ("covariance", "correlation")


def _quad(node: Quad) -> sp.Expr:
    x, matrix = node.args
    found = _spreads(matrix)
    return Quad(Filled(x / found[0], *shape_of(x)), found[1]) if found else node


def _logdet(node: Logdet) -> sp.Expr:
    (matrix,), (n, _) = node.args, shape_of(node.args[0])
    weight, rest = scalar_factor(matrix)
    if weight != 1 and weight.is_positive:
        return n * sp.log(weight) + _logdet(Logdet(rest))
    if isinstance(matrix, Inverse) and is_symmetric(matrix):
        return -_logdet(Logdet(matrix.args[0]))
    if isinstance(matrix, Dot) and all(map(_is_definite, matrix.args)):
        return sp.Add(*(_logdet(Logdet(x)) for x in matrix.args))
    if found := _spreads(matrix):
        return Total(sp.log(found[0] ** 2), n) + Logdet(found[1])
    return node


_REWRITES: dict[type, Any] = {Dot: _product, Total: _sum, Quad: _quad, Logdet: _logdet}
