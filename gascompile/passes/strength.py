"""Strength reduction: cheaper operations for the likelihood, at the cost of its last digit."""

from __future__ import annotations

from gascompile.ir.graph import PARAMETER, TABLE, Node, walk
from gascompile.ir.program import Program


def reduce_strength(program: Program) -> Program:
    """Where 1 / b is needed anyway, each a / b is a product. An exponential is computed in line."""
    graph = program.graph
    in_rounds = [node for node in walk(program.roots) if PARAMETER < node.needs < TABLE]
    divisions = {node for node in in_rounds if node.op == "div"}
    inverted = {node.args[1] for node in divisions if node.args[0] is graph.one}
    exponentials = {node for node in in_rounds if node.op == "call" and node.detail == "exp"}

    def cheaper(old: Node, new: Node) -> Node:
        if old in exponentials:
            new = graph.call("quick_exp", *new.args)
        elif old in divisions and old.args[0] is not graph.one and old.args[1] in inverted:
            new = graph.node("mul", new.args[0], graph.node("div", graph.one, new.args[1]))
        return graph.named(new, graph.names[old]) if old in graph.names else new

    return program.rewritten(graph.rewriter(rule=cheaper))
