"""The expressions of the subset."""

from __future__ import annotations

import ast
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from gascompile.backends.native import arrays
from gascompile.backends.native.arithmetic import (
    BUILT_IN,
    RELATIONS,
    binary,
    compare,
    negative,
    truth,
)
from gascompile.backends.native.builder import Builder
from gascompile.backends.native.engine import DRAWS
from gascompile.backends.native.values import (
    GENERATOR,
    INTEGER,
    REAL,
    Array,
    Number,
    OutsideSubset,
    Tuple,
    Value,
    literal,
    tuple_of,
)

MODULES = {"math": math, "np": np}
NEW_ARRAYS = ("np.empty", "np.zeros", "np.full")
_DTYPES = {"np.float64": "real", "np.int64": "integer", "np.bool_": "boolean"}
_TRUE, _FALSE = literal(True), literal(False)
_signature = cache(inspect.signature)


def dotted(node: ast.AST) -> str:
    """Such as "abs" or "math.exp"; empty for any other kind of expression."""
    if isinstance(node, ast.Attribute) and dotted(node.value) in MODULES:
        return f"{dotted(node.value)}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


def _is_cheap(node: ast.AST) -> bool:
    """Whether it may as well be evaluated where its value is not needed."""
    return not any(
        isinstance(n, ast.Subscript)
        or (isinstance(n, ast.Call) and dotted(n.func) not in ("abs", "min", "max"))
        for n in ast.walk(node)
    )


def _dtype(node: ast.expr) -> str:
    if dotted(node) not in _DTYPES:
        raise OutsideSubset(f"a dtype must be one of {', '.join(_DTYPES)}")
    return _DTYPES[dotted(node)]


