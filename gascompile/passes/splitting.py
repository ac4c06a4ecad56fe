"""Splitting a scan: what no later round waits for is done for several rounds at once.

The rounds go in blocks. A first loop runs the recursion, and keeps what the terms need. A second
computes the terms and adds them up in vector lanes.
"""

from __future__ import annotations

from dataclasses import replace

from gascompile.ir.graph import DATA, STATE, Node, walk
from gascompile.ir.program import (
    Let,
    Next,
    Program,
    Reduction,
    Scan,
    Statement,
    Store,
    operands_of,
    statements_in,
    varying_in,
    with_ends,
)
from gascompile.ir.registers import (
    broadcast,
    fits_in_register,
    in_register,
    lane_numbers,
    masked_terms,
)
from gascompile.ir.tiling import tiled
from gascompile.ir.types import INTEGER, REAL, Lanes, reals

_ROUNDS = 200  # in a block, whose values stay in the fastest cache
_WIDTH = 4


def split_scans(program: Program) -> Program:
    """For each scan that runs forward and has all its terms, real scalars, on one way through."""
    body = [part for statement in program.body for part in _split(program, statement)]
    return replace(program, body=tuple(body))


def _split(program: Program, scan: Statement) -> list[Statement]:
    if not isinstance(scan, Scan) or scan.backward:
        return [scan]
    graph, statements = program.graph, list(statements_in(scan.body))
    ends = [s for s in statements if isinstance(s, Next) and s.terms]
    is_flat = not any(isinstance(s, Scan) for s in statements)
    if len(ends) != 1 or not is_flat or any(r.variable.type != REAL for r in scan.reductions):
        return [scan]
    blocks, rounds, end = tiled(graph, scan, _ROUNDS)
    (adding,) = (s for s in statements_in(rounds.body) if isinstance(s, Next) and s.terms)
    kept, filled = _kept(rounds, adding), graph.variable("filled", STATE, INTEGER)
    values = graph.scratch("kept", len(kept), _ROUNDS, type=reals(len(kept), _ROUNDS), needs=STATE)

    def keeping(end: Next) -> list[Statement]:
        stores = [Store(graph.index(values, k, filled), node) for k, node in enumerate(kept)]
        more = (filled, graph.add(filled, graph.integer(1)))
        return [*stores, Next((*end.values, more))] if end.terms else [end]

    carries = (*rounds.carries, (filled, graph.integer(0)))
    recursion = Scan(rounds.index, rounds.length, with_ends(rounds.body, keeping), carries)

    group, lanes = graph.variable("group", DATA, INTEGER), reals(Lanes(_WIDTH))
    first, numbers = graph.mul(group, graph.integer(_WIDTH)), lane_numbers(graph, _WIDTH)
    loads = {
        node: graph.node("lane_load", graph.index(values, k), first, type=lanes)
        for k, node in enumerate(kept)
    }
    kinds = {r.variable: r.kind for r in rounds.reductions}
    totals = {total: graph.twin(total, lanes) for total in kinds}
    wide = graph.rewriter(loads, lambda _, node: in_register(graph, node))
    is_filled = graph.node("<", numbers, graph.sub(filled, first))
    terms = masked_terms(graph, dict(adding.terms), kinds, wide, is_filled)
    summing = Scan(
        group,
        graph.groups(filled, _WIDTH),
        (Next(terms=tuple((totals[v], broadcast(graph, x, lanes)) for v, x in terms.items())),),
        reductions=tuple(Reduction(totals[total], kind) for total, kind in kinds.items()),
    )
    sums = tuple((total, graph.node("lane_sum", totals[part])) for total, part in end.terms)
    return [Let(values), replace(blocks, body=(recursion, summing, Next(end.values, sums)))]


def _kept(scan: Scan, end: Next) -> list[Node]:
    """Where the terms meet what the recursion computes anyway, or what lanes cannot."""
    varying, statements = varying_in(scan), statements_in(scan.body)
    without_terms = [replace(s, terms=()) if isinstance(s, Next) else s for s in statements]
    computed = set(walk(node for s in without_terms for node in operands_of(s)))

    def is_kept(node: Node) -> bool:
        is_scalar_work = node in computed or not fits_in_register(node)
        has_whole_operand = any(arg.type == INTEGER for arg in walk(node.args, _is_real))
        return node.type == REAL and (is_scalar_work or not node.args or has_whole_operand)

    terms = [term for _, term in end.terms]
    under = walk(terms, lambda n: n not in varying, lambda n: () if is_kept(n) else n.args)
    return [node for node in under if is_kept(node)]


def _is_real(node: Node) -> bool:
    return node.type == REAL
