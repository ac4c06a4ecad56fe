"""The long-run state and the constraints on estimates, with their derivatives in the parameters."""

from __future__ import annotations

import math
from collections.abc import Iterable

from gascompile.derivation.derived import DerivedModel
from gascompile.derivation.recursion import Recursion
from gascompile.ir.derivatives import Partials, Pushforward
from gascompile.ir.equations import solved
from gascompile.ir.graph import DATA, STATE, Graph, Node
from gascompile.ir.program import Block, Branch, Let, Program, Scan, Store
from gascompile.ir.types import BOOLEAN, INTEGER, reals
from gascompile.passes.forward_mode import forward
from gascompile.passes.hoisting import hoist
from gascompile.passes.second_order import second_derivatives
from gascompile.programs.scope import Scope

STATIONARY_MARGIN = 1e-9  # how far inside the unit circle estimates keep


def _filled(graph: Graph, name: str, values: Iterable[Node]) -> tuple[tuple[Node], Block]:
    listed = list(values)
    vector = graph.argument(name, reals(len(listed)))
    return (vector,), tuple(Store(graph.index(vector, i), v) for i, v in enumerate(listed))


def _at_means(recursion: Recursion) -> tuple[Scope, Node]:
    """`means` holds those of the covariates, then of the observations if the model has lags."""
    scope = Scope(recursion)
    columns = [*recursion.covariates, *(recursion.observations if recursion.past else ())]
    means = scope.graph.argument("means", reals(len(columns)))
    loads = scope.loads(columns, means, "mean_{}")
    symbols = *recursion.covariates, *recursion.past
    return scope.where({symbol: loads[symbol.source or symbol] for symbol in symbols}), means


def long_run(derived: DerivedModel) -> Program:
    """(params, means, initial, d_initial), for a model that has a long-run state."""
    recursion, solution = derived.recursion, derived.long_run
    scope, means = _at_means(recursion)
    graph, inputs, count = scope.graph, (scope.params, means), len(recursion.states)
    summary = "Fill the solution of f = E[f'], and the entries of its Jacobian that are not 0."
    if solution.values is not None:
        filled = _filled(graph, "initial", map(scope, solution.values))
        return hoist(forward(Program("long_run", summary, graph, inputs, *filled)))
    point = graph.argument("point", reals(count), STATE)
    scope = scope.where(scope.loads(recursion.states, point))
    residuals = [scope(residual) for residual in solution.residuals or ()]
    if inside := graph.all(scope.domain().moving):
        residuals[0] = graph.select(inside, residuals[0], graph.const(math.nan))
    filled = _filled(graph, "values", residuals)
    equations = Program("residuals", "E[f'] - f.", graph, (*inputs, point), *filled)
    initial = graph.argument("initial", reals(count))
    outputs = initial, graph.argument("d_initial", reals(count, len(recursion.parameters)))
    root = graph.node(
        "root", *inputs, *outputs, detail=hoist(forward(equations, ("point", "params")))
    )
    return Program("long_run", summary, graph, inputs, outputs, (Let(root),))


