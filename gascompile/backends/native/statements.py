"""The statements of the subset, and the variables and memory of one function."""

from __future__ import annotations

import ast
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce
from itertools import count

from gascompile.backends.native import arrays
from gascompile.backends.native.arithmetic import ONE, ZERO, binary, compare, extreme
from gascompile.backends.native.builder import Builder
from gascompile.backends.native.expressions import Expressions, dotted
from gascompile.backends.native.values import (
    BOOLEAN,
    CELLS,
    INTEGER,
    NONE,
    REAL,
    Array,
    OutsideSubset,
    Pointer,
    Type,
    Value,
    common,
    flattened,
    layout,
    literal,
    returned,
)

RESULT = "return"  # the variable that holds the result
_ROUNDS = 2048  # between two looks at the clock
_STACK_CELLS = 1024  # the largest array that is kept on the stack
_ADDRESS = Pointer("address")
# What the functions of one call share: when Python last ran, whether it raised, and the rounds
# counted since the last look at the clock.
STATE = Value(Array("integer", 1), ("%state", "3"))
_RAISED, _COUNTED = [ONE], [literal(2)]


def _assigned(nodes: Sequence[ast.AST]) -> Iterator[str]:
    """The variables that these statements, or these targets, may set."""
    for node in nodes:
        if isinstance(node, ast.Name):
            yield node.id
        elif isinstance(node, ast.AugAssign | ast.For):
            yield from _assigned([node.target])
        for field in ("targets", "elts", "body", "orelse"):
            yield from _assigned(getattr(node, field, ()))


