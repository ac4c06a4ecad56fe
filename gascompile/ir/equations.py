"""The root of a system of equations as a node, with its derivatives by the implicit function rule.

A `solution` has a `System` for its `detail`, and for operands the values that the equations take
from outside. Each `entry` of it is an unknown, or NaN if there is no root.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

from gascompile.ir.derivatives import Partials
from gascompile.ir.graph import STATE, Graph, Node, walk
from gascompile.ir.program import Program, Store, invariants_of
from gascompile.ir.types import BOOLEAN, reals


class Equations(NamedTuple):
    """In the unknowns: one for each residual, and then one for each switch.

    A residual jumps where a switch passes 0. It is written with the share of the jump, which is 0
    below and 1 above, and which takes any value between them that holds the switch at 0.
    """

    residuals: Sequence[Node]
    switches: Sequence[Node]
    sizes: Sequence[Node]  # for each residual, of the number that its unknown is added to
    inside: Node | None  # the condition under which the residuals mean anything


def solve(graph: Graph, count: int, write: Callable[[list[Node]], Equations]) -> list[Node]:
    """The unknowns at the root of the equations that `write` gives for them."""
    point = graph.argument("point", reals(count), STATE)
    residuals, switches, sizes, inside = write([graph.index(point, i) for i in range(count)])
    roots, varying = [*residuals, *switches, *sizes, *filter(None, [inside])], {point}
    varying.update(node for node in walk(roots) if not varying.isdisjoint(node.args))
    outside = invariants_of(roots, varying)
    given = graph.argument("given", reals(len(outside)), STATE)
    loads, operands = {}, []
    for i, node in enumerate(outside):
        load, is_test = graph.index(given, i), node.type == BOOLEAN
        loads[node] = graph.node("!=", load, graph.zero) if is_test else load
        operands.append(graph.select(node, graph.one, graph.zero) if is_test else node)
        if node in graph.names:
            graph.named(load, graph.names[node])
    own = graph.rewriter(loads)
    residuals, switches, sizes = ([*map(own, part)] for part in (residuals, switches, sizes))
    equations = Equations(residuals, switches, sizes, inside and own(inside))
    system = System(graph, given, point, equations)
    solution = graph.node("solution", *operands, detail=system, needs=STATE)
    return [graph.node("entry", solution, detail=i) for i in range(count)]


class System:
    """Equations in the elements of two vectors: what is `given`, and the `point`."""

    def __init__(self, graph: Graph, given: Node, point: Node, equations: Equations) -> None:
        self.graph, self.equations, self._vectors = graph, equations, (given, point)
        self.given, self.unknowns = (
            [graph.index(vector, i) for i in range(graph.size(vector).detail)]
            for vector in self._vectors
        )
        self._partial = Partials(graph)
        self._rewriters: dict[Node, Callable[[Node], Node]] = {}

    @cached_property
    def program(self) -> Program:
        """(given, point, values), as the routines in templates/support/implicit.py call it."""
        graph, (residuals, switches, sizes, inside) = self.graph, self.equations
        values = graph.argument("values", reals(len(self.unknowns), len(self.unknowns) + 2))
        stores = []
        for i, value in enumerate([*residuals, *switches]):
            row = [self._partial(value, unknown) for unknown in self.unknowns]
            row.append(graph.select(inside, value, graph.const(math.nan)) if inside else value)
            row.append(sizes[i] if i < len(sizes) and len(self.unknowns) > 1 else graph.zero)
            stores += [Store(graph.index(values, i, j), x) for j, x in enumerate(row)]
        summary = "The implicit step: each equation's derivatives, its residual and its scale."
        return Program("equations", summary, graph, self._vectors, (values,), tuple(stores))

    @cached_property
    def _slopes(self) -> list[list[Node]]:
        """The derivative of each unknown in each given value."""
        graph, (residuals, switches, *_) = self.graph, self.equations
        held = list(residuals)
        for switch, share in zip(switches, self.unknowns[len(residuals) :], strict=True):
            tests = graph.node(">", share, graph.zero), graph.node("<", share, graph.one)
            held.append(graph.select(graph.node("and", *tests), switch, share))
        jacobian = [[self._partial(x, unknown) for unknown in self.unknowns] for x in held]
        right = [[graph.neg(self._partial(x, given)) for given in self.given] for x in held]
        return solved(graph, jacobian, right)

    def slope(self, entry: Node, place: int) -> Node:
        """The derivative of an entry of a solution in the solution's operand at this place."""
        graph, solution = self.graph, entry.args[0]
        if solution not in self._rewriters:
            entries = [graph.node("entry", solution, detail=i) for i in range(len(self.unknowns))]
            pairs = zip([*self.given, *self.unknowns], [*solution.args, *entries], strict=True)
            self._rewriters[solution] = graph.rewriter(dict(pairs))
        return self._rewriters[solution](self._slopes[entry.detail][place])


def solved(
    graph: Graph, matrix: Sequence[Sequence[Node]], right: Sequence[Sequence[Node]]
) -> list[list[Node]]:
    """By Gauss-Jordan elimination, on the first pivots that are not 0 by construction."""
    rows, count = [[*a, *b] for a, b in zip(matrix, right, strict=True)], len(matrix)
    for j in range(count):
        chosen = next((i for i in range(j, count) if rows[i][j] is not graph.zero), j)
        rows[j], rows[chosen] = rows[chosen], rows[j]
        for i in (i for i in range(count) if i != j):
            ratio = graph.div(rows[i][j], rows[j][j])
            pairs = zip(rows[i], rows[j], strict=True)
            rows[i] = [graph.sub(a, graph.mul(ratio, b)) for a, b in pairs]
            rows[i][j] = graph.zero
    return [[graph.div(x, row[j]) for x in row[count:]] for j, row in enumerate(rows)]
