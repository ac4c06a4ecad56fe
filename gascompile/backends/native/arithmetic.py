"""Operators and built-in functions, on scalars and vectors alike."""

from __future__ import annotations

import ast
from collections.abc import Callable
from functools import partial, reduce

from gascompile.backends.native.builder import PURE, Builder
from gascompile.backends.native.engine import C_MATH
from gascompile.backends.native.values import (
    INTEGER,
    REAL,
    Number,
    OutsideSubset,
    Value,
    literal,
)

_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul"}
_FOLDED = {"add": int.__add__, "sub": int.__sub__, "mul": int.__mul__}
_BITWISE = {ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor"}
_SHIFTS = {ast.LShift: "shl", ast.RShift: "ashr"}
RELATIONS = {
    ast.Eq: "eq",
    ast.NotEq: "ne",
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
}
ZERO, ONE = literal(0), literal(1)


def binary(b: Builder, operator: type, x: Value, y: Value) -> Value:
    if operator is ast.Pow:
        return _power(b, x, y)
    real = x.number.kind == "real"
    if not (real and x.type == y.type):
        least = REAL if operator is ast.Div else x.type if operator in _BITWISE else INTEGER
        x, y = b.unify([x, y], least)
        real = x.number.kind == "real"
    if operator in _ARITHMETIC or operator is ast.Div:
        name = _ARITHMETIC.get(operator, "div")
        if not real and x.known is not None and y.known is not None:
            return literal((_FOLDED[name](x.known, y.known) + 2**63) % 2**64 - 2**63)
        name = f"f{name} {b.flags}" if real else name
    elif operator is ast.Mod or (operator is ast.FloorDiv and not real):
        return _real_modulus(b, x, y) if real else _divide(b, x, y)[operator is ast.Mod]
    elif operator in _BITWISE and not real:
        name = _BITWISE[operator]
    elif operator in _SHIFTS and not real:
        name, y = _SHIFTS[operator], binary(b, ast.BitAnd, y, literal(63))
    else:
        raise OutsideSubset(f"{operator.__name__} is not defined for {x.type}")
    return b.value(x.type, f"{name} {x}, {y.parts[0]}")


def compare(b: Builder, relation: str, x: Value, y: Value) -> Value:
    x, y = b.unify([x, y], INTEGER)
    if x.number.kind == "real":
        test = "fcmp une" if relation == "ne" else f"fcmp o{relation}"
    else:
        test = f"icmp {relation}" if relation in ("eq", "ne") else f"icmp s{relation}"
    return b.value(Number("boolean", x.number.lanes), f"{test} {x}, {y.parts[0]}")


def truth(b: Builder, x: Value) -> Value:
    return x if x.number.kind == "boolean" else compare(b, "ne", x, ZERO)


def negative(b: Builder, x: Value) -> Value:
    return b.value(x.type, f"fneg {x}") if x.number.kind == "real" else binary(b, ast.Sub, ZERO, x)


def extreme(relation: str, b: Builder, first: Value, second: Value, *rest: Value) -> Value:
    """As in Python, a NaN wins only if it comes first."""
    return reduce(lambda x, y: b.select(compare(b, relation, y, x), y, x), (second, *rest), first)


def _power(b: Builder, x: Value, y: Value) -> Value:
    exponent = y.known
    if exponent is None or abs(exponent) > 2048:
        return _library("pow", b, x, y)
    if exponent < 0:
        return binary(b, ast.Div, ONE, _power(b, _real(b, x), literal(-exponent)))
    if exponent < 2:
        return b.unify([ONE, x])[exponent]
    root = _power(b, x, literal(exponent // 2))
    square = binary(b, ast.Mult, root, root)
    return binary(b, ast.Mult, square, x) if exponent % 2 else square


def _opposes(b: Builder, remainder: Value, y: Value) -> Value:
    """Whether C's remainder lacks the divisor's sign, which Python's has."""
    signs = binary(b, ast.BitXor, compare(b, "lt", remainder, ZERO), compare(b, "lt", y, ZERO))
    return binary(b, ast.BitAnd, truth(b, remainder), signs)


def _real_modulus(b: Builder, x: Value, y: Value) -> Value:
    rest = _library("fmod", b, x, y)
    rest = b.select(_opposes(b, rest, y), binary(b, ast.Add, rest, y), rest)
    return _intrinsic("copysign", b, rest, y)


def _divide(b: Builder, x: Value, y: Value) -> tuple[Value, Value]:
    """The floor and the remainder. The processor would trap on a divisor of 0, and may on -1."""
    traps = binary(b, ast.BitOr, compare(b, "eq", y, ZERO), compare(b, "eq", y, literal(-1)))
    divisor = b.select(traps, ONE, y).parts[0]
    whole, rest = (b.value(x.type, f"{name} {x}, {divisor}") for name in ("sdiv", "srem"))
    over = _opposes(b, rest, y)
    whole = b.select(traps, binary(b, ast.Mult, x, y), binary(b, ast.Sub, whole, over))
    return whole, b.select(over, binary(b, ast.Add, rest, y), rest)


def _suffix(type_: Number) -> str:
    return f"v{type_.lanes}" * (type_.lanes > 1) + ("f64" if type_.kind == "real" else "i64")


def _intrinsic(name: str, b: Builder, *arguments: Value) -> Value:
    if len(arguments) != (2 if name in ("copysign", "pow") else 1):
        raise OutsideSubset(f"{name} cannot take {len(arguments)} arguments")
    reals = b.unify(arguments, REAL)
    return b.call_external(reals[0].type, f"llvm.{name}.{_suffix(reals[0].number)}", reals, "")


def _library(name: str, b: Builder, *arguments: Value) -> Value:
    if name in ("exp", "log", "pow", "sin", "cos"):  # LLVM folds these, or calls the library
        return _intrinsic(name, b, *arguments)
    if len(arguments) != (2 if name in ("atan2", "hypot", "fmod") else 1):
        raise OutsideSubset(f"{name} cannot take {len(arguments)} arguments")
    return b.each_lane(lambda *x: b.call_external(REAL, name, x, PURE), b.unify(arguments, REAL))


def _real(b: Builder, x: Value) -> Value:
    return b.convert(x, Number("real", x.number.lanes))


def _integer(b: Builder, x: Value) -> Value:
    """Rounds towards 0. It saturates, and NaN gives 0."""
    whole = Number("integer", x.number.lanes)
    if x.number.kind != "real":
        return b.convert(x, whole)
    return b.call_external(whole, f"llvm.fptosi.sat.{_suffix(whole)}.{_suffix(x.number)}", [x], "")


def _absolute(b: Builder, x: Value) -> Value:
    real = x.number.kind == "real"
    return _intrinsic("fabs", b, x) if real else extreme("gt", b, x, negative(b, x))


def _width(lanes: Value) -> int:
    if lanes.known is None or lanes.known < 2:
        raise OutsideSubset("the number of lanes must be a literal above 1")
    return lanes.known


def _lane_numbers(b: Builder, lanes: Value) -> Value:
    numbers = ", ".join(f"i64 {i}" for i in range(_width(lanes)))
    return Value(Number("integer", _width(lanes)), (f"<{numbers}>",))


def _across_lanes(combine: Callable[..., Value], b: Builder, x: Value) -> Value:
    return reduce(partial(combine, b), [b.lane(x, i) for i in range(x.number.lanes)])


def _lane_all(b: Builder, x: Value) -> Value:
    bits = f"i{x.number.lanes}"
    return b.value(Number("boolean"), f"icmp eq {bits} {b.emit(f'bitcast {x} to {bits}')}, -1")


def _lane_load(b: Builder, array: Value, start: Value, lanes: Value) -> Value:
    vector, cell = Number("real", _width(lanes)), f"double, double* {array.parts[0]}"
    address = b.emit(f"getelementptr inbounds {cell}, {b.convert(start, INTEGER)}")
    address = b.emit(f"bitcast double* {address} to {vector.llvm}*")
    return b.value(vector, f"load {vector.llvm}, {vector.llvm}* {address}, align 1")


BUILT_IN: dict[str, Callable[..., Value]] = {
    **{f"math.{name.replace('tgamma', 'gamma')}": partial(_library, name) for name in C_MATH},
    **{f"math.{name}": partial(_intrinsic, name) for name in ("sqrt", "copysign")},
    **{f"np.{name}": partial(_intrinsic, name) for name in ("floor", "ceil", "rint")},
    **dict.fromkeys(("float", "np.float64"), _real),
    **dict.fromkeys(("int", "np.int64"), _integer),
    "abs": _absolute,
    "min": partial(extreme, "lt"),
    "max": partial(extreme, "gt"),
    "round": lambda b, x: _integer(b, _intrinsic("rint", b, x) if x.number.kind == "real" else x),
    "math.isnan": lambda b, x: compare(b, "ne", x, x),
    "np.mod": lambda b, x, y: binary(b, ast.Mod, x, y),
    "broadcast": lambda b, x, lanes: b.convert(x, Number(x.number.kind, _width(lanes))),
    "lane_numbers": _lane_numbers,
    "lane_load": _lane_load,
    "lane_all": _lane_all,
    "lane_max": partial(_across_lanes, partial(extreme, "gt")),
    "lane_sum": partial(_across_lanes, lambda b, x, y: binary(b, ast.Add, x, y)),
}
