"""The functions that a module's integrals and sums call, one for each depth of nesting."""

from __future__ import annotations

from gascompile.compiler.code.calls import Integrands
from gascompile.compiler.code.emitter import Emitter, line
from gascompile.compiler.code.graph import BOOLEAN
from gascompile.compiler.code.names import Names


def integrand_bodies(integrands: Integrands) -> dict[int, list[list[str]]]:
    """The lines of each case. Writing one may ask for integrals nested within it."""
    bodies: dict[int, list[list[str]]] = {}
    while pending := sorted(integrands.by_depth.keys() - bodies.keys()):
        names, cases = Names(), []
        for case in integrands.by_depth[pending[0]]:
            emitter = Emitter(names, integrands)
            for i, node in enumerate(case.given):
                emitter.known[node] = (
                    f"(given[{i}] != 0.0)" if node.op in BOOLEAN else f"given[{i}]"
                )
            statements = [line(f"values[{i}] = {{}}", g) for i, g in enumerate(case.outputs, 1)]
            lines = emitter.block([*statements, line("return {}", case.measure.args[0])])
            cases.append([*emitter.calls.buffers, *lines])
        bodies[pending[0]] = cases
    return bodies
