"""A program: one typed function, whose statements put the nodes of a graph in order.

Nodes are pure, and are computed where a statement first needs them. All that changes is in the
variables of a `Scan`, and in the arrays that a `Store` writes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

from gascompile.ir.graph import PARAMETER, Graph, Node, walk
from gascompile.ir.integrals import inputs_of
from gascompile.ir.operations import EFFECTS

Pairs = tuple[tuple[Node, Node], ...]  # each a variable and its value


@dataclass(frozen=True)
class Let:
    """Compute the node here."""

    value: Node


@dataclass(frozen=True)
class Store:
    """Write the value to an element or a row of an array, or with `add` add it there."""

    target: Node  # an array, or an `index` of one
    value: Node
    add: bool = False


@dataclass(frozen=True)
class Guard:
    """Unless the condition holds, the program ends with `failure` as its result."""

    condition: Node
    failure: Node | None


@dataclass(frozen=True)
class Branch:
    condition: Node
    then: Block
    otherwise: Block = ()


@dataclass(frozen=True)
class Next:
    """Ends a round of a scan: carried variables take `values` all at once, and reductions take in
    `terms`. Those that are not named stay as they are."""

    values: Pairs = ()
    terms: Pairs = ()


@dataclass(frozen=True)
class Reduction:
    """A total that starts at 0: of the terms, of their logs, or of their outer products."""

    variable: Node
    kind: Literal["sum", "log", "outer"] = "sum"


@dataclass(frozen=True)
class Scan:
    """A loop of `length` rounds. Its variables, but for the index, keep their last values."""

    index: Node
    length: Node
    body: Block
    carries: Pairs = ()  # with their first values
    reductions: tuple[Reduction, ...] = ()
    backward: bool = False
    work: Node | None = None  # what a round counts for between looks for an interrupt, if known

    @property
    def variables(self) -> list[Node]:
        return [self.index, *(v for v, _ in self.carries), *(r.variable for r in self.reductions)]


Statement = Let | Store | Guard | Branch | Next | Scan
Block = tuple[Statement, ...]


@dataclass(frozen=True, eq=False)
class Program:
    """It reads `inputs` and writes `outputs`, and is called with both, in that order."""

    name: str
    summary: str
    graph: Graph
    inputs: tuple[Node, ...]
    outputs: tuple[Node, ...]
    body: Block
    result: Node | None = None

    @property
    def arguments(self) -> tuple[Node, ...]:
        return (*self.inputs, *self.outputs)

    @property
    def roots(self) -> list[Node]:
        return [*roots_of(self.body), *filter(None, [self.result])]

    def argument(self, name: str) -> Node:
        return next(node for node in self.arguments if node.detail == name)

    def rewritten(self, rewrite: Callable[[Node], Node]) -> Program:
        result = self.result and rewrite(self.result)
        return replace(self, body=rewritten(self.body, rewrite), result=result)


def operands_of(statement: Statement) -> list[Node]:
    """The nodes that a statement computes itself, outside any block that it holds."""
    match statement:
        case Let(value):
            return [value]
        case Store(target, value):
            return [*(target.args if target.op == "index" else [target]), value]
        case Guard(condition, failure):
            return [condition, *filter(None, [failure])]
        case Branch(condition):
            return [condition]
        case Next(values, terms):
            return [value for _, value in (*terms, *values)]
        case Scan():
            return [statement.length, *(first for _, first in statement.carries)]


def blocks_of(statement: Statement) -> tuple[Block, ...]:
    if isinstance(statement, Branch):
        return statement.then, statement.otherwise
    return (statement.body,) if isinstance(statement, Scan) else ()


def with_blocks(statement: Statement, change: Callable[[Block], Block]) -> Statement:
    if isinstance(statement, Branch):
        return Branch(statement.condition, change(statement.then), change(statement.otherwise))
    if isinstance(statement, Scan):
        return replace(statement, body=change(statement.body))
    return statement


def statements_in(block: Block) -> Iterator[Statement]:
    """At every depth."""
    for statement in block:
        yield statement
        for inner in blocks_of(statement):
            yield from statements_in(inner)


def roots_of(block: Block) -> list[Node]:
    return [node for statement in statements_in(block) for node in operands_of(statement)]


def with_ends(body: Block, change: Callable[[Next], Iterable[Statement]]) -> Block:
    """A scan's body, with other statements in place of the `Next` that ends each way through it."""
    match body[-1:]:
        case (Next() as end,):
            return (*body[:-1], *change(end))
        case (Branch() as branch,):
            return (*body[:-1], with_blocks(branch, lambda arm: with_ends(arm, change)))
    return (*body, *change(Next()))


def rewritten(block: Block, rewrite: Callable[[Node], Node]) -> Block:
    """The same statements on other nodes."""

    def pairs(old: Pairs) -> Pairs:
        return tuple((rewrite(variable), rewrite(value)) for variable, value in old)

    def changed(statement: Statement) -> Statement:
        match statement := with_blocks(statement, lambda inner: rewritten(inner, rewrite)):
            case Let(value):
                return Let(rewrite(value))
            case Store(target, value, add):
                return Store(rewrite(target), rewrite(value), add)
            case Guard(condition, failure):
                return Guard(rewrite(condition), failure and rewrite(failure))
            case Branch(condition):
                return replace(statement, condition=rewrite(condition))
            case Next(values, terms):
                return Next(pairs(values), pairs(terms))
            case Scan(_, length, _, carries):
                return replace(statement, length=rewrite(length), carries=pairs(carries))

    return tuple(map(changed, block))


def varying_in(scan: Scan) -> set[Node]:
    """The nodes under a scan's body that may differ from one round to the next."""
    statements = list(statements_in((scan,)))
    found = {v for s in statements if isinstance(s, Scan) for v in s.variables}
    written = [s.target for s in statements if isinstance(s, Store)]
    written = [target.args[0] if target.op == "index" else target for target in written]
    for node in walk(roots_of(scan.body)):
        is_read_back = node.op == "index" and node.args[0] in written
        if node.op in EFFECTS or is_read_back or not found.isdisjoint(node.args):
            found.add(node)
    return found


def invariants_of(roots: Iterable[Node], varying: set[Node]) -> list[Node]:
    """The largest parts of the roots that do not vary, constants aside."""
    roots = list(roots)
    inside = walk(roots, lambda node: node not in varying, inputs_of)
    parts = [*roots, *(arg for node in inside for arg in inputs_of(node))]
    return [node for node in dict.fromkeys(parts) if node not in varying and node.op != "const"]


def only_scan(program: Program) -> tuple[Block, Scan, Block]:
    """The program's one scan, with the statements before and after it."""
    ((place, scan),) = [(i, s) for i, s in enumerate(program.body) if isinstance(s, Scan)]
    return program.body[:place], scan, program.body[place + 1 :]


def is_trivial(node: Node) -> bool:
    """Whether it reads better written out than named, as nu + 1 does. LLVM will share it."""
    if node.op in ("add", "sub") and node.needs <= PARAMETER:
        return {arg.op for arg in node.args} == {"const", "index"}
    return node.op == "size"
