"""Formulas given as text. They are read by a walk over Python's syntax tree, and never run."""

from __future__ import annotations

import ast
import keyword
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import sympy as sp

from gascompile.errors import DeclarationError, GascompileError
from gascompile.language.arrays import cumsum, take
from gascompile.language.sums import index as index_of_sum
from gascompile.language.vocabulary import CONSTANTS, FUNCTIONS, SHORTHANDS, build

MAX_LENGTH = 20_000
_ESCAPE = "_keyword_"
_RESERVED = [k for k in keyword.kwlist if k not in ("True", "False", "and", "or", "not")]
_KEYWORDS = re.compile(rf"\b({'|'.join(_RESERVED)})\b")
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: sp.Pow,
    ast.Mod: sp.Mod,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: sp.Not,
    ast.And: sp.And,
    ast.Or: sp.Or,
    ast.BitAnd: sp.And,
    ast.BitOr: sp.Or,
    ast.Lt: sp.Lt,
    ast.LtE: sp.Le,
    ast.Gt: sp.Gt,
    ast.GtE: sp.Ge,
    ast.Eq: sp.Eq,
    ast.NotEq: sp.Ne,
}


def parse(
    text: str,
    known: Mapping[str, sp.Symbol],
    invent: Callable[[str], sp.Symbol] | None = None,
) -> sp.Basic:
    """The formula in `text`. A name that is not known is made by `invent`, or refused."""
    if len(text) > MAX_LENGTH:
        raise DeclarationError(f"A formula may have {MAX_LENGTH} characters; use a file for more.")
    # Python's parser normalises names, so that the micro sign arrives as a Greek mu.
    names = {unicodedata.normalize("NFKC", name): symbol for name, symbol in known.items()}
    source = _KEYWORDS.sub(rf"{_ESCAPE}\1", text.strip().replace("^", "**"))

    def resolve(name: str) -> sp.Basic:
        if name in names:
            return names[name]
        if name in CONSTANTS:
            return CONSTANTS[name]
        if invent is None:
            raise DeclarationError(
                f"{text!r} uses {name}, which the model lacks. Its names are "
                f"{', '.join(known)}. Add a new one with parameters= (--parameter) "
                "or covariates= (--covariate)."
            )
        return names.setdefault(name, invent(name))

    try:
        with warnings.catch_warnings(action="ignore"):
            result = _walk(ast.parse(source, mode="eval").body, resolve)
    except GascompileError:
        raise
    except Exception as error:  # sympy refuses bad arguments with errors of every kind
        reason = error.msg if isinstance(error, SyntaxError) else str(error).strip().split("\n")[0]
        raise DeclarationError(
            f"Cannot read the formula {text!r}: {reason}. Write it as in Python, like exp(2*f)."
        ) from None
    return result


def _walk(node: ast.AST, resolve: Callable[[str], sp.Basic]) -> Any:
    def apply(op: ast.AST, *operands: ast.AST) -> sp.Basic:
        args = [_walk(operand, resolve) for operand in operands]
        if isinstance(op, ast.Add | ast.Sub | ast.Mult | ast.Div):
            if condition := next((str(arg) for arg in args if arg.is_Relational), ""):
                raise ValueError(
                    f"as a number, {condition} is Piecewise((1, {condition}), (0, True))"
                )
        return build(_OPERATORS[type(op)], args)

    match node:
        case ast.Constant(value=bool() | int() as value):
            return sp.S(value)
        case ast.Constant(value=float() as value):
            return sp.Rational(repr(value))
        case ast.Name(id=name):
            return resolve(name.removeprefix(_ESCAPE))
        case ast.Tuple(elts=items):
            return sp.Tuple(*(_walk(item, resolve) for item in items))
        case ast.Subscript(value=array, slice=ast.Tuple(elts=items)):
            return reduce(take, (_walk(part, resolve) for part in (array, *items)))
        case ast.Subscript(value=array, slice=index):
            return take(_walk(array, resolve), _walk(index, resolve))
        case ast.BinOp(op=op) if type(op) in _OPERATORS:
            return apply(op, node.left, node.right)
        case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
            return apply(op, node.operand)
        case ast.BoolOp():
            return apply(node.op, *node.values)
        case ast.Compare() if all(type(op) in _OPERATORS for op in node.ops):
            sides = [node.left, *node.comparators]
            return sp.And(*(apply(op, *sides[i : i + 2]) for i, op in enumerate(node.ops)))
        case ast.Call(
            func=ast.Name(id="cumsum"), args=[v], keywords=[ast.keyword(arg="reverse", value=way)]
        ):
            return cumsum(_walk(v, resolve), _walk(way, resolve))
        case ast.Call(func=ast.Name(id="Sum"), args=[term, *limits], keywords=[]):
            return _sum(term, limits, resolve)
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            callables = FUNCTIONS | SHORTHANDS
            if name not in callables:
                raise ValueError(f"{name} is not one of the functions Sum, {', '.join(callables)}")
            return build(callables[name], [_walk(arg, resolve) for arg in node.args])
    raise ValueError(f"{ast.unparse(node).replace(_ESCAPE, '')} is not arithmetic")


def _sum(term: ast.AST, limits: list[ast.expr], resolve: Callable[[str], sp.Basic]) -> sp.Expr:
    """The last limit is the outermost. Within the sum, its index hides any symbol of that name."""
    match limits:
        case [*inner, ast.Tuple(elts=[ast.Name(id=name), low, high])]:
            name = name.removeprefix(_ESCAPE)
            k = index_of_sum(name)

            def within(other: str) -> sp.Basic:
                return k if other == name else resolve(other)

            body = _sum(term, inner, within) if inner else _walk(term, within)
            return sp.Sum(body, (k, _walk(low, resolve), _walk(high, resolve)))
    raise ValueError("a sum is written Sum(term, (k, first, last))")
