"""A scan as blocks of rounds, so that other work can go between the blocks."""

from __future__ import annotations

from dataclasses import replace

from gascompile.ir.graph import Graph
from gascompile.ir.program import Next, Reduction, Scan, rewritten


def tiled(graph: Graph, scan: Scan, rounds: int) -> tuple[Scan, Scan, Next]:
    """For a scan that runs forward: one over the blocks, with the old variables and no body yet;
    the scan within a block; and the end of a block. The last two are the body that it needs."""
    twins = {v: graph.twin(v) for v in scan.variables}
    block = graph.variable("block", scan.index.needs, scan.index.type)
    start = graph.mul(block, graph.integer(rounds))
    within = graph.rewriter({**twins, scan.index: graph.add(start, twins[scan.index])})
    inner = Scan(
        twins[scan.index],
        graph.node("min", graph.integer(rounds), graph.sub(scan.length, start)),
        rewritten(scan.body, within),
        tuple((twins[v], v) for v, _ in scan.carries),
        tuple(replace(r, variable=twins[r.variable]) for r in scan.reductions),
    )
    sums = tuple(Reduction(r.variable) for r in scan.reductions)
    end = Next(
        tuple((v, twins[v]) for v, _ in scan.carries),
        tuple((r.variable, twins[r.variable]) for r in sums),
    )
    return Scan(block, graph.groups(scan.length, rounds), (), scan.carries, sums), inner, end
