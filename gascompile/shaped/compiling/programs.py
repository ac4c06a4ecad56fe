"""The filter, its gradient and the simulator, as programs with one argument for each array."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from gascompile.ir.graph import DATA, STATE, Graph, Node, walk
from gascompile.ir.program import Let, Program, Scan, Statement, Store, roots_of
from gascompile.ir.types import INTEGER, ROWS, Size, Type, reals
from gascompile.ir.verifier import verify
from gascompile.language import array_functions as whole
from gascompile.language.shapes import Shape, shape_of
from gascompile.language.symbols import Declared
from gascompile.shaped.compiling.loops import Loops, dimensions
from gascompile.shaped.derivation.indexed import Steps, Write
from gascompile.shaped.formulas.calculus import pullback
from gascompile.shaped.formulas.nodes import ROW, Defined, nodes_in, reached
from gascompile.shaped.signature import WEIGHT

_BY_ROW = ("observed", "covariate", "lag")


class Record(NamedTuple):
    """An output of each row. That of a simulation may be summed over the paths."""

    name: str
    shape: Shape
    is_summed: bool = False


class _Builder:
    """Arguments are made when they are first used, and named as their symbols are."""

    def __init__(self, formulas: Iterable[sp.Expr], carried: Iterable[Declared] = ()) -> None:
        self.graph = graph = Graph(as_written=True)
        self.inputs, self.outputs = dict[str, Node](), dict[str, Node]()
        self.rows = self.input("_rows", INTEGER)
        self.loops, self.formulas = Loops(graph, self._given), sp.Tuple(*formulas)
        symbols = sorted(reached(self.formulas) - set(carried), key=str)
        self.by_row = [s for s in symbols if s.role in _BY_ROW and not isinstance(s, Defined)]

    def input(self, name: str, type: Type) -> Node:
        return self.inputs.setdefault(name, self.graph.argument(name, type))

    def output(self, name: str, shape: Shape, *leading: Size) -> Node:
        axes = (*leading, *dimensions(shape)) or (1,)
        return self.outputs.setdefault(name, self.graph.argument(name, reals(*axes), STATE))

    def _given(self, symbol: Declared) -> Node:
        if symbol.role == "size":
            return self.loops.real(self.input(symbol.name, INTEGER))
        return self.input(symbol.name, reals(*dimensions(symbol.shape)))

    def row(self, t: Node, memory: Mapping[Declared, Node]) -> dict[sp.Symbol, Node]:
        """What the symbols mean in row t. A scalar in memory is read before anything is written."""
        graph = self.graph
        bound = {ROW: self.loops.real(t)} | {
            s: graph.index(array, 0) if array.type.shape and not s.shape else array
            for s, array in memory.items()
        }
        for s in self.by_row:
            bound[s] = graph.index(self.input(s.name, reals(ROWS, *dimensions(s.shape))), t)
        return bound

    @property
    def work(self) -> Node:
        """About the elements of the largest array that a row computes."""
        nodes = [x for x in nodes_in(self.formulas) if not x.is_Symbol and isinstance(x, sp.Expr)]
        shapes = [shape_of(x) for x in nodes if not isinstance(x, whole.Indicator)]
        return self.loops.integer(1 + sp.Mul(*max(shapes, key=len, default=())))

    def write(self, writes: Sequence[Write], memory: Mapping[Declared, Node]) -> None:
        """An array is written in place if nothing that is still to run reads its old elements."""
        loops, values, in_place = self.loops, {}, dict[Node, Statement]()
        for w in sorted(writes, key=lambda w: -len(w.array.shape)):
            array, shape = memory[w.array], w.array.shape
            if w.label is not None or not shape:
                values[w] = loops.value(sp.S(w.value))
                loops.add(Let(values[w]))
                continue
            statement, reads = loops.overwriting(array, w.value, shape)
            if reads.isdisjoint([array, *in_place]):
                in_place[array] = statement
            else:
                values[w] = loops.buffer(f"next_{w.array.name.lstrip('_')}", shape)
                loops.assign(values[w], w.value, shape)
        loops.add(*in_place.values())
        for w in (w for w in writes if w in values):
            if w.label is None:
                loops.copy(memory[w.array], values[w], w.array.shape)
            else:
                loops.add(Store(self.place(memory[w.array], w), values[w]))

    def place(self, array: Node, write: Write) -> Node:
        return self.graph.index(array, self.loops.integer(write.label))

    def clocks(self, steps: Steps) -> dict[Declared, Node]:
        return {clock: self.loops.buffer(clock.name, clock.shape) for clock in steps.clocks}

    def start_clocks(self, clocks: Mapping[Declared, Node]) -> None:
        for clock, array in clocks.items():
            self.loops.assign(array, sp.S.Zero, clock.shape)

    def program(self, name: str, summary: str) -> Program:
        body = self.loops.body
        draws = [n.args[0] for n in walk(roots_of(body)) if n.op == "draw"][:1]
        inputs, outputs = (*self.inputs.values(), *draws), tuple(self.outputs.values())
        return verify(Program(name, summary, self.graph, inputs, outputs, body))


def _carried(steps: Steps) -> list[Declared]:
    return list(dict.fromkeys(w.array for w in steps.writes if w.array not in steps.clocks))


def _builder(steps: Steps, *further: sp.Expr) -> _Builder:
    labels = [w.label for w in steps.writes if w.label is not None]
    formulas = [*steps.formulas, *(w.value for w in steps.writes), *labels, *further]
    return _Builder(formulas, _carried(steps))


def filtering(steps: Steps, records: Sequence[Record]) -> Program:
    """Each carried array holds its first value on entry, and its value after the last row on
    exit."""
    b = _builder(steps)
    loops, t, clocks = b.loops, b.graph.variable("t", DATA, INTEGER), b.clocks(steps)
    memory = {f: b.output(f.name, f.shape) for f in _carried(steps)} | clocks
    b.start_clocks(clocks)
    with loops.scope(b.row(t, memory)) as body:
        for record, formula in zip(records, steps.formulas, strict=True):
            out = b.output(record.name, record.shape, ROWS)
            loops.assign(b.graph.index(out, t), formula, record.shape)
        b.write(steps.writes, memory)
    loops.add(Scan(t, b.rows, tuple(body), work=b.work))
    with loops.scope({**memory, ROW: loops.real(b.rows)}) as closing:
        b.write(steps.closing, memory)
    loops.add(*closing)
    return b.program(
        "filter", "Run the states over the rows, in place, and fill each row's outputs."
    )


def simulation(steps: Steps, records: Sequence[Record]) -> Program:
    """Each path starts from the inputs that bear the carried arrays' names."""
    b = _builder(steps)
    graph, loops, clocks = b.graph, b.loops, b.clocks(steps)
    path, t = (graph.variable(name, DATA, INTEGER) for name in ("path", "t"))
    memory = {f: loops.buffer(f"{f}_t", f.shape) for f in _carried(steps)}
    marker = Declared("_path", "row")
    with loops.scope({marker: path}) as rounds:
        for f, array in memory.items():
            loops.assign(array, f, f.shape)
        b.start_clocks(clocks)
        with loops.scope(b.row(t, memory | clocks)) as body:
            for r, formula in zip(records, steps.formulas, strict=True):
                axes, at = ((ROWS,), (t,)) if r.is_summed else ((Size("_paths"), ROWS), (path, t))
                out = graph.index(b.output(r.name, r.shape, *axes), *at)
                loops.assign(out, formula, r.shape, add=r.is_summed)
            b.write(steps.writes, memory | clocks)
        loops.add(Scan(t, b.rows, tuple(body), work=b.work))
    loops.add(Scan(path, b.input("_paths", INTEGER), tuple(rounds), work=graph.integer(1)))
    return b.program("simulate", "Draw paths from the first states, and fill each row's outputs.")


