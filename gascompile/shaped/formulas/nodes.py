"""Named formulas, and the array functions that only a derivation writes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cache, lru_cache
from typing import Any

import sympy as sp

from gascompile.algebra.nodes import Draw, Numerical, Removable, rebuilt, symbols_of
from gascompile.algebra.stable import stabilise
from gascompile.language.array_functions import (
    Adjoints,
    Correlation,
    Dot,
    Filled,
    Outer,
    Positions,
    Transpose,
    summed_to,
)
from gascompile.language.shapes import ArrayFunction, Shape, is_symmetric, shape_of
from gascompile.language.symbols import Declared, kind_of

ROW = Declared("t", "row", sp.S.Zero)  # the row's number; whatever holds it is found anew each row


class Defined(Declared):
    """A symbol that stands for a formula. sympy sees an atom, so formulas stay small."""

    __slots__ = ("formula",)

    @classmethod
    def of(cls, name: str, formula: sp.Expr, like: Declared | None = None) -> Defined:
        """With the shape, the kind and the domain of `like`, or else those that the formula
        shows."""
        formula = sp.S(formula)
        if like is None:
            shape = shape_of(formula)
            is_square = len(shape) == 2 and shape[0] == shape[1]
            kind = "symmetric" if is_square and is_symmetric(formula) else None
            low = sp.S.Zero if formula.is_positive else -sp.oo
            like = Declared(name, "parameter", low, shape=shape, kind=kind)
        role = "observed" if like.discrete else "parameter"
        domain = like.low, like.high, like.discrete, like.guess
        self: Any = cls(name, role, *domain, shape=like.shape, kind=kind_of(like))
        self.formula = formula
        return self

    def _hashable_content(self) -> tuple[Any, ...]:
        return (self.name, self._identity, self.formula)


def placeholder(name: str, like: sp.Expr) -> Declared:
    """A symbol with the shape of a formula, and its sign and symmetry."""
    shape = shape_of(like)
    kind = "symmetric" if len(shape) == 2 and len(set(shape)) == 1 and is_symmetric(like) else None
    low = sp.S.Zero if like.is_positive else -sp.oo
    return Declared(name, "parameter", low, shape=shape, kind=kind)


@lru_cache(maxsize=100_000)
def reached(expr: sp.Basic) -> frozenset[sp.Symbol]:
    """The free symbols, with those of the formulas that they stand for."""
    if isinstance(expr, Defined):
        return reached(expr.formula) | {expr}
    if isinstance(expr, Summed):
        return (reached(expr.args[0]) | reached(expr.args[2])) - {expr.args[1]}
    if not isinstance(expr, ArrayFunction) and hasattr(expr, "measure"):
        return frozenset().union(*map(reached, symbols_of(expr)))
    own = [expr] if expr.is_Symbol else [ROW] if isinstance(expr, Draw) else []
    return frozenset(own).union(*map(reached, expr.args))


def holds(expr: sp.Basic, *symbols: sp.Symbol) -> bool:
    return not reached(expr).isdisjoint(symbols)


def transformed(expr: sp.Expr, rule: Callable[[sp.Basic, Callable[..., Any]], Any]) -> sp.Expr:
    """`rule(node, visit)` says what takes a node's place, or with None has it rebuilt. A defined
    symbol is defined anew, unless its formula has become a number."""

    @cache
    def visit(node: sp.Basic) -> sp.Basic:
        if (found := rule(node, visit)) is not None:
            return found
        if isinstance(node, Defined):
            formula = visit(node.formula)
            if formula.is_Number and formula != node.formula:
                return formula
            return node if formula == node.formula else Defined.of(node.name, formula, node)
        if isinstance(node, ArrayFunction):  # an operand that cancels keeps its shape
            new = [Filled(visit(x), *shape_of(x)) for x in node.operands]
            return node if tuple(new) == node.operands else node.on(*new)
        return rebuilt(node, visit) if node.args else node

    return visit(sp.S(expr))


def substituted(expr: sp.Expr, values: Mapping[sp.Basic, Any]) -> sp.Expr:
    """Also within defined symbols, but not in the lengths that a function remembers."""
    return transformed(expr, lambda node, _: sp.S(values[node]) if node in values else None)


def inlined(expr: sp.Expr, chosen: Callable[[Defined], bool] = lambda symbol: True) -> sp.Expr:
    def rule(node: sp.Basic, visit: Any) -> sp.Basic | None:
        if isinstance(node, Numerical | Removable):  # these hold only symbols
            return node
        is_chosen = isinstance(node, Defined) and chosen(node)
        return Filled(visit(node.formula), *node.shape) if is_chosen else None

    return transformed(expr, rule)


def stabilised(expr: sp.Expr) -> sp.Expr:
    """As `stabilise`, which must take each array function for a symbol."""
    names: dict[sp.Expr, Declared] = {}

    def hide(node: sp.Basic, _: Any) -> sp.Basic | None:
        if isinstance(node, ArrayFunction):
            return names.setdefault(node, placeholder(f"_whole{len(names)}", node))
        return node if node.is_Symbol else None

    outside = stabilise(transformed(expr, hide))
    inside = {
        name: node.on(*(Filled(stabilised(x), *shape_of(x)) for x in node.operands))
        for node, name in names.items()
    }
    return outside.xreplace(inside)


def nodes_in(expr: sp.Basic) -> Iterator[sp.Basic]:
    """Each distinct part, also within defined symbols, after its own parts."""
    seen: set[sp.Basic] = set()

    def visit(node: sp.Basic) -> Iterator[sp.Basic]:
        if node not in seen:
            seen.add(node)
            for part in [node.formula] if isinstance(node, Defined) else node.args:
                yield from visit(part)
            yield node

    return visit(expr)


def symmetrised(x: sp.Expr) -> sp.Expr:
    return x if is_symmetric(x) else (x + Transpose(x)) / 2


def unit_vector(position: sp.Symbol, length: sp.Expr) -> sp.Expr:
    return sp.KroneckerDelta(Positions(length), position)


class Summed(ArrayFunction):
    """Summed(x, k, count): the sum of x over k = 0, ..., count - 1."""

    shape, is_symmetric = Correlation.shape, Correlation.is_symmetric

    @classmethod
    def eval(cls, x: sp.Expr, k: sp.Symbol, count: sp.Expr) -> sp.Expr | None:
        return None if holds(x, k) else count * x


class Part(ArrayFunction):
    """Part(v, start, *shape): the elements of a long vector from `start` on, row by row."""

    @property
    def shape(self) -> Shape:
        return self.args[2:]

    def pullback(self, adjoint: sp.Expr) -> Adjoints:
        return (Placed(adjoint, self.args[1], *shape_of(self.args[0])),)


class Placed(ArrayFunction):
    """Placed(x, start, length): a vector of zeros, with the elements of x from `start` on."""

    shape = Part.shape

    def pullback(self, adjoint: sp.Expr) -> Adjoints:
        return (Part(adjoint, self.args[1], *shape_of(self.args[0])),)


class Eigenvectors(ArrayFunction):
    """In columns, of a positive semidefinite matrix."""

    shape = Correlation.shape


class Eigenvalues(ArrayFunction):
    """Those that only rounding has made are exactly 0."""

    @property
    def shape(self) -> Shape:
        return shape_of(self.args[0])[:1]


class Power(ArrayFunction):
    """Power(A, p): for p = -1 or -1/2, that power of the eigenvalues that are not 0."""

    shape, is_symmetric = Correlation.shape, True

    def _powers(self, p: sp.Expr) -> sp.Expr:
        values = Eigenvalues(self.args[0])
        return sp.Piecewise((0, sp.Eq(values, 0)), (values**p, True))

    @property
    def product(self) -> sp.Expr:
        vectors, ones = Eigenvectors(self.args[0]), Filled(1, self.shape[0])
        return Dot(vectors * Outer(ones, self._powers(self.args[1])), Transpose(vectors))

    def pullback(self, adjoint: sp.Expr) -> Adjoints:
        """By the divided differences of the power (Daleckii and Krein), at a constant rank."""
        p, vectors, ones = self.args[1], Eigenvectors(self.args[0]), Filled(1, self.shape[0])
        powers, lower = self._powers(p), self._powers(p - 1)
        is_null = sp.KroneckerDelta(Eigenvalues(self.args[0]), 0)
        roots = sp.sqrt(Eigenvalues(self.args[0])) + is_null
        apart = 1 if p == -1 else Outer(roots, ones) + Outer(ones, roots)
        slopes = Outer(is_null, lower) + Outer(lower, is_null) - Outer(powers, powers) / apart
        turned = Dot(Transpose(vectors), Dot(adjoint, vectors))
        return (Dot(vectors, Dot(slopes * turned, Transpose(vectors))),)


class Root(ArrayFunction):
    """Cholesky's lower factor. Only draws use it, so it has no derivative."""

    shape = Correlation.shape


class Random(ArrayFunction):
    """Random(x, *shape): a formula in random numbers, which are drawn anew for each element."""

    def on(self, *operands: sp.Expr) -> sp.Expr:
        return Random(*(x.args[0] if isinstance(x, Filled) else x for x in operands), *self.shape)


class WithSlopes(ArrayFunction):
    """WithSlopes(x, a, dx/da, b, dx/db, ...): x, with these derivatives, element by element."""

    arity, shape = None, Correlation.shape

    def pullback(self, adjoint: sp.Expr) -> Adjoints:
        found = [sp.S.Zero] * len(self.args)
        for i in range(1, len(found), 2):
            found[i] = summed_to(adjoint * self.args[i + 1], shape_of(self.args[i]), self.shape)
        return tuple(found)
