"""Exact Hessians: whole for a small program, and times a vector for a large one.

With l the term of a round, phi its next state, lambda the adjoint of the state, and Z the
derivatives of (state, params) in params, the Hessian is the sum over the rounds of
Z' (l'' + lambda[t+1] phi'') Z. So it needs no second derivative of any state.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from gascompile.errors import DeclarationError
from gascompile.ir.derivatives import Partials, Pushforward, partial
from gascompile.ir.graph import DATA, STATE, Node, walk
from gascompile.ir.program import (
    Let,
    Next,
    Program,
    Reduction,
    Scan,
    Statement,
    Store,
    only_scan,
    rewritten,
    statements_in,
    varying_in,
    with_ends,
)
from gascompile.ir.tables import function_of_states
from gascompile.ir.types import INTEGER, REAL, ROWS, reals
from gascompile.passes.forward_mode import elements_of
from gascompile.passes.reverse_mode import branches_of

Cell = tuple[int, int]
_RATES = {"direction": "params", "drift": "initial"}


def has_second_derivatives(program: Program) -> bool:
    """False if the table of rules ends after the first derivative of some operation."""
    graph, nodes = program.graph, walk(program.roots)
    moving = {*elements_of(program, "params"), *only_scan(program)[1].variables[1:]}
    moving.update(node for node in nodes if not moving.isdisjoint(node.args))
    try:
        for node in (node for node in nodes if node.op in ("call", "entry") and node in moving):
            operands = node.args[0].args if node.op == "entry" else node.args
            for once in (partial(graph, node, a) for a in operands if a in moving):
                for operand in moving.intersection(operands):
                    Partials(graph)(once, operand)
    except (DeclarationError, NotImplementedError):
        return False
    return True


def has_dear_second_derivatives(program: Program) -> bool:
    """Whether several states move an integral that holds several parameters too. The Hessian then
    takes dozens of integrals for each one, and a search is quicker without it."""
    constants, (_, scan, _) = set(elements_of(program, "params")), only_scan(program)
    for node in walk(program.roots):
        if node.op in ("mean", "log_mass") and (number := function_of_states(node)):
            states = set(walk([number])).intersection(scan.variables[1:])
            if len(states) > 1 and len(constants.intersection(walk([node]))) > 3:
                return True
    return False


def second_derivatives(
    partials: Partials,
    node: Node,
    directions: Sequence[Node],
    tangents: Mapping[Node, Sequence[Node]],
) -> dict[Cell, Node]:
    """The lower triangle of the node's Hessian in the directions, if each key of `tangents` moves
    linearly with them, at these rates. A cell that is 0 may be left out."""
    graph, places = partials.graph, range(len(directions))
    once = {source: partials(node, source) for source in (*tangents, *directions)}
    mixed = {f: [partials(once[f], d) for d in directions] for f in tangents}
    order = {f: i for i, f in enumerate(tangents)}

    def twice(f: Node, g: Node) -> Node:
        first, second = sorted((f, g), key=order.__getitem__)
        return partials(once[first], second)

    along = {
        f: [
            graph.sum([mixed[f][j], *(graph.mul(twice(f, g), z[j]) for g, z in tangents.items())])
            for j in places
        ]
        for f in tangents
    }
    moving = [j for j in places if tangents or once[directions[j]] is not graph.zero]
    return {
        (i, j): graph.sum(
            [
                partials(once[directions[j]], directions[i]),
                *(graph.mul(z[j], along[f][i]) for f, z in tangents.items()),
                *(graph.mul(mixed[f][j], z[i]) for f, z in tangents.items()),
            ]
        )
        for i in moving
        for j in moving
        if j <= i
    }


def hessian(program: Program) -> Program:
    """For an objective: a program of `params` and `initial` whose result is its one scan's total.

    It gains the input `d_initial`, and the outputs `gradient`, `outer` and `hessian`, as `forward`
    has them, and `a_initial`, the derivatives in `initial`. It takes `initial` to be linear in
    `params`; the curvature of `initial`, weighted by `a_initial`, is the caller's to add.
    """
    graph, (before, scan, after) = program.graph, only_scan(program)
    directions, initial = elements_of(program, "params"), elements_of(program, "initial")
    width, partials = len(directions), Partials(graph)
    jacobian = graph.argument("d_initial", reals(len(initial), width))
    firsts = _active_carries(scan, {*directions, *initial})
    assert [r.variable for r in scan.reductions] == [program.result]

    def first_tangent(first: Node, j: int) -> Node:
        if first in initial:
            return graph.index(jacobian, initial.index(first), j)
        assert first.op in ("const", "index")
        return partials(first, directions[j])

    tape = _Tape(partials, scan, list(firsts))
    backward, adjoints = tape.scan_back()
    tangents = {f: [graph.variable(f"d{graph.names[f]}_{j}") for j in range(width)] for f in firsts}
    starts = [(z, first_tangent(firsts[f], j)) for f in firsts for j, z in enumerate(tangents[f])]
    cells = [(i, j) for i in range(width) for j in range(i + 1)]
    outputs = (
        graph.argument("gradient", reals(width)),
        *(graph.argument(name, reals(width, width)) for name in ("outer", "hessian")),
        graph.argument("a_initial", reals(len(initial))),
    )
    places = [graph.index(outputs[0], j) for j in range(width)]
    places += [graph.index(matrix, *cell) for matrix in outputs[1:3] for cell in cells]
    totals = [graph.variable(place.args[0].detail[0]) for place in places]

    def chained(node: Node) -> list[Node]:
        shares = [[graph.mul(partials(node, f), z) for z in tangents[f]] for f in firsts]
        direct = [partials(node, d) for d in directions]
        return [graph.sum(column) for column in zip(direct, *shares, strict=True)]

    def differentiated(end: Next) -> list[Statement]:
        moves, term = dict(end.values), graph.sum(term for _, term in end.terms)
        weighted = (graph.mul(tape.adjoint(f), moves[f]) for f in firsts if f in moves)
        curved = second_derivatives(partials, graph.sum([term, *weighted]), directions, tangents)
        score = chained(term)
        terms = [*score, *(graph.mul(score[i], score[j]) for i, j in cells)]
        terms += [curved.get(cell, graph.zero) for cell in cells]
        values = [
            pair
            for f, value in moves.items()
            for pair in (
                zip(tangents[f], chained(value), strict=True) if f in firsts else [(f, value)]
            )
        ]
        pairs = zip(totals, terms, strict=True)
        return [Next(tuple(values), tuple(pair for pair in pairs if pair[1] is not graph.zero))]

    inactive = [pair for pair in scan.carries if pair[0] not in firsts]
    body = with_ends(branches_of(scan.body), differentiated)
    summing = tape.replay(
        Scan(scan.index, scan.length, body, (*inactive, *starts), tuple(map(Reduction, totals)))
    )
    stores = [*map(Store, places, totals)]
    for i, element in enumerate(initial):
        total = graph.sum(adjoints[f] for f, first in firsts.items() if first is element)
        stores.append(Store(graph.index(outputs[3], i), total))
    return replace(
        program,
        summary=f"{program.summary} Fills its first and second derivatives.",
        inputs=(*program.inputs, jacobian),
        outputs=(*program.outputs, *outputs),
        body=(*before, *tape.recording(), *after, backward, summing, *stores),
    )


def _ends_of(scan: Scan) -> list[Next]:
    """One for each way through a round."""
    whole = with_ends(scan.body, lambda end: [end])
    return [statement for statement in statements_in(whole) if isinstance(statement, Next)]


def _active_carries(scan: Scan, sources: set[Node]) -> dict[Node, Node]:
    """The carried variables that depend on the sources, with their first values."""
    values = [*scan.carries, *(pair for end in _ends_of(scan) for pair in end.values)]
    under = [(variable, set(walk([value]))) for variable, value in values if variable.type == REAL]
    active = set(sources)
    while more := {v for v, nodes in under if v not in active and not active.isdisjoint(nodes)}:
        active |= more
    return {variable: first for variable, first in scan.carries if variable in active}


class _Tape:
    """Each round's states and its derivatives in them, which the scan has time to write while it
    waits for its next state. The adjoints then follow from a linear recursion."""

    def __init__(self, partials: Partials, scan: Scan, states: list[Node]) -> None:
        self.graph, self.partials, self.scan, self.states = partials.graph, partials, scan, states
        varying, ways = varying_in(scan), [self._entries(end) for end in _ends_of(scan)]
        self.constants = {
            key: node
            for key, node in ways[0].items()
            if node not in varying and all(way[key] is node for way in ways)
        }
        kept = [*states, *(key for key in ways[0] if key not in self.constants)]
        self.columns = {key: column for column, key in enumerate(kept)}
        self.values, self.adjoints = (
            self.graph.scratch(name, scan.length, count, type=reals(ROWS, count), needs=STATE)
            for name, count in (("tape", len(kept)), ("adjoints", len(states)))
        )

    def _entries(self, end: Next) -> dict[object, Node]:
        """The derivative in each state: of each next state, and under None of the term."""
        moves, term = dict(end.values), self.graph.sum(term for _, term in end.terms)
        results = [(None, term), *((f, moves.get(f, f)) for f in self.states)]
        return {(key, f): self.partials(x, f) for key, x in results for f in self.states}

    def recording(self) -> list[Statement]:
        def record(end: Next) -> list[Statement]:
            entries = {f: f for f in self.states} | self._entries(end)
            row = self.graph.index(self.values, self.scan.index)
            places = {key: self.graph.index(row, column) for key, column in self.columns.items()}
            return [*(Store(place, entries[key]) for key, place in places.items()), end]

        scan = replace(self.scan, body=with_ends(self.scan.body, record))
        return [Let(self.values), Let(self.adjoints), scan]

    def scan_back(self) -> tuple[Scan, dict[Node, Node]]:
        """The scan that writes each round's adjoints, and those of the first states."""
        graph, t = self.graph, self.graph.variable("back", DATA, INTEGER)
        adjoints = {f: graph.variable(f"a_{graph.names[f]}") for f in self.states}
        weights: dict[Node | None, Node] = {None: graph.one}
        weights.update(adjoints.items())

        def entry(key: object) -> Node:
            return self.constants.get(key) or graph.index(self.values, t, self.columns[key])

        values = tuple(
            (adjoint, graph.sum(graph.mul(w, entry((key, f))) for key, w in weights.items()))
            for f, adjoint in adjoints.items()
        )
        stores = [Store(graph.index(self.adjoints, t, i), a) for i, (a, _) in enumerate(values)]
        carries = tuple((adjoint, graph.zero) for adjoint in adjoints.values())
        return Scan(t, self.scan.length, (*stores, Next(values)), carries, backward=True), adjoints

    def adjoint(self, state: Node) -> Node:
        """That of the state after the current round."""
        return self.graph.index(self.adjoints, self.scan.index, self.states.index(state))

    def replay(self, scan: Scan) -> Scan:
        """A scan over the same rounds, with variables of its own and the states from the tape."""
        graph, shared = self.graph, set(self.scan.variables)
        twins = {v: graph.twin(v) for v in scan.variables if v in shared}
        loads = {
            f: graph.index(self.values, twins[scan.index], self.columns[f]) for f in self.states
        }
        (copy,) = rewritten((scan,), graph.rewriter(twins | loads))
        assert isinstance(copy, Scan)
        return replace(copy, index=twins[scan.index])


