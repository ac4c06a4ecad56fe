"""Formulas made short for a reader: tidied, with what they share named once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import sympy as sp

from gascompile.algebra.nodes import Numerical, symbols_of
from gascompile.algebra.stable import unfold
from gascompile.algebra.tidy import size
from gascompile.language import array_functions as whole
from gascompile.language.array_functions import filled, scalar_factor
from gascompile.language.functions import expit, normal_quantile, t_quantile
from gascompile.language.shapes import shape_of
from gascompile.language.symbols import Declared
from gascompile.notation.parts import cost, is_whole, with_name
from gascompile.notation.sheet import Remark, Row, Sheet
from gascompile.notation.shortening import familiar, with_sums
from gascompile.notation.where import Where
from gascompile.shaped.formulas.nodes import (
    Defined,
    Summed,
    WithSlopes,
    holds,
    inlined,
    transformed,
    unit_vector,
)
from gascompile.shaped.laws.twins import Twins
from gascompile.shaped.printing.notation import MatrixNotation

_MOST_TIDIED = 80  # operations


def readable(expr: sp.Expr, kept: Mapping[sp.Basic, sp.Expr]) -> sp.Expr:
    """With each key of `kept` replaced by its value, other defined symbols written out, and the
    scalar factors tidied."""
    kept = dict(kept)
    for formula in [x for x in kept if isinstance(x, expit)]:
        kept[expit(-formula.args[0])] = 1 - kept[formula]

    def written(node: sp.Basic, visit: Any) -> sp.Basic | None:
        if node in kept or isinstance(node, Numerical):
            return kept.get(node, node)
        if isinstance(node, WithSlopes):
            return filled(visit(node.args[0]), node.shape)
        if isinstance(node, sp.Piecewise) and len(node.args) == 2:
            (value, test), (otherwise, _) = node.args
            if value == 0 and isinstance(test, sp.Eq) and otherwise.as_base_exp()[0] == test.lhs:
                return visit(otherwise)  # the guard of a division by the information
        return filled(visit(node.formula), node.shape) if isinstance(node, Defined) else None

    # The second round takes the factors out of operands that the first has filled.
    return transformed(transformed(unfold(transformed(expr, written)), _tidied), _tidied)


def _tidied(node: sp.Basic, visit: Any) -> sp.Basic | None:
    if isinstance(node, Numerical):
        return node
    if isinstance(node, whole.Filled):
        return visit(node.args[0]) * whole.Filled(1, *node.shape)
    if isinstance(node, whole.Total):
        return _total(visit(node.args[0]), node.lengths)
    if isinstance(node, whole.Dot | whole.Outer) and 0 in map(visit, node.args):
        return sp.S.Zero
    if isinstance(node, Summed):
        return None if (matrix := _as_matrix(node)) is None else visit(matrix)
    if node.is_Add and shape_of(node):
        weights = defaultdict(list)
        for weight, rest in map(scalar_factor, sp.Add.make_args(sp.Add(*map(visit, node.args)))):
            weights[rest].append(weight)
        return sp.Add(*(_neat(sp.Add(*parts)) * rest for rest, parts in weights.items()))
    if not node.is_Mul:
        return None
    weight, rest = scalar_factor(sp.Mul(*map(visit, node.args)))
    if rest.is_Mul:
        contents, factors = zip(*(x.primitive() for x in rest.args), strict=True)
        weight, rest = weight * sp.Mul(*contents), sp.Mul(*factors)
    if len(others := [x for x in sp.Mul.make_args(rest) if not isinstance(x, whole.Filled)]):
        rest = sp.Mul(*others) if all(map(_is_ones, set(rest.args) - set(others))) else rest
    return _neat(weight) * rest


def _neat(scalar: sp.Expr) -> sp.Expr:
    return Twins().tidied(scalar) if 2 < size(scalar) < _MOST_TIDIED else scalar


def _as_matrix(node: Summed) -> sp.Expr | None:
    """A matrix that is built a row or a column at a time, as a product of matrices."""
    body, k, length = node.args
    unit = unit_vector(k, length)

    def applied(v: sp.Expr, turned: bool) -> sp.Expr:
        """The matrix that turns the unit vector into v, or its transpose."""
        weight, rest = scalar_factor(v)
        if rest == unit and not holds(weight, k):
            return weight * whole.Identity(length)
        if rest.is_Add and not holds(weight, k):
            return weight * sp.Add(*(applied(x, turned) for x in rest.args))
        still, moving = sp.sift(rest.args, lambda x: not holds(x, k), binary=True)
        if holds(weight, k) or len(moving) != 1 or not isinstance(rest, sp.Mul | whole.Dot):
            raise LookupError
        left = whole.Diag(sp.Mul(*still)) if rest.is_Mul else still[0]
        left = (
            whole.Transpose(left)
            if turned != (rest.args[1] != moving[0] and not rest.is_Mul)
            else left
        )
        factors = left, applied(moving[0], turned)
        return weight * whole.Dot(*(factors[::-1] if turned else factors))

    terms = []
    for weight, rest in map(scalar_factor, sp.Add.make_args(body)):
        if not isinstance(rest, whole.Outer) or unit not in rest.args:
            return None
        turned = rest.args[0] == unit
        try:
            terms.append(applied(weight * rest.args[turned], turned))
        except LookupError:
            return None
    return sp.Add(*terms)


def _is_ones(x: sp.Basic) -> bool:
    return isinstance(x, whole.Filled) and x.args[0] == 1


def _total(x: sp.Expr, shape: tuple[sp.Expr, ...]) -> sp.Expr:
    """An indicator picks an element."""
    if x.has(whole.Indicator):
        terms = []
        for term in sp.Add.make_args(sp.expand_mul(x)):
            marks = [f for f in sp.Mul.make_args(term) if isinstance(f, whole.Indicator)]
            weight, rest = scalar_factor(term / marks[0] if marks else term)
            if not marks or not rest.is_Symbol:
                return whole.Total(x, *shape)
            terms.append(weight * whole.Take(rest, marks[0].args[0]))
        return sp.Add(*terms)
    content, rest = x.primitive()
    return content * whole.Total(rest, *shape)


class ArrayWhere(Where):
    notation = MatrixNotation

    def with_names(
        self, formulas: Sequence[sp.Expr], names: Mapping[str, sp.Expr]
    ) -> list[sp.Expr]:
        """The formulas, and the definitions so far, in the user's names."""
        found, waiting = list(formulas), sorted(names.items(), key=lambda x: cost(x[1]))
        while waiting:
            (wish, part), *waiting = waiting
            if part.args and part not in self.definitions.values():
                earlier, name = dict(self.definitions), self.define(part, wish)
                self.as_written.add(name)
                found = [with_name(x, part, name) for x in found]
                waiting = [(other, with_name(x, part, name)) for other, x in waiting]
                below = self.used_by([part])
                self.definitions |= {
                    s: with_name(x, part, name) for s, x in earlier.items() if s not in below
                }
        return found

    def used_by(self, formulas: Iterable[sp.Basic]) -> dict[sp.Symbol, sp.Expr]:
        """An integral keeps the defined symbols that it holds, which then need a line each."""
        formulas = list(formulas)
        held = symbols_of(sp.Tuple(*formulas, *self.definitions.values()))
        for s in sorted(held, key=str):
            if isinstance(s, Defined) and self.is_free(s.name):
                self.definitions.setdefault(s, unfold(inlined(s.formula)))
        return super().used_by(formulas)

    def sheet(
        self, rows: Sequence[Row], moving: Iterable[Declared], remarks: Iterable[Remark] = ()
    ) -> Sheet:
        """In the functions that a reader knows, and with each numerical mean as its integral."""
        own = self.copy()
        bound = cache(lambda y: Declared(own.free("v", "u"), "bound"))

        def shown(x: sp.Expr) -> sp.Expr:
            return familiar(with_sums(x, bound))

        own.definitions = {s: shown(x) for s, x in self.definitions.items()}
        values = own.shortened([shown(row.right) for row in rows])
        found = [row._replace(right=x) for row, x in zip(rows, values, strict=True)]
        return Sheet.of(found, own.definitions, moving, remarks=remarks, notation=MatrixNotation)

    def _is_whole(self, node: sp.Basic) -> bool:
        return is_whole(node) or isinstance(node, Summed | whole.Indicator | whole.Identity)

    def _wishes(self, part: sp.Expr) -> tuple[str, ...]:
        rank = len(shape_of(part))
        if isinstance(part, whole.Quad):
            return ("q", "d")
        if isinstance(part, normal_quantile | t_quantile):
            return ("z", "x")
        found = super()._wishes(part)
        return found if not rank or found[0] == "e" else ("x", "u") if rank == 1 else ("M", "G")
