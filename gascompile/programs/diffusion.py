"""Euler-Maruyama paths of the diffusion limit."""

from __future__ import annotations

import sympy as sp

from gascompile.algebra.nodes import symbols_of
from gascompile.derivation.derived import DerivedModel
from gascompile.ir.graph import DATA, PARAMETER, Node, walk
from gascompile.ir.integrals import INTEGRALS
from gascompile.ir.program import Block, Branch, Guard, Let, Next, Program, Reduction, Scan, Store
from gascompile.ir.types import GENERATOR, INTEGER, REAL, Size, reals
from gascompile.programs.scope import Scope


def euler(model: DerivedModel, with_sums: bool = True, as_written: bool = False) -> Program:
    """(params, x, dt, steps, every, rng, out), where `x` has one value for each covariate and `dt`
    counts observations. `out` has the running sums, then the states."""
    recursion, moments = model.recursion, model.limit(with_sums)
    scope = Scope(recursion, as_written)
    graph, t, (factor, parts) = scope.graph, scope.t, moments.factor
    x = graph.argument("x", reals(len(recursion.covariates)))
    scope = scope.where({**parts, **scope.loads(recursion.covariates, x, "{}_held")})
    dt, rng = graph.argument("dt", REAL), graph.argument("rng", GENERATOR)
    steps, every = graph.argument("steps", INTEGER), graph.argument("every", INTEGER)
    sums = [graph.variable(f"sum_{y.name}") for y in moments.sums]
    variables, failure = [*sums, *scope.carried], graph.const(-1)
    out = graph.argument("out", reals(Size("paths"), Size("points"), len(variables)))

    noisy = [j for j in range(factor.cols) if any(entry != 0 for entry in factor[:, j])]
    noises = {
        j: graph.named(graph.node("draw", rng, detail=("standard_normal", j), needs=DATA), f"w{n}")
        for n, j in enumerate(noisy, 1)
    }
    root, proposed = graph.call("sqrt", dt), {}
    for i, variable in enumerate(variables):
        drift = graph.mul(dt, scope(moments.drift[i]))
        scales = {j: graph.mul(root, _without_negative_roots(scope, factor[i, j])) for j in noises}
        moved = graph.sum([variable, drift, *(graph.mul(scales[j], w) for j, w in noises.items())])
        proposed[variable] = graph.named(moved, f"new_{graph.names[variable]}")

    domain = scope.domain(moments.conditions)
    inside = graph.all(map(graph.rewriter(proposed), domain.moving))
    held_back, in_all = graph.variable("held"), graph.variable("held_back")
    accepted, terms = dict(proposed), []
    if inside:
        graph.named(inside, "inside")
        accepted |= {
            f: graph.named(graph.select(inside, proposed[f], f), f"next_{graph.names[f]}")
            for f in scope.carried
        }
        terms.append((held_back, graph.select(inside, graph.zero, graph.one)))

    path, done = graph.variable("path", DATA, INTEGER), graph.add(t, graph.integer(1))
    point = graph.index(out, path, graph.node("quotient", done, every))
    is_kept = graph.node("==", graph.node("remainder", done, every), graph.integer(0))
    step: Block = (
        *map(Let, noises.values()),
        Guard(graph.is_finite(*proposed.values()), failure),
        *map(Let, accepted.values()),
        Branch(
            is_kept, tuple(Store(graph.index(point, i), v) for i, v in enumerate(accepted.values()))
        ),
        Next(tuple(accepted.items()), tuple(terms)),
    )
    first = {v: graph.index(out, path, 0, i) for i, v in enumerate(variables)}
    each_path = (
        *scope.guard(map(graph.rewriter(first), domain.moving), failure),
        Scan(t, steps, step, tuple(first.items()), (Reduction(held_back),)),
        Next(terms=((in_all, held_back),)),
    )
    return Program(
        "euler",
        "Move each path on from its first point, and keep every `every`-th.\n\n"
        "A step that would take a parameter out of its domain leaves the states where they were.\n"
        "Returns the number of those, or -1 if a path cannot start or diverges.",
        graph,
        (scope.params, x, dt, steps, every, rng),
        (out,),
        (
            *scope.guard(domain.constant, failure),
            Scan(path, graph.size(out), each_path, reductions=(Reduction(in_all),)),
        ),
        in_all,
    )


def _without_negative_roots(scope: Scope, entry: sp.Expr) -> Node:
    """An entry of the factor, with 0 for a pivot that rounding or a zero coefficient has
    emptied."""
    graph, node = scope.graph, scope(entry)
    doubtful = any(
        p.base.is_Add and symbols_of(p.base) and not p.exp.is_positive for p in entry.atoms(sp.Pow)
    )
    pivots = [
        root.args[0]
        for root in walk([node], lambda part: part.op in INTEGRALS)
        if root.op == "call" and root.detail == "sqrt" and root.args[0].op in ("add", "sub")
    ]
    if not (doubtful and pivots) and not any(
        pivot.op == "sub" and pivot.needs > PARAMETER for pivot in pivots
    ):
        return node
    positive = graph.all(graph.node("not", graph.node("<=", p, graph.zero)) for p in pivots)
    return graph.select(positive, node, graph.zero) if positive else node
