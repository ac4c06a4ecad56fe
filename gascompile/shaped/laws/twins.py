"""Scalar symbols in place of arrays, so that the scalar engine can work on one element."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cache

import sympy as sp

from gascompile.algebra.nodes import Measure, NumericalMean, rebuilt
from gascompile.algebra.tidy import size, tidy
from gascompile.language.array_functions import Filled
from gascompile.language.shapes import ArrayFunction
from gascompile.language.symbols import Declared
from gascompile.shaped.formulas.nodes import Defined, holds, transformed

_ROLES = {"size": "parameter", "constant": "covariate", "lag": "covariate"}


class Twins:
    """An array function becomes a parameter of its own. It returns as a defined symbol, so that an
    integral holds only symbols."""

    def __init__(self, states: Iterable[Declared] = ()) -> None:
        self.states = tuple(states)
        self.of: dict[sp.Expr, Declared] = {}

    def scalar(self, expr: sp.Expr) -> sp.Expr:
        def rule(node: sp.Basic, visit: object) -> sp.Basic | None:
            if hasattr(node, "measure") and not node.is_Symbol:
                return self.of.setdefault(node, Declared(f"part{len(self.of)}", "parameter"))
            if isinstance(node, Filled):
                return self.scalar(node.args[0])
            if not (node.is_Symbol or isinstance(node, ArrayFunction)):
                return None
            if node not in self.of and node.is_Symbol:
                role = _ROLES.get(node.role, node.role)
                name = f"{node.name}_i" if role == "observed" else node.name  # sums will bind it
                low, high = self.scalar(node.low), self.scalar(node.high)
                self.of[node] = Declared(name, role, low, high, node.discrete, node.guess)
            return self.of.setdefault(node, Declared(f"part{len(self.of)}", "parameter"))

        return transformed(expr, rule)

    def whole(self, expr: sp.Basic, more: Mapping[Declared, sp.Expr] | None = None) -> sp.Expr:
        """The inverse of `scalar`. `more` gives other formulas for some symbols."""
        given = {twin: node for node, twin in self.of.items()} | dict(more or {})

        @cache
        def visit(node: sp.Basic, bound: frozenset[sp.Symbol]) -> sp.Basic:
            if node in given and node not in bound:
                return _as_atom(node.name, given[node])
            if isinstance(node, Measure | NumericalMean):
                bound |= {(node if isinstance(node, Measure) else node.measure).variable}
            return rebuilt(node, lambda arg: visit(arg, bound)) if node.args else node

        return visit(sp.S(expr), frozenset())

    def tidied(self, expr: sp.Expr) -> sp.Expr:
        """In the shortest form that the scalar engine finds, if that is shorter."""
        neat = tidy(plain := self.scalar(expr))
        originals = {twin: node for node, twin in self.of.items()}
        return neat.xreplace(originals) if size(neat) <= size(plain) else expr

    @property
    def links(self) -> dict[Declared, sp.Expr]:
        """For each twin that moves, a link onto its whole domain."""
        moving = [twin for node, twin in self.of.items() if holds(node, *self.states)]
        return {twin: _onto(twin, Declared(f"state_of_{twin}", "state")) for twin in moving}


def _onto(theta: Declared, f: Declared) -> sp.Expr:
    if theta.low.is_finite and theta.high.is_finite:
        return theta.low + (theta.high - theta.low) / (1 + sp.exp(-f))
    if theta.low.is_finite or theta.high.is_finite:
        return theta.low + sp.exp(f) if theta.low.is_finite else theta.high - sp.exp(f)
    return f


def _as_atom(name: str, expr: sp.Expr) -> sp.Expr:
    return expr if expr.is_Symbol or expr.is_Number else Defined.of(name.lstrip("_"), expr)
