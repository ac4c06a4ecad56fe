"""The checks that every program passes, after each series of passes."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from gascompile.ir.graph import TABLE, Node, walk
from gascompile.ir.operations import OPERATIONS, function, is_elementwise
from gascompile.ir.program import (
    Block,
    Branch,
    Guard,
    Next,
    Program,
    Scan,
    Statement,
    Store,
    operands_of,
)
from gascompile.ir.types import BOOLEAN, INTEGER, Dimension, Size, Type


class InvalidProgram(AssertionError):
    """A fault of the compiler, never of a declaration."""


@dataclass(frozen=True)
class _Context:
    program: Program
    sound: set[Node]  # in scope, and checked
    lengths: dict[Node, Node]  # of the scans around, by index
    scan: Scan | None = None  # the one that a Next may end here


def verify(program: Program) -> Program:
    """The same program. Raises InvalidProgram at a wrong type or shape, an index that is seen to
    leave its array, a variable out of scope, or a statement out of place."""
    context = _Context(program, set(program.arguments), {})
    _block(program.body, context)
    if program.result:
        _nodes([program.result], context)
    return program


def _require(holds: object, trouble: str, *about: object) -> None:
    if not holds:
        raise InvalidProgram(trouble.format(*about))


def _block(block: Block, context: _Context) -> None:
    for place, statement in enumerate(block, 1):
        _nodes(operands_of(statement), context)
        _statement(statement, context if place == len(block) else replace(context, scan=None))


def _statement(statement: Statement, context: _Context) -> None:
    program, inner = context.program, replace(context, sound=set(context.sound))
    match statement:
        case Store(target, value):
            array = target.args[0] if target.op == "index" else target
            _require(array in program.outputs or array.op == "scratch", "{} is read-only", array)
            _nodes([target], context)
            _require(_fits(value.type, target.type), "{} does not fit {}", value, target)
        case Guard(condition, failure):
            _require(condition.type == BOOLEAN, "{} is no condition", condition)
            types = [node and node.type for node in (failure, program.result)]
            _require(types[0] == types[1], "a failure is not of the result's type")
        case Branch(condition, then, otherwise):
            _require(condition.type == BOOLEAN, "{} is no condition", condition)
            _block(then, inner)
            _block(otherwise, replace(context, sound=set(context.sound)))
        case Next(values, terms):
            _require(context.scan, "Next does not end a round of a scan")
            assert context.scan is not None
            kinds = {r.variable: r.kind for r in context.scan.reductions}
            for variable, value in values:
                _require(variable in dict(context.scan.carries), "{} is not carried", variable)
                _require(_fits(value.type, variable.type), "{} does not fit {}", value, variable)
            for variable, term in terms:
                _require(variable in kinds, "{} is no reduction", variable)
                shape = variable.type.shape[kinds[variable] == "outer" :]
                _require(_fits(term.type, Type("real", shape)), "{} is no term", term)
        case Scan(index, length, body, carries):
            _require(index.type == length.type == INTEGER, "a scan counts in whole numbers")
            _require(context.sound.isdisjoint(statement.variables), "a variable is bound twice")
            for variable, first in carries:
                _require(_fits(first.type, variable.type), "{} does not fit {}", first, variable)
            inner.sound.update([index, *dict(carries)])
            _block(body, replace(inner, lengths={**context.lengths, index: length}, scan=statement))
            context.sound.update(statement.variables[1:])


def _fits(value: Type, place: Type) -> bool:
    """A scalar fills an array, but a register needs a broadcast. A register fills a row."""
    if value.lanes and place == Type(value.element, (value.lanes,)):
        return True
    return value == place or (value == Type(place.element) and not place.lanes)


def _nodes(roots: list[Node], context: _Context) -> None:
    for root in roots:
        _require(root.needs < TABLE, "{} holds a variable that nothing binds", root)
    for node in walk(roots, context.sound.__contains__):
        initials = "".join(arg.type.element[0] for arg in node.args)
        _require(
            re.fullmatch(OPERATIONS[node.op].operands, initials), "{} has wrong operands", node
        )
        if node.op in ("argument", "variable"):
            _require(node.needs >= TABLE, "{} is out of scope", node)
        elif is_elementwise(node.op):
            shapes = {arg.type.shape for arg in node.args} - {()}
            _require(len(shapes) <= 1, "{} joins the shapes {}", node, shapes)
            _require(node.op != "call" or function(node.detail), "{} is no function", node)
        elif node.op == "index":
            array, *indices = node.args
            _require(len(indices) <= len(array.type.shape), "{} has too many indices", node)
            for index, length in zip(indices, array.type.shape, strict=False):
                _require(_may_be_within(index, length, context), "{} leaves its array", node)
        elif node.op == "invoke":
            given, wanted = ([a.type for a in n] for n in (node.args, node.detail.arguments))
            _require(given == wanted, "{} takes {}, not {}", node.detail.name, wanted, given)
        context.sound.add(node)


def _may_be_within(index: Node, length: Dimension, context: _Context) -> bool:
    """False if the index is a constant or counts a scan's rounds, and does not fit the length."""
    if index.number is not None and index.number < 0:
        return False
    top = _largest(index, context)
    if isinstance(top, Size):
        return isinstance(length, Size) and top.name == length.name and top.offset < length.offset
    return top is None or not isinstance(length, int) or top < length


def _largest(node: Node, context: _Context) -> int | Size | None:
    if node.op == "const":
        return int(node.detail)
    if node.op == "size":
        length = node.args[0].type.shape[node.detail]
        return length if isinstance(length, Size) else None
    if node in context.lengths:
        base, shift = context.lengths[node], -1
    elif node.op == "add" and node.args[0].op == "const":
        base, shift = node.args[1], node.args[0].detail
    elif node.op == "sub" and node.args[1].op == "const":
        base, shift = node.args[0], -node.args[1].detail
    else:
        return None
    top = _largest(base, context)
    return None if top is None else top + shift
