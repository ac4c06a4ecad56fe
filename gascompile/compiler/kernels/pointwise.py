"""Any expressions of a model, at each row of given observations, states and covariates."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from gascompile.compiler.code.calls import Integrands
from gascompile.compiler.code.emitter import line, nodes_of
from gascompile.compiler.code.graph import PARAMETER, STATE
from gascompile.compiler.kernels.scope import Scope, refuse_unless
from gascompile.compiler.kernels.steps import Loop
from gascompile.derivation.recursion import Recursion


def pointwise_loop(
    recursion: Recursion,
    expressions: Sequence[sp.Expr],
    integrands: Integrands,
    arguments: Sequence[sp.Symbol] = (),
    shared: bool = False,
) -> Loop:
    """`arguments` take the columns of y, in place of the observations.

    If they are `shared` by all rows, what depends on them alone is computed once.
    """
    scope = Scope(recursion, integrands)
    for i, symbol in enumerate(arguments):
        scope.known[symbol] = (
            scope.graph.load(f"y[0, {i}]", "p", PARAMETER) if shared else scope.observations[i]
        )
    for i, symbol in enumerate(recursion.carried):
        scope.known[symbol] = scope.graph.load(f"states[t, {i}]", f"{symbol.name}_t", STATE)
    constant, moving, _ = scope.rules()
    body = refuse_unless(moving, "continue")
    body += [line(f"out[t, {i}] = {{}}", scope(expr)) for i, expr in enumerate(expressions)]
    emitter = scope.emitter
    once = emitter.block(refuse_unless(constant, "return")) + emitter.hoisted(nodes_of(body))
    each = emitter.block(body)
    return Loop([*emitter.calls.buffers, *once], each, [])
