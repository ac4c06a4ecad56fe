"""Routines that take and return arrays: integrals, and powers of a matrix.

All the means under one measure share one pass over its nodes.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import lru_cache

from gascompile.compiler.code.graph import INTEGRALS, Node, bound_bit, walk
from gascompile.compiler.code.names import Names
from gascompile.compiler.code.tabulation import table_argument

_SCRATCH_ROWS = 6
# Gives the lines that fill cells with nodes' values, where one node takes the value of a text.
Afresh = Callable[[Mapping[str, Node], Node, str], list[str]]


@dataclass(frozen=True)
class Integrand:
    """One case of the generated function that the quadrature calls."""

    measure: Node
    outputs: tuple[Node, ...]

    @property
    def given(self) -> list[Node]:
        return _captured(self.measure, self.outputs)


@dataclass
class Integrands:
    """Those of one module, by depth of nesting."""

    by_depth: dict[int, list[Integrand]] = field(default_factory=dict)

    def number(self, integrand: Integrand) -> int:
        cases = self.by_depth.setdefault(integrand.measure.detail[0], [])
        if integrand not in cases:
            cases.append(integrand)
        return cases.index(integrand)


def _captured(measure: Node, outputs: tuple[Node, ...]) -> list[Node]:
    """The values that an integrand takes from outside."""
    bit, roots = bound_bit(measure.detail[0]), [measure.args[0], *outputs]
    inside = walk(roots, lambda node: not node.needs & bit, inputs_of)
    parts = [*roots, *(arg for node in inside for arg in inputs_of(node))]
    return [n for n in dict.fromkeys(parts) if not n.needs & bit and n.op != "const"]


@lru_cache(maxsize=20_000)
def inputs_of(node: Node) -> tuple[Node, ...]:
    """What must be computed before a node, in the same function."""
    if node.op == "entry":
        return node.args[0].args
    if node.op not in INTEGRALS:
        return node.args
    measure, *rest = node.args
    outputs, others = (rest, []) if node.op == "mean" else ([], rest)
    return (*measure.args[1:], *_captured(measure, tuple(outputs)), *others)


@lru_cache(maxsize=20_000)
def _nesting(node: Node) -> int:
    """How many such calls must run, one after another, up to this one."""
    earlier = walk(inputs_of(node), arguments=inputs_of)
    return 1 + max((_nesting(n) for n in earlier if n.op in INTEGRALS), default=0)


class Calls:
    def __init__(self, integrands: Integrands, names: Names) -> None:
        self.integrands, self.names = integrands, names
        self.buffers: list[str] = []  # allocations, for the top of the function
        self._groups: dict[Node, list[Node]] = {}
        self._arguments: dict[Node, Node] = {}  # of the integrals that come from a table
        self._tabulates = True
        self._numbers = itertools.count(1)

    def within_table(self) -> Calls:
        """For the lines that fill a table."""
        other = copy(self)
        other._tabulates = False
        return other

    def plan(self, roots: list[Node], is_known: Callable[[Node], bool]) -> None:
        """Find which of the nodes under these roots one call can serve together."""
        groups: dict[tuple[object, ...], list[Node]] = {}
        for node in walk(roots, is_known, inputs_of):
            if node.op in ("mean", "log_mass"):
                groups.setdefault((node.args[0], _nesting(node)), []).append(node)
            elif node.op in (*INTEGRALS, "entry"):
                groups.setdefault((node.args[0] if node.op == "entry" else node,), []).append(node)
        self._groups = {node: group for group in groups.values() for node in group}
        self._arguments = {}
        for group in groups.values():
            if self._tabulates and group[0].op in ("mean", "log_mass"):
                if argument := table_argument(group):
                    self._arguments |= dict.fromkeys(group, argument)
        if self._arguments:  # a table works out for itself what only it needs
            needed = set(walk(roots, is_known, self.inputs))
            self._groups = {n: [m for m in self._groups[n] if m in needed] for n in self._groups}

    def inputs(self, node: Node) -> tuple[Node, ...]:
        if node in self._arguments:
            return (self._arguments[node],)
        members = self._groups.get(node, [node])
        return tuple(dict.fromkeys(arg for member in members for arg in inputs_of(member)))

    def lines(
        self, node: Node, text: Callable[[Node], str], bind: Callable[[Node], str], afresh: Afresh
    ) -> list[str]:
        if node.op == "entry":
            return self._matrix(self._groups[node], text, bind)
        return self._integral(self._groups[node], text, bind, afresh)

    def _buffer(self, stem: str, shape: object, maker: str = "np.empty") -> str:
        name = self.names.take(stem)
        self.buffers.append(f"{name} = {maker}({shape})")
        return name

    def _matrix(
        self, group: list[Node], text: Callable[[Node], str], bind: Callable[[Node], str]
    ) -> list[str]:
        matrix = group[0].args[0]
        (size, rank, power), count = matrix.detail, len(matrix.args)
        cells = self._buffer(
            f"cells_{next(self._numbers)}", count + size + size * count + 2 * size * (size + 2)
        )
        with_jacobian = any(entry.detail >= size for entry in group)
        return [
            *(f"{cells}[{i}] = {text(arg)}" for i, arg in enumerate(matrix.args)),
            f"scale_by_power({cells}, {size}, {rank}, {power}, {with_jacobian})",
            *(f"{bind(entry)} = {cells}[{count + entry.detail}]" for entry in group),
        ]

    def _integral(
        self,
        group: list[Node],
        text: Callable[[Node], str],
        bind: Callable[[Node], str],
        afresh: Afresh,
    ) -> list[str]:
        first, measure = group[0], group[0].args[0]
        depth, discrete, unit_mass = measure.detail
        means = [node for node in group if node.op == "mean"]
        integrand = Integrand(measure, tuple(node.args[1] for node in means))
        n = next(self._numbers)
        given = self._buffer(f"given_{n}", len(integrand.given))
        edges = self._buffer(f"edges_{n}", len(measure.args) - 1)
        sums = self._buffer(f"sums_{n}", (_SCRATCH_ROWS, len(means) + 1))
        cells = {f"{given}[{i}]": node for i, node in enumerate(integrand.given)}
        cells |= {f"{edges}[{i}]": node for i, node in enumerate(measure.args[1:])}
        if argument := self._arguments.get(first):
            table = self._buffer(f"table_{n}", len(means) + 1.0, "new_table")
            lines = afresh(cells, argument, f"{table}[0, 0]")
        else:
            lines = [f"{cell} = {text(node)}" for cell, node in cells.items()]
        # As floats: numba would compile a routine again for each whole-number literal.
        common = f"{self.integrands.number(integrand)}.0, {given}, {edges}, {sums}"
        common += f", {float(unit_mass)}" if discrete else ""
        if first.op == "table":
            return [*lines, f"{bind(first)} = _tabulate{depth}({common})"]
        if first.op == "quantile":
            routine = f"_{'count' if discrete else 'table'}_quantile{depth}"
            rest = ", ".join(text(arg) for arg in first.args[1:])
            return [*lines, f"{bind(first)} = {routine}({common}, {rest})"]
        lines.append(f"_{'sum' if discrete else 'integrate'}{depth}({common})")
        if argument:
            asking = f"while table_lacks({table}, {text(argument)}, {sums}):"
            lines = [asking, *(f"    {text}" for text in lines)]
        for node in group:
            lines.append(
                f"{bind(node)} = {sums}[0, {means.index(node) + 1 if node in means else 0}]"
            )
        return lines
