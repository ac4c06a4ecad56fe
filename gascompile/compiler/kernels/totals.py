"""A log-density split by how its sum over rows is best taken."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import sympy as sp

from gascompile.compiler.code.graph import PARAMETER, Node
from gascompile.compiler.kernels.scope import Scope


@dataclass(frozen=True)
class Terms:
    """The log-density is constant + rest + the sum of weight * log(factor)."""

    constant: Node
    rest: Node
    logarithms: list[tuple[Node, Node]]


def split_terms(scope: Scope, computed: Collection[Node] = ()) -> Terms:
    """A logarithm with a constant weight, unless it is `computed` anyway, needs only a product."""
    graph = scope.graph
    constant: list[Node] = []
    rest: list[Node] = []
    weights: dict[Node, list[Node]] = {}

    def visit(expr: sp.Expr, weight: Node) -> None:
        node = scope(expr)
        if node.needs <= PARAMETER:
            constant.append(graph.mul(weight, node))
        elif expr.is_Add:
            for term in expr.args:
                visit(term, weight)
        elif (
            expr.is_Mul and len(moving := [f for f in expr.args if scope(f).needs > PARAMETER]) == 1
        ):
            visit(moving[0], graph.mul(weight, scope(expr / moving[0])))
        elif node.op == "call" and node.detail[0] == "math.log" and node not in computed:
            weights.setdefault(node.args[0], []).append(weight)
        else:
            rest.append(graph.mul(weight, node))

    visit(scope.recursion.logpdf, graph.one)
    logarithms = [(graph.sum(found), factor) for factor, found in weights.items()]
    return Terms(graph.sum(constant), graph.sum(rest), logarithms)
