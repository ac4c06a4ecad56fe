"""The filter, and the rate at which it forgets its start."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace

from gascompile.derivation.recursion import Recursion
from gascompile.ir.derivatives import Pushforward
from gascompile.ir.graph import Node
from gascompile.ir.program import Block, Next, Pairs, Program, Reduction, Store
from gascompile.ir.types import ROWS, reals
from gascompile.programs.rows import NO_ROOT, initial_argument, scan_of_rows
from gascompile.programs.scope import Scope


def filter(
    recursion: Recursion, further: Collection[str] = (), as_written: bool = False
) -> Program:
    """(y, x, params, initial, states), and of the `further` outputs "moving" for the moving
    parameters and "terms" for the log-density of each row that counts."""
    scope = Scope(recursion, as_written)
    graph, t, initial = scope.graph, scope.t, initial_argument(scope)
    outputs = [states := graph.argument("states", reals(ROWS + 1, len(scope.carried)))]

    def recorded(row: Node) -> Block:
        return tuple(Store(graph.index(states, row, i), f) for i, f in enumerate(scope.carried))

    record, links = recorded(t), recursion.links.links
    no_root = graph.add(graph.size(scope.y), t) if recursion.implicit else None
    observed: Block = (*scope.guard(scope.has_root(), no_root), Next(scope.after_observed()))
    if "moving" in further:
        outputs.append(moving := graph.argument("moving", reals(ROWS, len(links))))
        record += tuple(Store(graph.index(moving, t, i), scope(p)) for i, p in enumerate(links))
    if "terms" in further:
        outputs.append(terms := graph.argument("terms", reals(ROWS)))
        observed = (Store(graph.index(terms, t), scope(recursion.logpdf)), *observed)
    first = [graph.index(initial, i) for i in range(len(recursion.states))]
    missing = (Next(scope.after_missing()),)
    scan = scan_of_rows(scope, first, t, observed, missing, record, scope.finite_states())
    return Program(
        "filter",
        "Fill the states. Returns the row at which the model leaves its domain, or -1."
        + NO_ROOT * bool(recursion.implicit),
        graph,
        (scope.y, scope.x, scope.params, initial),
        tuple(outputs),
        (*scope.guard(scope.domain().constant, graph.integer(0)), scan, *recorded(scan.length)),
        graph.integer(-1),
    )


def lyapunov(recursion: Recursion) -> Program:
    """(y, x, params, initial). A small change of the first state is carried along, and kept at
    unit length."""
    scope = Scope(recursion)
    graph, initial, failure = scope.graph, initial_argument(scope), scope.graph.const(math.nan)
    changes = {
        f: graph.variable(f"d{graph.names[f]}")
        for f in scope.carried[: len(recursion.states) + len(recursion.memory)]
    }
    # The changes in the scores that long memory holds are scaled with the rest, a round later.
    scales = [graph.variable("scale")] if recursion.latest else []
    along, total = Pushforward(graph, changes, *scales), graph.variable("total")

    def step(moves: Pairs) -> Block:
        moved = {changes[f]: along(value) for f, value in moves if f in changes}
        length = graph.sum([graph.const(1e-300), *(graph.call("Abs", d) for d in moved.values())])
        scaled = [(change, graph.div(d, length)) for change, d in moved.items()]
        scaled += [(scale, graph.div(graph.one, length)) for scale in scales]
        return (Next((*scaled, *moves), ((total, graph.call("log", length)),)),)

    first = [graph.index(initial, i) for i in range(len(recursion.states))]
    steps = step(scope.after_observed()), step(scope.after_missing())
    scan = scan_of_rows(scope, first, failure, *steps)
    # Unequal weights, so that the change has a part in every direction.
    weights = [(i + 2) ** 0.5 for i in range(len(changes))]
    shares = zip(changes.values(), (graph.const(w / sum(weights)) for w in weights), strict=True)
    rounds = graph.sub(scan.length, graph.integer(1))
    carries = (*scan.carries, *shares, *((scale, graph.one) for scale in scales))
    scan = replace(scan, length=rounds, carries=carries, reductions=(Reduction(total),))
    return Program(
        "lyapunov",
        "The mean log growth, per row, of a small change in the first state.",
        graph,
        (scope.y, scope.x, scope.params, initial),
        (),
        (*scope.guard(scope.domain().constant, failure), scan),
        graph.node("div", total, rounds),
    )
