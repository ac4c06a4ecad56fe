"""Values as a graph in which equal operations are one node."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from gascompile.ir.operations import OPERATIONS
from gascompile.ir.types import INTEGER, REAL, Dimension, Lanes, Type

# What a node depends on. Sums and products take first what is known first.
PARAMETER, DATA, STATE = 1, 2, 4
TABLE = 8  # the argument of an interpolated function; higher bits are variables of integration


@dataclass(frozen=True, eq=False, slots=True)
class Node:
    op: str
    args: tuple[Node, ...]
    detail: Any
    type: Type
    needs: int
    delay: int  # about how long after the state is known this is
    serial: int

    @property
    def number(self) -> float | None:
        return self.detail if self.op == "const" else None

    def __repr__(self) -> str:
        return f"<{self.op} {self.serial}{'' if self.detail is None else f': {self.detail}'}>"


class Graph:
    """Makes nodes, and folds what is trivial. `names` are wishes for the printed code.

    Unless it is to stay `as_written`, arithmetic is arranged so that more can leave a loop.
    """

    def __init__(self, as_written: bool = False) -> None:
        self.as_written = as_written
        self.names: dict[Node, str] = {}
        self.counts: set[Node] = set()  # reals that are known to be whole numbers
        self._nodes: dict[tuple[Any, ...], Node] = {}
        self.zero, self.one = self.const(0.0), self.const(1.0)

    def node(
        self,
        op: str,
        *args: Node,
        detail: Any = None,
        type: Type | None = None,
        needs: int | None = None,
    ) -> Node:
        key = (op, repr(detail) if op == "const" else detail, type, *(a.serial for a in args))
        if key not in self._nodes:
            if needs is None:
                needs = needs_of(args)
            latest = max((arg.delay for arg in args), default=0)
            delay = latest + OPERATIONS[op].latency if needs >= STATE else 0
            type = type or _inferred(op, args)
            self._nodes[key] = Node(op, args, detail, type, needs, delay, len(self._nodes))
        return self._nodes[key]

    def named(self, node: Node, name: str) -> Node:
        self.names.setdefault(node, name)
        return node

    def const(self, value: float) -> Node:
        return self.node("const", detail=float(value) + 0.0, type=REAL, needs=0)

    def integer(self, value: int) -> Node:
        return self.node("const", detail=int(value), type=INTEGER, needs=0)

    def argument(self, name: str, type: Type, needs: int = PARAMETER) -> Node:
        return self.node("argument", detail=name, type=type, needs=needs)

    def variable(self, name: str, needs: int = STATE, type: Type = REAL) -> Node:
        """A new one on each call, for a loop to count with or to carry."""
        node = self.node("variable", detail=len(self._nodes), type=type, needs=needs)
        return self.named(node, name)

    def twin(self, variable: Node, type: Type | None = None) -> Node:
        """Another variable of the same name."""
        return self.variable(self.names[variable], variable.needs, type or variable.type)

    def scratch(self, name: str, *shape: Node | int, type: Type, needs: int = PARAMETER) -> Node:
        sizes = self._integers(shape)
        node = self.node("scratch", *sizes, detail=len(self._nodes), type=type, needs=needs)
        return self.named(node, name)

    def size(self, array: Node, axis: int = 0) -> Node:
        length = array.type.shape[axis]
        if isinstance(length, int):
            return self.integer(length)
        return self.node("size", array, detail=axis, type=INTEGER, needs=PARAMETER)

    def index(self, array: Node, *indices: Node | int) -> Node:
        if array.op == "index":
            return self.node("index", *array.args, *self._integers(indices))
        return self.node("index", array, *self._integers(indices))

    def _integers(self, values: Iterable[Node | int]) -> list[Node]:
        return [self.integer(v) if isinstance(v, int) else v for v in values]

    def _folded(self, value: float, *operands: Node) -> Node:
        whole = all(node.type.element == "integer" for node in operands)
        return self.integer(int(value)) if whole else self.const(value)

    def neg(self, a: Node) -> Node:
        if a.number is not None:
            return self._folded(-a.number, a)
        return a.args[0] if a.op == "neg" else self.node("neg", a)

    def add(self, a: Node, b: Node) -> Node:
        if a.number is not None and b.number is not None:
            return self._folded(a.number + b.number, a, b)
        if a.number == 0 or b.number == 0:
            return b if a.number == 0 else a
        if _is_negative(a) and not _is_negative(b):
            a, b = b, a
        if _is_negative(a):
            return self.neg(self.add(self.neg(a), self.neg(b)))
        if _is_negative(b):
            return self._folded(0, a) if a is self.neg(b) else self.node("sub", a, self.neg(b))
        return self.node("add", *sorted((a, b), key=_rank))

    def sub(self, a: Node, b: Node) -> Node:
        return self.add(a, self.neg(b))

    def mul(self, a: Node, b: Node) -> Node:
        if a.number is not None and b.number is not None:
            return self._folded(a.number * b.number, a, b)
        if _is_negative(a) or _is_negative(b):
            return self.neg(
                self.mul(self.neg(a), b) if _is_negative(a) else self.mul(a, self.neg(b))
            )
        a, b = sorted((a, b), key=_rank)
        if a.number in (0, 1):
            return b if a.number else a
        if a is b:
            return self.node("square", a)
        if a.needs <= PARAMETER < b.needs and b.op == "mul" and b.args[0].needs <= PARAMETER:
            if not self.as_written:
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
        if b.needs <= PARAMETER < a.needs and not self.as_written:
            return self.mul(a, self.node("div", self.one, b))
        return self.node("div", a, b)

    def sum(self, terms: Iterable[Node]) -> Node:
        return reduce(self.add, sorted(terms, key=_rank), self.zero)

    def product(self, factors: Iterable[Node]) -> Node:
        return reduce(self.mul, sorted(factors, key=_rank), self.one)

    def power(self, base: Node, n: int) -> Node:
        if n < 2:
            return self.div(self.one, self.power(base, -n)) if n < 0 else base if n else self.one
        half = self.power(base, n // 2)
        return self.mul(self.mul(half, half), base if n % 2 else self.one)

    def call(self, function: str, *args: Node) -> Node:
        if function == "log" and args[0].op == "call" and args[0].detail == "exp":
            return args[0].args[0]
        return self.node("call", *args, detail=function)

    def groups(self, count: Node, size: int) -> Node:
        """How many groups of this size it takes to hold the count."""
        return self.node("quotient", self.add(count, self.integer(size - 1)), self.integer(size))

    def is_finite(self, *values: Node) -> Node:
        """One test for them all, of the sum of their moduli."""
        size = self.sum(self.call("Abs", value) for value in values)
        return self.node("<", size, self.const(math.inf))

    def all(self, conditions: Iterable[Node]) -> Node | None:
        listed = list(dict.fromkeys(conditions))
        return reduce(lambda a, b: self.node("and", a, b), listed) if listed else None

    def select(self, condition: Node, a: Node, b: Node) -> Node:
        return a if a is b else self.node("select", condition, a, b)

    def with_args(self, node: Node, args: Sequence[Node]) -> Node:
        """The same operation on other operands."""
        if tuple(args) == node.args:
            return node
        before = needs_of(node.args)
        needs = needs_of(args) & ~(before & ~node.needs) | node.needs & ~before
        given = node.type if node.op in _TYPED_BY_MAKER else None
        found = self.node(node.op, *args, detail=node.detail, type=given, needs=needs or PARAMETER)
        if node in self.counts:
            self.counts.add(found)
        return self.named(found, self.names[node]) if node in self.names else found

    def rewriter(
        self,
        replaced: Mapping[Node, Node] | None = None,
        rule: Callable[[Node, Node], Node] = lambda old, new: new,
    ) -> Callable[[Node], Node]:
        """A function that rebuilds nodes from the leaves up. `rule` gets each old node and its
        copy on the new operands, and says what takes its place."""
        done = dict(replaced or {})

        def rewrite(root: Node) -> Node:
            for node in walk([root], done.__contains__):
                done[node] = rule(node, self.with_args(node, [done[arg] for arg in node.args]))
            return done[root]

        return rewrite


_WITH_AXES = ("size", "window", "scratch", "scatter", "broadcast", "lane_load")
_TYPED_BY_MAKER = (*_WITH_AXES, "invoke", "routine")
_TO_SCALARS = ("root", "add_outer", "lane_all", "lane_max", "lane_sum")


def needs_of(args: Iterable[Node]) -> int:
    """A special function of numbers is still worked out once per call."""
    return reduce(int.__or__, (arg.needs for arg in args), 0) or PARAMETER


def _inferred(op: str, args: Sequence[Node]) -> Type:
    shape: tuple[Dimension, ...]
    if op == "index":
        array, *indices = args
        lanes = [axis for i in indices for axis in i.type.shape if isinstance(axis, Lanes)]
        return Type(array.type.element, (*lanes[:1], *array.type.shape[len(indices) :]))
    shape = () if op in _TO_SCALARS else max((a.type.shape for a in args), key=len)
    elements = [arg.type.element for arg in args[op == "select" :]]
    return Type(OPERATIONS[op].result or ("real" if "real" in elements else elements[0]), shape)


def _is_negative(node: Node) -> bool:
    return node.op == "neg" or (node.number is not None and node.number < 0)


def _rank(node: Node) -> tuple[int, int, int, int]:
    return len(node.type.shape), node.needs.bit_length(), node.delay, node.serial


def walk(
    roots: Iterable[Node],
    stop: Callable[[Node], bool] = lambda node: False,
    operands: Callable[[Node], Sequence[Node]] = lambda node: node.args,
) -> list[Node]:
    """The nodes under the roots, each after its operands, leaving out those that `stop` names."""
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
            pending += [(arg, False) for arg in reversed(operands(node))]
    return order
