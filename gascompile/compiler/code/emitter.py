"""Graph nodes as lines of Python. A value used once stays inline; a shared one gets a name."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from typing import NamedTuple

from gascompile.compiler.code.calls import Calls, Integrands, inputs_of
from gascompile.compiler.code.graph import BOOLEAN, INTEGRALS, PARAMETER, Node, walk
from gascompile.compiler.code.names import Names

_LONGEST = 52
_ATOM = 9
_INFIX = {"add": ("+", 4), "sub": ("-", 4), "mul": ("*", 5), "div": ("/", 5)}
_ALWAYS_NAMED = ("load", "draw", "table", "quantile")
_REMEMBERED = ("math.lgamma", "digamma", "trigamma", "polygamma")
LANE_FUNCTIONS = {
    "math.exp": "lane_exp",
    "math.log": "lane_log",
    "math.tanh": "lane_tanh",
    "math.cosh": "lane_cosh",
    "math.sinh": "lane_sinh",
    "expit": "lane_expit",
    "softplus": "lane_softplus",
    "math.sqrt": "math.sqrt",
    "abs": "abs",
    "sign": "sign",
    "lane_mantissa": "lane_mantissa",
    "lane_exponent": "lane_exponent",
}


class Statement(NamedTuple):
    """A line, or several, with a {} for each node."""

    text: str
    nodes: tuple[Node, ...] = ()
    body: tuple[Statement, ...] = ()  # what only it needs is computed within it


def line(text: str, *nodes: Node) -> Statement:
    return Statement(text, nodes)


def only_if(flag: str, body: Sequence[Statement]) -> Statement:
    return Statement(f"if {flag}:", (), tuple(body))


def nodes_of(*blocks: Iterable[Statement]) -> list[Node]:
    return [n for block in blocks for s in block for n in (*s.nodes, *nodes_of(s.body))]


class Emitter:
    """Writes one function, and remembers what is already in a variable."""

    def __init__(self, names: Names, integrands: Integrands) -> None:
        self.names = names
        self.lanes = False  # whether the lines must suit vector units
        self.quick = False  # whether the time of a step matters more than the last digit
        self.known: dict[Node, str] = {}
        self.calls = Calls(integrands, names)
        self.count: Node | None = None  # an observed count, whose slow functions are remembered
        self.remembered: list[Node] = []
        self._chosen: dict[Node, str] = {}

    def branch(self) -> Emitter:
        """An emitter for a block whose variables do not outlive it."""
        other = copy(self)
        other.known = dict(self.known)
        return other

    def frontier(self, roots: Iterable[Node], needs: int) -> list[Node]:
        """The largest parts of the roots that depend on `needs` alone."""

        def early(node: Node) -> bool:
            return node.needs & ~needs == 0

        roots = list(roots)
        found = roots + [arg for node in walk(roots, early, inputs_of) for arg in inputs_of(node)]
        found = [node.args[0] if node.op == "neg" else node for node in found if early(node)]
        return [node for node in dict.fromkeys(found) if node.op not in ("const", "variable")]

    def hoisted(self, roots: Iterable[Node], needs: int = PARAMETER) -> list[str]:
        """Lines that compute, ahead of a loop, all that the loop does not change."""
        early = self.frontier(roots, needs)
        loads = [node for node in walk(early) if node.op == "load"]
        return self.block([], keep=[*sorted(loads, key=lambda node: node.index), *early])

    def read(self, nodes: Iterable[Node], cells: dict[Node, str]) -> list[str]:
        """Lines that fetch the nodes from array cells."""
        lines = []
        for node in dict.fromkeys(nodes):
            name = node.detail if node.op == "variable" else self._bind(node)
            lines.append(f"{name} = {cells[node]}{' != 0.0' if node.op in BOOLEAN else ''}")
        return lines

    def block(
        self, statements: Sequence[Statement], keep: Sequence[Node] = (), later: Sequence[Node] = ()
    ) -> list[str]:
        """The statements, each after what it needs.

        The nodes in `keep` are put in variables first; those in `later` stay in theirs.
        """
        roots = [*keep, *nodes_of(statements), *later]
        order = walk(roots, self.known.__contains__, inputs_of)
        uses = Counter([*roots, *keep, *(arg for node in order for arg in inputs_of(node))])
        lines: list[str] = []
        texts: dict[Node, tuple[str, int]] = {}
        always = [*keep, *(n for s in statements for n in s.nodes)]
        self.calls.plan(always, self.known.__contains__)

        def text(node: Node) -> tuple[str, int]:
            return (self.known[node], _ATOM) if node in self.known else texts[node]

        def name(node: Node) -> None:
            if node not in self.known and node.op not in ("const", "variable"):
                lines.extend(self._assignment(node, texts[node][0]))

        def compute(root: Node) -> None:
            for node in walk([root], lambda n: n in self.known or n in texts, self.calls.inputs):
                if node in self.known:
                    continue
                if node.op in INTEGRALS or node.op == "entry":
                    for arg in self.calls.inputs(node):
                        if len(text(arg)[0]) > 12:
                            name(arg)
                    spelt = self.calls.lines(node, lambda a: text(a)[0], self._bind, self._afresh)
                    lines.extend(spelt)
                    continue
                if node.op == "name":
                    name(node.args[0])
                    self.known[node] = text(node.args[0])[0]
                    continue
                texts[node] = self._expression(node, [text(arg) for arg in node.args])
                for arg in sorted(node.args, key=lambda arg: -len(text(arg)[0])):
                    if len(texts[node][0]) > _LONGEST:
                        name(arg)
                        texts[node] = self._expression(node, [text(a) for a in node.args])
                shared = uses[node] > 1 and node.op != "neg"
                if shared or node.name or node.op in _ALWAYS_NAMED or self._remembers(node):
                    name(node)
                elif uses[node] > 1:
                    name(node.args[0])
                    texts[node] = self._expression(node, [text(node.args[0])])

        for node in keep:
            compute(node)
            name(node)
        for statement in statements:
            for node in statement.nodes:
                compute(node)
            written = statement.text.format(*[text(node)[0] for node in statement.nodes])
            lines += written.split("\n")
            if statement.body:
                lines += [f"    {text}" for text in self.branch().block(statement.body)]
                self.calls.plan(always, self.known.__contains__)
        return lines

    def _afresh(self, cells: Mapping[str, Node], argument: Node, value: str) -> list[str]:
        """Lines that fill the cells at another value of the argument, in variables of their own."""
        other = self.branch()
        other.known = {node: name for node, name in self.known.items() if node.needs <= PARAMETER}
        other.known[argument] = value
        other.calls, other.count, other._chosen = self.calls.within_table(), None, {}
        return other.block([line(f"{cell} = {{}}", node) for cell, node in cells.items()])

    def _bind(self, node: Node) -> str:
        if node not in self._chosen:
            static = node.needs <= PARAMETER
            wish = node.name
            self._chosen[node] = self.names.take(wish) if wish else self.names.temporary(static)
        self.known[node] = self._chosen[node]
        return self.known[node]

    def _assignment(self, node: Node, value: str) -> list[str]:
        target = self._bind(node)
        if not self._remembers(node):
            return [f"{target} = {value}"]
        if node not in self.remembered:
            self.remembered.append(node)
        cell = f"memo[{self.remembered.index(node)}, slot]"
        return [f"if slot == 0 or {cell} != {cell}:", f"    {cell} = {value}", f"{target} = {cell}"]

    def _remembers(self, node: Node) -> bool:
        if self.count is None or node.op != "call" or node.detail[0] not in _REMEMBERED:
            return False
        varying = [n for n in walk([node]) if not n.args and n.needs > PARAMETER]
        return varying == [self.count]

    def _expression(self, node: Node, args: list[tuple[str, int]]) -> tuple[str, int]:
        def at_least(level: int, i: int) -> str:
            return args[i][0] if args[i][1] >= level else f"({args[i][0]})"

        op = node.op
        if op == "const":
            return _number(node.detail)
        if op in ("variable", "load"):
            return node.detail, _ATOM
        if op in _INFIX:
            sign, level = _INFIX[op]
            return f"{at_least(level, 0)} {sign} {at_least(level + 1, 1)}", level
        if op == "neg":
            return f"-{at_least(5, 0)}", 5
        if op == "square":
            return f"{at_least(_ATOM, 0)}**2" if args[0][1] == _ATOM else f"({args[0][0]}) ** 2", 7
        if op == "select":
            return f"{at_least(1, 1)} if {at_least(1, 0)} else {at_least(1, 2)}", 0
        if op in BOOLEAN:
            return self._condition(
                node, [at_least(4 if op == "compare" else 3, i) for i in range(len(args))]
            )
        function = f"rng.{node.detail[0]}" if op == "draw" else node.detail[0]
        if self.lanes:
            function = LANE_FUNCTIONS[function]
        elif self.quick and function == "math.exp" and node.needs > PARAMETER:
            function = "quick_exp"
        return f"{function}({', '.join(text for text, _ in args)})", _ATOM

    def _condition(self, node: Node, args: list[str]) -> tuple[str, int]:
        if node.op == "compare":
            return f"{args[0]} {node.detail} {args[1]}", 3
        if node.op == "not":
            return f"not {args[0]}", 2
        if self.lanes:  # `and` would branch
            return f"({args[0]}) {'&' if node.op == 'and' else '|'} ({args[1]})", 2
        return f"{args[0]} {node.op} {args[1]}", 1


def _number(value: float) -> tuple[str, int]:
    text = repr(abs(value)) if math.isfinite(value) else f"math.{abs(value)}"
    return (f"-{text}", 5) if value < 0 else (text, _ATOM)
