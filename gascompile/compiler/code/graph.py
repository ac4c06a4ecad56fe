"""Arithmetic as a graph in which equal operations are one node.

A node knows what it depends on, which decides where it is computed: once per call, once per
step, or once per point of an integral.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Any

PARAMETER, DATA, STATE = 1, 2, 4
_LATENCY = {"div": 4, "call": 10}
INTEGRALS = ("mean", "log_mass", "quantile", "table")
BOOLEAN = ("compare", "and", "or", "not")


def bound_bit(depth: int) -> int:
    """The dependency on the variable of integration at this depth of nesting."""
    return 8 << depth


@dataclass(eq=False, slots=True)
class Node:
    op: str
    args: tuple[Node, ...]
    detail: Any
    needs: int
    delay: int  # about how long after the state is known this is
    index: int
    name: str | None = None

    @property
    def number(self) -> float | None:
        return self.detail if self.op == "const" else None


class Graph:
    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], Node] = {}
        self.zero, self.one = self.const(0.0), self.const(1.0)

    def node(self, op: str, *args: Node, detail: Any = None, needs: int | None = None) -> Node:
        key = (op, repr(detail), *(arg.index for arg in args))
        if key not in self._nodes:
            if needs is None:
                needs = reduce(int.__or__, (arg.needs for arg in args), 0)
                # A special function of numbers is worked out once per call.
                needs = needs or (PARAMETER if args else 0)
            latest = max((arg.delay for arg in args), default=0)
            delay = latest + _LATENCY.get(op, 1) if needs >= STATE else 0
            self._nodes[key] = Node(op, args, detail, needs, delay, len(self._nodes))
        return self._nodes[key]

    def const(self, value: float) -> Node:
        return self.node("const", detail=float(value) + 0.0)

    def variable(self, name: str, needs: int) -> Node:
        """A local variable that the template keeps."""
        return self.node("variable", detail=name, needs=needs)

    def load(self, source: str, name: str, needs: int) -> Node:
        """An array element, read into a variable where it is first needed."""
        node = self.node("load", detail=source, needs=needs)
        node.name = node.name or name
        return node

    def neg(self, a: Node) -> Node:
        if a.number is not None:
            return self.const(-a.number)
        return a.args[0] if a.op == "neg" else self.node("neg", a)

    def add(self, a: Node, b: Node) -> Node:
        if a.number is not None and b.number is not None:
            return self.const(a.number + b.number)
        if a is self.zero or b is self.zero:
            return b if a is self.zero else a
        if _is_negative(a) and not _is_negative(b):
            a, b = b, a
        if _is_negative(a):
            return self.neg(self.add(self.neg(a), self.neg(b)))
        if _is_negative(b):
            return self.zero if a is self.neg(b) else self.node("sub", a, self.neg(b))
        return self.node("add", *sorted((a, b), key=_rank))

    def sub(self, a: Node, b: Node) -> Node:
        return self.add(a, self.neg(b))

    def mul(self, a: Node, b: Node) -> Node:
        if a.number is not None and b.number is not None:
            return self.const(a.number * b.number)
        if _is_negative(a) or _is_negative(b):
            return self.neg(
                self.mul(self.neg(a), b) if _is_negative(a) else self.mul(a, self.neg(b))
            )
        a, b = sorted((a, b), key=_rank)
        if a is self.zero or a is self.one:
            return a if a is self.zero else b
        if a is b:
            return self.node("square", a)
        if a.needs <= PARAMETER < b.needs and b.op == "mul" and b.args[0].needs <= PARAMETER:
            return self.mul(self.mul(a, b.args[0]), b.args[1])
        return self.node("mul", a, b)

    def div(self, a: Node, b: Node) -> Node:
        if a is self.zero:
            return a
        if b.number and math.isfinite(b.number):
            return self.mul(a, self.const(1 / b.number))
        if _is_negative(a) or _is_negative(b):
            return self.neg(
                self.div(self.neg(a), b) if _is_negative(a) else self.div(a, self.neg(b))
            )
        if b.needs <= PARAMETER < a.needs:
            return self.mul(a, self.node("div", self.one, b))
        return self.node("div", a, b)

    def sum(self, terms: Iterable[Node]) -> Node:
        """The terms that are known first are added first, to hoist them or to overlap them."""
        return reduce(self.add, sorted(terms, key=_rank), self.zero)

    def product(self, factors: Iterable[Node]) -> Node:
        return reduce(self.mul, sorted(factors, key=_rank), self.one)

    def power(self, base: Node, n: int) -> Node:
        if n < 2:
            return self.div(self.one, self.power(base, -n)) if n < 0 else base if n else self.one
        half = self.power(base, n // 2)
        return self.mul(self.mul(half, half), base if n % 2 else self.one)

    def call(self, function: str, *args: Node, kind: Any = None) -> Node:
        """`kind` is the sympy class, which knows the derivatives."""
        if function == "math.log" and args[0].op == "call" and args[0].detail[0] == "math.exp":
            return args[0].args[0]
        return self.node("call", *args, detail=(function, kind))

    def log(self, a: Node) -> Node:
        return self.call("math.log", a)

    def exp(self, a: Node) -> Node:
        return self.call("math.exp", a)

    def compare(self, sign: str, a: Node, b: Node) -> Node:
        return self.node("compare", a, b, detail=sign)

    def all(self, conditions: Iterable[Node]) -> Node | None:
        listed = list(dict.fromkeys(conditions))
        return reduce(lambda a, b: self.node("and", a, b), listed) if listed else None

    def select(self, condition: Node, a: Node, b: Node) -> Node:
        return a if a is b else self.node("select", condition, a, b)

    def share_reciprocals(self, roots: Iterable[Node]) -> None:
        """Where 1 / b is needed anyway, make each a / b a product. For a finished graph only."""
        divisions = [n for n in walk(roots) if n.op == "div" and PARAMETER < n.needs < bound_bit(0)]
        reciprocals = {node.args[1]: node for node in divisions if node.args[0] is self.one}
        for node in divisions:
            if node.args[0] is not self.one and node.args[1] in reciprocals:
                node.op, node.args = "mul", (node.args[0], reciprocals[node.args[1]])

    def rebuilt(self, node: Node, replaced: dict[Node, Node], bit: int) -> Node:
        """`node` with the variables of integration that have this bit replaced."""
        for part in walk([node], lambda n: not n.needs & bit or n in replaced):
            args = [replaced.get(arg, arg) for arg in part.args]
            needs = reduce(int.__or__, (arg.needs for arg in args), PARAMETER)
            hidden = reduce(int.__or__, (arg.needs for arg in part.args), 0) & ~part.needs
            replaced[part] = self.node(part.op, *args, detail=part.detail, needs=needs & ~hidden)
        return replaced.get(node, node)


def _is_negative(node: Node) -> bool:
    return node.op == "neg" or (node.number is not None and node.number < 0)


def _rank(node: Node) -> tuple[int, int, int]:
    return node.needs.bit_length(), node.delay, node.index


def walk(
    roots: Iterable[Node],
    stop: Callable[[Node], bool] = lambda node: False,
    arguments: Callable[[Node], tuple[Node, ...]] = lambda node: node.args,
) -> list[Node]:
    """The nodes under the roots, each after its arguments, leaving out those that `stop` names."""
    order: list[Node] = []
    seen: set[Node] = set()
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, finished = pending.pop()
        if finished:
            order.append(node)
        elif node not in seen and not stop(node):
            seen.add(node)
            pending.append((node, True))
            pending += [(arg, False) for arg in reversed(arguments(node))]
    return order
