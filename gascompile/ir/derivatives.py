"""The derivative of each operation: the one table of rules, for forward and reverse mode alike."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache

import sympy as sp

from gascompile.algebra.derivatives import derivative
from gascompile.algebra.leibniz import jump_term, sides_of
from gascompile.ir import fractional
from gascompile.ir.graph import PARAMETER, Graph, Node, walk
from gascompile.ir.integrals import inputs_of, integral, integration_variables
from gascompile.ir.lowering import Lowering
from gascompile.ir.operations import function
from gascompile.ir.tables import function_of_states
from gascompile.ir.types import REAL

_CONSTANT = ("index", "draw", "measure", "matrix_power", "solution", "cdf_table")
_SYMBOLS = sp.symbols("a:5", real=True)


class Tangent:
    """The derivative of any scalar node in one direction, which the `seeds` give."""

    def __init__(self, graph: Graph, seeds: Mapping[Node, Node]) -> None:
        self.graph, self._known, self._seeds = graph, dict(seeds), seeds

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
        changes = [self._known[arg] for arg in args]
        if op in _CONSTANT or node.type != REAL or all(d is graph.zero for d in changes):
            return graph.zero
        match op:
            case "add" | "sub":
                return graph.add(changes[0], graph.neg(changes[1]) if op == "sub" else changes[1])
            case "neg":
                return graph.neg(changes[0])
            case "mul":
                return graph.add(graph.mul(changes[0], args[1]), graph.mul(args[0], changes[1]))
            case "square":
                return graph.mul(graph.mul(graph.const(2), changes[0]), args[0])
            case "div" if args[0] is graph.one:
                return graph.neg(graph.mul(graph.mul(changes[1], node), node))
            case "div":
                change = graph.sub(changes[0], graph.mul(node, changes[1]))
                return graph.mul(change, graph.div(graph.one, args[1]))
            case "select":
                return graph.select(args[0], changes[1], changes[2])
            case "call":
                moving = [(i, d) for i, d in enumerate(changes) if d is not graph.zero]
                return graph.sum(graph.mul(self._of_function(node, i), d) for i, d in moving)
        raise NotImplementedError(f"{node} has no derivative")

    def _of_function(self, node: Node, i: int) -> Node:
        graph, args = self.graph, node.args
        match node.detail:
            case "exp":
                return node
            case "log":
                return graph.div(graph.one, args[0])
            case "sqrt":
                return graph.mul(graph.const(0.5), graph.div(graph.one, node))
            case "pow" if i == 0:
                return graph.mul(args[1], graph.call("pow", args[0], graph.sub(args[1], graph.one)))
        symbolic = function(node.detail).symbolic  # type: ignore[union-attr]
        spelt = list(_SYMBOLS[: len(args)])
        place = 0 if symbolic is sp.polygamma else getattr(symbolic, "order_argument", None)
        if place is not None and args[place].number is not None:
            spelt[place] = sp.Integer(args[place].number)
        return self._lowered(derivative(symbolic(*spelt), _SYMBOLS[i]), *args)

    def _lowered(self, formula: sp.Expr, *args: Node) -> Node:
        return Lowering(self.graph, dict(zip(_SYMBOLS, args, strict=False)))(formula)

    def _of_entry(self, node: Node) -> Node:
        graph, matrix = self.graph, node.args[0]
        if matrix.op == "solution":
            return graph.sum(
                graph.mul(matrix.detail.slope(node, j), self._known[arg])
                for j, arg in enumerate(matrix.args)
                if self._known[arg] is not graph.zero
            )
        first = matrix.detail[0] + node.detail * len(matrix.args)
        if node.detail >= matrix.detail[0] and {*map(self._known.get, matrix.args)} != {graph.zero}:
            raise NotImplementedError("a power of a matrix has no second derivative")
        return graph.sum(
            graph.mul(graph.node("entry", matrix, detail=first + j), self._known[arg])
            for j, arg in enumerate(matrix.args)
            if self._known[arg] is not graph.zero
        )

    def _of_integral(self, node: Node) -> Node:
        """dE[g] = E[dg + g dw] - E[g] E[dw] for a log-weight w, and a term for each moving jump."""
        graph, measure = self.graph, node.args[0]
        if (through := self._through_one_number(node)) is not None:
            return through
        of_weight = self._known[measure.args[0]]
        of_mass = integral(graph, "mean", measure, of_weight)
        of_mass = graph.add(of_mass, self._at_kinks(measure, graph.one))
        if node.op == "log_mass":
            return of_mass
        g = node.args[1]
        inside = integral(
            graph, "mean", measure, graph.add(self._known[g], graph.mul(g, of_weight))
        )
        return graph.sum([inside, self._at_kinks(measure, g), graph.neg(graph.mul(node, of_mass))])

    def _through_one_number(self, node: Node) -> Node | None:
        """By the chain rule, where several states move an integral through one function of them.
        That function's derivative then stays outside the integrals, which still fit in a table."""
        graph, number = self.graph, function_of_states(node)
        if number is None or number in self._seeds:
            return None
        under = walk([node], lambda n: n is number)
        if any(n in self._seeds and n.needs > PARAMETER for n in under):
            return None
        constants = {n: self._known[n] for n in under if n.needs <= PARAMETER and n in self._known}
        held = Tangent(graph, constants | {number: graph.zero})(node)
        slope = Tangent(graph, {number: graph.one})(node)
        return graph.add(held, graph.mul(slope, self._known[number]))

    def _at_kinks(self, measure: Node, g: Node) -> Node:
        graph, (weight, low, high, _, _, *kinks) = self.graph, measure.args
        z, distance = integration_variables(graph, measure.detail.depth)
        terms = []
        for kink in (kink for kink in kinks if self._known[kink] is not graph.zero):
            mass = integral(graph, "log_mass", measure)
            weighted = graph.mul(g, graph.call("exp", graph.sub(weight, mass)))
            outside = {node: node for node in walk([weighted]) if not node.needs & z.needs}
            below, above = (
                graph.rewriter({**outside, z: point, distance: graph.sub(high, point)})(weighted)
                for point in (self._lowered(side, kink) for side in sides_of(_SYMBOLS[0]))
            )
            fall = graph.sub(below, above)
            terms.append(
                self._lowered(jump_term(*_SYMBOLS), kink, self._known[kink], fall, low, high)
            )
        return graph.sum(terms)


