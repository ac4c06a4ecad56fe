"""The one moving number, if there is one, in which integrals can be tabulated."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

from gascompile.ir.graph import PARAMETER, STATE, TABLE, Node, walk
from gascompile.ir.types import BOOLEAN, REAL

_ROUGH = ("Abs", "sign", "floor", "ceiling", "Mod")


def table_argument(integrals: Sequence[Node]) -> Node | None:
    """The function of the states through which alone these integrals of one measure vary."""
    measure = integrals[0].args[0]
    depth, discrete = measure.detail.depth, measure.detail.discrete
    if depth or (discrete and any(edge.needs > PARAMETER for edge in measure.args[1:5])):
        return None
    for candidate in walk(integrals, lambda node: not node.needs & STATE):
        if candidate.needs < TABLE and candidate not in (measure, *integrals):
            is_number = candidate.op not in ("measure", "matrix_power", "solution", "cdf_table")
            if is_number and candidate.type == REAL:
                if _is_smooth_in(candidate, integrals, discrete):
                    return candidate
    return None


@lru_cache(maxsize=10_000)
def function_of_states(integral: Node) -> Node | None:
    """That number, unless it is a state itself."""
    number = table_argument([integral])
    return number if number and number.op not in ("variable", "index") else None


def _is_smooth_in(argument: Node, integrals: Sequence[Node], discrete: bool) -> bool:
    """Nodes cannot be trusted to see a jump, but an integral over a kink has none."""
    parts = walk(integrals, lambda node: node is argument or node.needs <= PARAMETER)
    moving = {argument}
    for node in parts:
        if node.op == "draw" or (not node.args and node.needs < TABLE):
            return False
        if not moving.isdisjoint(node.args):
            moving.add(node)
            rough = node.type == BOOLEAN or (node.op == "call" and node.detail in _ROUGH)
            if rough and (discrete or node.needs < TABLE):
                return False
    return True
