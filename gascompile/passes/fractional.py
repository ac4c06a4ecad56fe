"""Each sum over earlier rounds gets memory for its history, and becomes the call of a routine."""

from __future__ import annotations

from dataclasses import replace

from gascompile.ir.fractional import History
from gascompile.ir.graph import STATE, Graph, Node, walk
from gascompile.ir.program import (
    Block,
    Let,
    Next,
    Program,
    Scan,
    Statement,
    blocks_of,
    operands_of,
    with_blocks,
)
from gascompile.ir.types import REAL, reals


def remembers(program: Program) -> bool:
    """Whether it holds a sum over earlier rounds."""
    return bool(_by_history(program.roots))


def expand_histories(program: Program) -> Program:
    """The weights are filled once, so `d` must be known from the start."""
    graph, sums = program.graph, _by_history(program.roots)
    if not sums:
        return program
    weights: dict[tuple[Node, int, int], Node] = {}
    histories: dict[History, Node] = {}
    first: list[Statement] = []
    for history, node in sums.items():
        _, terms, order = history
        if (key := (node.args[1], terms, order)) not in weights:
            weights[key] = graph.scratch("d" * order + "psi", terms, type=reals(terms))
            filling = _call(graph, "fill_weights", weights[key], key[0], graph.const(order))
            first += [Let(weights[key]), Let(filling)]
        histories[history] = graph.scratch("history", 2 * terms + 1, type=reals(2 * terms + 1))
        first.append(Let(histories[history]))

    def started(block: Block) -> Block:
        found: list[Statement] = []
        for statement in block:
            own = _by_history(_own_roots(statement.body)) if isinstance(statement, Scan) else {}
            for history, node in own.items():
                routine = "resume_history" if node.args[3:] else "clear_history"
                found.append(Let(_call(graph, routine, histories[history], *node.args[3:])))
            found.append(with_blocks(statement, started))
        return tuple(found)

    def called(old: Node, new: Node) -> Node:
        if old.op != "fractional":
            return new
        value, d, scale = new.args[:3]
        memory = weights[d, old.detail.terms, old.detail.order], histories[old.detail]
        return _call(graph, "convolve", *memory, value, scale)

    body = _without_unread(program.body, set(walk(program.roots)))
    program = replace(program, body=(*first, *started(body)))
    return program.rewritten(graph.rewriter(rule=called))


def _without_unread(block: Block, read: set[Node]) -> Block:
    """Without the variables that nothing reads. Only the filter has a use for the latest term."""

    def pruned(statement: Statement) -> Statement:
        match statement := with_blocks(statement, lambda inner: _without_unread(inner, read)):
            case Next(values, terms):
                return Next(tuple(pair for pair in values if pair[0] in read), terms)
            case Scan(carries=carries):
                return replace(statement, carries=tuple(p for p in carries if p[0] in read))
        return statement

    return tuple(map(pruned, block))


def _call(graph: Graph, routine: str, *arguments: Node) -> Node:
    return graph.node("routine", *arguments, detail=(routine, 0), type=REAL, needs=STATE)


def _by_history(roots: list[Node]) -> dict[History, Node]:
    return {node.detail: node for node in walk(roots) if node.op == "fractional"}


def _own_roots(block: Block) -> list[Node]:
    """Those outside any scan that the block holds."""
    plain = [statement for statement in block if not isinstance(statement, Scan)]
    inner = [node for s in plain for arm in blocks_of(s) for node in _own_roots(arm)]
    return [*(node for statement in plain for node in operands_of(statement)), *inner]