class Partials:
    """The derivative of any node in any node under it, with all other leaves held."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._tangent = cache(lambda wrt: Tangent(graph, {wrt: graph.one}))
        self._under = cache(lambda node: set(walk([node])))

    def __call__(self, node: Node, wrt: Node) -> Node:
        return self._tangent(wrt)(node) if wrt in self._under(node) else self.graph.zero


def partial(graph: Graph, node: Node, operand: Node) -> Node:
    """The derivative of a node in one of its `inputs_of`, with the others held."""
    return Tangent(graph, dict.fromkeys(inputs_of(node), graph.zero) | {operand: graph.one})(node)


class Pushforward:
    """Like a Tangent, but for seeds that are variables or vectors: they stay out of integrals.

    If the caller rescales the seeds from round to round, `scale` is the latest factor.
    """

    def __init__(self, graph: Graph, seeds: Mapping[Node, Node], scale: Node | None = None) -> None:
        self.graph, self._known, self._scale = graph, dict(seeds), scale

    def __call__(self, root: Node) -> Node:
        graph, known = self.graph, self._known
        for node in walk([root], known.__contains__, inputs_of):
            moving = [n for n in dict.fromkeys(inputs_of(node)) if known[n] is not graph.zero]
            if node.op == "select":
                known[node] = graph.select(node.args[0], known[node.args[1]], known[node.args[2]])
            elif node.op == "fractional":
                of_value, of_d = known[node.args[0]], known[node.args[1]]
                known[node] = fractional.tangent(graph, node, "along", of_value, of_d, self._scale)
            else:
                known[node] = graph.sum(
                    graph.mul(partial(graph, node, n), known[n]) for n in moving
                )
        return known[root]