class Body(Expressions):
    """One attempt at a function. If it had to widen a variable in `types`, it must be repeated."""

    def __init__(self, builder: Builder, types: dict[str, Type]) -> None:
        self.b, self.types = builder, types
        self.widened = self.may_raise = False
        self._exit, self._rounds = builder.name(), builder.reserve("i64")
        self._loops: list[tuple[str, str]] = []  # where `continue` and `break` go
        self._heap: list[str] = []
        self._allocations = count()
        # A variable lives on the stack only if it is read where its value is not `_current`.
        self._current: dict[str, Value] = {}
        self._stores: dict[str, list[tuple[int, Value]]] = defaultdict(list)
        self._slots: dict[str, list[str]] = {}

    def compile(self, tree: ast.FunctionDef, arguments: Sequence[Value]) -> list[str]:
        """The lines between the function's braces."""
        b = self.b
        for parameter, argument in zip(tree.args.args, arguments, strict=True):
            self._write(parameter.arg, argument)
        if self.types.get(RESULT) == REAL:  # what a hook's caller sees if Python raised
            self._write(RESULT, literal(float("nan")))
        self._move_rounds(out=False)
        self._block(tree.body)
        if b.reachable:
            self._write(RESULT, Value(NONE))
        b.jump(self._exit)
        b.start(self._exit)
        self._epilogue()
        for name, slots in self._slots.items():
            for line, value in self._stores[name]:
                parts = zip(layout(value.type), value.parts, slots, strict=True)
                b.lines[line] = "\n".join(f"store {t} {x}, {t}* {slot}" for t, x, slot in parts)
        return [*b.prologue, *filter(None, b.lines)]

    def _epilogue(self) -> None:
        b = self.b
        # In registers, each slot would merge a value from every way out, which takes LLVM minutes.
        for slot in self._heap:
            b.call_external(NONE, "free", [b.value(_ADDRESS, f"load volatile i8*, i8** {slot}")])
        if self.may_raise:
            self._move_rounds(out=True)
        self._current.clear()
        self.types.setdefault(RESULT, NONE)
        result = self.read(RESULT)
        llvm, whole = returned(result.type), "".join(result.parts)
        if len(result.parts) > 1:
            whole = "undef"
            for i, (type_, part) in enumerate(zip(layout(result.type), result.parts, strict=True)):
                whole = b.emit(f"insertvalue {llvm} {whole}, {type_} {part}, {i}")
        b.lines.append(f"ret {llvm} {whole}")

    def read(self, name: str) -> Value:
        if name in self._current:
            return self._current[name]
        types = layout(self.types[name])
        if name not in self._slots:
            self._slots[name] = list(map(self.b.reserve, types))
        loads = (f"load {t}, {t}* {slot}" for t, slot in zip(types, self._slots[name], strict=True))
        return Value(self.types[name], tuple(map(self.b.emit, loads)))

    def _write(self, name: str, value: Value) -> None:
        before = self.types.setdefault(name, value.type)
        self.types[name] = common(before, value.type)
        self.widened |= self.types[name] != before
        self._current[name] = value = self.b.convert(value, self.types[name])
        self._stores[name].append((len(self.b.lines), value))
        self.b.lines.append("")

    @contextmanager
    def _apart(self, changing: Sequence[ast.AST]) -> Iterator[None]:
        """For code that may be skipped or repeated, after which these variables are unknown."""
        outside = self._current
        self._current = dict(outside)
        yield
        self._current = outside
        self._forget(changing)

    def _forget(self, changing: Sequence[ast.AST]) -> None:
        for name in _assigned(changing):
            self._current.pop(name, None)

    def allocate(self, kind: str, shape: list[Value]) -> Value:
        b = self.b
        if self._loops or not shape:
            raise OutsideSubset("an array must have an axis, and be made outside every loop")
        size, cell = arrays.product(b, shape), CELLS[kind]
        if all(0 <= (length.known or -1) <= _STACK_CELLS for length in (size, *shape)):
            address = b.reserve(cell, size.known or 1)
        else:
            self._heap.append(slot := b.reserve("i8*"))
            b.prologue.append(f"store i8* null, i8** {slot}")
            # In floating point the size cannot wrap. An absurd one asks for what malloc refuses.
            rough = arrays.product(b, b.unify(shape, REAL))
            sound = compare(b, "ge", extreme("lt", b, ZERO, *shape), ZERO)
            sound = binary(b, ast.BitAnd, sound, compare(b, "lt", rough, literal(2.0**56)))
            cells = b.select(sound, binary(b, ast.Add, size, ONE), literal(2**59))
            b.declarations["malloc"] = "declare noalias i8* @malloc(i64) nounwind"
            block = b.call(_ADDRESS, "@malloc", [binary(b, ast.Mult, cells, literal(8))])
            b.lines.append(f"store {block}, i8** {slot}")
            with b.rarely(b.value(BOOLEAN, f"icmp eq {block}, null")):
                b.call_external(NONE, "gascompile.out_of_memory", [STATE], "cold nounwind")
                self._raise()
            address = b.emit(f"bitcast {block} to {cell}*")
        origin = f"allocation {next(self._allocations)}"
        return Value(Array(kind, len(shape), True, origin), (address, *(n.parts[0] for n in shape)))

    def _leave(self, label: str) -> None:
        self.b.jump(label)
        self.b.start(self.b.name())

    def _raise(self) -> None:
        self.may_raise = True
        self._leave(self._exit)

    def _move_rounds(self, out: bool) -> None:
        """Between the shared state and this function's own count, which a register can hold."""
        b = self.b
        if out:
            arrays.store(b, STATE, _COUNTED, b.value(INTEGER, f"load i64, i64* {self._rounds}"))
        else:
            b.lines.append(f"store {arrays.subscript(b, STATE, _COUNTED)}, i64* {self._rounds}")

    @contextmanager
    def raising(self) -> Iterator[None]:
        """Around a call that may poll or raise."""
        self._move_rounds(out=True)
        yield
        self._move_rounds(out=False)
        with self.b.rarely(compare(self.b, "ne", arrays.subscript(self.b, STATE, _RAISED), ZERO)):
            self._raise()

    def _poll(self, rounds: Value) -> None:
        b = self.b
        before = b.value(INTEGER, f"load i64, i64* {self._rounds}")
        counted = binary(b, ast.Add, before, b.convert(rounds, INTEGER))
        b.lines.append(f"store {counted}, i64* {self._rounds}")
        with b.rarely(compare(b, "ge", counted, literal(_ROUNDS))), self.raising():
            b.call_external(NONE, "gascompile.attend", [STATE], "cold nounwind")

    def _block(self, nodes: Sequence[ast.stmt]) -> None:
        for node in nodes:
            try:
                method = getattr(self, f"_{type(node).__name__}", None)
                if method is None or (type(node) is not ast.If and getattr(node, "orelse", None)):
                    raise OutsideSubset(f"this form of {type(node).__name__} is not supported")
                method(node)
            except OutsideSubset as error:
                if not hasattr(error, "__notes__"):
                    text = ast.unparse(ast.fix_missing_locations(node)).partition("\n")[0]
                    error.add_note(f"at `{text}`")
                raise

    def _Pass(self, node: ast.Pass) -> None:
        pass

    def _Expr(self, node: ast.Expr) -> None:
        value = node.value
        if isinstance(value, ast.Call) and dotted(value.func) == "poll" and len(value.args) == 1:
            self._poll(self.evaluate(value.args[0]))
        elif not isinstance(value, ast.Constant):
            self.evaluate(value)

    def _Assign(self, node: ast.Assign) -> None:
        value = self.evaluate(node.value)
        for target in node.targets:
            self._assign(target, value)

    def _assign(self, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Name):
            self._write(target.id, value)
        elif isinstance(target, ast.Subscript | ast.Attribute):
            arrays.store(self.b, *self.place(self.evaluate(target.value), target), value)
        elif isinstance(target, ast.Tuple) and len(target.elts) == len(value.items):
            for inner, item in zip(target.elts, value.items, strict=True):
                self._assign(inner, item)
        else:
            raise OutsideSubset(f"{value.type} cannot be assigned to this target")

    def _AugAssign(self, node: ast.AugAssign) -> None:
        b, target, combine = self.b, node.target, partial(binary, self.b, type(node.op))
        if isinstance(target, ast.Subscript | ast.Attribute):
            array, indices = self.place(self.evaluate(target.value), target)
            old = arrays.subscript(b, array, indices)
            arrays.store(b, array, indices, combine(old, self.evaluate(node.value)))
        else:
            self._assign(target, combine(self.evaluate(target), self.evaluate(node.value)))

    def _Return(self, node: ast.Return) -> None:
        value = self.evaluate(getattr(node, "value", None) or ast.Constant(None))
        if any(isinstance(member, Array) for member in flattened(value.type)):
            raise OutsideSubset("an array cannot be returned")
        self._write(RESULT, value)
        self._leave(self._exit)

    def _If(self, node: ast.If) -> None:
        b = self.b
        yes, no, after = b.name(), b.name(), b.name()
        b.branch(self.test(node.test), yes, no)
        for label, block in ((yes, node.body), (no, getattr(node, "orelse", []))):
            b.start(label)
            with self._apart(block):
                self._block(block)
            b.jump(after)
        b.start(after)

    @contextmanager
    def _loop(self, node: ast.For | ast.While, start: Value, step: Value) -> Iterator[Value]:
        """Gives the counter, for the code that opens each round."""
        self._forget([node])
        with self._apart([]), self.b.counting(start, step) as (counter, onward, end):
            self._loops.append((onward, end))
            yield counter
            self._block(node.body)
            self._loops.pop()

    def _While(self, node: ast.While) -> None:
        with self._loop(node, ZERO, ZERO):
            self.b.leave_unless(self.test(node.test), self._loops[-1][1])

    def _For(self, node: ast.For) -> None:
        b, source, items = self.b, node.iter, []
        if isinstance(source, ast.Call) and dotted(source.func) == "range":
            ends = [b.convert(self.evaluate(argument), INTEGER) for argument in source.args]
        else:
            items = self.evaluate(source).items
            ends = [literal(len(items))] if items else []
        if not 1 <= len(ends) <= 3:
            raise OutsideSubset("a loop needs a range of one to three arguments, or a tuple")
        start, stop, step = [ZERO, *ends, ONE] if len(ends) == 1 else [*ends, ONE][:3]
        with self._loop(node, start, step) as i:
            inside = compare(b, "gt" if (step.known or 0) < 0 else "lt", i, stop)
            if not step.known:
                no = literal(False)
                falling = b.select(compare(b, "lt", step, ZERO), compare(b, "gt", i, stop), no)
                inside = b.select(compare(b, "gt", step, ZERO), inside, falling)
            b.leave_unless(inside, self._loops[-1][1])

            def pick(chosen: Value, k: int) -> Value:
                return b.select(compare(b, "eq", i, literal(k)), items[k], chosen)

            self._assign(node.target, reduce(pick, range(1, len(items)), items[0]) if items else i)

    def _Continue(self, node: ast.Continue | ast.Break) -> None:
        if not self._loops:
            raise OutsideSubset("there is no loop to leave")
        self._leave(self._loops[-1][isinstance(node, ast.Break)])

    _Break = _Continue
