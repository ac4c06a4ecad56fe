"""Units of compilation: a kernel or a public support routine, with the functions that it calls.

A function is specialised by the types of its arguments. A public routine is a unit of its own,
unless it is marked `forceinline`, and other units reach it by a symbol that names its types.
"""

from __future__ import annotations

import ast
import hashlib
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Annotated, Any, NamedTuple, get_args, get_origin

import numpy as np

from gascompile.backends import support
from gascompile.backends.native import arrays
from gascompile.backends.native.arithmetic import ZERO
from gascompile.backends.native.builder import PURE, Builder, lanes_of
from gascompile.backends.native.engine import RUNTIME, Unit, runtime_unit
from gascompile.backends.native.entry import python_entry
from gascompile.backends.native.expressions import MODULES, NEW_ARRAYS, dotted
from gascompile.backends.native.statements import RESULT, STATE, Body
from gascompile.backends.native.values import (
    BOOLEAN,
    GENERATOR,
    INTEGER,
    KINDS,
    NONE,
    REAL,
    Array,
    FunctionName,
    NeedsScalar,
    Number,
    OutsideSubset,
    Pointer,
    Tuple,
    Type,
    Value,
    annotated,
    flattened,
    layout,
    literal,
    returned,
    tuple_of,
)

_VECTOR, _MATRIX = Array("real", 1), Array("real", 2)
# The arguments and the result of the function that each hook calls.
_HOOKS: dict[str, tuple[tuple[Type, ...], Type]] = {
    "integrand": ((REAL, REAL, _VECTOR, _VECTOR), REAL),
    "equations": ((_VECTOR, _VECTOR, _MATRIX), NONE),
    "residuals": ((_VECTOR, _VECTOR, _VECTOR, _VECTOR, _MATRIX), NONE),
}
_PLAIN: dict[str, Type] = {"float": REAL, "int": INTEGER, "bool": BOOLEAN, "None": NONE}
_ROUTINE = "gascompile.routine."


class _Function(NamedTuple):
    symbol: str
    result: Type
    may_raise: bool


def _options(tree: ast.FunctionDef) -> dict[str, Any]:
    calls = [node for node in getattr(tree, "decorator_list", []) if isinstance(node, ast.Call)]
    return {k.arg or "": ast.literal_eval(k.value) for call in calls for k in call.keywords}


def _executed(trees: Sequence[ast.stmt]) -> dict[str, Any]:
    scope: dict[str, Any] = {**MODULES, "Annotated": Annotated}
    exec("\n".join(ast.unparse(ast.fix_missing_locations(tree)) for tree in trees), scope)
    return scope


@cache
def _support_constant(name: str) -> Any:
    found = [support.definitions()[used] for used in support.needed([name])]
    return _executed([d.tree for d in sorted(found, key=lambda d: d.kind != "plain")])[name]


def _has_effects(tree: ast.FunctionDef, arguments: Sequence[Type]) -> bool:
    """Whether it has a generator, or an array that it may write."""
    given = any(t == GENERATOR or (isinstance(t, Array) and t.writable) for t in arguments)
    return given or any(dotted(node) in NEW_ARRAYS for node in ast.walk(tree))


def _separated(types: Sequence[Type], distinct: bool = False) -> tuple[Type, ...]:
    """The types as a callee sees them: an array keeps an origin only if it overlaps no other."""
    origins = [t.origin for t in flattened(Tuple(tuple(types))) if isinstance(t, Array)]
    numbers = iter(range(len(origins)))

    def seen(type_: Type) -> Type:
        if isinstance(type_, Tuple):
            return replace(type_, items=tuple(map(seen, type_.items)))
        if not isinstance(type_, Array):
            return type_
        alone = distinct or (all(origins) and origins.count(type_.origin) == 1)
        return replace(type_, origin=f"argument {next(numbers)}" if alone else "")

    return tuple(map(seen, types))


