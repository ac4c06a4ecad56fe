"""A program as the functions that the native back end compiles together."""

from __future__ import annotations

import ast

from gascompile.backends.loops.statements import function_of
from gascompile.backends.loops.syntax import Operand
from gascompile.backends.native.outlining import count_loops, outlined
from gascompile.ir.graph import Node
from gascompile.ir.program import Program

_REORDERING = 'njit(fastmath={"contract", "reassoc"})'
_MOST_LOOPS = 120  # in one function
_IN_LANES = {name: f"lane_{name}" for name in ("factor_symmetric", "invert_symmetric")}


class _Linker:
    """A support routine gets its callback as a pointer."""

    polls = True

    def __init__(self) -> None:
        self.functions: list[ast.FunctionDef] = []

    def define(self, function: ast.FunctionDef) -> None:
        self.functions.append(function)

    def callback(self, routine: str, function: ast.FunctionDef, depth: int) -> list[Operand]:
        function.name += f"_{len(self.functions)}"
        self.define(function)
        return [routine, function.name]


def functions_of(program: Program, reorders: bool = False) -> list[ast.FunctionDef]:
    """The last is the entry, with the types of its arguments. If it `reorders` its sums, the loops
    that add up arrays can use the vector units, and so can the factors of a matrix."""
    linker = _Linker()
    entry = function_of(program, linker)
    for argument, node in zip(entry.args.args, program.arguments, strict=True):
        argument.annotation = ast.Constant("out " * (node in program.outputs) + _annotation(node))
    in_lanes = {"convolve": "lane_convolve"} | (_IN_LANES if reorders else {})
    for function in (*linker.functions, entry):
        for call in (node for node in ast.walk(function) if isinstance(node, ast.Name)):
            call.id = in_lanes.get(call.id, call.id)
    if reorders:
        entry.decorator_list = [ast.parse(_REORDERING, mode="eval").body]
    is_long = reorders and count_loops(entry) > _MOST_LOOPS
    return [*linker.functions, *(outlined(entry) if is_long else [entry])]


def _annotation(node: Node) -> str:
    axes = ", ".join(":" * len(node.type.shape))
    return f"{node.type.element}[{axes}]" if axes else node.type.element
