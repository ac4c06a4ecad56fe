"""Nodes as expressions. A value that is used once stays in line; a shared one gets a name."""

from __future__ import annotations

import ast
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gascompile.backends.loops.names import Names
from gascompile.backends.loops.syntax import assign, at, call, infix, negation, negative, tree
from gascompile.ir.graph import Graph, Node, walk
from gascompile.ir.integrals import inputs_of
from gascompile.ir.operations import COMPARISONS, EFFECTS, function
from gascompile.ir.program import is_trivial

_LONGEST = 62  # characters in one expression
_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "quotient": "//", "remainder": "%"}
_SIGNS |= {sign: sign for sign in (*COMPARISONS, "and", "or")}
_BUILT_IN = {"min": "min", "max": "max", "truncate": "int", "isnan": "math.isnan"}
_BUILT_IN |= {op: op for op in ("lane_all", "lane_max", "lane_sum")}


class Expression(NamedTuple):
    tree: ast.expr
    width: int  # about how many characters it prints as


class Values:
    """Writes the lines of one block, and remembers which nodes are in variables there."""

    def __init__(self, graph: Graph, names: Names, known: dict[Node, Expression]) -> None:
        self.graph, self.names, self.known = graph, names, dict(known)
        self.lines: list[ast.stmt] = []
        self._inline: dict[Node, Expression] = {}
        self._uses: Counter[Node] = Counter()

    def count_uses(self, roots: Iterable[Node]) -> None:
        """Tell it all that the block will ask for."""
        roots = list(roots)
        order = walk(roots, self.known.__contains__, inputs_of)
        self._uses = Counter([*roots, *(arg for node in order for arg in inputs_of(node))])

    def __call__(self, root: Node) -> ast.expr:
        """The node's expression, after any lines that it needs."""
        for node in walk([root], lambda n: n in self.known or n in self._inline, self.inputs):
            if node not in self.known:  # a routine may have served it along with another
                self.compute(node)
        return self._expression(root).tree

    def inputs(self, node: Node) -> Sequence[Node]:
        return inputs_of(node)

    def bind(self, node: Node, name: str | None = None) -> str:
        """The variable that holds the node from here on."""
        name = name or self.names(node)
        self.known[node] = Expression(tree(name), len(name))
        return name

    def keep(self, node: Node) -> ast.expr:
        """The node as a variable or a number."""
        value = self(node)
        if node not in self.known and node.op != "const":
            self.lines.append(assign(self.bind(node), value))
        return self(node)

    def _expression(self, node: Node) -> Expression:
        return self.known.get(node) or self._inline[node]

    def compute(self, node: Node) -> None:
        self._inline[node] = self._spelt(node)
        for arg in sorted(node.args, key=lambda arg: -self._expression(arg).width):
            if self._inline[node].width > _LONGEST and not arg.type.is_array:
                self.keep(arg)
                self._inline[node] = self._spelt(node)
        is_shared = self._uses[node] > 1 and not is_trivial(node)
        if is_shared and node.op == "neg":
            self.keep(node.args[0])
            self._inline[node] = self._spelt(node)
        elif is_shared or node in self.graph.names or node.op in EFFECTS:
            self.keep(node)

    def _spelt(self, node: Node) -> Expression:
        operands = [self._expression(arg) for arg in node.args]
        width = sum(operand.width + 2 for operand in operands)
        spelt = spelling(node, [operand.tree for operand in operands])
        if isinstance(spelt, ast.Call):
            width += len(ast.unparse(spelt.func))
        if node.op == "const":
            width = len(repr(node.detail))
        return Expression(spelt, width + 6 * (node.op == "select"))


def _reads_better_reversed(node: Node, operands: list[ast.expr]) -> bool:
    """As in nu + 1, and in a + b + c for c + (a + b). The value is the same."""
    level = {"add": ast.Add | ast.Sub, "mul": ast.Mult | ast.Div}.get(node.op)
    if level is None or node.args[0].op == "const":
        return node.op == "add"
    left, right = (isinstance(x, ast.BinOp) and isinstance(x.op, level) for x in operands)
    return right and not left


def spelling(node: Node, operands: list[ast.expr]) -> ast.expr:
    """An operation that is one expression."""
    op = node.op
    if op in _SIGNS:
        left, right = operands[::-1] if _reads_better_reversed(node, operands) else operands
        return infix(left, _SIGNS[op], right)
    if op in _BUILT_IN:
        return call(_BUILT_IN[op], *operands)
    match op:
        case "const":
            return tree(node.detail)
        case "neg":
            return negative(*operands)
        case "not":
            return negation(*operands)
        case "square":
            return infix(operands[0], "**", 2)
        case "select":
            return ast.IfExp(*operands)
        case "call":
            return call(function(node.detail).spelling, *operands)  # type: ignore[union-attr]
        case "size" if node.detail == 0:
            return call("len", *operands)
        case "size":
            return at(ast.Attribute(operands[0], "shape", ast.Load()), node.detail)
        case "index":
            return at(*operands)
        case "window":
            return at(operands[0], ast.Slice(*operands[1:]))
        case "scratch":
            shape = ast.Tuple(operands, ast.Load()) if len(operands) > 1 else operands[0]
            return call("np.empty", shape)
        case "lane_numbers" | "lane_load" | "broadcast":
            return call(op, *operands, node.type.lanes)
        case "draw":
            return call(ast.Attribute(operands[0], node.detail[0], ast.Load()), *operands[1:])
    raise NotImplementedError(f"{node} cannot be printed; a pass should have removed it")
