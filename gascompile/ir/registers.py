"""Values in vector registers, which cannot branch."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from gascompile.ir.graph import Graph, Node
from gascompile.ir.operations import is_elementwise
from gascompile.ir.types import Lanes, Type

# The functions that have a form without branches, and those that are one already.
_WITHOUT_BRANCHES = ("exp", "log", "tanh", "cosh", "sinh", "expit", "softplus")
_INSTRUCTIONS = ("sqrt", "Abs", "sign")


def fits_in_register(node: Node) -> bool:
    """Whether vector units have the node's own operation."""
    if node.op == "call":
        return node.detail.removeprefix("quick_") in (*_WITHOUT_BRANCHES, *_INSTRUCTIONS)
    return not node.type.is_array and (node.op in ("variable", "index") or is_elementwise(node.op))


def in_register(graph: Graph, node: Node) -> Node:
    """A function of lanes in its form without branches; any other node as it is."""
    name = node.detail.removeprefix("quick_") if node.op == "call" and node.type.lanes else None
    return graph.call(f"lane_{name}", *node.args) if name in _WITHOUT_BRANCHES else node


def lane_numbers(graph: Graph, width: int) -> Node:
    return graph.node("lane_numbers", type=Type("integer", (Lanes(width),)))


def broadcast(graph: Graph, node: Node, kind: Type) -> Node:
    return node if node.type.lanes else graph.node("broadcast", node, type=kind)


def masked_terms(
    graph: Graph,
    terms: Mapping[Node, Node],
    kinds: Mapping[Node, str],
    wide: Callable[[Node], Node],
    mask: Node,
) -> dict[Node, Node]:
    """Each reduction's term, made `wide`, and such that it changes nothing outside the mask."""
    sums = {term for total, term in terms.items() if kinds[total] == "sum"}

    def masked(term: Node) -> Node:
        if term.op in ("mul", "square") and sums.issuperset(term.args):  # as in an outer product
            return graph.node(term.op, *map(masked, term.args))
        return graph.select(mask, wide(term), graph.zero)

    return {
        total: graph.select(mask, wide(term), graph.one) if kinds[total] == "log" else masked(term)
        for total, term in terms.items()
    }
