"""Reverse mode on formulas in arrays. It gives the score, the information and the gradient."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cache, lru_cache
from itertools import count

import sympy as sp

from gascompile.algebra.derivatives import derivative
from gascompile.algebra.nodes import Draw, Numerical, Removable, rebuilt, symbols_of
from gascompile.language import array_functions as whole
from gascompile.language.array_functions import filled, scalar_factor, summed_to
from gascompile.language.shapes import ArrayFunction, shape_of
from gascompile.language.symbols import Declared
from gascompile.shaped.formulas.nodes import (
    Defined,
    Power,
    Summed,
    holds,
    nodes_in,
    placeholder,
    reached,
    substituted,
    transformed,
    unit_vector,
)

Shares = list[tuple[sp.Expr, sp.Expr]]  # each a formula, and a share of its adjoint
_LINEAR = (whole.Filled, whole.Total, whole.Transpose, whole.Diag, whole.Cumsum, whole.Stack)


@lru_cache(maxsize=50_000)
def _draws(expr: sp.Basic) -> bool:
    """Whether it has a random number of its own, outside any array function."""
    is_closed = isinstance(expr, ArrayFunction)
    return isinstance(expr, Draw) or (not is_closed and any(map(_draws, expr.args)))


@lru_cache(maxsize=50_000)
def _is_number(expr: sp.Basic) -> bool:
    return not (expr.is_Symbol or isinstance(expr, ArrayFunction)) and all(
        map(_is_number, expr.args)
    )


def split(
    expr: sp.Expr,
    level: Callable[[sp.Basic], Hashable] = shape_of,
    is_apart: Callable[[sp.Basic], bool] = lambda part: False,
) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]:
    """An element-by-element formula as a template for one element, and what its symbols stand for.

    Those are its own symbols, its array functions, its largest parts of another `level` (a scalar
    in a vector's formula, for one), and the parts that are `is_apart`.
    """
    top, names = level(expr), dict[sp.Expr, sp.Symbol]()

    def is_lower(node: sp.Basic) -> bool:
        return level(node) != top and not (_draws(node) or _is_number(node))

    def named(part: sp.Expr) -> sp.Symbol:
        if part not in names:
            low = sp.S.Zero if part.is_positive else -sp.oo
            names[part] = part if part.is_Symbol else Declared(f"_{len(names)}", "parameter", low)
        return names[part]

    @cache
    def visit(node: sp.Basic) -> sp.Basic:
        if node.is_Symbol or isinstance(node, ArrayFunction):
            return named(node)
        if isinstance(node, sp.Expr) and node is not expr and not _draws(node):
            if is_lower(node) or is_apart(node):
                return named(node)
        if isinstance(node, Numerical | Removable):  # a part may hold its bound variable
            for symbol in sorted(symbols_of(node), key=str):
                named(symbol)
            return node
        if node.is_Add or node.is_Mul:
            lower = [arg for arg in node.args if is_lower(arg)]
            if len(lower) > 1 and is_lower(joined := node.func(*lower)):
                rest = [visit(arg) for arg in node.args if arg not in lower]
                return node.func(named(joined), *rest)
        return rebuilt(node, visit) if node.args else node

    return visit(expr), {name: part for part, name in names.items()}


@lru_cache(maxsize=10_000)
def split_by_shape(expr: sp.Expr) -> tuple[sp.Expr, Mapping[sp.Symbol, sp.Expr]]:
    return split(expr)


def _times(adjoint: sp.Expr, slope: sp.Expr) -> sp.Expr:
    """Term by term where that cancels something, as h does in h * (1 / h + ...)."""
    if adjoint.is_Add and slope.is_Symbol and adjoint.has(1 / slope):
        return sp.Add(*(slope * term for term in adjoint.args))
    return adjoint * slope


class _Sweep:
    def __init__(self, wrt: Iterable[sp.Symbol], naming: bool) -> None:
        self.wrt, self.naming = frozenset(wrt), naming
        self.operands = cache(self._operands)
        self._numbers = count(1)

    def is_active(self, expr: sp.Expr) -> bool:
        return not self.wrt.isdisjoint(reached(expr))

    def _operands(self, node: sp.Expr) -> list[sp.Expr]:
        parts: Iterable[sp.Expr]
        if node in self.wrt:
            parts = ()
        elif isinstance(node, Summed):
            parts = _outside(node.args[0], node.args[1])
        elif isinstance(node, ArrayFunction):
            parts = node.operands
        else:
            parts = split_by_shape(node.formula if isinstance(node, Defined) else node)[1].values()
        return [part for part in dict.fromkeys(parts) if self.is_active(part)]

    def run(self, seeds: Shares) -> dict[sp.Symbol, sp.Expr]:
        shares, order = defaultdict(list), dict[sp.Expr, None]()

        def visit(node: sp.Expr) -> None:
            if node not in order:
                for operand in self.operands(node):
                    visit(operand)
                order[node] = None

        for node, adjoint in seeds:
            if self.is_active(node):
                shares[node].append(adjoint)
                visit(node)
        for node in reversed(order):
            if node not in self.wrt and (adjoint := sp.Add(*shares[node])) != 0:
                for operand, share in self._shares(node, self._named(node, adjoint)):
                    if self.is_active(operand):
                        shares[operand].append(share)
        return {s: sp.Add(*shares[s]) for s in sorted(self.wrt, key=str)}

    def _named(self, node: sp.Expr, adjoint: sp.Expr) -> sp.Expr:
        """So that it is computed once. An array that is used once is better left in line."""
        if not self.naming:
            return adjoint
        stem = f"a_{node.name}" if node.is_Symbol else f"a{next(self._numbers)}"
        weight, rest = scalar_factor(adjoint)
        is_shared = len(self.operands(node)) > 1 or isinstance(node, whole.Correlation | Summed)
        if rest.args and is_shared:
            rest = Defined.of(stem, rest)
        return rest * (Defined.of(stem, weight) if weight.args else weight)

    def _shares(self, node: sp.Expr, adjoint: sp.Expr) -> Shares:
        shape = shape_of(node)
        if isinstance(node, Summed):
            return self._of_sum(node, filled(adjoint, shape))
        if isinstance(node, Power) and node.args[1] == -1:
            return [(node.args[0], _through_pseudo_inverse(node, filled(adjoint, shape)))]
        if isinstance(node, ArrayFunction):
            return list(zip(node.operands, node.pullback(filled(adjoint, shape)), strict=True))
        template, operands = split_by_shape(node.formula if isinstance(node, Defined) else node)
        found = []
        for name, operand in operands.items():
            if self.is_active(operand):
                slope = derivative(template, name)
                if isinstance(node, Defined) and template.args:  # the slope of h = exp(v) is h
                    slope = slope.xreplace({template: node})
                share = _times(adjoint, slope.xreplace(operands))
                found.append((operand, summed_to(share, shape_of(operand), shape)))
        return found

    def _of_sum(self, node: Summed, adjoint: sp.Expr) -> Shares:
        """The adjoint may hold this sum's own index, so the new sums take another."""
        body, old, length = node.args
        k = fresh_index(adjoint, body)
        names = {part: placeholder(f"_{k}_{i}", part) for i, part in enumerate(self.operands(node))}
        inner = substituted(body, {**names, old: k})
        found = pullback([(filled(inner, node.shape), adjoint)], names.values(), self.naming)
        parts = {name: part for part, name in names.items()}
        return [
            (part, Summed(filled(substituted(found[name], parts), name.shape), k, length))
            for part, name in names.items()
        ]


def _through_pseudo_inverse(inverse: Power, adjoint: sp.Expr) -> sp.Expr:
    """The adjoint of a symmetric matrix of constant rank (Golub and Pereyra 1973). Where the
    inverse multiplies a vector, only vectors are needed."""
    (matrix, _), (weight, rest), dot = inverse.args, scalar_factor(adjoint), whole.Dot
    if not isinstance(rest, whole.Outer):
        return inverse.pullback(adjoint)[0]
    solved = [Defined.of("solved", dot(inverse, v)) for v in rest.args]
    null = [Defined.of("null", v - dot(matrix, x)) for v, x in zip(rest.args, solved, strict=True)]
    twice = [dot(inverse, x) for x in solved]
    turns = whole.Outer(twice[0], null[1]) + whole.Outer(null[0], twice[1])
    return weight * (turns - whole.Outer(*solved))


def _outside(body: sp.Basic, k: sp.Symbol) -> list[sp.Expr]:
    """The largest parts that hold neither the index, nor that of a sum within the body."""
    found: list[sp.Expr] = []

    def rule(node: sp.Basic, _: object) -> sp.Basic | None:
        if not isinstance(node, sp.Expr) or not reached(node) <= reached(body) - {k}:
            return None
        found.append(node)
        return node

    transformed(body, rule)
    return found


def fresh_index(*formulas: sp.Expr) -> Declared:
    used = {s.name for x in formulas for s in nodes_in(x) if getattr(s, "role", "") == "index"}
    return Declared(next(f"k{i}" for i in count() if f"k{i}" not in used), "index", sp.S.Zero)


def pullback(
    seeds: Iterable[tuple[sp.Expr, sp.Expr]], wrt: Iterable[sp.Symbol], naming: bool = False
) -> dict[sp.Symbol, sp.Expr]:
    """The derivative in each symbol of the sum of total(formula * weight) over the seeds.

    A scalar weight or derivative stands for every element. With `naming`, what is used more than
    once becomes a defined symbol.
    """
    return _Sweep(wrt, naming).run([(sp.S(x), sp.S(weight)) for x, weight in seeds])


def gradient(scalar: sp.Expr, wrt: sp.Symbol) -> sp.Expr:
    return filled(pullback([(scalar, 1)], [wrt])[wrt], wrt.shape)


def tangents(
    formulas: Sequence[sp.Expr], directions: Mapping[sp.Symbol, sp.Expr], naming: bool = False
) -> list[sp.Expr]:
    """The derivative of each formula along the directions. A pullback is linear in its weights, so
    pulling it back to them transposes it."""
    weights = [Declared(f"_u{i}", "parameter", shape=shape_of(x)) for i, x in enumerate(formulas)]
    back = pullback(zip(formulas, weights, strict=True), directions, naming)
    found = pullback(
        [(filled(back[s], s.shape), d) for s, d in directions.items()], weights, naming
    )
    return [filled(found[u], u.shape) for u in weights]


def jacobian(vector: sp.Expr, wrt: sp.Symbol) -> sp.Expr:
    """Of a vector in a vector of its length, a row at a time."""
    (length,), k = wrt.shape, fresh_index(vector)
    unit = unit_vector(k, length)
    row = filled(pullback([(vector, unit)], [wrt])[wrt], wrt.shape)
    return Summed(whole.Outer(unit, row), k, length)


def degree(expr: sp.Basic, symbols: frozenset[sp.Symbol]) -> float:
    """Its degree as a polynomial in the symbols' elements; infinite if its form shows none."""
    if symbols.isdisjoint(reached(expr)):
        return 0
    if expr.is_Symbol:
        return 1 if expr in symbols else degree(expr.formula, symbols)
    parts = [degree(arg, symbols) for arg in expr.args]
    if expr.is_Add or isinstance(expr, _LINEAR):
        return max(parts)
    if expr.is_Mul or isinstance(expr, whole.Dot | whole.Outer):
        return sum(parts)
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return parts[0] * int(expr.exp)
    if isinstance(expr, whole.Quad | whole.Take) and not parts[1]:
        return parts[0] * (2 if isinstance(expr, whole.Quad) else 1)
    return parts[1] if isinstance(expr, whole.Solve) and not parts[0] else math.inf


def array_functions_of(expr: sp.Expr, *symbols: sp.Symbol) -> list[sp.Expr]:
    """The outermost array functions that hold any of the symbols."""
    found = []

    def rule(node: sp.Basic, _: object) -> sp.Basic | None:
        if isinstance(node, ArrayFunction) and holds(node, *symbols):
            found.append(node)
        return node if isinstance(node, ArrayFunction) else None

    transformed(expr, rule)
    return found


def slope(expr: sp.Expr, symbol: sp.Symbol) -> sp.Expr | None:
    """Element by element; None if some array function mixes the symbol's elements."""
    functions = array_functions_of(expr, symbol)
    functions = [x for x in functions if symbol.shape or not isinstance(x, whole.Filled)]
    if functions or (holds(expr, symbol) and shape_of(expr) != symbol.shape):
        return None
    return pullback([(expr, 1)], [symbol])[symbol]
