"""Drawing from the model."""

from __future__ import annotations

from collections.abc import Sequence

from gascompile.derivation.derived import DerivedModel
from gascompile.derivation.mixtures import draws_of
from gascompile.ir.graph import DATA, Node, walk
from gascompile.ir.program import Block, Let, Next, Program, Scan, Store
from gascompile.ir.types import GENERATOR, INTEGER, ROWS, Size, reals
from gascompile.programs.rows import NO_ROOT
from gascompile.programs.scope import Scope

_PATHS = Size("paths")


def simulation(model: DerivedModel, as_written: bool = False) -> Program:
    """(params, start, x, rng, burn_in, y, states, moving), where `start` is everything carried.

    To fill the past observations, `burn_in` draws at the first states come before the first row.
    With long memory a further input, `earlier`, has what was carried in the rows up to `start`.
    """
    recursion, draws = model.recursion, draws_of(model.dynamics.model, model.dynamics.law)
    drawn = dict(zip(recursion.observations, draws, strict=True))
    scope = Scope(recursion, as_written).where(drawn)
    # One order of the draws, whatever form the formulas take, so that a seed means one path.
    order = [node.detail for node in _draws(Scope(recursion).where(drawn) if as_written else scope)]
    graph, t, links = scope.graph, scope.t, recursion.links.links
    count, path = len(recursion.states), graph.variable("path", DATA, INTEGER)
    start = graph.argument("start", reals(len(scope.carried)))
    y = graph.argument("y", reals(_PATHS, ROWS, len(draws)))
    states = graph.argument("states", reals(_PATHS, ROWS + 1, count))
    moving = graph.argument("moving", reals(_PATHS, ROWS, len(links)))
    burn_in = graph.argument("burn_in", INTEGER)

    if recursion.latest:
        scope.earlier = graph.argument("earlier", reals(Size("earlier"), len(scope.carried)))

    def recorded(array: Node, row: Node, values: Sequence[Node]) -> Block:
        return tuple(Store(graph.index(array, path, row, i), v) for i, v in enumerate(values))

    first = [graph.index(start, i) for i in range(len(scope.carried))]
    before: Block = ()
    if recursion.past:
        before = (burning := _burn_in(scope, first, burn_in, order),)
        first[-len(recursion.past) :] = dict(burning.carries)
    body = (
        *recorded(states, t, scope.carried[:count]),
        *_drawn(scope, t, order),
        *recorded(y, t, [*map(scope, recursion.observations)]),
        *recorded(moving, t, [*map(scope, links)]),
        *scope.guard(scope.has_root(), graph.add(graph.size(y, 1), t) if recursion.implicit else t),
        Next(scope.after_observed()),
    )
    rows = Scan(t, graph.size(y, 1), body, tuple(zip(scope.carried, first, strict=True)))
    paths = Scan(
        path, graph.size(y), (*before, rows, *recorded(states, rows.length, scope.carried[:count]))
    )
    rng = graph.argument("rng", GENERATOR)
    return Program(
        "simulate",
        "Fill paths from `start`. Returns the row at which one leaves the domain, or -1."
        + NO_ROOT * bool(recursion.implicit),
        graph,
        (scope.params, start, scope.x, rng, burn_in, *filter(None, [scope.earlier])),
        (y, states, moving),
        (*scope.guard(scope.domain().constant, graph.integer(0)), paths),
        graph.integer(-1),
    )


def _draws(scope: Scope) -> list[Node]:
    return [node for node in walk(map(scope, scope.recursion.observations)) if node.op == "draw"]


def _drawn(scope: Scope, failure: Node, order: list[object]) -> Block:
    """The checks on the states, and then a row's draws."""
    draws = sorted(_draws(scope), key=lambda node: order.index(node.detail))
    return (
        *scope.guard([*scope.finite_states(), *scope.domain().moving], failure),
        *map(Let, draws),
    )


def _burn_in(scope: Scope, first: Sequence[Node], rounds: Node, order: list[object]) -> Scan:
    """Only the past observations move."""
    graph, r = scope.graph, scope.recursion
    lags = [graph.variable(lag.name) for lag in r.past]
    values = [*first[: -len(lags)], *lags]
    held = scope.where(
        {
            **dict(zip(r.carried, values, strict=True)),
            **scope.loads(r.covariates, graph.index(scope.x, 0), "{}_0"),
        }
    )
    shifts = tuple(zip(lags, map(held, r.updates[-len(lags) :]), strict=True))
    body = (*_drawn(held, graph.integer(0), order), Next(shifts))
    carries = tuple(zip(lags, first[-len(lags) :], strict=True))
    return Scan(graph.variable("_", DATA, INTEGER), rounds, body, carries)