def directional(program: Program) -> Program:
    """For an objective: its derivative as `params` move at the rates `direction`, and `initial` at
    the rates `drift`. The reverse mode of this gives the Hessian times a vector."""
    graph, (before, scan, after) = program.graph, only_scan(program)
    rates = [graph.argument(name, program.argument(of).type) for name, of in _RATES.items()]
    seeds = {
        element: graph.index(vector, i)
        for vector, of in zip(rates, _RATES.values(), strict=True)
        for i, element in enumerate(elements_of(program, of))
    }
    tangents = {f: graph.variable(f"d{graph.names[f]}") for f in _active_carries(scan, set(seeds))}
    along = Pushforward(graph, seeds | tangents)
    assert [r.variable for r in scan.reductions] == [program.result]

    def with_tangents(pairs: Sequence[tuple[Node, Node]]) -> tuple[tuple[Node, Node], ...]:
        return (*((tangents[f], along(x)) for f, x in pairs if f in tangents), *pairs)

    def differentiated(end: Next) -> list[Statement]:
        return [Next(with_tangents(end.values), tuple((v, along(x)) for v, x in end.terms))]

    body = with_ends(scan.body, differentiated)
    scan = replace(scan, carries=with_tangents(scan.carries), body=body)
    return replace(program, inputs=(*program.inputs, *rates), body=(*before, scan, *after))
