"""Short ways to build Python's syntax tree."""

from __future__ import annotations

import ast
import math
from collections.abc import Sequence
from functools import reduce

Operand = ast.expr | str | float  # a tree, a dotted name, or a number

_ARITHMETIC = {"+": ast.Add, "-": ast.Sub, "*": ast.Mult, "/": ast.Div}
_ARITHMETIC |= {"//": ast.FloorDiv, "%": ast.Mod, "**": ast.Pow}
_COMPARISONS = {"<": ast.Lt, "<=": ast.LtE, ">": ast.Gt, ">=": ast.GtE}
_COMPARISONS |= {"==": ast.Eq, "!=": ast.NotEq}
_LOGIC = {"and": ast.And, "or": ast.Or}


def tree(value: Operand) -> ast.expr:
    if isinstance(value, ast.expr):
        return value
    if isinstance(value, str):
        head, *attributes = value.split(".")
        name: ast.expr = ast.Name(head, ast.Load())
        return reduce(lambda owner, part: ast.Attribute(owner, part, ast.Load()), attributes, name)
    if value < 0:
        return negative(-value)
    return ast.Constant(value) if math.isfinite(value) else tree(f"math.{value}")


def infix(a: Operand, sign: str, b: Operand) -> ast.expr:
    left, right = tree(a), tree(b)
    if sign in _COMPARISONS:
        return ast.Compare(left, [_COMPARISONS[sign]()], [right])
    if sign not in _LOGIC:
        return ast.BinOp(left, _ARITHMETIC[sign](), right)
    is_chain = isinstance(left, ast.BoolOp) and isinstance(left.op, _LOGIC[sign])
    return ast.BoolOp(_LOGIC[sign](), [*(left.values if is_chain else [left]), right])  # type: ignore[attr-defined]


def negative(a: Operand) -> ast.expr:
    return ast.UnaryOp(ast.USub(), tree(a))


def negation(a: ast.expr) -> ast.expr:
    if isinstance(a, ast.UnaryOp) and isinstance(a.op, ast.Not):
        return a.operand
    return ast.UnaryOp(ast.Not(), a)


def call(function: Operand, *arguments: Operand) -> ast.expr:
    return ast.Call(tree(function), [*map(tree, arguments)], [])


def group(*items: Operand) -> ast.expr:
    return tree(items[0]) if len(items) == 1 else ast.Tuple([*map(tree, items)], ast.Load())


def at(array: Operand, *indices: Operand) -> ast.expr:
    return ast.Subscript(tree(array), group(*indices), ast.Load())


def assign(target: Operand, value: Operand, sign: str = "") -> ast.stmt:
    """With a sign, as in `total += value`."""
    if sign:
        return ast.AugAssign(tree(target), _ARITHMETIC[sign](), tree(value))  # type: ignore[arg-type]
    return ast.Assign([tree(target)], tree(value), lineno=0)


def run(function: Operand, *arguments: Operand) -> ast.stmt:
    return ast.Expr(call(function, *arguments))


def function(
    name: str, arguments: Sequence[ast.arg], body: Sequence[ast.stmt], summary: str = ""
) -> ast.FunctionDef:
    text = "\n".join(line and f"    {line}" for line in summary.split("\n")).strip()
    docstring = [ast.Expr(ast.Constant(text + "\n    " * ("\n" in text)))] if text else []
    signature = ast.arguments([], list(arguments), None, [], [], None, [])
    return ast.FunctionDef(name, signature, [*docstring, *(body or [ast.Pass()])], [], lineno=0)


def names_in(expression: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(expression) if isinstance(node, ast.Name)}
