"""Which integrals can come from a table: those that move smoothly with one number alone."""

from __future__ import annotations

from collections.abc import Sequence

from gascompile.compiler.code.graph import BOOLEAN, PARAMETER, STATE, Node, bound_bit, walk

_ROUGH = ("abs", "sign", "np.floor", "np.ceil", "np.mod")


def table_argument(integrals: Sequence[Node]) -> Node | None:
    """The function of the states through which alone these integrals of one measure vary."""
    measure = integrals[0].args[0]
    depth, discrete, _ = measure.detail
    if depth or (discrete and any(edge.needs > PARAMETER for edge in measure.args[1:5])):
        return None
    for candidate in walk(integrals, lambda node: not node.needs & STATE):
        if candidate.needs < bound_bit(0) and candidate not in (measure, *integrals):
            if _is_smooth_in(candidate, integrals, discrete):
                return candidate
    return None


def _is_smooth_in(argument: Node, integrals: Sequence[Node], discrete: bool) -> bool:
    """Nodes cannot be trusted to see a jump, but an integral over a kink has none."""
    parts = walk(integrals, lambda node: node is argument or node.needs <= PARAMETER)
    moving = {argument}
    for node in parts:
        if node.op == "draw" or (not node.args and node.needs < bound_bit(0)):
            return False
        if not moving.isdisjoint(node.args):
            moving.add(node)
            rough = node.op in BOOLEAN or (node.op == "call" and node.detail[0] in _ROUGH)
            if rough and (discrete or node.needs < bound_bit(0)):
                return False
    return argument.op not in (*BOOLEAN, "measure", "matrix", "table")
