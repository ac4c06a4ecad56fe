"""The gradient for several series or parameter sets side by side, as a loop that becomes SIMD code.

Every variable that outlives a step is a row of one array, with a column for each lane.
"""

from __future__ import annotations

from dataclasses import dataclass

from gascompile.compiler.code.calls import Integrands
from gascompile.compiler.code.emitter import LANE_FUNCTIONS, Statement, line, nodes_of
from gascompile.compiler.code.graph import INTEGRALS, PARAMETER, STATE, Node, walk
from gascompile.compiler.kernels.likelihood import (
    is_small,
    partials_of,
    score_parts,
    slope_variables,
)
from gascompile.compiler.kernels.scope import Scope
from gascompile.compiler.kernels.totals import split_terms
from gascompile.derivation.recursion import Recursion

LANES = 8


@dataclass(frozen=True)
class Lanes:
    rows: int
    buffers: list[str]
    setup: list[str]
    step: list[str]
    outer: list[str]
    finish: list[str]


def _scope(recursion: Recursion, integrands: Integrands) -> Scope:
    sources = "params[item, {}]", "ys[i, {}, lane]", "xs[i, {}, lane]", "xs[i + 1, {}, lane]"
    return Scope(recursion, integrands, *sources)


def fits_in_lanes(recursion: Recursion) -> bool:
    """Whether a step is small, and has only operations that vector units have."""
    if recursion.past or not is_small(recursion):
        return False
    scope = _scope(recursion, Integrands())
    exprs = (
        recursion.logpdf,
        *recursion.after_observed,
        *recursion.after_missing,
        *recursion.domain,
    )
    return not any(
        node.op in (*INTEGRALS, "entry")
        or (node.op == "call" and node.detail[0] not in LANE_FUNCTIONS)
        for node in walk(map(scope, exprs), lambda node: node.needs <= PARAMETER)
    )


def lanes_of(recursion: Recursion, integrands: Integrands) -> Lanes:
    scope = _scope(recursion, integrands)
    graph, missing = scope.graph, scope.is_missing()
    cells: dict[Node, str] = {}

    def cell(node: Node) -> str:
        return cells.setdefault(node, f"work[{LANES * len(cells)} + lane]")

    def kept(name: str) -> Node:
        return graph.variable(scope.names.take(name), STATE)

    def if_seen(value: Node, otherwise: Node = graph.zero) -> Node:
        return graph.select(missing, otherwise, value)

    after = [
        if_seen(scope(data), scope(gap))
        for data, gap in zip(recursion.after_observed, recursion.after_missing, strict=True)
    ]
    slopes, count = slope_variables(scope), len(scope.parameters)
    moves = list(zip(scope.carried, after, strict=True))
    for row, partial in zip(slopes, partials_of(scope, after), strict=True):
        moves += [(slope, partial.total(scope, slopes, j)) for j, slope in enumerate(row)]
    terms = split_terms(scope, scope.used(value for _, value in moves))
    density, withheld = score_parts(scope, terms)
    scores = [if_seen(density.total(scope, slopes, j)) for j in range(count)]
    constant, moving, observed = scope.rules()
    rest = terms.rest
    if inside := graph.all([*moving, *observed]):
        rest = graph.select(inside, rest, graph.const(float("nan")))
    total, seen = kept("total"), kept("seen")
    sums = [kept(f"g_{p.name}") for p in scope.parameters]
    last = [kept(f"u_{p.name}") for p in scope.parameters]
    pairs = [(i, j, kept(f"o{i}_{j}")) for i in range(count) for j in range(i + 1)]
    moves += [(total, graph.add(total, if_seen(rest))), (seen, graph.add(seen, if_seen(graph.one)))]
    moves += [(g, graph.add(g, u)) for g, u in zip(sums, scores, strict=True)]
    moves += zip(last, scores, strict=True)
    first = {variable: "0.0" for variable, _ in moves} | {o: "0.0" for _, _, o in pairs}
    deferred, of_row = [seen], [if_seen(graph.one)]
    for k, (_, factor) in enumerate(terms.logarithms, 1):
        # The product keeps its power of two apart, so it cannot overflow in any units.
        mantissa, exponent, latest = kept("mantissa"), kept("exponent"), kept("factor")
        product = graph.mul(mantissa, if_seen(factor, graph.one))
        moves.append((mantissa, graph.call("lane_mantissa", product)))
        moves.append((exponent, graph.add(exponent, graph.call("lane_exponent", product))))
        if any(row[k].number != 0 for row in withheld):
            moves.append((latest, if_seen(factor, graph.one)))
        first |= {mantissa: "1.0", exponent: "0.0"}
        whole = graph.mul(exponent, graph.const(0.6931471805599453))
        deferred.append(graph.add(graph.log(mantissa), whole))
        of_row.append(graph.log(latest))

    def completed(known: Node, weights: list[Node], factors: list[Node]) -> Node:
        return graph.sum([known, *map(graph.mul, weights, factors)])

    for f, row, source in zip(scope.carried, slopes, recursion.initial_sources, strict=True):
        if source is not None:
            first[f] = f"initial[item, {source}]"
            first |= {slope: f"slopes[item, {source}, {j}]" for j, slope in enumerate(row)}
    stores = [line(f"{cell(variable)} = {{}}", node) for variable, node in moves]
    result = completed(total, [terms.constant, *(w for w, _ in terms.logarithms)], deferred)
    if valid := graph.all(constant):
        result = graph.select(valid, result, graph.const(float("nan")))
    closing = [line("total = {}", result)]
    closing += [
        line(f"gradients[item, {j}] = {{}}", completed(g, withheld[j], deferred))
        for j, g in enumerate(sums)
    ]
    closing += [line(f"outers[item, {i}, {j}] = {cell(o)}") for i, j, o in pairs]
    last = [completed(u, row, of_row) for u, row in zip(last, withheld, strict=True)]
    products = [line(f"{cell(o)} += {{}}", graph.mul(last[i], last[j])) for i, j, o in pairs]
    graph.share_reciprocals(nodes_of(stores))
    constants = scope.emitter.frontier(nodes_of(stores, products, closing), PARAMETER)
    setup = scope.emitter.branch().block([line(f"{cell(node)} = {{}}", node) for node in constants])
    setup += [f"{cell(variable)} = {text}" for variable, text in first.items()]

    def from_cells(statements: list[Statement], lanes: bool) -> list[str]:
        emitter = scope.emitter.branch()
        emitter.lanes = lanes
        used = [n for n in walk(nodes_of(statements), constants.__contains__) if n in cells]
        wanted = emitter.frontier(nodes_of(statements), PARAMETER)
        return [*emitter.read(used + wanted, cells), *emitter.block(statements)]

    step, outer = from_cells(stores, lanes=True), from_cells(products, lanes=True)
    finish = from_cells(closing, lanes=False)
    return Lanes(len(cells), scope.emitter.calls.buffers, setup, step, outer, finish)
