"""The registry of operations, and of the functions that the operation `call` may name."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from gascompile.algebra.numpy_functions import FUNCTIONS
from gascompile.ir.types import Element
from gascompile.language import functions


@dataclass(frozen=True)
class Operation:
    """`operands` is a regular expression over the initials of the arguments' elements.

    `result` is None where the operands decide it. An operation that has `evaluate` works element
    by element, and a scalar combines with any shape.
    """

    operands: str
    result: Element | None
    evaluate: Callable[..., Any] | None = None
    latency: int = 1  # in multiplications


_NUMBERS = "[ri][ri]"
COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
OPERATIONS = {
    # Leaves. `detail` is the number, or the name.
    "const": Operation("", None),
    "argument": Operation("", None),
    "variable": Operation("", None),
    # Arithmetic and logic.
    "add": Operation(_NUMBERS, None, np.add),
    "sub": Operation(_NUMBERS, None, np.subtract),
    "mul": Operation(_NUMBERS, None, np.multiply),
    "div": Operation(_NUMBERS, "real", np.divide, latency=4),
    "neg": Operation("[ri]", None, np.negative),
    "square": Operation("[ri]", None, np.square),
    "quotient": Operation("ii", "integer", np.floor_divide),
    "remainder": Operation("ii", "integer", np.mod),
    "min": Operation("ii", "integer", np.minimum),
    "max": Operation("ii", "integer", np.maximum),
    "truncate": Operation("r", "integer", lambda x: np.asarray(x).astype(np.int64)),
    **{sign: Operation(_NUMBERS, "boolean", test) for sign, test in COMPARISONS.items()},
    "isnan": Operation("r", "boolean", np.isnan),
    "and": Operation("bb", "boolean", np.logical_and),
    "or": Operation("bb", "boolean", np.logical_or),
    "not": Operation("b", "boolean", np.logical_not),
    "select": Operation("b(rr|ii|bb)", None, np.where),
    "call": Operation("r+", "real", latency=10),  # `detail` names the function
    # Arrays.
    "size": Operation(".", "integer"),  # of the axis `detail`
    "index": Operation(".i+", None),  # an element, a row, or with lanes a gather
    "window": Operation(".ii", None),  # the rows from a start up to a stop
    "scratch": Operation("i+", "real"),  # new memory; `detail` tells one from another
    "scatter": Operation("r+", "real"),  # a vector, plus scalars at the positions `detail`
    # Vector registers.
    "lane_numbers": Operation("", "integer"),
    "broadcast": Operation(".", None),
    "lane_load": Operation("ri", "real"),  # consecutive elements of a vector, from a start
    "lane_all": Operation("b", "boolean"),
    "lane_max": Operation("i", "integer"),
    "lane_sum": Operation("r", "real"),
    # Integrals and sums. See `integrals.py`.
    "measure": Operation("r{5,}", "real"),
    "log_mass": Operation("r", "real"),
    "mean": Operation("rr", "real"),
    "cdf_table": Operation("r", "real"),
    "quantile": Operation("rrr?", "real"),
    # A power of a symmetric matrix times a vector. Entries are the product's, then its Jacobian's.
    "matrix_power": Operation("r+", "real"),
    "solution": Operation("r*", "real"),  # its entries are the unknowns. See `equations.py`.
    "entry": Operation("r", "real"),
    # The second operand, from a table over the first. See `passes/tables.py`.
    "interpolated": Operation("rr", "real"),
    "memoised": Operation("ir", "real"),
    # These have effects, so the order of the statements that hold them matters.
    "draw": Operation("gr?", "real"),  # `detail` is the Generator's method, and a serial number
    "fractional": Operation("rrr(rr)?", "real"),  # a sum over earlier rounds. See `fractional.py`.
    "invoke": Operation(".*", None),  # the program `detail`
    "root": Operation("rrrr", "real"),  # of the residuals that the program `detail` fills
    "routine": Operation(".*", "real"),  # `detail` is a support routine's name, and a serial number
    "add_outer": Operation("rir", "real"),  # the outer products of a block's first columns
}
LEAVES = ("const", "argument", "variable")
EFFECTS = ("draw", "fractional", "invoke", "root", "add_outer", "routine")


def is_elementwise(op: str) -> bool:
    return op == "call" or OPERATIONS[op].evaluate is not None


@dataclass(frozen=True)
class Function:
    """A real function: its name in numba code, its value in numpy, and its form in sympy."""

    spelling: str
    evaluate: Callable[..., Any]
    symbolic: Callable[..., sp.Expr]


def _as_in_sympy(name: str, spelling: str) -> Function:
    return Function(spelling, FUNCTIONS[name], getattr(functions, name, None) or getattr(sp, name))


def _polygamma(order: int, spelling: str) -> Function:
    evaluate = FUNCTIONS["polygamma"]
    return Function(spelling, lambda x: evaluate(order, x), lambda x: sp.polygamma(order, x))


_MATH = "exp log sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh erf erfc gamma"
_SPELLINGS = {name: f"math.{name}" for name in _MATH.split()} | {
    "loggamma": "math.lgamma",
    "floor": "np.floor",
    "ceiling": "np.ceil",
    "Mod": "np.mod",
    "Abs": "abs",
    "sign": "sign",
    "polygamma": "polygamma",
}
_STANDARD = {name: _as_in_sympy(name, spelling) for name, spelling in _SPELLINGS.items()} | {
    "sqrt": Function("math.sqrt", np.sqrt, sp.sqrt),
    "pow": Function("math.pow", np.power, sp.Pow),
    "digamma": _polygamma(0, "digamma"),
    "trigamma": _polygamma(1, "trigamma"),
}


def function(name: str) -> Function | None:
    """A standard function, a special one of the language, or either with a prefix that names a
    faster routine for it, as in `lane_exp`."""
    if name in _STANDARD:
        return _STANDARD[name]
    prefix, _, stem = name.partition("_")
    if prefix in ("lane", "quick") and (plain := function(stem)):
        return Function(name, plain.evaluate, plain.symbolic)
    kind = getattr(functions, name, None)
    is_special = isinstance(kind, type) and issubclass(kind, functions.Special)
    return _as_in_sympy(name, name) if is_special else None
