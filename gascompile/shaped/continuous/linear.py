"""Formulas that are linear in some arrays."""

from __future__ import annotations

from collections.abc import Collection
from functools import cache

import sympy as sp

from gascompile.language import array_functions as whole
from gascompile.language.array_functions import Dot, Filled, Outer, Transpose, filled
from gascompile.language.shapes import shape_of
from gascompile.language.symbols import Declared
from gascompile.shaped.formulas import calculus
from gascompile.shaped.formulas.nodes import (
    Defined,
    Part,
    Placed,
    Summed,
    holds,
    substituted,
    unit_vector,
)
from gascompile.shaped.laws.base import Unrecognised

_OF_THE_FIRST = (Filled, whole.Total, Transpose, whole.Diag, whole.Cumsum, whole.Take, Part, Placed)


def linear_places(node: sp.Basic) -> tuple[int, ...]:
    """The operands in which an array function is linear, one at a time."""
    if isinstance(node, Dot | Outer):
        return 0, 1
    if isinstance(node, whole.Solve):
        return (1,)
    return (0,) if isinstance(node, (*_OF_THE_FIRST, Summed)) else ()


def applied(node: sp.Expr, *operands: sp.Expr) -> sp.Expr:
    """An array function on other operands, of which a scalar stands for every element."""
    pairs = zip(operands, node.operands, strict=True)
    return node.on(*(filled(new, shape_of(old)) for new, old in pairs))


def linear_part(expr: sp.Expr, symbols: Collection[Declared]) -> sp.Expr:
    """Without what is constant in the symbols. Raises Unrecognised if the rest is not linear."""

    @cache
    def visit(node: sp.Expr) -> sp.Expr:
        if not holds(node, *symbols):
            return sp.S.Zero
        if node.is_Symbol:
            return filled(visit(node.formula), node.shape) if isinstance(node, Defined) else node
        if node.is_Add:
            return sp.Add(*map(visit, node.args))
        if isinstance(node, whole.Stack):
            return applied(node, *map(visit, node.args))
        if isinstance(node, sp.Piecewise) and not any(holds(c, *symbols) for _, c in node.args):
            return sp.Piecewise(*((visit(x), c) for x, c in node.args))
        (i, *others), parts = [i for i, x in enumerate(node.args) if holds(x, *symbols)], node.args
        if others or not (node.is_Mul or i in linear_places(node)):
            raise Unrecognised
        parts = (*parts[:i], visit(parts[i]), *parts[i + 1 :])
        return sp.Mul(*parts) if node.is_Mul else applied(node, *parts[: node.arity])

    return visit(expr)


def slope_of(x: sp.Expr, e: Declared) -> sp.Expr | None:
    """The factor of `e` in a formula that is linear in it; None if its elements are mixed."""
    return None if calculus.array_functions_of(x, e) else calculus.slope(x, e)


def on_columns(x: sp.Expr, e: Declared, matrix: sp.Expr) -> sp.Expr:
    """A vector that is linear in `e`, with each column of the matrix in the place of `e`."""
    shape, ones = shape_of(x), Filled(1, shape_of(matrix)[1])

    def visit(node: sp.Expr) -> sp.Expr:
        if node == e:
            return matrix
        if node.is_Add:
            return sp.Add(*(visit(filled(term, shape)) for term in node.args))
        if node.is_Mul or isinstance(node, Filled):
            factors = node.args if node.is_Mul else node.operands
            (part,) = (factor for factor in factors if holds(factor, e))
            weight = sp.Mul(*(factor for factor in factors if factor is not part))
            if not shape_of(part):
                return Outer(filled(weight, shape), Dot(calculus.gradient(part, e), matrix))
            return (Outer(weight, ones) if shape_of(weight) else weight) * visit(part)
        if isinstance(node, Dot | whole.Solve):
            a, b = node.args
            if isinstance(node, whole.Solve):
                a = whole.Inverse(a)
            elif holds(a, e):
                a, b = Transpose(b), a
            if not holds(a, e) and len(shape_of(b)) == 1:
                return Dot(a, on_columns(b, e, matrix))
        k, (width,) = calculus.fresh_index(node, matrix), ones.shape
        unit = unit_vector(k, width)
        return Summed(Outer(substituted(node, {e: Dot(matrix, unit)}), unit), k, width)

    return visit(x)
