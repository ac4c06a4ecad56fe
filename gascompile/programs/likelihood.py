"""The log-likelihood. Every gradient comes from this one program, by a pass."""

from __future__ import annotations

import math
from dataclasses import replace

from gascompile.derivation.recursion import Recursion
from gascompile.ir.program import Guard, Next, Program, Reduction
from gascompile.programs.rows import initial_argument, scan_of_rows
from gascompile.programs.scope import Scope


def objective(recursion: Recursion, start: str = "given") -> Program:
    """(y, x, params, initial). If the `start` is "estimate", the first states are the last elements
    of `params`, and `initial` is not read."""
    estimates_initial = start == "estimate"
    count = len(recursion.states)
    scope = Scope(recursion, further=count if estimates_initial else 0)
    graph, initial = scope.graph, initial_argument(scope)
    source, offset = (
        (scope.params, len(recursion.parameters)) if estimates_initial else (initial, 0)
    )
    first = [graph.index(source, offset + i) for i in range(count)]
    total, failure = graph.variable("total"), graph.const(-math.inf)
    missing = (Next(scope.after_missing()),)
    end = Next(scope.after_observed(), ((total, scope(recursion.logpdf)),))
    observed = (*scope.guard(scope.has_root(), failure), end)
    scan = scan_of_rows(scope, first, failure, observed, missing)
    return Program(
        "loglik",
        "The log-likelihood; minus infinity if the model leaves its domain.",
        graph,
        (scope.y, scope.x, scope.params, initial),
        (),
        (
            *scope.guard(scope.domain().constant, failure),
            replace(scan, reductions=(Reduction(total),)),
            Guard(graph.is_finite(total), failure),
        ),
        total,
    )
