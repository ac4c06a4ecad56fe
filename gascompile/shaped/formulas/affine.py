"""A vector that is linear in a symbol, as a matrix times that symbol plus an offset."""

from __future__ import annotations

import sympy as sp

from gascompile.language import array_functions as whole
from gascompile.language.array_functions import Dot, Filled, Outer, filled
from gascompile.language.shapes import shape_of
from gascompile.language.symbols import Declared
from gascompile.shaped.formulas.calculus import jacobian
from gascompile.shaped.formulas.nodes import holds, substituted

Affine = tuple[sp.Expr, sp.Expr]


class _Unread(Exception):
    """Its form does not show the matrix."""


def affine(vector: sp.Expr, y: Declared) -> Affine:
    """By products of matrices where it can be: a Jacobian takes a loop, and hides their form."""
    try:
        return _read(vector, y)
    except _Unread:
        return substituted(jacobian(vector, y), {y: 0}), substituted(vector, {y: 0})


def _read(x: sp.Expr, y: Declared) -> Affine:
    if not holds(x, y):
        return sp.S.Zero, x
    if x == y:
        return whole.Identity(*y.shape), sp.S.Zero
    if len(shape_of(x)) != 1:
        raise _Unread
    if x.is_Add:
        matrices, offsets = zip(*(_read(term, y) for term in x.args), strict=True)
        return sp.Add(*matrices), sp.Add(*offsets)
    held = [arg for arg in x.args if holds(arg, y)]
    if len(held) != 1:
        raise _Unread
    (matrix, offset), others = _read(held[0], y), [arg for arg in x.args if arg not in held]
    if x.is_Mul:
        weight, each = whole.scalar_factor(sp.Mul(*others))
        rows = Outer(each, Filled(1, *y.shape)) if shape_of(each) else 1
        return weight * rows * matrix, weight * each * offset
    if not isinstance(x, Dot | whole.Solve):
        raise _Unread
    shape, (other,) = shape_of(held[0]), others
    other = whole.Transpose(other) if held[0] == x.args[0] else other
    offset = offset if offset == 0 else x.func(other, filled(offset, shape))
    return x.func(other, filled(matrix, (*shape, *y.shape))), offset
