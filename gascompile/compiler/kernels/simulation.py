"""Drawing from the model, and from its diffusion limit."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from gascompile.algebra.nodes import symbols_of
from gascompile.compiler.code.calls import Integrands
from gascompile.compiler.code.emitter import line, nodes_of
from gascompile.compiler.code.graph import DATA, INTEGRALS, PARAMETER, STATE, Node, walk
from gascompile.compiler.kernels.scope import Scope, refuse_unless
from gascompile.compiler.kernels.steps import indented
from gascompile.derivation.limit import Moments
from gascompile.derivation.recursion import Recursion


@dataclass(frozen=True)
class Paths:
    once: list[str]
    start: list[str]
    each: list[str]
    end: list[str]


def simulation_loop(
    recursion: Recursion, draws: tuple[sp.Expr, ...], integrands: Integrands
) -> Paths:
    scope = Scope(recursion, integrands)
    scope.known |= dict(zip(recursion.observations, draws, strict=True))
    emitter, visible = scope.emitter, len(recursion.states)
    constant, moving, _ = scope.rules()
    drawn = [scope(y) for y in recursion.observations]
    record = [
        line(f"states[path, t, {i}] = {f}") for i, f in enumerate(scope.carried_names[:visible])
    ]
    body = [*record, *refuse_unless([*scope.finite_states(), *moving], "return t")]
    body += [line(f"y[path, t, {i}] = {{}}", node) for i, node in enumerate(drawn)]
    body += [
        line(f"moving[path, t, {i}] = {{}}", scope(theta))
        for i, theta in enumerate(recursion.links.links)
    ]
    pairs = scope.advance(recursion.after_observed)
    moves = scope.assign(pairs)
    once = emitter.block(refuse_unless(constant, "return 0")) + emitter.hoisted(
        nodes_of(body, moves)
    )
    if recursion.past:
        # Rows before the first fill the lags, with the states held still.
        each = ["t = max(row, 0)"]
        each += emitter.block(body, later=drawn)
        shifts = emitter.branch().block(scope.assign(pairs[-len(recursion.past) :]))
        each += ["if row < 0:", *indented([*shifts, "continue"]), *emitter.block(moves)]
    else:
        each = emitter.block([*body, *moves])
    start = [f"{name} = start[{i}]" for i, name in enumerate(scope.carried_names)]
    end = [statement.text.replace(", t,", ", -1,") for statement in record]
    return Paths([*emitter.calls.buffers, *once], start, each, end)


def noise_columns(moments: Moments) -> list[int]:
    factor = moments.factor[0]
    return [j for j in range(factor.cols) if any(entry != 0 for entry in factor[:, j])]


def limit_scope(recursion: Recursion, moments: Moments, integrands: Integrands) -> Scope:
    """Covariates are held at given values."""
    scope = Scope(recursion, integrands)
    scope.known |= moments.factor[1]
    for i, x in enumerate(recursion.covariates):
        scope.known[x] = scope.graph.load(f"x[{i}]", f"{x.name}_held", PARAMETER)
    return scope


def euler_loop(recursion: Recursion, moments: Moments, integrands: Integrands) -> Paths:
    scope = limit_scope(recursion, moments, integrands)
    graph, emitter, factor = scope.graph, scope.emitter, moments.factor[0]
    dt, count = graph.variable("dt", PARAMETER), len(moments.sums)
    root = graph.call("math.sqrt", dt)
    noises = {
        j: graph.load(f"draws[path, t, {n}]", f"w{n + 1}", DATA)
        for n, j in enumerate(noise_columns(moments))
    }
    sums = [graph.variable(scope.names.take(f"sum_{y.name}"), STATE) for y in moments.sums]
    variables, after = [*sums, *scope.carried], []
    for i, variable in enumerate(variables):
        shocks = [
            graph.mul(graph.mul(root, _without_negative_roots(scope, factor[i, j])), noise)
            for j, noise in noises.items()
        ]
        after.append(graph.sum([variable, graph.mul(dt, scope(moments.drift[i])), *shocks]))
    rules = [
        rule
        for rule in (*recursion.domain, *moments.conditions)
        if not rule.has(*recursion.observations)
    ]
    moving = [node for node in map(scope, rules) if node.needs > PARAMETER]
    constant = [node for node in map(scope, rules) if node.needs <= PARAMETER]
    proposals = [graph.variable(scope.names.take(f"new_{f}"), STATE) for f in scope.carried_names]
    moved = dict(zip(scope.carried, proposals, strict=True))
    inside = [graph.rebuilt(rule, dict(moved), STATE) for rule in moving]
    steps = [
        line(f"{p.detail} = {{}}", node) for p, node in zip(proposals, after[count:], strict=True)
    ]
    steps += scope.assign(list(zip(sums, after, strict=False)))
    size = graph.sum(graph.call("abs", node) for node in (*sums, *proposals))
    checks = refuse_unless([graph.compare("<", size, graph.const(float("inf")))], "return -1 - t")
    accept = [f"{f.detail} = {new.detail}" for f, new in moved.items()]
    if condition := graph.all(inside):
        checks.append(line("if {}:", condition))
        accept = [*indented(accept), "else:", "    rejected += 1"]
    once = emitter.block(refuse_unless(constant, "return -1")) + emitter.hoisted(
        nodes_of(steps, checks)
    )
    start = [f"{v.detail} = start[path, {i}]" for i, v in enumerate(variables)]
    start += emitter.branch().block(refuse_unless(moving, "return -1"))
    each = [*emitter.block(steps), *emitter.block(checks), *accept]
    end = [f"{{}}[{{}}, {i}] = {v.detail}" for i, v in enumerate(variables)]
    return Paths([*emitter.calls.buffers, *once], start, each, end)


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
        if root.op == "call" and root.detail[0] == "math.sqrt" and root.args[0].op in ("add", "sub")
    ]
    if not (doubtful and pivots) and not any(
        pivot.op == "sub" and pivot.needs > PARAMETER for pivot in pivots
    ):
        return node
    positive = graph.all(graph.node("not", graph.compare("<=", p, graph.zero)) for p in pivots)
    return graph.select(positive, node, graph.zero) if positive else node
