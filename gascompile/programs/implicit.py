"""The implicit step of a row, as the root of its equations."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import sympy as sp

from gascompile.algebra.nodes import symbols_of
from gascompile.derivation.recursion import Recursion
from gascompile.ir.equations import Equations, solve
from gascompile.ir.graph import Graph, Node, walk
from gascompile.language.symbols import Declared

Lower = Callable[[sp.Basic], Node]


def implicit_scores(
    recursion: Recursion,
    graph: Graph,
    before: Lower,
    where: Callable[[Mapping[sp.Basic, Node]], Lower],
) -> dict[Declared, Node]:
    """The node of each unknown. `before` lowers an expression at the row's states, and `where`
    gives the like with other meanings for some symbols."""
    step = recursion.implicit
    assert step is not None
    # A simulated observation is a formula in the states, and must not move with them.
    held = {y: before(y) for y in recursion.observations}
    held |= {symbol: before(weight) for symbol, weight in step.scalings.items()}
    moving = {*step.unknowns, *recursion.links.links}

    def equations(unknowns: list[Node]) -> Equations:
        scores = dict(zip(step.unknowns, unknowns, strict=False))
        gains = {f: before(gain) for f, gain in step.gains.items()}
        moved = {f: graph.add(before(f), graph.mul(gains[f], s)) for f, s in scores.items()}
        for f, node in moved.items():
            graph.named(node, f"u_{f.name}" if len(moved) > 1 else "u")
        after = where(held | moved | dict(zip(step.jumps, unknowns[len(scores) :], strict=True)))
        rules = [after(rule) for rule in recursion.domain if symbols_of(rule) & moving]
        return Equations(
            [graph.sub(s, after(step.drivers[f])) for f, s in scores.items()],
            [*map(after, step.jumps.values())],
            [_size(graph, moved[f], gains[f]) for f in scores],
            graph.all(rule for rule in rules if not set(unknowns).isdisjoint(walk([rule]))),
        )

    roots = solve(graph, len(step.unknowns) + len(step.jumps), equations)
    return dict(zip(step.unknowns.values(), roots, strict=False))


def _size(graph: Graph, state: Node, gain: Node) -> Node:
    """That of a state, in the units of its score."""
    least = graph.add(graph.call("Abs", gain), graph.const(1e-100))
    return graph.div(graph.call("Abs", state), least)