@dataclass(frozen=True)
class _Module:
    """The functions of one unit, as far as they are compiled."""

    own: dict[str, Any]  # a kernel's functions and constants
    flags: str  # for a function without a decorator
    declarations: dict[str, str] = field(default_factory=dict)
    texts: list[str] = field(default_factory=list)
    compiled: dict[Any, _Function | None] = field(default_factory=dict)

    def specialise(
        self, tree: ast.FunctionDef, types: tuple[Type, ...], result: Type | None = None
    ) -> _Function:
        key = tree, types, result
        if key not in self.compiled:
            self.compiled[key] = None
            try:
                self.compiled[key] = self.define(tree, types, result, outermost=bool(result))
            finally:
                if not self.compiled[key]:
                    del self.compiled[key]
        if not (function := self.compiled[key]):
            raise OutsideSubset(f"{tree.name} calls itself")
        return function

    def define(
        self,
        tree: ast.FunctionDef,
        types: Sequence[Type],
        result: Type | None,
        outermost: bool,
        exported: str = "",
    ) -> _Function:
        """An outermost function is called from outside the unit, and so is given no state."""
        if len(types) != len(tree.args.args):
            raise OutsideSubset(f"{tree.name} cannot take {len(types)} arguments")
        members = flattened(Tuple(tuple(types)))
        if any(isinstance(t, Number) and t.lanes > 1 for t in members):
            if _has_effects(tree, members):
                raise NeedsScalar("lanes cannot share what a function writes or draws")
        options = _options(tree)
        flags = " ".join(sorted(options.get("fastmath", ()))) if options else self.flags
        arguments = [
            Value(t, tuple(f"%a{i}.{k}" for k in range(len(layout(t)))))
            for i, t in enumerate(types)
        ]
        variables, body = {RESULT: result} if result else {}, None
        try:
            while body is None or body.widened:
                b = Builder(self.declarations, flags)
                if outermost:
                    b.prologue.append(f"%state = bitcast i64* {b.reserve('i64', 3)} to i64*")
                    for i in range(3):
                        arrays.store(b, STATE, [literal(i)], ZERO)
                body = _Body(b, variables, self, self.own.get(tree.name) is tree)
                lines = body.compile(tree, arguments)
            if result and variables[RESULT] != result:
                raise OutsideSubset(f"it must return {result}, not {variables[RESULT]}")
        except OutsideSubset as error:
            error.add_note(f"in {tree.name}({', '.join(map(str, types))})")
            raise
        parameters = [] if outermost else ["i64* noalias %state"]
        parameters += filter(None, map(_parameters, arguments))
        symbol = exported or f"function.{len(self.texts)}"
        # Inlining a function with a loop gains little, and has LLVM optimise it twice.
        inlining = "noinline" if outermost or b.has_loops else ""
        inlining = "alwaysinline" if options.get("forceinline") and not outermost else inlining
        head = f"{returned(variables[RESULT])} @{symbol}({', '.join(parameters)}) {inlining}"
        linkage = "" if exported else "internal"
        self.texts.append("\n".join([f"define {linkage} {head} nounwind {{", *lines, "}"]))
        return _Function(symbol, variables[RESULT], body.may_raise)

    def unit(self, symbol: str, *more: str) -> Unit:
        needs = [name for name in self.declarations if name.startswith(_ROUTINE)]
        text = "\n".join([*self.declarations.values(), *self.texts, *more])
        return Unit(symbol, [RUNTIME, *needs], text)


def _parameters(value: Value) -> str:
    if isinstance(value.type, Tuple):
        return ", ".join(filter(None, map(_parameters, value.items)))
    alone = isinstance(value.type, Array) and value.type.origin
    return str(value).replace("* ", "* noalias ") if alone else str(value)


class _Body(Body):
    """A function's body, with the meaning of the names that are not its variables."""

    def __init__(self, b: Builder, types: dict[str, Type], module: _Module, is_own: bool) -> None:
        super().__init__(b, types)
        self._module, self._own = module, module.own if is_own else {}

    def read(self, name: str) -> Value:
        if name in self.types:
            return super().read(name)
        if name in self._own:
            found = self._own[name]
        elif definition := support.definitions().get(name):
            found = _support_constant(name) if definition.kind == "constant" else definition.tree
        else:
            raise OutsideSubset(f"{name} is not defined")
        if isinstance(found, ast.FunctionDef | ast.ClassDef):
            return Value(FunctionName(name))
        if isinstance(found, np.ndarray):
            owner = "own" if name in self._own else "support"
            return arrays.constant(self.b, f'"{owner}.{name}"', found)
        return literal(found)

    def invoke(self, callee: Value, arguments: list[Value]) -> Value:
        b = self.b
        if isinstance(callee.type, Pointer) and callee.type.name in _HOOKS:
            types, result = _HOOKS[callee.type.name]
            pointer = b.emit(f"bitcast {callee} to {_pointer_type(types, result)}")
            return b.call(result, pointer, self._passed(arguments, types))
        if not isinstance(callee.type, FunctionName):
            raise OutsideSubset(f"{callee.type} cannot be called")
        name = callee.type.name
        tree = self._tree(name)
        if isinstance(tree, ast.ClassDef):
            return _record(tree, arguments)
        if not (name in self._own or name.startswith("_") or _options(tree).get("forceinline")):
            return b.each_lane(lambda *scalars: self._link(tree, scalars), arguments)
        try:
            function = self._module.specialise(tree, _separated([a.type for a in arguments]))
        except NeedsScalar:
            if lanes_of(arguments) == 1:
                raise
            return b.each_lane(lambda *scalars: self.invoke(callee, list(scalars)), arguments)
        with self.raising() if function.may_raise else nullcontext():
            return b.call(function.result, f"@{function.symbol}", ["i64* %state", *arguments])

    def _tree(self, name: str) -> Any:
        return self._own.get(name) or support.definitions()[name].tree

    def _passed(self, arguments: Sequence[Value], types: Sequence[Type]) -> list[Value]:
        """Between units, an array is known only by its kind and rank."""
        return list(map(self.b.convert, map(_bare, arguments), types))

    def _link(self, tree: ast.FunctionDef, arguments: Sequence[Value]) -> Value:
        hook = "".join(_HOOKS.keys() & support.needed([tree.name]))
        given = [self._address(a, hook) if hook else a for a in map(_bare, arguments)]
        if len(given) != len(tree.args.args):
            raise OutsideSubset(f"{tree.name} cannot take {len(given)} arguments")
        declared = (ast.unparse(p.annotation or p) for p in tree.args.args)
        types = [_PLAIN.get(text, a.type) for text, a in zip(declared, given, strict=True)]
        symbol = _ROUTINE + ".".join([tree.name, *map(_code, types)])
        pure = all(isinstance(t, Number) for t in types)
        return self.b.call_external(
            _result_of(tree), symbol, self._passed(given, types), PURE if pure else "nounwind"
        )

    def _address(self, value: Value, hook: str) -> Value:
        if not isinstance(value.type, FunctionName):
            return value
        function = self._module.specialise(self._tree(value.type.name), *_HOOKS[hook])
        source = f"{_pointer_type(*_HOOKS[hook])} @{function.symbol}"
        return self.b.value(Pointer(hook), f"bitcast {source} to i8*")


