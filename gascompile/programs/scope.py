"""A model's symbols as the arguments and variables of one program."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from copy import copy
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from gascompile.algebra.nodes import Measure, symbols_of
from gascompile.algebra.stable import stabilise, sums_near_one
from gascompile.derivation.fractional import Remembered
from gascompile.derivation.recursion import Recursion
from gascompile.ir.fractional import History, fractional
from gascompile.ir.graph import DATA, PARAMETER, Graph, Node
from gascompile.ir.lowering import Lowering
from gascompile.ir.program import Block, Guard, Pairs
from gascompile.ir.types import INTEGER, ROWS, reals
from gascompile.language.symbols import Declared
from gascompile.programs.implicit import implicit_scores


class Domain(NamedTuple):
    """What must hold once per call, at each row, and at each observation."""

    constant: list[Node]
    moving: list[Node]
    observed: list[Node]


class Scope:
    """Calling it turns an expression into a node, at row `t` of `y` and `x`.

    If the formulas stay `as_written`, the scaled scores keep their names. `params` has `further`
    elements after the model's own.
    """

    def __init__(self, recursion: Recursion, as_written: bool = False, further: int = 0) -> None:
        self.recursion, self.graph = r, graph = recursion, Graph(as_written)
        self.params = graph.argument("params", reals(len(r.parameters) + further))
        self.y = graph.argument("y", reals(ROWS, len(r.observations)))
        self.x = graph.argument("x", reals(ROWS + 1, len(r.covariates)))
        self.t = graph.variable("t", DATA, INTEGER)
        self.carried = [graph.variable(f.name) for f in r.carried]
        graph.counts.update(
            graph.index(self.y, self.t, i) for i, y in enumerate(r.observations) if y.discrete
        )
        self._unknowns = list(r.implicit.unknowns.values()) if r.implicit else []
        self.earlier: Node | None = None  # rows of what was carried, from which long memory goes on
        following = graph.add(self.t, graph.integer(1))
        self._known: dict[sp.Basic, Node | sp.Expr] = {
            **self.loads(r.parameters, self.params),
            **dict(zip(r.carried, self.carried, strict=True)),
            **self.loads(r.observations, graph.index(self.y, self.t)),
            **self.loads(r.covariates, graph.index(self.x, self.t)),
            **{theta: stabilise(link) for theta, link in r.links.links.items()},
            **{s: r.links.stable(value) for s, (_, value) in r.scores.items() if as_written},
        }
        for symbol, x in r.ahead.items():
            load = graph.index(self.x, following, r.covariates.index(x))
            self._known[symbol] = graph.named(load, symbol.name)

    def loads(
        self, symbols: Iterable[sp.Symbol], vector: Node, form: str = "{}"
    ) -> dict[sp.Basic, Node]:
        """Each symbol as the next element of a vector, under its own name."""
        return {
            symbol: self.graph.named(self.graph.index(vector, i), form.format(symbol.name))
            for i, symbol in enumerate(symbols)
        }

    def where(self, known: Mapping[sp.Basic, Node | sp.Expr]) -> Scope:
        """The same scope, with other meanings for some symbols."""
        other = copy(self)
        other._known = {**self._known, **known}
        for cached in ("_lowering", "_solved"):
            other.__dict__.pop(cached, None)
        return other

    @cached_property
    def _lowering(self) -> Lowering:
        near_one = sums_near_one(self.recursion.logpdf)
        lowering = Lowering(self.graph, self._known, self._has_unit_mass, near_one=near_one)
        for theta in self.recursion.links.links:  # so that their nodes bear their names
            lowering(theta)
        return lowering

    @cached_property
    def _solved(self) -> Scope:
        """The same scope, in which the unknowns of the implicit step have their values."""
        roots = implicit_scores(self.recursion, self.graph, self, self.where)
        states = list(self.recursion.implicit.unknowns) if self.recursion.implicit else []
        for f, root in zip(states, roots.values(), strict=True):
            self.graph.named(root, f"s_{f.name}" if len(self.recursion.states) > 1 else "s")
        return self.where(roots)

    def _has_unit_mass(self, measure: Measure) -> bool:
        return measure.log_weight == self.recursion.logpdf and len(self.recursion.observations) == 1

    def __call__(self, expr: sp.Basic) -> Node:
        expr = sp.S(expr)
        needs_roots = not symbols_of(expr).isdisjoint(self._unknowns)
        return (self._solved if needs_roots else self)._lowering(self.recursion.links.stable(expr))

    def has_root(self) -> list[Node]:
        """That the row's implicit step has one, if there is such a step."""
        graph = self.graph
        return [graph.node("not", graph.node("isnan", self(s))) for s in self._unknowns[:1]]

    def domain(self, further: Iterable[sp.Basic] = ()) -> Domain:
        found = Domain([], [], [])
        for rule in dict.fromkeys([*self.recursion.domain, *further]):
            node, is_observed = self(rule), rule.has(*self.recursion.observations)
            found[2 if is_observed else node.needs > PARAMETER].append(node)
        return found

    def finite_states(self) -> list[Node]:
        return [self.graph.is_finite(*map(self, self.recursion.states))]

    def after_observed(self) -> Pairs:
        r = self.recursion
        if not self.graph.as_written:
            return self._moves(r.after_observed)
        for symbol, (name, _) in r.scores.items():
            self.graph.named(self(symbol), name)
        return self._moves(r.updates)

    def after_missing(self) -> Pairs:
        return self._moves(self.recursion.after_missing)

    def _moves(self, values: Iterable[sp.Expr]) -> Pairs:
        return tuple(
            zip(self.carried, map(self._move, self.recursion.carried, values), strict=True)
        )

    def _move(self, cell: Declared, value: sp.Expr) -> Node:
        if not isinstance(value, Remembered):
            return self(value)
        graph, (score, d, count), r = self.graph, value.args, self.recursion
        rest = [graph.one]
        if self.earlier:
            rest += [self.earlier, graph.const(r.carried.index(r.latest[cell]))]
        history = History((cell.name,), int(count) - 1)
        return fractional(graph, history, self(score), self(d), *rest)

    def guard(self, conditions: Iterable[Node], failure: Node | None) -> Block:
        condition = self.graph.all(conditions)
        return (Guard(condition, failure),) if condition else ()
