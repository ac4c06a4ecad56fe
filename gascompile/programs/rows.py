"""The scan over a sample that the filter, the objective and the Lyapunov exponent share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

from gascompile.ir.graph import STATE, Node
from gascompile.ir.program import Block, Branch, Next, Scan
from gascompile.ir.types import INTEGER, reals
from gascompile.programs.scope import Scope

NO_ROOT = "\n\nWhere the implicit step has no root, it returns the row plus the number of rows.\n"


def initial_argument(scope: Scope) -> Node:
    return scope.graph.argument("initial", reals(len(scope.recursion.states)))


def scan_of_rows(
    scope: Scope,
    first: Sequence[Node],
    failure: Node,
    observed: Block,
    missing: Block,
    record: Block = (),
    further_rules: Sequence[Node] = (),
) -> Scan:
    """Each row runs `record`, and then `observed` or `missing`, unless it only conditions.

    The states start at `first`. Where the model leaves its domain the result is `failure`.
    """
    graph, recursion, domain = scope.graph, scope.recursion, scope.domain()
    tests = [graph.node("isnan", scope(y)) for y in recursion.observations]
    is_missing = reduce(lambda a, b: graph.node("or", a, b), tests)
    body: Block = (
        *scope.guard([*further_rules, *domain.moving], failure),
        Branch(is_missing, missing, (*scope.guard(domain.observed, failure), *observed)),
    )
    values = [graph.zero if i is None else first[i] for i in recursion.initial_sources]
    carries = dict(zip(scope.carried, values, strict=True))
    if recursion.past:
        # Rows only fill the lags, until so many in a row have been observed that all are known.
        run, zero = graph.variable("known", STATE, INTEGER), graph.integer(0)
        shifts = scope.after_observed()[-len(recursion.past) :]
        carries |= {**dict.fromkeys(dict(shifts), graph.const(math.nan)), run: zero}
        longer = graph.select(is_missing, zero, graph.add(run, graph.integer(1)))
        conditions = graph.node("<", run, graph.integer(recursion.conditioning_rows))
        body = (Branch(conditions, (Next((*shifts, (run, longer))),), body),)
    return Scan(scope.t, graph.size(scope.y), (*record, *body), tuple(carries.items()))
