"""A batch whose problems run side by side, each in a lane of the vector registers.

Unless all lanes go the usual way through a round, branches become selections, and a lane that has
run out of rows adds nothing. What a problem's scan does not change is computed lane by lane
beforehand, so it may hold any operation.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

from gascompile.ir.graph import PARAMETER, Graph, Node, walk
from gascompile.ir.program import (
    Block,
    Branch,
    Guard,
    Let,
    Next,
    Program,
    Reduction,
    Scan,
    Statement,
    Store,
    invariants_of,
    roots_of,
    statements_in,
    varying_in,
    with_blocks,
)
from gascompile.ir.registers import (
    broadcast,
    fits_in_register,
    in_register,
    lane_numbers,
    masked_terms,
)
from gascompile.ir.tiling import tiled
from gascompile.ir.types import BOOLEAN, INTEGER, REAL, Lanes, Size, Type, reals
from gascompile.passes.batching import Batch, row_offset

Moves = dict[Node, Node]
_SLOW_STEP = 17  # in multiplications: more than a division takes, and less than an exponential too
_FEW_SUMS = 16
_ROUNDS = 128  # for which the rows of all lanes are laid side by side at once


def fits_in_lanes(program: Program) -> bool:
    """Whether its scans are not nested, store only to scratch memory, and need only what vector
    units have."""
    scans = [s for s in statements_in(program.body) if isinstance(s, Scan)]
    inside = [s for scan in scans for s in statements_in(scan.body)]
    tapes = _tapes(program)
    if not scans or any(isinstance(s, Scan) for s in inside):
        return False
    if any(isinstance(s, Store) and (s.add or s.target.args[0] not in tapes) for s in inside):
        return False
    return all(fits_in_register(node) for scan in scans for node in varying_in(scan))


def _tapes(program: Program) -> list[Node]:
    """The scratch matrices that have a row for each round."""
    nodes = [s.value for s in program.body if isinstance(s, Let) and s.value.op == "scratch"]
    return [node for node in nodes if row_offset(node) == 0 and len(node.args) == 2]


def side_by_side(program: Program, width: int = 4) -> Program:
    """The batch of `passes.batching`. All of the program's guards must fail alike, and only its
    first scan may have any. `width` is the count of reals in a register."""
    graph, scans = program.graph, [s for s in program.body if isinstance(s, Scan)]
    # Two registers keep the units busy while a slow step waits, unless the sums already do.
    waits = _delay(scans[0]) > _SLOW_STEP and sum(len(s.reductions) for s in scans) <= _FEW_SUMS
    group = _Group(Batch(program), max(width, 8) if waits else width)
    faults = graph.variable("faults")
    scans = [replace(scan, body=_counting(graph, scan.body, faults)) for scan in scans]
    scans[0] = replace(scans[0], reductions=(*scans[0].reductions, Reduction(faults)))
    stores = tuple(s for s in program.body if isinstance(s, Store))
    result = _unless_failed(program, faults)

    parts: list[Any] = [(scan,) if scan.backward else tiled(graph, scan, _ROUNDS) for scan in scans]
    loops = [loop for part in parts for loop in part if isinstance(loop, Scan)]
    roots = [*roots_of((*chain(*parts), *stores)), result]
    varying = {v for loop in loops for v in loop.variables}
    varying.update(node for node in walk(roots) if not varying.isdisjoint(node.args))
    filling = group.constants(
        [n for n in invariants_of(roots, varying) if n.type in (REAL, BOOLEAN)]
    )
    group.tapes(_tapes(program))
    copies = {part[1]: group.rows(part[1]) for part in parts if len(part) > 1}
    for v in (v for loop in loops for v in loop.variables[1:]):
        group.replaced[v] = graph.twin(v, Type(v.type.element, group.lanes.shape))
    wide = graph.rewriter(group.replaced, group.in_registers)

    read_later, body = walk([*roots_of(stores), result]), []
    for part in parts:
        if len(part) == 1:  # a lane's first rounds are then the ones beyond its rows
            (scan,) = part
            body.append(_in_lanes(graph, scan, wide, {*scan.variables})[0])
            continue
        blocks, rounds, end = part
        results = {twin for v, twin in end.values if v in read_later}
        inner, rare = _in_lanes(graph, rounds, wide, results)
        sums = [(wide(v), graph.add(wide(x), rare.get(x, graph.zero))) for v, x in end.terms]
        moves = [(wide(v), wide(x)) for v, x in end.values]
        block = copies[rounds], inner, Next(tuple(moves), tuple(sums))
        body.append(_widened(graph, blocks, wide, block))
    places = [*(wide(s.target) for s in stores), graph.index(group.batch.values, group.items)]
    values = [broadcast(graph, wide(x), group.lanes) for x in (*(s.value for s in stores), result)]
    return group.for_each(*filling, *body, *map(Store, places, values))


class _Group:
    """As many problems as there are lanes. Idle lanes repeat the last, and write what it does."""

    def __init__(self, batch: Batch, width: int) -> None:
        self.batch, self.width, self.lanes = batch, width, reals(Lanes(width))
        self.graph = graph = batch.program.graph
        self.index, self.lane = (graph.variable(n, PARAMETER, INTEGER) for n in ("group", "lane"))
        first = graph.mul(self.index, graph.integer(width))
        left = graph.sub(graph.size(batch.items), first)
        self.count = graph.node("min", graph.integer(width), left)
        last = graph.sub(self.count, graph.integer(1))
        self.used = graph.node("min", lane_numbers(graph, width), last)
        self.items = graph.index(batch.items, graph.add(first, self.used))
        item = graph.index(batch.items, graph.add(first, graph.node("min", self.lane, last)))
        self.alone = graph.rewriter(batch.of_problem(item))  # a node for the problem in `lane`
        self.replaced: dict[Node, Node] = {}  # by registers
        self._memory: list[Statement] = []

    def _scratch(self, name: str, *shape: int) -> Node:
        array = self.graph.scratch(name, *shape, self.width, type=reals(*shape, self.width))
        self._memory.append(Let(array))
        return array

    def constants(self, nodes: list[Node]) -> Block:
        """Compute them lane by lane, and load them into registers."""
        graph, cells, stores = self.graph, self._scratch("constants", len(nodes)), []
        loads = [graph.index(cells, k, self.used) for k in range(len(nodes))]
        for k, (node, load) in enumerate(zip(nodes, loads, strict=True)):
            value, self.replaced[node] = self.alone(node), load
            if node.type == BOOLEAN:
                value = graph.select(value, graph.one, graph.zero)
                self.replaced[node] = graph.node("!=", load, graph.zero)
            stores.append(Store(graph.index(cells, k, self.lane), value))
        return Scan(self.lane, self.count, tuple(stores)), *map(Let, loads)

    def tapes(self, tapes: list[Node]) -> None:
        """Each gains an axis for the lanes, and has room for the longest problem."""
        graph, batch = self.graph, self.batch
        place, longest = (graph.variable(n, PARAMETER, INTEGER) for n in ("place", "longest"))
        start, stop = (graph.index(batch.rows, graph.index(batch.items, place), i) for i in (0, 1))
        longer = Next(((longest, graph.node("max", longest, graph.sub(stop, start))),))
        search = Scan(place, graph.size(batch.items), (longer,), ((longest, graph.integer(0)),))
        self._memory += [search] * bool(tapes)
        for tape in tapes:
            kind = reals(Size("longest"), tape.type.shape[1], self.width)
            sizes = longest, tape.args[1], self.width
            self.replaced[tape] = graph.scratch(graph.names[tape], *sizes, type=kind)
            self._memory.append(Let(self.replaced[tape]))

    def rows(self, rounds: Scan) -> Scan:
        """Lay a block's data side by side, which is quicker than gathering it in each round."""
        varying = varying_in(rounds)
        read = walk(roots_of(rounds.body), lambda node: node not in varying)
        loads = [n for n in read if n.op == "index" and n.args[0].op == "argument"]
        graph, data, stores = self.graph, self._scratch("data", len(loads), _ROUNDS), []
        for k, load in enumerate(loads):
            row = graph.index(data, k, rounds.index)
            stores.append(Store(graph.index(row, self.lane), self.alone(load)))
            self.replaced[load] = graph.node("lane_load", row, graph.integer(0), type=self.lanes)
        copying = Scan(rounds.index, self.alone(rounds.length), tuple(stores))
        return Scan(self.lane, graph.integer(self.width), (copying,))

    def in_registers(self, old: Node, new: Node) -> Node:
        graph, batch = self.graph, self.batch
        if old.op == "size":
            start, stop = (graph.index(batch.rows, self.items, i) for i in (0, 1))
            return graph.add(graph.sub(stop, start), graph.integer(row_offset(old.args[0]) or 0))
        if old.op == "index" and old.args[0].op == "scratch":
            return graph.node(
                "lane_load", graph.index(*new.args), graph.integer(0), type=self.lanes
            )
        if old.op == "index":
            return graph.index(batch.arrays[old.args[0]], self.items, *new.args[1:])
        return in_register(graph, new)

    def for_each(self, *body: Statement) -> Program:
        groups = self.graph.groups(self.graph.size(self.batch.items), self.width)
        return self.batch.with_body(*self._memory, Scan(self.index, groups, body))


