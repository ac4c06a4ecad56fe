"""Forward mode: the derivatives of whatever a scan carries ride along with it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from gascompile.ir import fractional
from gascompile.ir.derivatives import Partials, Pushforward
from gascompile.ir.graph import STATE, Node, walk
from gascompile.ir.program import (
    Block,
    Next,
    Pairs,
    Program,
    Reduction,
    Scan,
    Statement,
    Store,
    roots_of,
    statements_in,
    with_blocks,
)
from gascompile.ir.types import REAL, reals
from gascompile.passes.fractional import remembers

FILLS_GRADIENT = " Fills its gradient."


def is_small(program: Program, wrt: Sequence[str] = ("params",)) -> bool:
    """Whether every derivative can have a variable of its own, rather than a place in a vector."""
    scans = [s for s in statements_in(program.body) if isinstance(s, Scan)]
    carried = sum(v.type == REAL for scan in scans for v, _ in scan.carries)
    width = sum(len(elements_of(program, name)) for name in wrt)
    return not scans or (width <= 12 and width * carried <= 100)


def elements_of(program: Program, name: str) -> list[Node]:
    vector = program.argument(name)
    return [program.graph.index(vector, i) for i in range(program.graph.size(vector).detail)]


def forward(
    program: Program,
    wrt: Sequence[str] = ("params",),
    chained: Sequence[str] = (),
    outer: bool = False,
    unrolled: bool | None = None,
) -> Program:
    """The program with its derivatives in the elements of the vectors `wrt`.

    Each `chained` input `a` depends on those, and its Jacobian is a further input, `d_a`. Each
    output `a` gets one too, which must come filled with zeros. A real result's derivatives go to
    the output `gradient`. With `outer`, the lower triangle of that output takes the sum of the
    outer products of the derivatives of the terms that the scan adds up.
    """
    graph = program.graph
    if unrolled is None:
        unrolled = is_small(program, wrt) or remembers(program)
    derivatives = _Derivatives(program, wrt, unrolled)
    inputs = [derivatives.chain(name) for name in chained]
    outputs = [derivatives.jacobian(array) for array in program.outputs]
    width = len(derivatives.directions)
    derivatives.outer = graph.argument("outer", reals(width, width)) if outer else None
    body = derivatives.block(program.body)
    if program.result:
        outputs.append(gradient := graph.argument("gradient", reals(width)))
        body += tuple(map(Store, derivatives.places(gradient), derivatives.of(program.result)))
    return replace(
        program,
        inputs=(*program.inputs, *inputs),
        outputs=(*program.outputs, *outputs, *filter(None, [derivatives.outer])),
        body=body,
        summary=program.summary + FILLS_GRADIENT * bool(program.result),
    )


class _Derivatives:
    """The derivatives of a node are a list: a scalar for each direction, or else one vector."""

    def __init__(self, program: Program, wrt: Sequence[str], unrolled: bool) -> None:
        self.program, self.graph, self.unrolled = program, program.graph, unrolled
        self.directions = [node for name in wrt for node in elements_of(program, name)]
        self.outer: Node | None = None
        self._sources: dict[Node, list[Node]] = {}  # whose derivatives are kept, not computed
        self._partial = Partials(self.graph)
        self._pushforward: Pushforward | None = None

    def jacobian(self, array: Node) -> Node:
        shape = *array.type.shape, len(self.directions)
        return self.graph.argument(f"d_{array.detail}", reals(*shape))

    def chain(self, name: str) -> Node:
        jacobian = self.jacobian(self.program.argument(name))
        for i, element in enumerate(elements_of(self.program, name)):
            self._sources[element] = self.places(self.graph.index(jacobian, i))
        return jacobian

    def places(self, vector: Node) -> list[Node]:
        elements = (self.graph.index(vector, j) for j in range(len(self.directions)))
        return list(elements) if self.unrolled else [vector]

    def of(self, node: Node) -> list[Node]:
        """Partials come first, since every direction shares them."""
        graph, under = self.graph, set(walk([node]))
        if node.op == "fractional":  # always a whole value, and each derivative has a history
            changes = enumerate(zip(self.of(node.args[0]), self.of(node.args[1]), strict=True))
            return [fractional.tangent(graph, node, j, *pair) for j, pair in changes]
        direct = [self._partial(node, d) for d in self.directions]
        if self._pushforward:
            return [self._vector(self._pushforward(node), direct)]
        through = [
            [graph.mul(self._partial(node, source), d) for d in derivatives]
            for source, derivatives in self._sources.items()
            if source in under
        ]
        if self.unrolled:
            return [graph.sum(column) for column in zip(direct, *through, strict=True)]
        return [self._vector(graph.sum(row[0] for row in through), direct)]

    def _vector(self, dense: Node, direct: list[Node]) -> Node:
        places = tuple(j for j, d in enumerate(direct) if d is not self.graph.zero)
        if not places:
            return dense
        values, kind = [direct[j] for j in places], reals(len(direct))
        return self.graph.node("scatter", dense, *values, detail=places, type=kind)

    def block(self, block: Block) -> Block:
        return tuple(new for statement in block for new in self._statement(statement))

    def _statement(self, statement: Statement) -> list[Statement]:
        graph = self.graph
        match statement:
            case Scan():
                return self._scan(statement)
            case Next(values, terms):
                return [Next(self._pairs(values), self._pairs(terms))]
            case Store(target, value, add):
                array, *indices = target.args
                places = self.places(graph.index(self.jacobian(array), *indices))
                pairs = zip(places, self.of(value), strict=True)
                return [statement, *(Store(p, d, add) for p, d in pairs if d is not graph.zero)]
        return [with_blocks(statement, self.block)]

    def _pairs(self, pairs: Pairs) -> Pairs:
        """Derivatives go first, so that they can be assigned in order."""
        real = [(variable, value) for variable, value in pairs if variable in self._sources]
        return (
            *(p for v, x in real for p in zip(self._sources[v], self.of(x), strict=True)),
            *pairs,
        )

    def _declare(self, variable: Node, stem: str) -> list[Node]:
        graph = self.graph
        if self.unrolled:
            labels = [graph.names.get(node, str(j)) for j, node in enumerate(self.directions)]
            self._sources[variable] = [graph.variable(f"{stem}_{label}") for label in labels]
        else:
            self._sources[variable] = [graph.variable(stem, STATE, reals(len(self.directions)))]
        return self._sources[variable]

    def _scan(self, scan: Scan) -> list[Statement]:
        graph = self.graph
        carried = [variable for variable, _ in scan.carries if variable.type == REAL]
        for variable in carried:
            self._declare(variable, f"d{graph.names[variable]}")
        carries = self._pairs(scan.carries)
        if any(reduction.kind != "sum" for reduction in scan.reductions):
            raise NotImplementedError("forward mode comes before the passes that change reductions")
        scores = [g for r in scan.reductions for g in self._declare(r.variable, "g")]
        if not self.unrolled and self._is_dense(scan, carried):
            self._pushforward = Pushforward(graph, {v: self._sources[v][0] for v in carried})
        reductions = (*scan.reductions, *map(Reduction, scores))
        scan = replace(scan, carries=carries, reductions=reductions, body=self.block(scan.body))
        self._pushforward = None
        return self._with_outer(scan, scores, self.outer) if self.outer else [scan]

    def _is_dense(self, scan: Scan, carried: list[Node]) -> bool:
        """Whether the Jacobian of a step has more entries than the step has operations."""
        ends = [s for s in statements_in(scan.body) if isinstance(s, Next)]
        entries = sum(len(set(walk([x])) & set(carried)) for end in ends for _, x in end.values)
        return entries > 2 * len(walk(roots_of(scan.body), lambda node: not node.needs & STATE))

    def _with_outer(self, scan: Scan, scores: list[Node], outer: Node) -> list[Statement]:
        graph, cells = self.graph, [(i, j) for i in range(len(scores)) for j in range(i + 1)]
        if self.unrolled:
            totals = [Reduction(graph.variable(f"outer_{i}_{j}")) for i, j in cells]
            places = [graph.index(outer, *cell) for cell in cells]
        else:
            totals, places = (
                [Reduction(graph.variable("outers", STATE, outer.type), "outer")],
                [outer],
            )
        variables = [total.variable for total in totals]

        def extended(block: Block) -> Block:
            match block[-1:]:
                case (Next(values, terms),) if terms:
                    u = [dict(terms)[score] for score in scores]
                    products = [graph.mul(u[i], u[j]) for i, j in cells] if self.unrolled else u
                    more = zip(variables, products, strict=True)
                    return (*block[:-1], Next(values, (*terms, *more)))
            return tuple(with_blocks(statement, extended) for statement in block)

        scan = replace(scan, reductions=(*scan.reductions, *totals), body=extended(scan.body))
        return [scan, *map(Store, places, variables)]
