"""The filter, and the rate at which it forgets its start."""

from __future__ import annotations

from gascompile.compiler.code.calls import Integrands
from gascompile.compiler.code.emitter import Statement, line, only_if
from gascompile.compiler.code.graph import STATE, Node
from gascompile.compiler.code.tangents import Tangent
from gascompile.compiler.kernels.scope import Scope
from gascompile.compiler.kernels.steps import Loop, loop_over_rows
from gascompile.derivation.recursion import Recursion


def filter_loop(recursion: Recursion, integrands: Integrands) -> Loop:
    scope = Scope(recursion, integrands)
    record = [line(f"states[t, {i}] = {name}") for i, name in enumerate(scope.carried_names)]
    last = [line(s.text.replace("[t,", "[len(y),")) for s in record]
    record += [
        line(f"moving[t, {i}] = {{}}", scope(theta))
        for i, theta in enumerate(recursion.links.links)
    ]
    gap = scope.assign(scope.advance(recursion.after_missing))
    data = [only_if("terms.size", [line("terms[t] = {}", scope(recursion.logpdf))])]
    data += scope.assign(scope.advance(recursion.after_observed))
    rules = scope.finite_states()
    return loop_over_rows(scope, "return t", gap, data, record=record, rules=rules, after=last)


def growth_loop(recursion: Recursion, integrands: Integrands) -> Loop:
    """Carries a small change of the first state along, and sums the logs of its growth."""
    scope = Scope(recursion, integrands)
    graph, count = scope.graph, len(recursion.states) + len(recursion.memory)
    changes = [
        graph.variable(scope.names.take(f"d_{n}"), STATE) for n in scope.carried_names[:count]
    ]
    along = Tangent(graph, dict(zip(scope.carried, changes, strict=False)))

    def step(pairs: list[tuple[Node, Node]]) -> list[Statement]:
        moved = [along(value) for _, value in pairs[:count]]
        length = graph.sum([graph.const(1e-300), *(graph.call("abs", node) for node in moved)])
        scaled = [graph.div(node, length) for node in moved]
        growth = line("total += {}", graph.log(length))
        return [growth, *scope.assign([*zip(changes, scaled, strict=True), *pairs])]

    gap, data = (
        step(scope.advance(v)) for v in (recursion.after_missing, recursion.after_observed)
    )
    # Unequal weights, so that the change has a part in every direction.
    weights = [(i + 2) ** 0.5 for i in range(count)]
    setup = [f"{d.detail} = {w / sum(weights)!r}" for d, w in zip(changes, weights, strict=True)]
    return loop_over_rows(scope, "return math.nan", gap, data, setup=[*map(line, setup)])
