"""Splitting a scan: what no later round waits for is done for several rounds at once.

The rounds go in blocks. A first loop runs the recursion, and keeps what the terms need. A second
computes the terms and adds them up in vector lanes.
"""

from __future__ import annotations

from dataclasses import replace

from gascompile.ir.graph import DATA, STATE, Graph, Node, walk
from gascompile.ir.operations import OPERATIONS
from gascompile.ir.program import (
    Let,
    Next,
    Program,
    Reduction,
    Scan,
    Statement,
    Store,
    operands_of,
    rewritten,
    statements_in,
    varying_in,
    with_ends,
)
from gascompile.ir.registers import (
    broadcast,
    fits_in_register,
    in_register,
    lane_numbers,
)
from gascompile.ir.tiling import tiled
from gascompile.ir.types import INTEGER, REAL, Lanes, reals

_ROUNDS = 400  # in a block, whose values stay in the fastest cache
_LEAST_WORK = 10  # in multiplications


def split_scans(program: Program, width: int = 4) -> Program:
    """For each scan that runs forward and whose terms, real scalars, are enough work. Only the last
    way through a round that has terms, which is the usual one, is split. `width` is the lanes'."""
    body: list[Statement] = []
    totals: dict[Node, Node] = {}
    after = program.graph.rewriter()
    for old in program.body:
        statements, more = _split(program, rewritten((old,), after)[0] if totals else old, width)
        body += statements
        if more:
            after = program.graph.rewriter(totals := totals | more)
    result = program.result and after(program.result)
    return replace(program, body=tuple(body), result=result)


def _split(
    program: Program, scan: Statement, width: int
) -> tuple[list[Statement], dict[Node, Node]]:
    """What replaces the statement, and its totals."""
    if not isinstance(scan, Scan) or scan.backward:
        return [scan], {}
    graph, statements = program.graph, list(statements_in(scan.body))
    ends = [s for s in statements if isinstance(s, Next) and s.terms]
    is_flat = not any(isinstance(s, Scan) for s in statements)
    if not (ends and is_flat) or any(r.variable.type != REAL for r in scan.reductions):
        return [scan], {}
    blocks, rounds, end = tiled(graph, scan, _ROUNDS)
    *rare, adding = (s for s in statements_in(rounds.body) if isinstance(s, Next) and s.terms)
    kept, filled = _kept(rounds, adding), graph.variable("filled", STATE, INTEGER)
    if not _is_worth_it(rounds, adding, kept):
        return [scan], {}
    values = graph.scratch("kept", len(kept), _ROUNDS, type=reals(len(kept), _ROUNDS), needs=STATE)

    def keeping(end: Next) -> list[Statement]:
        stores = [Store(graph.index(values, k, filled), node) for k, node in enumerate(kept)]
        more = (filled, graph.add(filled, graph.integer(1)))
        return [*stores, Next((*end.values, more))] if end is adding else [end]

    carries = (*rounds.carries, (filled, graph.integer(0)))
    scalar = {total: total for way in rare for total, _ in way.terms}
    reductions = tuple(r for r in rounds.reductions if r.variable in scalar)
    body = with_ends(rounds.body, keeping)
    recursion = Scan(rounds.index, rounds.length, body, carries, reductions)

    rows, lanes = {n: graph.index(values, k) for k, n in enumerate(kept)}, reals(Lanes(width))
    summing, sums = _summing(graph, rounds, adding, rows, filled, width)
    parts = dict(end.terms)
    in_lanes = {total: graph.twin(total, lanes) for total in parts}
    others = {total: graph.twin(total) for total, part in parts.items() if part in scalar}
    terms = [(in_lanes[total], sums[part]) for total, part in parts.items()]
    terms += [(twin, parts[total]) for total, twin in others.items()]
    reductions = tuple(Reduction(total) for total, _ in terms)
    body = recursion, summing, Next(end.values, tuple(terms))
    totals = {
        total: graph.add(graph.node("lane_sum", in_lanes[total]), others.get(total, graph.zero))
        for total in parts
    }
    return [Let(values), replace(blocks, body=body, reductions=reductions)], totals


def _summing(
    graph: Graph, rounds: Scan, end: Next, rows: dict[Node, Node], filled: Node, count: int
) -> tuple[Scan, dict[Node, Node]]:
    """The scan that adds up a block's terms from the `rows` of what was kept, and its totals.

    It takes the full groups, and then any group that is not full, so that the idle lanes are
    masked only once, in the totals.
    """
    stage, group = (graph.variable(name, DATA, INTEGER) for name in ("stage", "group"))
    width, is_first = graph.integer(count), graph.node("==", stage, graph.integer(0))
    lanes = reals(Lanes(count))
    full, left = (graph.node(op, filled, width) for op in ("quotient", "remainder"))
    first = graph.mul(graph.add(group, graph.mul(stage, full)), width)
    loads = {node: graph.node("lane_load", row, first, type=lanes) for node, row in rows.items()}
    wide = graph.rewriter(loads, lambda _, node: in_register(graph, node))
    parts, totals = (
        {r.variable: graph.twin(r.variable, lanes) for r in rounds.reductions} for _ in range(2)
    )
    terms = tuple((parts[v], broadcast(graph, wide(x), lanes)) for v, x in end.terms)
    reductions = tuple(replace(r, variable=parts[r.variable]) for r in rounds.reductions)
    groups = Scan(
        group, graph.select(is_first, full, graph.integer(1)), (Next((), terms),), (), reductions
    )
    is_used = graph.node("<", lane_numbers(graph, count), graph.select(is_first, width, left))
    sums = tuple((totals[v], graph.select(is_used, part, graph.zero)) for v, part in parts.items())
    stages = graph.add(graph.integer(1), graph.node("min", left, graph.integer(1)))
    body = groups, Next((), sums)
    return Scan(stage, stages, body, (), tuple(map(Reduction, totals.values()))), totals


def _in_recursion(scan: Scan) -> set[Node]:
    """What a round computes even without its terms."""
    statements = statements_in(scan.body)
    without_terms = [replace(s, terms=()) if isinstance(s, Next) else s for s in statements]
    return set(walk(node for s in without_terms for node in operands_of(s)))


def _is_worth_it(scan: Scan, end: Next, kept: list[Node]) -> bool:
    """A few operations cost nothing while the recursion waits for its next state."""
    needed, varying = {*_in_recursion(scan), *kept}, varying_in(scan)
    moved = walk([term for _, term in end.terms], lambda n: n in needed or n not in varying)
    return sum(OPERATIONS[node.op].latency for node in moved) >= _LEAST_WORK


def _kept(scan: Scan, end: Next) -> list[Node]:
    """What lanes cannot compute, and the functions that the recursion calls anyway. Plain
    arithmetic is quicker done again in lanes than stored."""
    varying, computed = varying_in(scan), _in_recursion(scan)

    def is_kept(node: Node) -> bool:
        is_scalar_work = (node in computed and node.op == "call") or not fits_in_register(node)
        has_whole_operand = any(arg.type == INTEGER for arg in walk(node.args, _is_real))
        return node.type == REAL and (is_scalar_work or not node.args or has_whole_operand)

    terms = [term for _, term in end.terms]
    under = walk(terms, lambda n: n not in varying, lambda n: () if is_kept(n) else n.args)
    return [node for node in under if is_kept(node)]


def _is_real(node: Node) -> bool:
    return node.type == REAL
