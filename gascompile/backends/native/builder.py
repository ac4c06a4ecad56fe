"""Writes the instructions of one function as text, several times faster than llvmlite.ir does."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce

from gascompile.backends.native.values import (
    INTEGER,
    NeedsScalar,
    Number,
    OutsideSubset,
    Tuple,
    Type,
    Value,
    common,
    flattened,
    layout,
    literal,
    returned,
    tuple_of,
)

_PROMOTIONS = {("boolean", "integer"): "zext", ("boolean", "real"): "uitofp"}
PURE = "readnone nounwind willreturn"


class Builder:
    def __init__(self, declarations: dict[str, str], flags: str = "") -> None:
        self.declarations = declarations  # of the whole unit, by symbol
        self.flags = flags  # the liberties that floating-point arithmetic may take
        self.prologue: list[str] = []
        self.lines: list[str] = []
        self.reachable, self.has_loops = True, False
        self._count = 0
        self._targets: set[str] = set()

    def name(self) -> str:
        self._count += 1
        return f"%t{self._count}"

    def emit(self, instruction: str) -> str:
        name = self.name()
        self.lines.append(f"{name} = {instruction}")
        return name

    def value(self, type_: Type, instruction: str) -> Value:
        return Value(type_, (self.emit(instruction),))

    def reserve(self, llvm: str, count: int = 1) -> str:
        """Room on the stack, for the whole call."""
        name = self.name()
        self.prologue.append(f"{name} = alloca [{count} x {llvm}]")
        self.prologue.append(f"{name}.0 = bitcast [{count} x {llvm}]* {name} to {llvm}*")
        return f"{name}.0"

    def start(self, label: str) -> None:
        self.lines.append(f"{label[1:]}:")
        self.reachable = label in self._targets

    def jump(self, label: str) -> None:
        self.lines.append(f"br label {label}")
        self._targets.update([label] * self.reachable)

    def branch(self, test: Value, yes: str, no: str, rare: bool = False) -> None:
        if test.number.lanes > 1:
            raise NeedsScalar("a branch cannot depend on a vector")
        weights = ', !prof !{!"branch_weights", i32 1, i32 2000}' * rare
        self.lines.append(f"br {test}, label {yes}, label {no}{weights}")
        self._targets.update([yes, no][: 1 if test.parts == ("true",) else 2] * self.reachable)

    @contextmanager
    def rarely(self, test: Value) -> Iterator[None]:
        inside, after = self.name(), self.name()
        self.branch(test, inside, after, rare=True)
        self.start(inside)
        yield
        self.jump(after)
        self.start(after)

    @contextmanager
    def counting(self, start: Value, step: Value) -> Iterator[tuple[Value, str, str]]:
        """An endless loop. Gives its counter, and the labels of its next round and of its end."""
        before, head, latch, after, counter = (self.name() for _ in range(5))
        for label in (before, head):
            self.jump(label)
            self.start(label)
        self.lines.append(
            f"{counter} = phi i64 [{start.parts[0]}, {before}], [{counter}.next, {latch}]"
        )
        yield Value(INTEGER, (counter,)), latch, after
        self.jump(latch)
        self.start(latch)
        self.lines.append(f"{counter}.next = add nsw i64 {counter}, {step.parts[0]}")
        self.lines.append(f"br label {head}, !llvm.loop {self._loop_hints()}")
        self.start(after)

    def _loop_hints(self) -> str:
        """Unrolling a loop of unknown length costs more time to compile than it saves. So does
        vectorising one in code that takes no liberties, which is not written for speed."""
        self.has_loops = True
        hints = ['!{!"llvm.loop.unroll.runtime.disable"}']
        hints += [] if self.flags else ['!{!"llvm.loop.isvectorized", i32 1}']
        if "reassoc" in self.flags:  # the rows of a matrix are short, so no remainder is left over
            hints += ['!{!"llvm.loop.interleave.count", i32 1}']
            hints += ['!{!"llvm.loop.vectorize.predicate.enable", i1 true}']
        node = f"!{len(self.declarations)}"
        self.declarations[node] = f"{node} = distinct !{{{node}, {', '.join(hints)}}}"
        return node

    def leave_unless(self, test: Value, label: str) -> None:
        self.branch(test, onward := self.name(), label)
        self.start(onward)

    def call(self, result: Type, callee: str, arguments: Sequence[object]) -> Value:
        llvm, count = returned(result), len(layout(result))
        instruction = f"call {llvm} {callee}({', '.join(filter(None, map(str, arguments)))})"
        if not count:
            self.lines.append(instruction)
            return Value(result)
        whole = self.emit(instruction)
        parts = (self.emit(f"extractvalue {llvm} {whole}, {i}") for i in range(count))
        return Value(result, (whole,) if count == 1 else tuple(parts))

    def call_external(
        self, result: Type, symbol: str, arguments: Sequence[Value], attributes: str = "nounwind"
    ) -> Value:
        if symbol not in self.declarations:
            types = ", ".join(part for argument in arguments for part in layout(argument.type))
            self.declarations[symbol] = (
                f"declare {returned(result)} @{symbol}({types}) {attributes}"
            )
        return self.call(result, f"@{symbol}", arguments)

    def convert(self, value: Value, wanted: Type) -> Value:
        """Promote and broadcast. Nothing is ever narrowed in silence."""
        given = value.type
        if given is wanted or given == wanted:
            return value
        if common(given, wanted) != wanted:
            error = NeedsScalar if lanes_of([value]) > 1 else OutsideSubset
            raise error(f"{wanted} is needed, not {given}")
        if isinstance(wanted, Tuple):
            return tuple_of(list(map(self.convert, value.items, wanted.items)), wanted.names)
        if not (isinstance(given, Number) and isinstance(wanted, Number)):
            return Value(wanted, value.parts)
        if value.known is not None and wanted.kind == "real":
            value = literal(float(value.known))
        elif given.kind != wanted.kind:
            cast = _PROMOTIONS.get((given.kind, wanted.kind), "sitofp")
            promoted = Number(wanted.kind, given.lanes)
            value = self.value(promoted, f"{cast} {value} to {promoted.llvm}")
        if given.lanes == wanted.lanes:
            return value
        if value.parts[0][0] != "%":
            return Value(wanted, (f"<{', '.join([str(value)] * wanted.lanes)}>",))
        first = self.value(wanted, f"insertelement {wanted.llvm} undef, {value}, i32 0")
        mask = f"<{wanted.lanes} x i32> zeroinitializer"
        return self.value(wanted, f"shufflevector {first}, {wanted.llvm} undef, {mask}")

    def unify(self, values: Sequence[Value], *least: Type) -> list[Value]:
        type_ = reduce(common, [*[value.type for value in values], *least])
        return [self.convert(value, type_) for value in values]

    def select(self, test: Value, yes: Value, no: Value) -> Value:
        yes, no = self.unify([yes, no])
        if isinstance(yes.type, Tuple):
            pairs = zip(yes.items, no.items, strict=True)
            return tuple_of([self.select(test, *pair) for pair in pairs], yes.type.names)
        if test.number.lanes > 1:
            if not isinstance(yes.type, Number):
                raise NeedsScalar("a vector can only choose between numbers")
            yes, no = self.unify([yes, no], test.type)
        parts = zip(layout(yes.type), yes.parts, no.parts, strict=True)
        return Value(
            yes.type, tuple(self.emit(f"select {test}, {t} {a}, {t} {b}") for t, a, b in parts)
        )

    def choose(self, test: Value, yes: Callable[[], Value], no: Callable[[], Value]) -> Value:
        """As `select`, but only the chosen arm is run."""
        heads, tails, after = (self.name(), self.name()), (self.name(), self.name()), self.name()
        self.branch(test, *heads)
        arms = []
        for head, arm, tail in zip(heads, (yes, no), tails, strict=True):
            self.start(head)
            arms.append(arm())
            self.jump(tail)
        type_ = common(arms[0].type, arms[1].type)
        for i, tail in enumerate(tails):
            self.start(tail)
            arms[i] = self.convert(arms[i], type_)
            self.jump(after)
        self.start(after)
        parts = zip(layout(type_), arms[0].parts, arms[1].parts, strict=True)
        merged = (f"phi {t} [{a}, {tails[0]}], [{b}, {tails[1]}]" for t, a, b in parts)
        return Value(type_, tuple(map(self.emit, merged)))

    def lane(self, value: Value, i: int) -> Value:
        if isinstance(value.type, Tuple):
            return tuple_of([self.lane(item, i) for item in value.items], value.type.names)
        if lanes_of([value]) == 1:
            return value
        return self.value(Number(value.number.kind), f"extractelement {value}, i32 {i}")

    def each_lane(self, function: Callable[..., Value], arguments: Sequence[Value]) -> Value:
        """Apply a function of scalars to every lane."""
        lanes = lanes_of(arguments)
        if lanes == 1:
            return function(*arguments)
        return self._pack([function(*(self.lane(a, i) for a in arguments)) for i in range(lanes)])

    def _pack(self, lanes: Sequence[Value]) -> Value:
        if isinstance(first := lanes[0].type, Tuple):
            columns = zip(*(lane.items for lane in lanes), strict=True)
            return tuple_of(list(map(self._pack, columns)), first.names)
        if not isinstance(first, Number) or first.lanes > 1:
            raise NeedsScalar(f"a lane cannot hold {first}")
        vector = Value(Number(first.kind, len(lanes)), ("undef",))
        for i, lane in enumerate(lanes):
            vector = self.value(vector.type, f"insertelement {vector}, {lane}, i32 {i}")
        return vector


def lanes_of(values: Sequence[Value]) -> int:
    """The width of the vectors among the values, or 1."""
    widths = {t.lanes for v in values for t in flattened(v.type) if isinstance(t, Number)} - {1}
    if len(widths) > 1:
        raise OutsideSubset("the vectors differ in width")
    return max(widths, default=1)
