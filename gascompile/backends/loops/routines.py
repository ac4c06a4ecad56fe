"""Nodes that a support routine computes into buffers: integrals, tables and powers of a matrix.

All the means under one measure share one pass over its nodes.
"""

from __future__ import annotations

import ast
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from gascompile.backends.loops import syntax
from gascompile.backends.loops.expressions import Expression, Values, spelling
from gascompile.backends.loops.names import Names
from gascompile.backends.loops.syntax import Operand, assign, at, call, group, infix, run
from gascompile.ir.graph import PARAMETER, Graph, Node, walk
from gascompile.ir.integrals import (
    INTEGRALS,
    MEMO_SLOTS,
    bound_bit,
    captured,
    inputs_of,
    integration_variables,
    shared_pass,
    table_variable,
)
from gascompile.ir.types import BOOLEAN

_GROUPED = (*INTEGRALS, "interpolated", "entry")
SLOW_ROUND = 2048  # what a call of a routine counts for, between two looks for an interrupt


class Linker(Protocol):
    """How a back end lets one function reach another."""

    polls: bool  # whether long loops look for an interrupt

    def define(self, function: ast.FunctionDef) -> None:
        """A function that another calls by its name."""

    def callback(self, routine: str, function: ast.FunctionDef, depth: int) -> list[Operand]:
        """A support routine that is to call the function, and its argument `which`."""


@dataclass(frozen=True)
class Function:
    """What the blocks of one function share."""

    graph: Graph
    names: Names
    linker: Linker
    polls: bool
    allocations: list[ast.stmt] = field(default_factory=list)

    def buffer(self, wish: str, *shape: int) -> str:
        name = self.names.take(wish)
        self.allocations.append(assign(name, call("np.empty", group(*shape))))
        return name


