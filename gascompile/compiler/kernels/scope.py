"""The variables that one generated function has, and a recursion's expressions in terms of them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import sympy as sp

from gascompile.algebra.nodes import Measure
from gascompile.algebra.stable import stabilise
from gascompile.compiler.code.calls import Integrands
from gascompile.compiler.code.emitter import Emitter, Statement, line
from gascompile.compiler.code.graph import DATA, PARAMETER, STATE, Graph, Node, walk
from gascompile.compiler.code.lowering import Lowering
from gascompile.compiler.code.names import Names
from gascompile.compiler.code.tangents import Tangent
from gascompile.derivation.recursion import Recursion


class Scope:
    """`sources` are the array elements that hold parameter, observation and covariate i."""

    def __init__(
        self,
        recursion: Recursion,
        integrands: Integrands,
        parameter: str = "params[{}]",
        observation: str = "y[t, {}]",
        covariate: str = "x[t, {}]",
        ahead: str = "x[t + 1, {}]",
    ) -> None:
        self.recursion, self.graph = recursion, Graph()
        r, load = recursion, self.graph.load
        everything = (*r.parameters, *r.carried, *r.observations, *r.covariates, *r.links.links)
        self.names = Names(symbol.name for symbol in everything)
        self.emitter = Emitter(self.names, integrands)
        self.carried_names = [self.names.take(f.name) for f in r.carried]
        self.carried = [self.graph.variable(name, STATE) for name in self.carried_names]
        self.parameters = [
            load(parameter.format(i), p.name, PARAMETER) for i, p in enumerate(r.parameters)
        ]
        self.observations = [
            load(observation.format(i), f"{y.name}_t" if y.name == "y" else y.name, DATA)
            for i, y in enumerate(r.observations)
        ]
        self.known: dict[sp.Basic, Node | sp.Expr] = {
            **dict(zip(r.parameters, self.parameters, strict=True)),
            **dict(zip(r.carried, self.carried, strict=True)),
            **dict(zip(r.observations, self.observations, strict=True)),
            **{theta: stabilise(link) for theta, link in r.links.links.items()},
        }
        for i, x in enumerate(r.covariates):
            self.known[x] = load(
                covariate.format(i), f"{x.name}_t" if x.name == "x" else x.name, DATA
            )
        for symbol, x in r.ahead.items():
            self.known[symbol] = load(ahead.format(r.covariates.index(x)), symbol.name, DATA)
        self._lowering: Lowering | None = None

    def __call__(self, expr: sp.Basic) -> Node:
        if self._lowering is None:
            self._lowering = Lowering(self.graph, self.known, self._has_unit_mass)
            for theta in self.recursion.links.links:  # so that their nodes bear their names
                self._lowering(theta)
        return self._lowering(self.recursion.links.stable(sp.S(expr)))

    def _has_unit_mass(self, measure: Measure) -> bool:
        return measure.log_weight == self.recursion.logpdf

    def slope(self, wrt: Node) -> Tangent:
        return Tangent(self.graph, {wrt: self.graph.one})

    def used(self, roots: Iterable[Node]) -> set[Node]:
        return set(walk(roots))

    def as_factor(self, node: Node) -> Node:
        """The same value, as a name or a number that a statement's text may multiply."""
        return node if node.op in ("const", "variable", "load") else self.graph.node("name", node)

    def is_missing(self) -> Node:
        gaps = [self.graph.compare("!=", y, y) for y in self.observations]
        return gaps[0] if len(gaps) == 1 else self._any(gaps)

    def _any(self, conditions: list[Node]) -> Node:
        first, *rest = conditions
        return self.graph.node("or", first, self._any(rest)) if rest else first

    def rules(self) -> tuple[list[Node], list[Node], list[Node]]:
        """The domain: what holds per call, what holds per step, and what needs the observation."""
        once: list[Node] = []
        each: list[Node] = []
        observed: list[Node] = []
        for rule in self.recursion.domain:
            node = self(rule)
            if rule.has(*self.recursion.observations):
                observed.append(node)
            else:
                (once if node.needs <= PARAMETER else each).append(node)
        return once, each, observed

    def finite_states(self) -> list[Node]:
        limit = self.graph.const(float("inf"))
        visible = self.carried[: len(self.recursion.states)]
        return [self.graph.compare("<", self.graph.call("abs", f), limit) for f in visible]

    def presample(self) -> list[str]:
        """Lines that set everything carried to its value before the first row."""
        r, names = self.recursion, self.carried_names
        values = [f"initial[{i}]" for i in range(len(r.states))]
        values += ["0.0" if f == 0 else names[r.states.index(f)] for f in r.memory.values()]
        values += ["math.nan"] * len(r.past)
        return [f"{name} = {value}" for name, value in zip(names, values, strict=True)]

    def shift_past(self) -> list[str]:
        """Lines for a row that only conditions."""
        r, names = self.recursion, self.carried_names[::-1]
        return [
            f"{name} = y[t, {r.observations.index(lag.source)}]"
            if lag.steps == 1
            else f"{name} = {names[i + 1]}"
            for i, (lag, name) in enumerate(zip(r.past[::-1], names, strict=False))
        ]

    def assign(self, pairs: Sequence[tuple[Node, Node]]) -> list[Statement]:
        """Give variables their new values all at once. These statements must end a block."""
        pairs = [(target, value) for target, value in pairs if target is not value]
        last_use = {n: i for i, (_, value) in enumerate(pairs) for n in walk([value]) if not n.args}
        direct, copies = [], []
        for i, (target, value) in enumerate(pairs):
            name = target.detail
            if last_use.get(target, -1) > i:
                name = self.names.alias(f"{name}_next")
                copies.append(line(f"{target.detail} = {name}"))
            direct.append(line(f"{name} = {{}}", value))
        return direct + copies

    def advance(self, values: Iterable[sp.Expr]) -> list[tuple[Node, Node]]:
        return list(zip(self.carried, map(self, values), strict=True))


def refuse_unless(rules: Iterable[Node], action: str) -> list[Statement]:
    return [line(f"if not ({{}}):\n    {action}", rule) for rule in dict.fromkeys(rules)]
