"""Slow functions of one moving number come from tables, which fill as the loop goes.

An integral that moves smoothly with one function of the states is interpolated in that, in panels
that check themselves. A gamma function of a count is computed once for each small count.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

from gascompile.ir.graph import PARAMETER, STATE, TABLE, Graph, Node, walk
from gascompile.ir.integrals import MEMO_SLOTS, inputs_of, shared_pass, table_variable
from gascompile.ir.program import Program
from gascompile.ir.types import BOOLEAN, REAL

_ROUGH = ("Abs", "sign", "floor", "ceiling", "Mod")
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


def table_argument(integrals: Sequence[Node]) -> Node | None:
    """The function of the states through which alone these integrals of one measure vary."""
    measure = integrals[0].args[0]
    depth, discrete = measure.detail.depth, measure.detail.discrete
    if depth or (discrete and any(edge.needs > PARAMETER for edge in measure.args[1:5])):
        return None
    for candidate in walk(integrals, lambda node: not node.needs & STATE):
        if candidate.needs < TABLE and candidate not in (measure, *integrals):
            is_number = candidate.op not in ("measure", "matrix_power", "solution", "cdf_table")
            if is_number and candidate.type == REAL:
                if _is_smooth_in(candidate, integrals, discrete):
                    return candidate
    return None


def _is_smooth_in(argument: Node, integrals: Sequence[Node], discrete: bool) -> bool:
    """Nodes cannot be trusted to see a jump, but an integral over a kink has none."""
    parts = walk(integrals, lambda node: node is argument or node.needs <= PARAMETER)
    moving = {argument}
    for node in parts:
        if node.op == "draw" or (not node.args and node.needs < TABLE):
            return False
        if not moving.isdisjoint(node.args):
            moving.add(node)
            rough = node.type == BOOLEAN or (node.op == "call" and node.detail in _ROUGH)
            if rough and (discrete or node.needs < TABLE):
                return False
    return True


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