class Expressions(ABC):
    b: Builder

    @abstractmethod
    def read(self, name: str) -> Value:
        """A variable, or what the name means outside the function."""

    @abstractmethod
    def invoke(self, callee: Value, arguments: list[Value]) -> Value:
        """Call a function that is not built in."""

    @abstractmethod
    def allocate(self, kind: str, shape: list[Value]) -> Value:
        """An array that lasts until the function ends."""

    def evaluate(self, node: ast.expr) -> Value:
        method = getattr(self, f"_{type(node).__name__}", None)
        if method is None:
            raise OutsideSubset(f"{type(node).__name__} is not supported")
        return method(node)

    def test(self, node: ast.expr) -> Value:
        """Its truth, which any number has."""
        if isinstance(node, ast.BoolOp):
            return self._connect(isinstance(node.op, ast.And), node.values, self.test)
        return truth(self.b, self.evaluate(node))

    def place(self, array: Value, node: ast.Subscript | ast.Attribute) -> tuple[Value, list[Value]]:
        """An array and indices into it. A slice, which must come last, leaves only a view."""
        if isinstance(node, ast.Attribute):
            if node.attr not in array.array.names:
                raise OutsideSubset(f"{array.type} has no attribute {node.attr}")
            return array, [literal(array.array.names.index(node.attr))]
        *leading, last = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        indices = list(map(self.evaluate, leading))
        if not isinstance(last, ast.Slice):
            return array, [*indices, self.evaluate(last)]
        ends = [getattr(last, field, None) for field in ("lower", "upper", "step")]
        if ends[2] is not None:
            raise OutsideSubset("a slice cannot have a step")
        view = arrays.subscript(self.b, array, indices)
        low, high = (None if end is None else self.evaluate(end) for end in ends[:2])
        return arrays.sliced(self.b, view, low, high), []

    def _Constant(self, node: ast.Constant) -> Value:
        return literal(node.value)

    def _Name(self, node: ast.Name) -> Value:
        return self.read(node.id)

    def _Tuple(self, node: ast.Tuple) -> Value:
        return tuple_of(list(map(self.evaluate, node.elts)))

    def _Attribute(self, node: ast.Attribute) -> Value:
        if dotted(node):
            return literal(getattr(MODULES[dotted(node.value)], node.attr, dotted(node)))
        owner = self.evaluate(node.value)
        if isinstance(owner.type, Tuple) and node.attr in owner.type.names:
            return owner.items[owner.type.names.index(node.attr)]
        if node.attr not in ("shape", "size"):
            return arrays.subscript(self.b, *self.place(owner, node))
        shape = arrays.shape_of(owner)
        return tuple_of(shape) if node.attr == "shape" else arrays.product(self.b, shape)

    def _Subscript(self, node: ast.Subscript) -> Value:
        owner = self.evaluate(node.value)
        if isinstance(owner.type, Array):
            return arrays.subscript(self.b, *self.place(owner, node))
        items, position = owner.items, self.evaluate(node.slice).known
        if position is None or not -len(items) <= position < len(items):
            raise OutsideSubset("the index of a tuple must be a literal within its length")
        return items[position]

    def _UnaryOp(self, node: ast.UnaryOp) -> Value:
        if isinstance(node.op, ast.Not):
            return binary(self.b, ast.BitXor, self.test(node.operand), _TRUE)
        if not isinstance(node.op, ast.USub):
            raise OutsideSubset(f"{type(node.op).__name__} is not supported")
        return negative(self.b, self.evaluate(node.operand))

    def _BinOp(self, node: ast.BinOp) -> Value:
        chain = [node]  # a long sum would be too deep for recursion
        while isinstance(chain[-1].left, ast.BinOp):
            chain.append(chain[-1].left)
        value = self.evaluate(chain[-1].left)
        for link in reversed(chain):
            value = binary(self.b, type(link.op), value, self.evaluate(link.right))
        return value

    def _IfExp(self, node: ast.IfExp) -> Value:
        test, cheap = self.test(node.test), _is_cheap(node.body) and _is_cheap(node.orelse)
        return self._either(
            test, lambda: self.evaluate(node.body), lambda: self.evaluate(node.orelse), cheap
        )

    def _either(
        self, test: Value, yes: Callable[[], Value], no: Callable[[], Value], cheap: bool
    ) -> Value:
        if cheap or test.number.lanes > 1:
            return self.b.select(test, yes(), no())
        return self.b.choose(test, yes, no)

    def _BoolOp(self, node: ast.BoolOp) -> Value:
        def boolean(operand: ast.expr) -> Value:
            value = self.evaluate(operand)
            if value.number.kind != "boolean":  # Python would give the operand itself
                raise OutsideSubset("outside a test, `and` and `or` need booleans")
            return value

        return self._connect(isinstance(node.op, ast.And), node.values, boolean)

    def _connect(self, both: bool, nodes: Sequence[Any], evaluate: Callable[[Any], Value]) -> Value:
        value = evaluate(nodes[0])
        for node in nodes[1:]:

            def rest(node: Any = node) -> Value:
                return evaluate(node)

            yes, no = (rest, lambda: _FALSE) if both else (lambda: _TRUE, rest)
            value = self._either(value, yes, no, _is_cheap(node))
        return value

    def _Compare(self, node: ast.Compare) -> Value:
        def onward(left: Value, i: int) -> Value:
            if type(node.ops[i]) not in RELATIONS:
                raise OutsideSubset(f"{type(node.ops[i]).__name__} is not supported")
            right = self.evaluate(node.comparators[i])
            holds = compare(self.b, RELATIONS[type(node.ops[i])], left, right)
            if i + 1 == len(node.ops):
                return holds
            cheap = all(map(_is_cheap, node.comparators[i + 1 :]))
            return self._either(holds, lambda: onward(right, i + 1), lambda: _FALSE, cheap)

        return onward(self.evaluate(node.left), 0)

    def _Call(self, node: ast.Call) -> Value:
        name = dotted(node.func)
        if name in NEW_ARRAYS:
            return self._new_array(name, node)
        if getattr(node, "keywords", None):
            raise OutsideSubset("arguments must be given by position")
        if isinstance(node.func, ast.Attribute) and not name:
            return self._method(self.evaluate(node.func.value), node.func.attr, node.args)
        arguments = list(map(self.evaluate, node.args))
        if name == "len" and len(arguments) == 1:
            return arrays.shape_of(arguments[0])[0]
        if name not in BUILT_IN:
            return self.invoke(self.read(name or ast.unparse(node.func)), arguments)
        try:
            _signature(BUILT_IN[name]).bind(self.b, *arguments)
        except TypeError:
            raise OutsideSubset(f"{name} cannot take {len(arguments)} arguments") from None
        return BUILT_IN[name](self.b, *arguments)

    def _method(self, owner: Value, name: str, nodes: list[ast.expr]) -> Value:
        b = self.b
        if owner.type == GENERATOR and name in DRAWS and len(nodes) == (name == "standard_gamma"):
            return b.each_lane(
                lambda *shape: b.call_external(REAL, DRAWS[name], [owner, *shape]),
                [b.unify([self.evaluate(node)], REAL)[0] for node in nodes],
            )
        if name == "view" and len(nodes) == 1:
            seen = Number(_dtype(nodes[0]), owner.number.lanes)
            if "boolean" not in (seen.kind, owner.number.kind):
                return b.value(seen, f"bitcast {owner} to {seen.llvm}")
        raise OutsideSubset(f"{owner.type} has no method {name} with these arguments")

    def _new_array(self, name: str, node: ast.Call) -> Value:
        keywords, count = getattr(node, "keywords", []), 2 if name == "np.full" else 1
        dtypes = [*node.args[count:], *(keyword.value for keyword in keywords)]
        if len(node.args) < count or len(dtypes) > 1 or any(k.arg != "dtype" for k in keywords):
            raise OutsideSubset(f"{name} cannot take these arguments")
        shape, *fill = map(self.evaluate, node.args[:count])
        kind = _dtype(dtypes[0]) if dtypes else fill[0].number.kind if fill else "real"
        lengths = shape.items if isinstance(shape.type, Tuple) else [shape]
        array = self.allocate(kind, [self.b.convert(length, INTEGER) for length in lengths])
        if name != "np.empty":
            arrays.store(self.b, array, [], fill[0] if fill else _FALSE)
        return array
