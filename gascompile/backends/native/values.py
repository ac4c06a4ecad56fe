"""The types of the subset, and values as the LLVM operands that they consist of."""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

KINDS = ("boolean", "integer", "real")  # each can be promoted to those after it
SCALARS = {"boolean": "i1", "integer": "i64", "real": "double"}
CELLS = SCALARS | {"boolean": "i8"}


class OutsideSubset(Exception):
    """The code is not in the subset of Python that the native back end compiles."""


class NeedsScalar(OutsideSubset):
    """A vector stands where only a scalar can."""


@dataclass(frozen=True)
class Number:
    kind: str
    lanes: int = 1

    @cached_property
    def llvm(self) -> str:
        return SCALARS[self.kind] if self.lanes == 1 else f"<{self.lanes} x {SCALARS[self.kind]}>"

    def __str__(self) -> str:
        return self.kind if self.lanes == 1 else f"{self.kind} x {self.lanes}"


@dataclass(frozen=True)
class Array:
    """C-contiguous. Arrays whose origins are known and differ do not overlap."""

    kind: str
    rank: int
    writable: bool = True
    origin: str = ""
    names: tuple[str, ...] = ()  # attributes, which stand for the first indices

    def __str__(self) -> str:
        return f"{'out ' * self.writable}{self.kind}[{', '.join(':' * self.rank)}]"


@dataclass(frozen=True)
class Tuple:
    items: tuple[Type, ...]
    names: tuple[str, ...] = ()  # the fields of a named tuple

    def __str__(self) -> str:
        return f"({', '.join(map(str, self.items))})" if self.items else "None"


@dataclass(frozen=True)
class Pointer:
    """To a bit generator, or to a function with the signature of the hook of this name."""

    name: str

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class FunctionName:
    """A function that is known while compiling, and so takes no operand."""

    name: str


Type = Number | Array | Tuple | Pointer | FunctionName
BOOLEAN, INTEGER, REAL = (Number(kind) for kind in KINDS)
NONE, GENERATOR = Tuple(()), Pointer("generator")


def layout(type_: Type) -> list[str]:
    """The LLVM types of a value's operands. An array has its address and then its shape."""
    if isinstance(type_, Number):
        return [type_.llvm]
    if isinstance(type_, Array):
        return [CELLS[type_.kind] + "*", *["i64"] * type_.rank]
    if isinstance(type_, Tuple):
        return [part for item in type_.items for part in layout(item)]
    return ["i8*"] if isinstance(type_, Pointer) else []


def returned(type_: Type) -> str:
    """The LLVM type in which a function returns this."""
    parts = layout(type_)
    return "void" if not parts else parts[0] if len(parts) == 1 else f"{{{', '.join(parts)}}}"


def flattened(type_: Type) -> list[Type]:
    """The members of nested tuples."""
    if isinstance(type_, Tuple):
        return [member for item in type_.items for member in flattened(item)]
    return [type_]


def annotated(text: str) -> Type:
    """The type that an annotation such as "integer" or "out real[:, :]" names."""
    if text in KINDS or text == "generator":
        return Number(text) if text in KINDS else GENERATOR
    if found := re.fullmatch(rf"(out )?({'|'.join(KINDS)})\[:(, ?:)*\]", text):
        return Array(found[2], text.count(":"), bool(found[1]))
    raise OutsideSubset(f"{text!r} is not a type")


def common(a: Type, b: Type) -> Type:
    """The narrowest type that holds both."""
    if a is b or a == b:
        return a
    if isinstance(a, Number) and isinstance(b, Number):
        if a.lanes == b.lanes or 1 in (a.lanes, b.lanes):
            return Number(max(a.kind, b.kind, key=KINDS.index), max(a.lanes, b.lanes))
    elif isinstance(a, Array) and isinstance(b, Array):
        if (a.kind, a.rank, a.names) == (b.kind, b.rank, b.names):
            origin = a.origin if a.origin == b.origin else ""
            return Array(a.kind, a.rank, a.writable and b.writable, origin, a.names)
    elif isinstance(a, Tuple) and isinstance(b, Tuple):
        if (len(a.items), a.names) == (len(b.items), b.names):
            return Tuple(tuple(map(common, a.items, b.items)), a.names)
    raise OutsideSubset(f"no type holds both {a} and {b}")


class Value(NamedTuple):
    type: Type
    parts: tuple[str, ...] = ()

    def __str__(self) -> str:
        """Its operands with their types, as a call lists them."""
        if isinstance(self.type, Number):
            return f"{self.type.llvm} {self.parts[0]}"
        return ", ".join(map("{} {}".format, layout(self.type), self.parts))

    @property
    def number(self) -> Number:
        if not isinstance(self.type, Number):
            raise OutsideSubset(f"a number is needed, not {self.type}")
        return self.type

    @property
    def array(self) -> Array:
        if not isinstance(self.type, Array):
            raise OutsideSubset(f"an array is needed, not {self.type}")
        return self.type

    @property
    def items(self) -> list[Value]:
        if not isinstance(self.type, Tuple):
            raise OutsideSubset(f"a tuple is needed, not {self.type}")
        parts = iter(self.parts)
        return [Value(item, tuple(next(parts) for _ in layout(item))) for item in self.type.items]

    @property
    def known(self) -> int | None:
        """The integer, if it is a literal."""
        return int(self.parts[0]) if self.type == INTEGER and self.parts[0][0] != "%" else None


def literal(number: object) -> Value:
    if isinstance(number, bool):
        return Value(BOOLEAN, ("true" if number else "false",))
    if isinstance(number, int) and -(2**63) <= number < 2**63:
        return Value(INTEGER, (str(number),))
    if isinstance(number, float):
        return Value(REAL, ("0x" + struct.pack(">d", number).hex(),))
    if number is None:
        return Value(NONE)
    raise OutsideSubset(f"{number!r} is not a float64, an int64 or a bool")


def tuple_of(items: list[Value], names: tuple[str, ...] = ()) -> Value:
    parts = tuple(part for item in items for part in item.parts)
    return Value(Tuple(tuple(item.type for item in items), names), parts)
