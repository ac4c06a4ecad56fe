"""A sum of logs with a constant weight becomes the log of a product, and one of a constant a count.

So the sum over rows of c + w log(q) costs a multiplication a row, and one logarithm in all.
"""

from __future__ import annotations

from dataclasses import replace

from gascompile.ir.graph import Graph, Node, walk
from gascompile.ir.program import (
    Next,
    Program,
    Reduction,
    Scan,
    Statement,
    operands_of,
    rewritten,
    statements_in,
    varying_in,
    with_ends,
)
from gascompile.ir.types import REAL

Weights = dict[Node, Node]  # of each log; that of the node 1 is the constant


def logs_of_products(program: Program) -> Program:
    graph = program.graph
    body: list[Statement] = []
    totals: dict[Node, Node] = {}
    for old in program.body:
        (statement,) = rewritten((old,), graph.rewriter(totals))
        if isinstance(statement, Scan):
            statement, more = _deferred(graph, statement)
            totals |= more
        body.append(statement)
    result = program.result and graph.rewriter(totals)(program.result)
    return replace(program, body=tuple(body), result=result)


def _deferred(graph: Graph, scan: Scan) -> tuple[Scan, dict[Node, Node]]:
    """The new scan, and what each of the old sums is after it."""
    parts: dict[Node, list[Node]] = {
        r.variable: [] for r in scan.reductions if r.kind == "sum" and r.variable.type == REAL
    }
    splitter, added = _Splitter(graph, scan, set(parts)), list[Reduction]()

    def split(end: Next) -> list[Statement]:
        shared: dict[Node, Reduction] = {}
        terms = []
        for total, term in end.terms:
            rest, weights = splitter(term) if total in parts else (term, {})
            if rest is not graph.zero:
                terms.append((total, rest))
                parts.get(total, []).append(total)
            for log, weight in weights.items():
                if log not in shared:
                    is_count = log is graph.one
                    variable = graph.variable("count" if is_count else "logs")
                    shared[log] = Reduction(variable, "sum" if is_count else "log")
                parts[total].append(graph.mul(weight, shared[log].variable))
        added.extend(shared.values())
        more = [(r.variable, log.args[0] if log.args else log) for log, r in shared.items()]
        return [Next(end.values, (*more, *terms))]

    body = with_ends(scan.body, split)
    kept = [r for r in scan.reductions if r.variable in parts.get(r.variable, [r.variable])]
    after = {total: graph.sum(dict.fromkeys(found)) for total, found in parts.items()}
    for total in parts.keys() - {r.variable for r in kept}:
        graph.named(after[total], graph.names[total])
    return replace(scan, body=body, reductions=(*kept, *added)), after


class _Splitter:
    """Parts a term into a rest, and weights for the logs that nothing else needs."""

    def __init__(self, graph: Graph, scan: Scan, sums: set[Node]) -> None:
        self.graph, self.varying = graph, varying_in(scan)
        self._done: dict[Node, tuple[Node, Weights]] = {}
        terms, others = [], []
        for statement in statements_in(scan.body):
            if isinstance(statement, Next):
                terms += [term for total, term in statement.terms if total in sums]
                others += [x for v, x in (*statement.values, *statement.terms) if v not in sums]
            else:
                others += operands_of(statement)
        parts = walk(terms, operands=self._summands)
        leaves = [node for node in parts if not self._summands(node)]
        others += [node.args[0] if _is_log(node) else node for node in leaves]
        self.needed = set(walk(others))

    def _summands(self, node: Node) -> tuple[Node, ...]:
        """The operands in which a node is linear, with weights that do not vary."""
        if node not in self.varying:
            return ()
        if node.op == "mul":
            moving = tuple(arg for arg in node.args if arg in self.varying)
            return moving if len(moving) == 1 else ()
        return node.args if node.op in ("add", "sub", "neg") else ()

    def __call__(self, term: Node) -> tuple[Node, Weights]:
        for node in walk([term], self._done.__contains__, self._summands):
            self._done[node] = self._split(node)
        return self._done[term]

    def _split(self, node: Node) -> tuple[Node, Weights]:
        graph = self.graph
        if node not in self.varying:
            return graph.zero, {} if node is graph.zero else {graph.one: node}
        if node not in self.needed and _is_log(node):
            return graph.zero, {node: graph.one}
        summands = self._summands(node)
        if node in self.needed or not any(self._done[arg][1] for arg in summands):
            return node, {}
        minus = graph.const(-1)
        scales = {"add": [graph.one] * 2, "sub": [graph.one, minus], "neg": [minus]}.get(
            node.op, [arg for arg in node.args if arg not in summands]
        )
        rest, weights = graph.zero, dict[Node, Node]()
        for scale, (part, found) in zip(scales, map(self._done.__getitem__, summands), strict=True):
            rest = graph.add(rest, graph.mul(scale, part))
            for log, weight in found.items():
                weights[log] = graph.add(weights.get(log, graph.zero), graph.mul(scale, weight))
        return rest, weights


def _is_log(node: Node) -> bool:
    return node.op == "call" and node.detail == "log"
