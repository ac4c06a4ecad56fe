"""Whatever a loop does not change is computed before it."""

from __future__ import annotations

from dataclasses import replace

from gascompile.ir.graph import Node, walk
from gascompile.ir.program import (
    Block,
    Let,
    Program,
    Scan,
    Statement,
    invariants_of,
    is_trivial,
    roots_of,
    varying_in,
    with_blocks,
)


def hoist(program: Program) -> Program:
    """The named elements of the inputs, such as the parameters, go to the very top."""
    named = [
        node
        for node in walk(program.roots)
        if node.op == "index" and node in program.graph.names and node.args[0] in program.inputs
        if all(index.number == index.detail is not None for index in node.args[1:])
    ]
    first = map(Let, sorted(named, key=lambda node: node.serial))
    return replace(program, body=(*first, *_hoisted(program.body)))


def _hoisted(block: Block) -> Block:
    found: list[Statement] = []
    for statement in block:
        if isinstance(statement, Scan):
            invariants = invariants_of(roots_of(statement.body), varying_in(statement))
            found += [Let(node) for node in map(_unsigned, invariants) if _is_worth_it(node)]
        found.append(with_blocks(statement, _hoisted))
    return tuple(found)


def _unsigned(node: Node) -> Node:
    return node.args[0] if node.op == "neg" else node


def _is_worth_it(node: Node) -> bool:
    is_load = node.op == "index" and not node.type.lanes
    return bool(node.args) and not (node.type.is_array or is_load or is_trivial(node))
