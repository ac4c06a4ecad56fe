"""Exact derivatives of graph nodes, in forward mode."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from gascompile.algebra.derivatives import derivative
from gascompile.compiler.code.graph import BOOLEAN, Graph, Node, bound_bit, walk
from gascompile.compiler.code.lowering import Lowering, integral_node, integration_variables

_FLAT = (*BOOLEAN, "const", "variable", "load", "draw", "measure", "matrix", "table")
_ARGUMENTS = sp.symbols("a:4", real=True)


class Tangent:
    """The derivative of any node along one direction, given by the tangents of some inputs."""

    def __init__(self, graph: Graph, seeds: Mapping[Node, Node]) -> None:
        self.graph, self._known = graph, dict(seeds)

    def __call__(self, root: Node) -> Node:
        for node in walk([root], self._known.__contains__):
            self._known[node] = self._rule(node)
        return self._known[root]

    def _rule(self, node: Node) -> Node:
        graph, op, args = self.graph, node.op, node.args
        if op in ("mean", "log_mass"):
            return self._of_integral(node)
        if op == "entry":
            return self._of_entry(node)
        slopes = [self._known[arg] for arg in args]
        if op in _FLAT or all(slope is graph.zero for slope in slopes):
            return graph.zero
        if op in ("add", "sub", "neg"):
            return getattr(graph, op)(*slopes)
        if op == "mul":
            return graph.add(graph.mul(slopes[0], args[1]), graph.mul(args[0], slopes[1]))
        if op == "square":
            return graph.mul(graph.mul(graph.const(2), slopes[0]), args[0])
        if op == "div" and args[0] is graph.one:
            return graph.neg(graph.mul(graph.mul(slopes[1], node), node))
        if op == "div":
            change = graph.sub(slopes[0], graph.mul(node, slopes[1]))
            return graph.mul(change, graph.div(graph.one, args[1]))
        if op == "select":
            return graph.select(args[0], slopes[1], slopes[2])
        moving = [i for i, slope in enumerate(slopes) if slope is not graph.zero]
        return graph.sum(graph.mul(self._partial(node, i), slopes[i]) for i in moving)

    def _partial(self, node: Node, i: int) -> Node:
        graph, (function, kind), args = self.graph, node.detail, node.args
        if function == "math.exp":
            return node
        if function == "math.log":
            return graph.div(graph.one, args[0])
        if function == "math.sqrt":
            return graph.mul(graph.const(0.5), graph.div(graph.one, node))
        if function == "math.pow" and i == 0:
            lower = graph.call(function, args[0], graph.sub(args[1], graph.one), kind=kind)
            return graph.mul(args[1], lower)
        symbols = _ARGUMENTS[: len(args)]
        order = {"digamma": [0], "trigamma": [1]}.get(function, [])
        spelt = list(symbols)
        place = 0 if function == "polygamma" else getattr(kind, "order_argument", None)
        if place is not None and args[place].number is not None:
            spelt[place] = sp.Integer(args[place].number)
        partial = derivative(kind(*order, *spelt), symbols[i])
        return Lowering(graph, dict(zip(symbols, args, strict=True)))(partial)

    def _of_entry(self, node: Node) -> Node:
        graph, matrix = self.graph, node.args[0]
        first = matrix.detail[0] + node.detail * len(matrix.args)
        return graph.sum(
            graph.mul(graph.node("entry", matrix, detail=first + j), self._known[arg])
            for j, arg in enumerate(matrix.args)
            if self._known[arg] is not graph.zero
        )

    def _of_integral(self, node: Node) -> Node:
        """dE[g] = E[dg + g dw] - E[g] E[dw] for a log-weight w, and a term for each moving jump."""
        graph, measure = self.graph, node.args[0]

        def mean(g: Node) -> Node:
            return integral_node(graph, "mean", measure, g)

        of_weight = self._known[measure.args[0]]
        of_mass = graph.add(mean(of_weight), self._at_kinks(measure, graph.one))
        if node.op == "log_mass":
            return of_mass
        g = node.args[1]
        inside = mean(graph.add(self._known[g], graph.mul(g, of_weight)))
        return graph.sum([inside, self._at_kinks(measure, g), graph.neg(graph.mul(node, of_mass))])

    def _at_kinks(self, measure: Node, g: Node) -> Node:
        graph, (weight, low, high, _, _, *kinks) = self.graph, measure.args
        depth, terms = measure.detail[0], []
        z, gap = integration_variables(graph, depth)
        for kink in kinks:
            if self._known[kink] is graph.zero:
                continue
            height = graph.exp(graph.sub(weight, integral_node(graph, "log_mass", measure)))
            sides = []
            for side in (-1e-12, 1e-12):
                size = graph.add(graph.call("abs", kink, kind=sp.Abs), graph.const(1e-30))
                point = graph.add(kink, graph.mul(graph.const(side), size))
                at = {z: point, gap: graph.sub(high, point)}
                sides.append(graph.rebuilt(graph.mul(g, height), at, bound_bit(depth)))
            inside = graph.node(
                "and", graph.compare("<", low, kink), graph.compare("<", kink, high)
            )
            jump = graph.mul(self._known[kink], graph.sub(*sides))
            terms.append(graph.select(inside, jump, graph.zero))
        return graph.sum(terms)
