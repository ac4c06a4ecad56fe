"""Expressions with shapes become loops over their elements, which is all that a back end sees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gascompile.ir.graph import DATA, STATE, Graph, Node, walk
from gascompile.ir.operations import is_elementwise
from gascompile.ir.program import (
    Block,
    Branch,
    Let,
    Next,
    Program,
    Scan,
    Statement,
    Store,
    with_blocks,
    with_ends,
)
from gascompile.ir.types import INTEGER, reals

_BLOCK = 256  # terms that wait for one vectorised outer product


def expand_arrays(program: Program) -> Program:
    """Each variable with a shape lives in scratch memory."""
    return replace(program, body=_Expansion(program.graph).block(program.body))


class _Expansion:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.memory: dict[Node, Node] = {}

    def block(self, block: Block) -> Block:
        found: list[Statement] = []
        for statement in block:
            if isinstance(statement, Scan):
                found += self._scan(statement)
            elif isinstance(statement, Store) and statement.target.type.is_array:
                found += self._stores([statement])
            else:
                found.append(with_blocks(statement, self.block))
        return tuple(found)

    def _allocated(self, name: str, *shape: Any) -> Node:
        return self.graph.scratch(name, *shape, type=reals(*shape))

    def _stores(self, stores: Sequence[Store]) -> list[Statement]:
        """One loop for stores of one shape, in which every value is read before any is written.
        Only the outermost operation of a value may be a scatter."""
        graph, dense, sparse = self.graph, [], []
        for store in stores:
            if store.value.op == "scatter":
                places = [graph.index(store.target, j) for j in store.value.detail]
                sparse += [
                    Store(*pair, True) for pair in zip(places, store.value.args[1:], strict=True)
                ]
                store = replace(store, value=store.value.args[0])
            dense.append(store)
        if not dense:
            return []
        target = dense[0].target
        indices = [graph.variable("j", DATA, INTEGER) for _ in target.type.shape]
        shaped = walk(
            [s.value for s in dense], lambda n: not n.type.is_array, _elementwise_operands
        )
        loads = {
            node: graph.index(self.memory.get(node, node), *indices)
            for node in shaped
            if not is_elementwise(node.op)
        }
        element = graph.rewriter(loads)
        body: Block = (
            *map(Let, loads.values()),
            *(Store(graph.index(s.target, *indices), element(s.value), s.add) for s in dense),
        )
        for axis, index in reversed(list(enumerate(indices))):
            body = (Scan(index, graph.size(target, axis), body),)
        return [*body, *sparse]

    def _scan(self, scan: Scan) -> list[Statement]:
        graph = self.graph
        firsts = {v: first for v, first in scan.carries if v.type.is_array}
        kinds = {r.variable: r.kind for r in scan.reductions if r.variable.type.is_array}
        before: list[Statement] = []
        for variable, first in (firsts | dict.fromkeys(kinds, graph.zero)).items():
            memory = self._allocated(graph.names[variable], *variable.type.shape)
            before += [Let(memory), *self._stores([Store(memory, first)])]
            self.memory[variable] = memory
        buffers = {v: self._allocated("term", v.type.shape[-1]) for v in kinds}
        blocks = {
            v: (
                self._allocated("block", v.type.shape[0], _BLOCK),
                graph.variable("filled", STATE, INTEGER),
            )
            for v in kinds
            if kinds[v] == "outer"
        }

        def flush(total: Node, count: Node) -> Let:
            return Let(graph.node("add_outer", blocks[total][0], count, self.memory[total]))

        def expanded(end: Next) -> list[Statement]:
            terms = {total: term for total, term in end.terms if total in kinds}
            # Terms go through buffers, since they need the variables as they were.
            buffered = {term: buffers[total] for total, term in reversed(terms.items())}
            stores = [Store(buffer, term) for term, buffer in buffered.items()]
            stores += [Store(self.memory[v], value) for v, value in end.values if v in firsts]
            found = self._stores(stores)
            values = [pair for pair in end.values if pair[0] not in firsts]
            for total, term in terms.items():
                if total not in blocks:
                    found += self._stores([Store(self.memory[total], buffered[term], True)])
                    continue
                (block, filled), j = blocks[total], graph.variable("j", DATA, INTEGER)
                copy = Store(graph.index(block, j, filled), graph.index(buffered[term], j))
                count = graph.add(filled, graph.integer(1))
                is_full = graph.node("==", count, graph.integer(_BLOCK))
                found += [
                    Scan(j, graph.size(block), (copy,)),
                    Branch(is_full, (flush(total, count),)),
                ]
                values.append((filled, graph.select(is_full, graph.integer(0), count)))
            return [*found, Next(tuple(values), tuple(p for p in end.terms if p[0] not in kinds))]

        before += [Let(array) for array in (*buffers.values(), *(b for b, _ in blocks.values()))]
        carries = [pair for pair in scan.carries if pair[0] not in firsts]
        body = self.block(scan.body)
        scan = replace(
            scan,
            carries=(*carries, *((filled, graph.integer(0)) for _, filled in blocks.values())),
            reductions=tuple(r for r in scan.reductions if r.variable not in kinds),
            body=with_ends(body, expanded) if firsts or kinds else body,
        )
        return [*before, scan, *(flush(total, filled) for total, (_, filled) in blocks.items())]


def _elementwise_operands(node: Node) -> tuple[Node, ...]:
    return node.args if is_elementwise(node.op) else ()
