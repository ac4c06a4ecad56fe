"""The function through which Python calls a kernel. `runtime.ll` has what all kernels share."""

from __future__ import annotations

from collections.abc import Sequence

from gascompile.backends.native.builder import Builder
from gascompile.backends.native.values import (
    BOOLEAN,
    INTEGER,
    NONE,
    Array,
    Number,
    OutsideSubset,
    Pointer,
    Tuple,
    Type,
    Value,
    flattened,
    layout,
    literal,
    tuple_of,
)

_OBJECT = Pointer("object")
_WORDS, _SHAPE = 10, 6  # the size of a Py_buffer, and the place of its shape, in words
_CODES = {"real": "d", "integer": "q", "boolean": "?"}  # as in the buffer protocol


def python_entry(
    b: Builder, symbol: str, described: str, kernel: str, types: Sequence[Type], result: Type
) -> str:
    """The text of a METH_FASTCALL function. It takes the members of a tuple one by one."""
    members = flattened(Tuple(tuple(types)))
    views = b.reserve("i64", _WORDS * len(members) + 1)
    start, count = b.value(_OBJECT, f"bitcast i64* {views} to i8*"), literal(len(members))
    wanted = _string(b, "wanted", "".join(map(_code, members)))
    given = [Value(_OBJECT, ("%arguments",)), Value(INTEGER, ("%count",))]
    details = [start, count, wanted, _string(b, "described", described)]
    failed = b.name()
    b.leave_unless(_holds(b, "gascompile.unpack", [*given, *details]), failed)
    arguments = [_argument(b, views, _WORDS * i, member) for i, member in enumerate(members)]
    thread = b.call_external(_OBJECT, "PyEval_SaveThread", [])
    value = b.call(result, f"@{kernel}", arguments)
    b.call_external(NONE, "PyEval_RestoreThread", [thread])
    b.leave_unless(_holds(b, "gascompile.release", [start, count]), failed)
    form, value = _boxed(b, value)
    b.declarations["Py_BuildValue"] = "declare i8* @Py_BuildValue(i8*, ...)"
    listed = ", ".join(filter(None, map(str, [_string(b, "form", form), value])))
    b.lines.append(f"ret i8* {b.emit(f'call i8* (i8*, ...) @Py_BuildValue({listed})')}")
    b.start(failed)
    attributes = "noinline optnone nounwind"  # optimising it would take longer than it ever saves
    head = f"define i8* @{symbol}(i8* %self, i8* %arguments, i64 %count) {attributes} {{"
    return "\n".join([head, *b.prologue, *b.lines, "ret i8* null", "}"])


def _holds(b: Builder, symbol: str, arguments: Sequence[Value]) -> Value:
    return b.call_external(BOOLEAN, symbol, arguments)


def _code(type_: Type) -> str:
    """Three characters: the kind, the rank, and whether it is written."""
    if isinstance(type_, Array):
        return f"{_CODES[type_.kind]}{chr(type_.rank)}{chr(type_.writable)}"
    return f"{_CODES[type_.kind] if isinstance(type_, Number) else 'g'}\0\0"


def _string(b: Builder, name: str, text: str) -> Value:
    data = text.encode() + b"\0"
    block, escaped = f"[{len(data)} x i8]", "\\" + data.hex("\\")
    b.declarations[name] = f'@{name} = private constant {block} c"{escaped}"'
    return b.value(_OBJECT, f"bitcast {block}* @{name} to i8*")


def _word(b: Builder, words: str, place: int, llvm: str) -> str:
    address = b.emit(f"getelementptr i64, i64* {words}, i64 {place}")
    return b.emit(f"load {llvm}, {llvm}* {b.emit(f'bitcast i64* {address} to {llvm}*')}")


def _argument(b: Builder, views: str, place: int, type_: Type) -> Value:
    if type_ == BOOLEAN:
        return b.value(BOOLEAN, f"icmp ne i64 {_word(b, views, place, 'i64')}, 0")
    parts = [_word(b, views, place, layout(type_)[0])]
    if isinstance(type_, Array):
        shape = _word(b, views, place + _SHAPE, "i64*")
        parts += [_word(b, shape, axis, "i64") for axis in range(type_.rank)]
    return Value(type_, tuple(parts))


def _boxed(b: Builder, value: Value) -> tuple[str, Value]:
    """A format for Py_BuildValue, and its arguments."""
    if isinstance(value.type, Tuple):
        items = [_boxed(b, item) for item in value.items]
        form = f"({''.join(form for form, _ in items)})" if items else ""
        return form, tuple_of([item for _, item in items])
    if value.number.lanes > 1:
        raise OutsideSubset("a kernel cannot return a vector")
    if value.type == BOOLEAN:
        return "N", b.call_external(_OBJECT, "PyBool_FromLong", [b.convert(value, INTEGER)])
    return "L" if value.type == INTEGER else "d", value