def _delay(scan: Scan) -> int:
    """The longest wait for a next value."""
    ends = [s for s in statements_in(scan.body) if isinstance(s, Next)]
    return max((value.delay for end in ends for _, value in end.values), default=0)


def _unless_failed(program: Program, faults: Node) -> Node:
    """The result, or the failure where a guard has failed within the scan or outside it."""
    graph, guards = program.graph, [s for s in statements_in(program.body) if isinstance(s, Guard)]
    conditions = [s.condition for s in program.body if isinstance(s, Guard)]
    is_sound = graph.all([graph.node("==", faults, graph.zero), *conditions])
    assert program.result and is_sound
    return graph.select(is_sound, program.result, (guards and guards[0].failure) or program.result)


def _widened(graph: Graph, scan: Scan, wide: Callable[[Node], Node], body: Block) -> Scan:
    firsts = tuple((wide(v), broadcast(graph, wide(x), wide(v).type)) for v, x in scan.carries)
    reductions = tuple(replace(r, variable=wide(r.variable)) for r in scan.reductions)
    length = graph.node("lane_max", wide(scan.length))
    return Scan(scan.index, length, body, firsts, reductions, scan.backward)


def _in_lanes(
    graph: Graph, scan: Scan, wide: Callable[[Node], Node], results: set[Node]
) -> tuple[Scan, Moves]:
    """Only the variables among `results` need stand still in a lane that has run out of rows.

    Rounds that are not the usual ones have totals of their own, which are returned too. With shared
    ones, the usual round would lose its fused multiplications.
    """
    kinds = {r.variable: r.kind for r in scan.reductions}
    is_active = graph.node("<", scan.index, wide(scan.length))

    def ending(values: Moves, terms: Moves) -> Block:
        moves, sums = (
            tuple((v, broadcast(graph, x, v.type)) for v, x in pairs.items())
            for pairs in (values, terms)
        )
        stores = [Store(place.args[0], x) for place, x in moves if place.op == "lane_load"]
        return (*stores, Next(tuple(m for m in moves if m[0].op != "lane_load"), sums))

    values, terms = _merged(graph, scan.body, kinds, wide, is_active)
    values |= {v: graph.select(is_active, values[v], wide(v)) for v in values if v in results}
    tests, usual = _usual_way(scan.body)
    is_usual = graph.all([is_active, *(graph.node("not", wide(test)) for test in tests)])
    assert is_usual is not None
    rare = {total: graph.twin(wide(total)) for total in terms}
    plain = ({wide(v): wide(x) for v, x in pairs} for pairs in (usual.values, usual.terms))
    masked = {wide(v): x for v, x in values.items()}, {rare[v]: x for v, x in terms.items()}
    step = Branch(graph.node("lane_all", is_usual), ending(*plain), ending(*masked))
    found = _widened(graph, scan, wide, (step,))
    further = (replace(r, variable=rare[r.variable]) for r in scan.reductions if r.variable in rare)
    return replace(found, reductions=(*found.reductions, *further)), rare


