"""Reverse mode through time: a gradient at a cost that does not grow with the parameters.

The scan keeps what it carries on a tape. A second scan then runs back over the rounds, computes
each again from the tape, and carries the adjoints.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from gascompile.ir import fractional
from gascompile.ir.derivatives import partial
from gascompile.ir.graph import DATA, STATE, Graph, Node, walk
from gascompile.ir.integrals import inputs_of
from gascompile.ir.program import (
    Block,
    Branch,
    Let,
    Next,
    Program,
    Reduction,
    Scan,
    Statement,
    Store,
    only_scan,
    rewritten,
    varying_in,
    with_ends,
)
from gascompile.ir.types import INTEGER, REAL, ROWS, reals
from gascompile.passes.forward_mode import FILLS_GRADIENT, elements_of

Adjoints = dict[Node, Node]


def reverse(program: Program, wrt: str = "params", chained: Sequence[str] = ()) -> Program:
    """For a program of one scan and a real result. The arguments are those that `forward` gives."""
    graph, (before, scan, after) = program.graph, only_scan(program)
    assert program.result is not None
    directions = elements_of(program, wrt)
    jacobians = [
        graph.argument(f"d_{name}", reals(*program.argument(name).type.shape, len(directions)))
        for name in chained
    ]
    rows = {
        element: graph.index(jacobian, i)
        for name, jacobian in zip(chained, jacobians, strict=True)
        for i, element in enumerate(elements_of(program, name))
    }
    sources = {*directions, *rows, *scan.variables[1:]}
    active = set(sources)
    for node in walk(program.roots):
        if node.type == REAL and not active.isdisjoint(node.args):
            active.add(node)

    def pulled_back(
        seeds: Iterable[tuple[Node, Node]], is_leaf: Callable[[Node], bool]
    ) -> tuple[Adjoints, list[Node]]:
        return _pulled_back(graph, seeds, is_leaf, active)

    at_end, _ = pulled_back([(program.result, graph.one)], sources.__contains__)
    taped, tape, backward = _scans(graph, scan, at_end, pulled_back)
    seeds = [(node, adjoint) for node, adjoint in at_end.items() if node not in scan.variables]
    found, _ = pulled_back([*seeds, *backward[1]], sources.__contains__)
    gradient = graph.argument("gradient", reals(len(directions)))
    through = graph.sum(graph.mul(found[node], row) for node, row in rows.items() if node in found)
    stores = [Store(gradient, through)]
    stores += [
        Store(graph.index(gradient, j), found[node], add=True)
        for j, node in enumerate(directions)
        if node in found
    ]
    return replace(
        program,
        summary=program.summary + FILLS_GRADIENT,
        inputs=(*program.inputs, *jacobians),
        outputs=(*program.outputs, gradient),
        body=(*before, Let(tape), taped, *after, backward[0], *stores),
    )


def _scans(
    graph: Graph,
    scan: Scan,
    at_end: Adjoints,
    pulled_back: Callable[..., tuple[Adjoints, list[Node]]],
) -> tuple[Scan, Node, tuple[Scan, list[tuple[Node, Node]]]]:
    """The scan that writes the tape, the tape, and the scan back, with the adjoints that it leaves
    for the nodes outside it."""
    carried, varying = [variable for variable, _ in scan.carries], varying_in(scan)
    kind = reals(ROWS, len(carried))
    tape = graph.scratch("tape", scan.length, len(carried), type=kind, needs=STATE)
    adjoints = {v: graph.variable(f"a_{graph.names[v]}") for v in carried if v.type == REAL}
    totals: Adjoints = {}  # for each node that the scan takes from outside

    def transposed(end: Next) -> list[Statement]:
        seeds = [(dict(end.values).get(v, v), adjoint) for v, adjoint in adjoints.items()]
        seeds += [(term, at_end.get(total, graph.zero)) for total, term in end.terms]
        found, sums = pulled_back(seeds, lambda node: node in adjoints or node not in varying)
        outside = [node for node in found if node not in adjoints]
        for node in (node for node in outside if node not in totals):
            totals[node] = graph.variable(f"a_{graph.names.get(node, 'c')}")
        values = tuple((adjoint, found.get(v, graph.zero)) for v, adjoint in adjoints.items())
        # A history must take in each round, also one that has no use for its sum.
        unused = set(sums).difference(walk(found.values()))
        back = Next(values, tuple((totals[node], found[node]) for node in outside))
        return [*(Let(node) for node in sums if node in unused), back]

    t = graph.variable("back", DATA, INTEGER)
    saves, loads = [], {scan.index: t}
    for i, v in enumerate(carried):
        is_real, load = v.type == REAL, graph.named(graph.index(tape, t, i), f"{graph.names[v]}_t")
        value = v if is_real else graph.node("add", graph.zero, v)
        saves.append(Store(graph.index(tape, scan.index, i), value))
        loads[v] = load if is_real else graph.node("truncate", load)
    body = rewritten(with_ends(branches_of(scan.body), transposed), graph.rewriter(loads))
    carries = tuple((adjoint, at_end.get(v, graph.zero)) for v, adjoint in adjoints.items())
    back = Scan(t, scan.length, body, carries, tuple(map(Reduction, totals.values())), True)
    firsts = [(first, adjoints[v]) for v, first in scan.carries if v in adjoints]
    return replace(scan, body=(*saves, *scan.body)), tape, (back, [*firsts, *totals.items()])


def branches_of(body: Block) -> Block:
    """The ways through a round, without what is checked or stored along them."""
    match body[-1:]:
        case (Branch(condition, then, otherwise),):
            return (Branch(condition, branches_of(then), branches_of(otherwise)),)
        case (Next(),):
            return body[-1:]
    return ()


def _pulled_back(
    graph: Graph,
    seeds: Iterable[tuple[Node, Node]],
    is_leaf: Callable[[Node], bool],
    active: set[Node],
) -> tuple[Adjoints, list[Node]]:
    """The adjoints of the leaves, given those of some nodes; and the sums over rounds in them."""
    sums: list[Node] = []
    shares: dict[Node, list[Node]] = defaultdict(list)
    for node, adjoint in seeds:
        if node in active:
            shares[node].append(adjoint)
    for node in walk(list(shares), lambda n: is_leaf(n) or n not in active, inputs_of)[::-1]:
        adjoint = graph.sum(shares.pop(node, ()))
        if node.op == "select":
            condition, then, otherwise = node.args
            found = {
                then: graph.select(condition, adjoint, graph.zero),
                otherwise: graph.select(condition, graph.zero, adjoint),
            }
        elif node.op == "fractional":  # its transpose is the same sum, over the rounds to come
            value, d = node.args[:2]
            sums += [fractional.alike(graph, node, "back", adjoint, order) for order in (0, 1)]
            found = {value: sums[-2], d: graph.mul(value, sums[-1])}
        else:
            operands = [n for n in inputs_of(node) if n in active]
            found = {n: _times(graph, adjoint, partial(graph, node, n)) for n in operands}
        for operand, share in found.items():
            if operand in active:
                shares[operand].append(share)
    totals = {node: graph.sum(found) for node, found in shares.items()}
    return {node: adjoint for node, adjoint in totals.items() if adjoint is not graph.zero}, sums


def _times(graph: Graph, adjoint: Node, factor: Node) -> Node:
    """A value that nothing used has the adjoint 0, and its partial may well be NaN."""
    product = graph.mul(adjoint, factor)
    if adjoint.number is not None or factor.number is not None:
        return product
    return graph.select(graph.node("==", adjoint, graph.zero), graph.zero, product)