def long_run_curvature(derived: DerivedModel) -> Program:
    """(params, means, initial, d_initial, a_initial, hessian): add to the lower triangle the second
    derivatives of the long-run state, weighted by `a_initial`."""
    recursion, solution = derived.recursion, derived.long_run
    scope, means = _at_means(recursion)
    graph, count, width = scope.graph, len(recursion.states), len(recursion.parameters)
    shapes = {"initial": [count], "d_initial": [count, width], "a_initial": [count]}
    initial, jacobian, adjoint = (graph.argument(n, reals(*s)) for n, s in shapes.items())
    partials, weights = Partials(graph), [graph.index(adjoint, i) for i in range(count)]
    tangents: dict[Node, list[Node]] = {}
    if solution.values is not None:
        functions = [*map(scope, solution.values)]
    else:  # by the implicit function theorem, through the residuals
        states = scope.loads(recursion.states, initial)
        functions = [*map(scope.where(states), solution.residuals or ())]
        for i, f in enumerate(states.values()):
            tangents[f] = [graph.index(jacobian, i, j) for j in range(width)]
        transposed = [[partials(residual, f) for residual in functions] for f in tangents]
        weights = [w for (w,) in solved(graph, transposed, [[graph.neg(w)] for w in weights])]
    directions = [*map(scope, recursion.parameters)]
    cells: dict[tuple[int, int], Node] = {}
    for weight, function in zip(weights, functions, strict=True):
        for cell, entry in second_derivatives(partials, function, directions, tangents).items():
            cells[cell] = graph.add(cells.get(cell, graph.zero), graph.mul(weight, entry))
    hessian = graph.argument("hessian", reals(width, width))
    body = tuple(
        Store(graph.index(hessian, *cell), entry, add=True)
        for cell, entry in cells.items()
        if entry is not graph.zero
    )
    inputs = scope.params, means, initial, jacobian, adjoint
    return Program("long_run_curvature", "", graph, inputs, (hessian,), body)


def _constraints(derived: DerivedModel) -> Program:
    """(params, slacks, d_slacks), in the order of `Facts.update.constraints`."""
    scope = Scope(derived.recursion)
    graph, edge = scope.graph, scope.graph.const(1 - STATIONARY_MARGIN)
    slacks = [scope(constraint.slack) for constraint in derived.constraints]
    for _, weights in derived.polynomials:
        # Levinson's recursion, run backwards: each partial autocorrelation must be inside (-1, 1).
        terms = [scope(weight) for weight in weights]
        while terms:
            *rest, last = terms
            slacks += [graph.sub(edge, last), graph.add(edge, last)]
            shrink = graph.sub(graph.one, graph.mul(last, last))
            pairs = zip(rest, rest[::-1], strict=True)
            terms = [graph.div(graph.add(a, graph.mul(last, b)), shrink) for a, b in pairs]
    summary = "Fill each slack, which must not be negative, and its derivatives."
    (vector,), stores = _filled(graph, "slacks", slacks)
    # A loop over the parameters, since unrolled the derivatives grow with the cube of the lags.
    j, directions = graph.variable("j", DATA, INTEGER), [*map(scope, derived.recursion.parameters)]
    jacobian = graph.argument("d_slacks", reals(len(slacks), len(directions)))
    along = Pushforward(
        graph,
        {
            node: graph.select(graph.node("==", j, graph.integer(i)), graph.one, graph.zero)
            for i, node in enumerate(directions)
        },
    )
    column = tuple(Store(graph.index(jacobian, r, j), along(s)) for r, s in enumerate(slacks))
    body = (*stores, Scan(j, graph.integer(len(directions)), column))
    return hoist(Program("constraints", summary, graph, (scope.params,), (vector, jacobian), body))


def preparation(derived: DerivedModel) -> Program:
    """(params, means, with_long_run, initial, d_initial, slacks, d_slacks): all that a search
    needs at a trial point besides the likelihood, in one call."""
    recursion = derived.recursion
    scope, means = _at_means(recursion)
    graph, slacks, count = scope.graph, _constraints(derived), len(recursion.states)
    flag = graph.argument("with_long_run", BOOLEAN)
    shapes = {"initial": reals(count), "d_initial": reals(count, len(recursion.parameters))}
    shapes |= {node.detail: node.type for node in slacks.outputs}
    outputs = tuple(graph.argument(name, kind) for name, kind in shapes.items())

    def call(program: Program) -> Let:
        arguments = [graph.argument(node.detail, node.type) for node in program.arguments]
        return Let(graph.node("invoke", *arguments, detail=program, type=INTEGER))

    body: Block = (call(slacks),)
    if derived.long_run.exists:
        body += (Branch(flag, (call(long_run(derived)),)),)
    return Program("prepare", "", graph, (scope.params, means, flag), outputs, body)
