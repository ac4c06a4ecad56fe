"""The one operation that remembers: a sum of the values that it has had in the rounds of a scan.

`fractional(value, d, scale)` is the sum over j = 1 .. terms of psi_j times the value j - 1 rounds
ago, with psi from (1 - L)^-d. Nodes with one `detail` share a history, so a round must compute one
of them or else does not count. Each first multiplies that history by `scale`. Two more operands,
an array and one of its columns, give the values before the first round.
"""

from __future__ import annotations

from typing import NamedTuple

from gascompile.ir.graph import STATE, Graph, Node


class History(NamedTuple):
    """The `detail` of such a node."""

    name: tuple[object, ...]
    terms: int
    order: int = 0  # of the derivative in d that the weights are


def fractional(graph: Graph, history: History, value: Node, d: Node, *rest: Node) -> Node:
    return graph.node("fractional", value, d, *(rest or [graph.one]), detail=history, needs=STATE)


def alike(
    graph: Graph, node: Node, label: object, value: Node, order: int = 0, scale: Node | None = None
) -> Node:
    """The same sum of another series, with weights that are differentiated `order` times more."""
    name, terms, before = node.detail
    history = History((*name, label), terms, before + order)
    return fractional(graph, history, value, node.args[1], scale or graph.one)


def tangent(
    graph: Graph, node: Node, label: object, of_value: Node, of_d: Node, scale: Node | None = None
) -> Node:
    """The derivative in the direction with this label, given those of the value and of d."""
    in_d = graph.mul(of_d, alike(graph, node, "d", node.args[0], 1))
    return graph.add(alike(graph, node, label, of_value, scale=scale), in_d)
