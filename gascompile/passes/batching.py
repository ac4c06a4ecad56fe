"""One call for many problems: series, windows of one series, or sets of parameters.

A batch takes `items`, the problems to work on. Arrays with a row for each observation hold those of
all problems, and problem i has the rows from `rows[i, 0]` up to `rows[i, 1]`. Every other array
gains a first axis for the problem, and results go to `values`.
"""

from __future__ import annotations

from gascompile.ir.graph import PARAMETER, Node
from gascompile.ir.program import Let, Program, Scan, Statement, Store
from gascompile.ir.types import INTEGER, ROWS, Size, Type, reals

_PROBLEMS = Size("problems")


def row_offset(array: Node) -> int | None:
    """By how many rows an array is longer than the sample; None if it does not go by rows."""
    match array.type.shape[:1]:
        case (Size(name, offset),) if name == ROWS.name:
            return offset
    return None


class Batch:
    """The arguments of a program's batch."""

    def __init__(self, program: Program) -> None:
        self.program, graph = program, program.graph
        self.items = graph.argument("items", Type("integer", (Size("items"),)))
        self.rows = graph.argument("rows", Type("integer", (_PROBLEMS, 2)))
        self.values = graph.argument("values", reals(_PROBLEMS))
        self.arrays = {node: self._widened(node) for node in program.arguments}

    def _widened(self, node: Node) -> Node:
        shape = node.type.shape
        if row_offset(node) is not None:
            shape = (Size(f"all of {node.detail}"), *shape[1:])
        elif shape:
            shape = (_PROBLEMS, *shape)
        return self.program.graph.argument(node.detail, Type(node.type.element, shape))

    def of_problem(self, item: Node) -> dict[Node, Node]:
        """What stands for each of the program's arguments."""
        graph, found = self.program.graph, {}
        start, stop = graph.index(self.rows, item, 0), graph.index(self.rows, item, 1)
        for node, array in self.arrays.items():
            if (offset := row_offset(node)) is not None:
                end = graph.add(stop, graph.integer(offset))
                found[node] = graph.node("window", array, start, end, type=node.type)
            else:
                found[node] = graph.index(array, item) if node.type.shape else node
        return found

    def with_body(self, *body: Statement) -> Program:
        program = self.program
        has_rows = any(row_offset(node) is not None for node in program.arguments)
        inputs = (self.items, *[self.rows] * has_rows, *(self.arrays[n] for n in program.inputs))
        outputs = (
            *[self.values] * bool(program.result),
            *(self.arrays[n] for n in program.outputs),
        )
        return Program(
            f"{program.name}_batch", program.summary, program.graph, inputs, outputs, body
        )


def in_turn(program: Program) -> Program:
    """The batch that calls the program for one problem after another."""
    graph, batch = program.graph, Batch(program)
    place = graph.variable("place", PARAMETER, INTEGER)
    item = graph.named(graph.index(batch.items, place), "item")
    result = program.result.type if program.result else INTEGER
    call = graph.node("invoke", *batch.of_problem(item).values(), detail=program, type=result)
    work = Store(graph.index(batch.values, item), call) if program.result else Let(call)
    return batch.with_body(Scan(place, graph.size(batch.items), (work,)))
