"""The check that each observation lies in its support."""

from __future__ import annotations

import math

from gascompile.algebra.probes import bounds
from gascompile.derivation.facts import closed_ends
from gascompile.derivation.recursion import Recursion
from gascompile.ir.program import Program, Scan, Statement
from gascompile.programs.scope import Scope


def first_outside(recursion: Recursion) -> Program:
    """(y, x). An end that a parameter sets is left to the filter."""
    scope = Scope(recursion)
    graph, body = scope.graph, list[Statement]()
    for i, y in enumerate(recursion.observations):
        value, faults = scope(y), []
        sides = zip(
            bounds(y), "<>", (-math.inf, math.inf), closed_ends(y, recursion.logpdf), strict=True
        )
        for end, sign, endless, closed in sides:
            by_data = all(s.role in ("observed", "covariate") for s in end.free_symbols)
            limit = scope(end) if by_data else graph.const(endless)
            faults.append(graph.node(sign if closed and by_data else f"{sign}=", value, limit))
        if y.discrete:
            faults.append(graph.node(">", value, graph.call("floor", value)))
        place = graph.add(graph.mul(scope.t, graph.size(scope.y, 1)), graph.integer(i))
        body += scope.guard((graph.node("not", fault) for fault in faults), place)
    return Program(
        "first_outside",
        "The flat index of the first value outside the support, or -1.",
        graph,
        (scope.y, scope.x),
        (),
        (Scan(scope.t, graph.size(scope.y), tuple(body)),),
        graph.integer(-1),
    )
