"""Elements, views and constants of C-contiguous arrays."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from gascompile.backends.native.arithmetic import ONE, ZERO, binary, compare, extreme
from gascompile.backends.native.builder import Builder, lanes_of
from gascompile.backends.native.values import (
    BOOLEAN,
    CELLS,
    INTEGER,
    NONE,
    Array,
    NeedsScalar,
    Number,
    OutsideSubset,
    Value,
    literal,
)


def shape_of(array: Value) -> list[Value]:
    return [Value(INTEGER, (array.parts[1 + axis],)) for axis in range(array.array.rank)]


def product(b: Builder, lengths: Sequence[Value]) -> Value:
    return reduce(partial(binary, b, ast.Mult), lengths) if lengths else ONE


def _position(b: Builder, index: Value, length: Value) -> Value:
    index = b.convert(index, INTEGER)
    return binary(b, ast.Add, length, index) if (index.known or 0) < 0 else index


def _address(b: Builder, array: Value, indices: Sequence[Value]) -> str:
    shape, cell = shape_of(array), CELLS[array.array.kind]
    if len(indices) > len(shape):
        raise OutsideSubset(f"{array.type} cannot take {len(indices)} indices")
    offset = _position(b, indices[0], shape[0])
    for axis, length in enumerate(shape[1:], 1):
        offset = binary(b, ast.Mult, offset, length)
        if axis < len(indices):
            offset = binary(b, ast.Add, offset, _position(b, indices[axis], length))
    return b.emit(f"getelementptr inbounds {cell}, {cell}* {array.parts[0]}, {offset}")


def subscript(b: Builder, array: Value, indices: Sequence[Value]) -> Value:
    """An element, a gathered vector, or a view if there are fewer indices than axes."""
    kind, rank = array.array.kind, array.array.rank - len(indices)
    if not indices:
        return array
    if rank > 0:
        address = _address(b, array, indices)
        return Value(replace(array.array, rank=rank, names=()), (address, *array.parts[-rank:]))

    def load(*index: Value) -> Value:
        # numpy does not promise alignment, and today's processors do not need it.
        cell = b.emit(f"load {CELLS[kind]}, {CELLS[kind]}* {_address(b, array, index)}, align 1")
        if kind == "boolean":
            return b.value(BOOLEAN, f"icmp ne i8 {cell}, 0")
        return Value(Number(kind), (cell,))

    return b.each_lane(load, indices)


def sliced(b: Builder, array: Value, low: Value | None, high: Value | None) -> Value:
    """array[low:high]"""
    if low is None and high is None:
        return array
    length = shape_of(array)[0]
    start, stop = (
        extreme("lt", b, extreme("gt", b, _position(b, end, length), ZERO), length)
        for end in (low or ZERO, high or length)
    )
    view = replace(array.array, names=())
    count = extreme("gt", b, binary(b, ast.Sub, stop, start), ZERO)
    return Value(view, (_address(b, array, [start]), *count.parts, *array.parts[2:]))


def store(b: Builder, array: Value, indices: Sequence[Value], value: Value) -> None:
    """Set an element, put a vector in a row, scatter one, or fill what the indices leave open."""
    kind = array.array.kind
    if not array.array.writable:
        raise OutsideSubset("an array that is written must be marked `out`")
    is_row = indices and len(indices) == array.array.rank - 1 and lanes_of(indices) == 1
    if is_row and value.number.lanes > 1 and kind == "real":
        vector = Number(kind, value.number.lanes)
        address = b.emit(f"bitcast double* {_address(b, array, indices)} to {vector.llvm}*")
        b.lines.append(f"store {b.convert(value, vector)}, {vector.llvm}* {address}, align 1")
        return
    if value.number.lanes > lanes_of(indices):
        raise NeedsScalar("a vector needs a vector of indices to be stored")
    if len(indices) < array.array.rank:
        view = subscript(b, array, indices)
        size = product(b, shape_of(view))
        with b.counting(ZERO, ONE) as (i, _, end):
            b.leave_unless(compare(b, "lt", i, size), end)
            store(b, Value(Array(kind, 1), (view.parts[0], *size.parts)), [i], value)
        return

    def put(item: Value, *index: Value) -> Value:
        item = b.convert(item, Number(kind))
        cell = f"i8 {b.emit(f'zext {item} to i8')}" if kind == "boolean" else item
        b.lines.append(f"store {cell}, {CELLS[kind]}* {_address(b, array, index)}, align 1")
        return Value(NONE)

    b.each_lane(put, [value, *indices])


def constant(b: Builder, symbol: str, data: np.ndarray) -> Value:
    if data.dtype not in (np.float64, np.int64):
        raise OutsideSubset(f"a constant array cannot hold {data.dtype}")
    kind = "real" if data.dtype == np.float64 else "integer"
    block = f"[{data.size} x {CELLS[kind]}]"
    if symbol not in b.declarations:
        cells = ", ".join(str(literal(cell)) for cell in data.ravel().tolist())
        b.declarations[symbol] = f"@{symbol} = private constant {block} [{cells}]"
    address = b.emit(f"bitcast {block}* @{symbol} to {CELLS[kind]}*")
    return Value(Array(kind, data.ndim, False, symbol), (address, *map(str, data.shape)))
