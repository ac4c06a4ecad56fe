"""Nodes that bind a variable: integrals and sums over a measure, and interpolated functions.

A `measure` has the operands log-weight, the two ends of the support, the two ends of the range that
is wanted, and the kinks. `log_mass`, `mean`, `cdf_table` and `quantile` take it first.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from gascompile.algebra.quadrature import FiniteSum, Rule, discrete_rule, sparing_rule
from gascompile.ir.graph import PARAMETER, TABLE, Graph, Node, needs_of, walk
from gascompile.ir.types import REAL

INTEGRALS = ("mean", "log_mass", "quantile", "cdf_table")
MEMO_SLOTS = 256  # of a memoised function


class MeasureKind(NamedTuple):
    """The `detail` of a measure."""

    depth: int  # how many integrals lie around it
    discrete: bool
    unit_mass: bool  # whether it is known to sum to 1, which lets a sum check itself
    is_finite_sum: bool = False  # whether it is the terms of a sum, which need not be a law
    has_one_peak: bool = False  # whether those terms are known to fall away from the largest
    holds_sums: bool = False  # whether each weight takes such a sum

    @property
    def routine(self) -> str:
        """The support routine that gives its mass and its means."""
        return "sum_terms" if self.is_finite_sum else "sum_counts" if self.discrete else "integrate"

    @property
    def flags(self) -> list[float]:
        """What the routines for counts take after their buffers."""
        return [float(self.has_one_peak if self.is_finite_sum else self.unit_mass)] * self.discrete

    def counting_rule(self) -> Callable[..., Rule]:
        """What the interpreter sums it by."""
        return (
            FiniteSum if self.is_finite_sum else sparing_rule if self.holds_sums else discrete_rule
        )


def bound_bit(depth: int) -> int:
    """The dependency on the variable of integration at this depth."""
    return 2 * TABLE << depth


def integration_variables(graph: Graph, depth: int) -> tuple[Node, Node]:
    """The variable, and its distance from the upper end, which rounding would lose."""
    z, distance = (
        graph.node("variable", detail=(name, depth), type=REAL, needs=bound_bit(depth))
        for name in ("z", "distance")
    )
    return z, distance


def table_variable(graph: Graph) -> Node:
    """What stands for the argument within an interpolated function."""
    return graph.node("variable", detail="point", type=REAL, needs=TABLE)


def integral(graph: Graph, op: str, measure: Node, *rest: Node) -> Node:
    bit = bound_bit(measure.detail.depth)
    if op == "mean" and not rest[0].needs & bit:
        return rest[0]
    return graph.node(op, measure, *rest, needs=needs_of([measure, *rest]) & ~bit | PARAMETER)


def captured(roots: Sequence[Node], bit: int) -> list[Node]:
    """The values that functions of the variable with this bit take from outside."""
    inside = walk(roots, lambda node: not node.needs & bit, inputs_of)
    parts = [*roots, *(arg for node in inside for arg in inputs_of(node))]
    return [n for n in dict.fromkeys(parts) if not n.needs & bit and n.op != "const"]


@lru_cache(maxsize=50_000)
def inputs_of(node: Node) -> tuple[Node, ...]:
    """What must be computed before a node, in the same function."""
    if node.op == "entry":
        return node.args[0].args
    if node.op == "memoised":
        return (node.args[0], *node.args[1].args)
    if node.op == "interpolated":
        return (node.args[0], *captured(node.args[1:], TABLE))
    if node.op not in INTEGRALS:
        return node.args
    measure, *rest = node.args
    inside, others = (rest, []) if node.op == "mean" else ([], rest)
    given = captured([measure.args[0], *inside], bound_bit(measure.detail.depth))
    return (*measure.args[1:], *given, *others)


def shared_pass(node: Node) -> tuple[object, ...]:
    """Equal for the nodes that one call of a routine can serve together."""
    if node.op == "interpolated":
        return node.args[0], *shared_pass(node.args[1])
    if node.op in ("mean", "log_mass"):
        return node.args[0], _calls_before(node)
    return (node.args[0] if node.op == "entry" else node,)


@lru_cache(maxsize=50_000)
def _calls_before(node: Node) -> int:
    """How many integrals and draws must run, one after another, before this one."""
    earlier = walk(inputs_of(node), operands=inputs_of)
    slow = [n for n in earlier if n.op in (*INTEGRALS, "interpolated", "draw")]
    return max((1 + _calls_before(n) for n in slow), default=0)