def gradient(
    steps: Steps, smooth: sp.Expr, wrt: Sequence[Declared], held: Container[Declared] = ()
) -> Program:
    """Of the weighted sum of `smooth` over the rows, by reverse mode through time. It gives the
    rows of the steps' own formula too, and nothing for the carried arrays that are `held`.

    A first scan keeps on a tape what each write replaces. A second runs back over the rows, undoes
    the writes, and adds to `d_NAME` for each symbol. For a carried array, that holds the adjoint
    of its last value on entry, and of its first on exit.
    """
    b, carried = _builder(steps, WEIGHT), _carried(steps)
    graph, loops, clocks = b.graph, b.loops, b.clocks(steps)
    memory = {f: b.output(f.name, f.shape) for f in carried} | clocks
    sums = {s: b.output(f"_d_{s}", s.shape) for s in (*carried, *wrt) if s not in held}
    shapes = [w.array.shape if w.label is None else () for w in steps.writes]
    tapes = [b.output(f"_tape{k}", shape, ROWS) for k, shape in enumerate(shapes)]
    t, back = (graph.variable(name, DATA, INTEGER) for name in ("t", "back"))
    b.start_clocks(clocks)
    with loops.scope(b.row(t, memory)) as body:
        for w, tape, shape in zip(steps.writes, tapes, shapes, strict=True):
            old = memory[w.array] if w.label is None else b.place(memory[w.array], w)
            loops.copy(graph.index(tape, t), old, shape)
        b.write(steps.writes, memory)
    loops.add(*[Scan(t, b.rows, tuple(body), work=b.work)] * bool(body))

    pairs = list(zip(steps.writes, tapes, shapes, strict=True))
    taped = {w.array: graph.index(tape, back) for w, tape, _ in pairs if w.label is None}
    bound, seeds = b.row(back, memory | taped), [(smooth, WEIGHT)]
    undoing = list[Statement]()
    with loops.scope(bound) as labels:
        places = {k: loops.integer(w.label) for k, (w, _, _) in enumerate(pairs) if w.label}
    for k, (w, tape, shape) in reversed(list(enumerate(pairs))):
        if w.label is not None:
            undoing.append(Store(graph.index(memory[w.array], places[k]), graph.index(tape, back)))
        if w.array in sums:
            adjoint = Declared(f"_a{k}", "state", shape=shape)
            at = [] if shape else [places.get(k, 0)]
            bound[adjoint] = graph.index(sums[w.array], *at) if at else sums[w.array]
            seeds.append((whole.filled(w.value, shape), adjoint))
            if w.label is not None:
                undoing += [Let(bound[adjoint]), Store(bound[adjoint], graph.zero)]
    found = pullback(seeds, sums, naming=True)
    loops.expect(found.values())
    with loops.scope(bound) as body:
        loops.add(*labels, *undoing)
        for s in (s for s in sums if s not in taped):
            _accumulate(loops, sums[s], found[s], s.shape)
        b.write([Write(f, None, found[f]) for f in taped if f in sums], sums)
        loops.assign(graph.index(b.output("_terms", (), ROWS), back), steps.formulas[0], ())
    loops.add(Scan(back, b.rows, tuple(body), backward=True, work=b.work))
    return b.program(
        "gradient", "Fill each row's term, and add up their derivatives in each array."
    )


def _accumulate(loops: Loops, array: Node, expr: sp.Expr, shape: Shape) -> None:
    """A multiple of an indicator adds to one element."""
    rest = []
    for term in sp.Add.make_args(expr):
        weight, part = whole.scalar_factor(term)
        if isinstance(part, whole.Indicator):
            place = loops.graph.index(array, loops.integer(part.args[0]))
            loops.add(Store(place, loops.value(weight), add=True))
        else:
            rest.append(term)
    if (dense := sp.Add(*rest)) != 0:
        loops.assign(array, dense, shape, add=True)
