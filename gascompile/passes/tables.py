"""Slow functions of one moving number come from tables, which fill as the loop goes.

An integral that moves smoothly with one function of the states is interpolated in that, in panels
that check themselves. A gamma function of a count is computed once for each small count.
"""

from __future__ import annotations

from collections.abc import Collection

from gascompile.ir.graph import PARAMETER, Graph, Node, walk
from gascompile.ir.integrals import MEMO_SLOTS, inputs_of, shared_pass, table_variable
from gascompile.ir.program import Program
from gascompile.ir.tables import table_argument

_SLOW = ("loggamma", "digamma", "trigamma", "polygamma")


def tabulate(program: Program) -> Program:
    graph, outermost = program.graph, walk(program.roots, operands=inputs_of)
    groups: dict[object, list[Node]] = {}
    for node in outermost:
        if node.op in ("mean", "log_mass"):
            groups.setdefault(shared_pass(node), []).append(node)
    arguments = {
        node: argument
        for group in groups.values()
        for argument in filter(None, [table_argument(group)])
        for node in group
    }
    slow = [node for node in outermost if node.op == "call" and node.detail in _SLOW]
    keys = {node: key for node in slow if (key := _count_under(node, graph.counts))}

    def from_table(old: Node, new: Node) -> Node:
        if argument := arguments.get(old):
            function = graph.rewriter({argument: table_variable(graph)})(old)
            return graph.node("interpolated", rewrite(argument), function, needs=old.needs)
        return graph.node("memoised", _slot(graph, keys[old]), new) if old in keys else new

    rewrite = graph.rewriter(rule=from_table)
    return program.rewritten(rewrite)


def _count_under(node: Node, counts: Collection[Node]) -> Node | None:
    """The observed count, if nothing else moves the node."""
    parts = walk(
        [node], lambda n: n.needs <= PARAMETER, lambda n: () if n.op == "index" else n.args
    )
    match [part for part in parts if part.op in ("index", "variable", "draw")]:
        case [load] if load in counts:
            return load
    return None


def _slot(graph: Graph, count: Node) -> Node:
    """Slot 0 is for the counts that have none of their own."""
    limit = graph.const(MEMO_SLOTS - 1)
    fits = graph.node("and", graph.node(">=", count, graph.zero), graph.node("<", count, limit))
    shifted = graph.select(fits, graph.add(count, graph.one), graph.zero)
    return graph.named(graph.node("truncate", shifted), "slot")