def _counting(graph: Graph, block: Block, faults: Node, passed: tuple[Node, ...] = ()) -> Block:
    """A round as branches and their ends alone, which add 1 to `faults` if a guard has failed.
    What is stored just before an end counts among its values."""
    passed += tuple(s.condition for s in block if isinstance(s, Guard))
    last = block[-1] if block else None
    if isinstance(last, Branch):
        return (with_blocks(last, lambda arm: _counting(graph, arm, faults, passed)),)
    end, is_sound = last if isinstance(last, Next) else Next(), graph.all(passed)
    fault = [(faults, graph.select(is_sound, graph.zero, graph.one))] if is_sound else []
    stored = [(s.target, s.value) for s in block if isinstance(s, Store)]
    return (Next((*stored, *end.values), (*end.terms, *fault)),)


def _usual_way(block: Block) -> tuple[list[Node], Next]:
    """The end that is reached if no branch is taken, and the conditions of those branches."""
    tests, (statement,) = [], block
    while isinstance(statement, Branch):
        tests.append(statement.condition)
        (statement,) = statement.otherwise
    assert isinstance(statement, Next)
    return tests, statement


def _merged(
    graph: Graph, block: Block, kinds: Mapping[Node, str], wide: Callable[[Node], Node], mask: Node
) -> tuple[Moves, Moves]:
    """The values and the terms of all the ways through a round, for the lanes in the mask."""
    (statement,) = block
    if isinstance(statement, Next):
        values = {variable: wide(value) for variable, value in statement.values}
        return values, masked_terms(graph, dict(statement.terms), kinds, wide, mask)
    assert isinstance(statement, Branch)
    test = wide(statement.condition)
    arms = (statement.then, test), (statement.otherwise, graph.node("not", test))
    (a, terms), (b, others) = (
        _merged(graph, arm, kinds, wide, graph.node("and", mask, taken)) for arm, taken in arms
    )
    for total, term in others.items():
        combine = graph.mul if kinds[total] == "log" else graph.add
        terms[total] = combine(terms[total], term) if total in terms else term
    return {v: graph.select(test, a.get(v, wide(v)), b.get(v, wide(v))) for v in a | b}, terms