class ValuesWithRoutines(Values):
    def __init__(self, function: Function, known: dict[Node, Expression]) -> None:
        super().__init__(function.graph, function.names, known)
        self.function = function
        self._groups: dict[Node, list[Node]] = {}

    def plan(self, roots: Iterable[Node]) -> None:
        """Find which of the nodes under these roots one call can serve together."""
        groups: dict[tuple[object, ...], list[Node]] = {}
        for node in walk(roots, self.known.__contains__, inputs_of):
            if node.op in _GROUPED:
                groups.setdefault(shared_pass(node), []).append(node)
        self._groups = {node: members for members in groups.values() for node in members}

    def inputs(self, node: Node) -> Sequence[Node]:
        return [arg for member in self._groups.get(node, [node]) for arg in inputs_of(member)]

    def poll(self, rounds: int) -> None:
        self.lines += [run("poll", rounds)] * self.function.polls

    def compute(self, node: Node) -> None:
        members = self._groups.get(node, [node])
        if node.op == "memoised":
            self._memoised(node)
        elif node.op == "entry":
            self._matrix_power(members)
        elif node.op == "interpolated":
            self._interpolated(members)
        elif node.op in ("mean", "log_mass"):
            self._read(members, members, self._integrate(members))
        elif node.op in INTEGRALS:
            self._invert(node)
        else:
            super().compute(node)

    def _fill(self, buffer: str, nodes: Iterable[Node]) -> None:
        for i, node in enumerate(nodes):
            value = self(node)
            self.lines.append(assign(at(buffer, i), value))

    def _memoised(self, node: Node) -> None:
        slot, value = self.keep(node.args[0]), node.args[1]
        memo = self.function.buffer("memo", MEMO_SLOTS)
        self.function.allocations.append(assign(at(memo, ast.Slice()), float("nan")))
        fill = assign(at(memo, slot), spelling(value, [*map(self, value.args)]))
        is_new = infix(infix(slot, "==", 0), "or", call("math.isnan", at(memo, slot)))
        self.lines += [ast.If(is_new, [fill], []), assign(self.bind(node), at(memo, slot))]

    def _matrix_power(self, entries: list[Node]) -> None:
        matrix = entries[0].args[0]
        (size, rank, power), count = matrix.detail, len(matrix.args)
        cells = self.function.buffer("matrix", count + size + size * count + 2 * size * (size + 2))
        self._fill(cells, matrix.args)
        with_jacobian = any(entry.detail >= size for entry in entries)
        self.lines.append(run("scale_by_power", cells, size, rank, power, with_jacobian))
        self.lines += [
            assign(self.bind(entry), at(cells, count + entry.detail)) for entry in entries
        ]

    def _prepared(self, routine: str, measure: Node, means: list[Node]) -> list[Operand]:
        """A routine with its first arguments: which, given, edges, sums, and for counts a flag."""
        kind, buffer = measure.detail, self.function.buffer
        outputs = [mean.args[1] for mean in means]
        outside = captured([measure.args[0], *outputs], bound_bit(kind.depth))
        given, edges = buffer("given", len(outside)), buffer("edges", len(measure.args) - 1)
        self._fill(given, outside)
        self._fill(edges, measure.args[1:])
        self.poll(SLOW_ROUND)
        integrand = self._integrand(measure, outputs, outside)
        return [
            *self.function.linker.callback(routine, integrand, kind.depth),
            *(given, edges, buffer("sums", 6, len(means) + 1)),
            *kind.flags,
        ]

    def _integrand(
        self, measure: Node, outputs: list[Node], outside: list[Node]
    ) -> ast.FunctionDef:
        function = Function(self.graph, Names(self.graph), self.function.linker, polls=False)
        arguments = [function.names.take(name) for name in ("z", "distance", "given", "values")]
        inside, roots = ValuesWithRoutines(function, {}), [*outputs, measure.args[0]]
        variables = integration_variables(self.graph, measure.detail.depth)
        for variable, name in zip(variables, arguments, strict=False):
            inside.bind(variable, name)
        for i, node in enumerate(outside):
            value = infix(at("given", i), "!=", 0.0) if node.type == BOOLEAN else at("given", i)
            inside.lines.append(assign(inside.bind(node), value))
        inside.count_uses(roots)
        inside.plan(roots)
        for i, output in enumerate(outputs, 1):
            value = inside(output)
            inside.lines.append(assign(at("values", i), value))
        end = ast.Return(inside(measure.args[0]))
        body = [*function.allocations, *inside.lines, end]
        return syntax.function("_integrand", [*map(ast.arg, arguments)], body)

    def _integrate(self, integrals: list[Node]) -> Operand:
        """Returns the buffer of sums."""
        measure, means = integrals[0].args[0], [n for n in integrals if n.op == "mean"]
        arguments = self._prepared(measure.detail.routine, measure, means)
        self.lines.append(run(*arguments))
        return arguments[4]

    def _read(self, nodes: list[Node], integrals: list[Node], sums: Operand) -> None:
        means = [node for node in integrals if node.op == "mean"]
        for node, integral in zip(nodes, integrals, strict=True):
            column = means.index(integral) + 1 if integral in means else 0
            self.lines.append(assign(self.bind(node), at(sums, 0, column)))

    def _interpolated(self, members: list[Node]) -> None:
        """The table says at which points it wants the integrals, until it can answer."""
        point, integrals = self.keep(members[0].args[0]), [member.args[1] for member in members]
        for member in members:
            for node in inputs_of(member):
                self.keep(node)
        count = sum(node.op == "mean" for node in integrals) + 1
        table = self.function.buffer("table", 200, 6 + 22 * count)
        self.function.allocations.append(run("clear_table", table))
        constants = {node: value for node, value in self.known.items() if node.needs <= PARAMETER}
        inside = ValuesWithRoutines(self.function, constants)
        inside.known[table_variable(self.graph)] = Expression(at(table, 0, 0), len(table) + 6)
        inside.count_uses(integrals)
        inside.plan(integrals)
        sums = inside._integrate(integrals)
        self.lines.append(ast.While(call("table_lacks", table, point, sums), inside.lines, []))
        self._read(members, integrals, sums)

    def _invert(self, node: Node) -> None:
        """A `cdf_table` is the number of rows that it has filled in its panels."""
        measure, *rest = node.args
        table = node if node.op == "cdf_table" else node.args[-1]
        if measure.detail.discrete:
            arguments = [*self._prepared("count_quantile", measure, []), self(rest[0])]
        elif node is table:
            panels = self.names.beside(table, "panels")
            shape = group(1024 * (len(measure.args) - 4), 10)
            self.function.allocations.append(assign(panels, call("np.empty", shape)))
            arguments = [*self._prepared("tabulate", measure, []), panels]
        else:
            arguments = self._prepared("table_quantile", measure, [])
            arguments += [self(rest[0]), self.names.beside(table, "panels"), self(table)]
        self.lines.append(assign(self.bind(node), call(*arguments)))
