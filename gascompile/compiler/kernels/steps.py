"""The loop over rows that the filter and the likelihoods share, with its branch for a gap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from gascompile.compiler.code.emitter import Statement, line, nodes_of
from gascompile.compiler.code.graph import Node
from gascompile.compiler.kernels.scope import Scope, refuse_unless


@dataclass(frozen=True)
class Loop:
    once: list[str]
    each: list[str]
    after: list[str]


def indented(lines: Sequence[str]) -> list[str]:
    return [f"    {text}" for text in lines]


def loop_over_rows(
    scope: Scope,
    refusal: str,
    gap: Sequence[Statement],
    data: Sequence[Statement],
    *,
    setup: Sequence[Statement] = (),
    record: Sequence[Statement] = (),
    rules: Sequence[Node] = (),
    after: Sequence[Statement] = (),
) -> Loop:
    """`record` runs on every row; then `gap` where y is missing, and `data` where it is not.

    `refusal` is the line that runs when the model leaves its domain.
    """
    emitter, recursion = scope.emitter, scope.recursion
    constant, moving, observed = scope.rules()
    checks = refuse_unless([*rules, *moving], refusal)
    data = [*refuse_unless(observed, refusal), *data]
    if len(scope.observations) == 1 and recursion.observations[0].discrete:
        emitter.count = scope.observations[0]
    missing = line("if {}:", scope.is_missing())
    roots = nodes_of(record, checks, [missing], gap, data, after, setup)
    used = scope.used([*constant, *roots])
    loads = [node for node in scope.parameters if node in used]
    once = emitter.block(refuse_unless(constant, refusal.replace("return t", "return 0")), loads)
    once += [*emitter.hoisted(roots), *scope.presample(), *emitter.block(setup)]
    closing = emitter.branch().block(after)
    each = emitter.block(record)
    if recursion.past:
        once.append("first = _first_row(y)")
        each += ["if t < first:", *indented([*scope.shift_past(), "continue"])]
    each += emitter.block([*checks, missing])
    each += indented([*emitter.branch().block(gap), "continue"])
    counted = emitter.block(data)
    if emitter.remembered:
        # Slow functions of a count are worked out once for each small count. Slot 0 is for the
        # rest.
        y = emitter.known[scope.observations[0]]
        once.append(f"memo = np.full(({len(emitter.remembered)}, 256), np.nan)")
        each.append(f"slot = int({y}) + 1 if 0.0 <= {y} < 255.0 else 0")
    return Loop([*emitter.calls.buffers, *once], [*each, *counted], closing)