def _fields(record: ast.ClassDef) -> dict[str, ast.AnnAssign]:
    return {ast.unparse(n.target): n for n in record.body if isinstance(n, ast.AnnAssign)}


def _record(record: ast.ClassDef, arguments: list[Value]) -> Value:
    names, is_tuple = tuple(_fields(record)), "NamedTuple" in map(dotted, record.bases)
    if len(arguments) != (len(names) if is_tuple else 1):
        raise OutsideSubset(f"{record.name} cannot take {len(arguments)} arguments")
    if is_tuple:
        return tuple_of(arguments, names)
    return Value(replace(arguments[0].array, names=names), arguments[0].parts)


def _bare(value: Value) -> Value:
    type_ = value.type
    return Value(Array(type_.kind, type_.rank), value.parts) if isinstance(type_, Array) else value


def _pointer_type(types: tuple[Type, ...], result: Type) -> str:
    return f"{returned(result)} ({', '.join(layout(Tuple(types)))})*"


def _result_of(routine: ast.FunctionDef) -> Type:
    return _PLAIN[ast.unparse(routine.returns or ast.Constant(None))]


def _code(type_: Type) -> str:
    if isinstance(type_, Tuple | FunctionName):
        raise OutsideSubset(f"a support routine cannot take {type_}")
    return f"{type_.kind}_{type_.rank}" if isinstance(type_, Array) else str(type_)


def _decoded(code: str) -> Type:
    kind, _, rank = code.partition("_")
    return Array(kind, int(rank)) if rank else Number(kind) if kind in KINDS else Pointer(kind)


def shared_unit(symbol: str) -> Unit:
    """The unit that defines a symbol which other units need."""
    if symbol == RUNTIME:
        return runtime_unit()
    name, *codes = symbol.removeprefix(_ROUTINE).split(".")
    tree, module = support.definitions()[name].tree, _Module({}, "")
    assert isinstance(tree, ast.FunctionDef)
    module.define(tree, list(map(_decoded, codes)), _result_of(tree), True, exported=symbol)
    return module.unit(symbol)


def kernel_unit(nodes: Sequence[ast.stmt], fused: bool = True) -> Unit:
    """The unit whose symbol Python can call, to run the last function among the nodes.

    They may also define constants, and classes with annotated fields: named tuples, or names for
    the first axis of the one array that such a class is given. If `fused`, a product and a sum may
    become one operation, which rounds only once.
    """
    own = _executed([node for node in nodes if isinstance(node, ast.Assign)])

    def type_of(node: ast.arg | ast.AnnAssign) -> Type:
        given = getattr(node, "annotation", None)
        text = str(getattr(given, "value", None) or getattr(given, "id", ""))
        found = own.get(text, text)
        if get_origin(found) is Annotated:
            found = get_args(found)[1]
        if isinstance(found, ast.ClassDef):
            return Tuple(tuple(map(type_of, _fields(found).values())), tuple(_fields(found)))
        return _PLAIN.get(text) or annotated(str(found))

    own |= {node.name: node for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    entry = [node for node in nodes if isinstance(node, ast.FunctionDef)][-1]
    types = _separated(list(map(type_of, entry.args.args)), distinct=True)
    module = _Module(own, "contract" if fused else "")
    function = module.define(entry, types, None, outermost=True)
    described = ", ".join(f"{p.arg}: {t}" for p, t in zip(entry.args.args, types, strict=True))
    described = f"{entry.name}({described})"
    whole = "\n".join([described, module.unit("").text])
    symbol = f"gascompile.kernel.{hashlib.sha256(whole.encode()).hexdigest()[:32]}"
    b = Builder(module.declarations)
    wrapper = python_entry(b, symbol, described, function.symbol, types, function.result)
    members = list(enumerate(flattened(Tuple(types))))
    return module.unit(symbol, wrapper)._replace(
        generators=[i for i, member in members if member == GENERATOR],
        inputs=[i for i, member in members if isinstance(member, Array) and not member.writable],
    )
