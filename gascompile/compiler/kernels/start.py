"""The long-run state and the limits on estimates, each with its derivatives in the parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from gascompile.algebra.probes import bounds
from gascompile.compiler.code.calls import Integrands
from gascompile.compiler.code.emitter import Statement, line, nodes_of
from gascompile.compiler.code.graph import PARAMETER, Node
from gascompile.compiler.kernels.scope import Scope
from gascompile.derivation.persistence import Constraint, LongRun
from gascompile.derivation.recursion import Recursion

# Estimates keep this far inside the unit circle.
STATIONARY_MARGIN = 1e-9


@dataclass(frozen=True)
class Start:
    explicit: bool
    once: list[str]
    each: list[str]


def _at_means(recursion: Recursion, integrands: Integrands) -> Scope:
    """`means` holds those of the covariates, then those of the observations."""
    scope = Scope(recursion, integrands)
    columns = [*recursion.covariates, *recursion.observations]
    for symbol in (*recursion.covariates, *recursion.past):
        source = symbol.source or symbol
        where = f"means[{columns.index(source)}]"
        scope.known[symbol] = scope.graph.load(where, f"mean_{source.name}", PARAMETER)
    return scope


def _with_slopes(
    scope: Scope, values: Sequence[Node], target: str, slopes: str, wrt: Sequence[Node]
) -> list[Statement]:
    """The values, and those of their derivatives that are not always 0."""
    tangents = list(map(scope.slope, wrt))
    statements = [line(f"{target}[{i}] = {{}}", value) for i, value in enumerate(values)]
    for i, value in enumerate(values):
        found = [(j, tangent(value)) for j, tangent in enumerate(tangents)]
        statements += [line(f"{slopes}[{i}, {j}] = {{}}", d) for j, d in found if d.number != 0]
    return statements


def long_run_lines(recursion: Recursion, long_run: LongRun, integrands: Integrands) -> Start:
    scope = _at_means(recursion, integrands)
    emitter = scope.emitter
    if long_run.values is not None:
        values = [scope(value) for value in long_run.values]
        lines = emitter.block(_with_slopes(scope, values, "initial", "slopes", scope.parameters))
        return Start(True, [*emitter.calls.buffers, *lines], [])
    states = scope.carried[: len(recursion.states)]
    gaps = [scope(gap) for gap in long_run.residuals or ()]
    inside = scope.graph.all(scope.rules()[1])
    if inside:
        gaps[0] = scope.graph.select(inside, gaps[0], scope.graph.const(float("nan")))
    statements = _with_slopes(scope, gaps, "gaps", "jacobian", [*states, *scope.parameters])
    once = emitter.hoisted(nodes_of(statements))
    each = [f"{f.detail} = initial[{i}]" for i, f in enumerate(states)] + emitter.block(statements)
    used = scope.used(nodes_of(statements))
    each = [text for f, text in zip(states, each, strict=False) if f in used] + each[len(states) :]
    return Start(False, [*emitter.calls.buffers, *once], each)


def constraint_lines(
    recursion: Recursion,
    constraints: Sequence[Constraint],
    polynomials: Sequence[tuple[str, list[sp.Expr]]],
    integrands: Integrands,
) -> list[str]:
    """The slacks, in the order of `facts.update.constraints`."""
    scope = Scope(recursion, integrands)
    graph = scope.graph
    slacks = [scope(constraint.slack) for constraint in constraints]
    edge = graph.const(1 - STATIONARY_MARGIN)
    for _, weights in polynomials:
        # Levinson's recursion, run backwards: each partial autocorrelation must be inside (-1, 1).
        terms = [scope(weight) for weight in weights]
        while terms:
            *rest, last = terms
            slacks += [graph.sub(edge, last), graph.add(edge, last)]
            shrink = graph.sub(graph.one, graph.mul(last, last))
            pairs = zip(rest, rest[::-1], strict=True)
            terms = [graph.div(graph.add(a, graph.mul(last, b)), shrink) for a, b in pairs]
    lines = scope.emitter.block(_with_slopes(scope, slacks, "slacks", "normals", scope.parameters))
    return [*scope.emitter.calls.buffers, *lines]


def support_lines(recursion: Recursion, closed: Sequence[tuple[bool, bool]]) -> list[str]:
    """Return row * observations + column for the first value outside what the data alone allow."""
    scope = Scope(recursion, Integrands())
    graph, statements = scope.graph, []
    for i, (y, node) in enumerate(zip(recursion.observations, scope.observations, strict=True)):
        faults = []
        for end, signs, included in zip(
            bounds(y), (("<=", "<"), (">=", ">")), closed[i], strict=True
        ):
            by_data = all(s.role in ("observed", "covariate") for s in end.free_symbols)
            limit = (
                scope(end) if by_data else graph.const(float("inf") * (-1 if "<" in signs else 1))
            )
            faults.append(graph.compare(signs[included and by_data], node, limit))
        if y.discrete:
            faults.append(graph.compare(">", node, graph.call("np.floor", node)))
        action = f"if {{}}:\n    return t * {len(closed)} + {i}"
        statements += [line(action, fault) for fault in faults]
    return scope.emitter.block(statements)
