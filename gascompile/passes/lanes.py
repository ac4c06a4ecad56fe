"""A batch whose problems run side by side, each in a lane of the vector registers.

Unless all lanes go the usual way through a round, branches become selections, and a lane that has
run out of rows adds nothing. What a problem's scan does not change is computed lane by lane
beforehand, so it may hold any operation.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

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
    only_scan,
    rewritten,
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
from gascompile.ir.types import BOOLEAN, INTEGER, REAL, Lanes, Type, reals
from gascompile.passes.batching import Batch, row_offset

Moves = dict[Node, Node]
_SLOW_STEP = 17  # in multiplications: more than a division takes, and less than an exponential too
_FEW_SUMS = 16
_ROUNDS = 128  # for which the rows of all lanes are laid side by side at once


def fits_in_lanes(program: Program) -> bool:
    """Whether it has one scan, which stores nothing and needs only what vector units have."""
    scans = [s for s in statements_in(program.body) if isinstance(s, Scan)]
    if len(scans) != 1 or any(isinstance(s, Store) for s in statements_in(scans[0].body)):
        return False
    return all(map(fits_in_register, varying_in(scans[0])))


def side_by_side(program: Program, width: int | None = None) -> Program:
    """The batch of `passes.batching`. All of the program's guards must fail alike."""
    graph, (before, scan, after) = program.graph, only_scan(program)
    # Two registers keep the units busy while a slow step waits, unless the sums already do.
    waits = _delay(scan) > _SLOW_STEP and len(scan.reductions) <= _FEW_SUMS
    group = _Group(Batch(program), width or (8 if waits else 4))
    faults = graph.variable("faults")
    reductions = (*scan.reductions, Reduction(faults))
    scan = replace(scan, body=_counting(graph, scan.body, faults), reductions=reductions)
    blocks, rounds, end = tiled(graph, scan, _ROUNDS)
    stores = tuple(s for s in after if isinstance(s, Store))
    result = _unless_failed(program, [*before, *after], faults)

    roots = [*roots_of((blocks, rounds, end, *stores)), result]
    varying = {*blocks.variables, *rounds.variables}
    varying.update(node for node in walk(roots) if not varying.isdisjoint(node.args))
    filling = group.constants(
        [n for n in invariants_of(roots, varying) if n.type in (REAL, BOOLEAN)]
    )
    copying = group.rows([n for n in walk(roots) if n.op == "index" and n in varying], rounds)
    for v in (*blocks.variables[1:], *rounds.variables[1:]):
        group.replaced[v] = graph.twin(v, Type(v.type.element, group.lanes.shape))
    wide = graph.rewriter(group.replaced, group.in_registers)

    read_later = walk([*roots_of(stores), result])
    step = _step(graph, rounds, wide, {twin for v, twin in end.values if v in read_later})
    body = copying, _widened(graph, rounds, wide, step), *rewritten((end,), wide)
    places = [*(wide(s.target) for s in stores), graph.index(group.batch.values, group.items)]
    values = [broadcast(graph, wide(x), group.lanes) for x in (*(s.value for s in stores), result)]
    return group.for_each(
        *filling, _widened(graph, blocks, wide, body), *map(Store, places, values)
    )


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

    def rows(self, loads: list[Node], rounds: Scan) -> Scan:
        """Lay a block's data side by side, which is quicker than gathering it in each round."""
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


def _unless_failed(program: Program, outside: list[Statement], faults: Node) -> Node:
    """The result, or the failure where a guard has failed within the scan or outside it."""
    graph, guards = program.graph, [s for s in statements_in(program.body) if isinstance(s, Guard)]
    conditions = [s.condition for s in outside if isinstance(s, Guard)]
    is_sound = graph.all([graph.node("==", faults, graph.zero), *conditions])
    assert program.result and is_sound
    return graph.select(is_sound, program.result, (guards and guards[0].failure) or program.result)


def _widened(graph: Graph, scan: Scan, wide: Callable[[Node], Node], body: Block) -> Scan:
    firsts = tuple((wide(v), broadcast(graph, wide(x), wide(v).type)) for v, x in scan.carries)
    reductions = tuple(replace(r, variable=wide(r.variable)) for r in scan.reductions)
    return Scan(scan.index, graph.node("lane_max", wide(scan.length)), body, firsts, reductions)


def _step(graph: Graph, scan: Scan, wide: Callable[[Node], Node], results: set[Node]) -> Block:
    """Only the variables among `results` need stand still in a lane that has run out of rows."""
    kinds = {r.variable: r.kind for r in scan.reductions}
    is_active = graph.node("<", scan.index, wide(scan.length))

    def ending(values: Moves, terms: Moves) -> Block:
        moves, sums = (
            tuple((wide(v), broadcast(graph, x, wide(v).type)) for v, x in pairs.items())
            for pairs in (values, terms)
        )
        return (Next(moves, sums),)

    values, terms = _merged(graph, scan.body, kinds, wide, is_active)
    values |= {v: graph.select(is_active, values[v], wide(v)) for v in values if v in results}
    tests, usual = _usual_way(scan.body)
    is_usual = graph.all([is_active, *(graph.node("not", wide(test)) for test in tests)])
    assert is_usual is not None
    plain = ({v: wide(x) for v, x in pairs} for pairs in (usual.values, usual.terms))
    return (Branch(graph.node("lane_all", is_usual), ending(*plain), ending(values, terms)),)


def _counting(graph: Graph, block: Block, faults: Node, passed: tuple[Node, ...] = ()) -> Block:
    """A round as branches and their ends alone, which add 1 to `faults` if a guard has failed."""
    passed += tuple(s.condition for s in block if isinstance(s, Guard))
    last = block[-1] if block else None
    if isinstance(last, Branch):
        return (with_blocks(last, lambda arm: _counting(graph, arm, faults, passed)),)
    end, is_sound = last if isinstance(last, Next) else Next(), graph.all(passed)
    fault = [(faults, graph.select(is_sound, graph.zero, graph.one))] if is_sound else []
    return (Next(end.values, (*end.terms, *fault)),)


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
