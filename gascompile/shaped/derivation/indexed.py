"""A recursion as the writes of one row. For a state that labels index, they touch a few elements.

An element that no row touches follows f = a + b f. It is brought up to date only when it is next
read, so a row costs the same however many elements there are.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import sympy as sp

from gascompile.algebra.nodes import rebuilt
from gascompile.language import array_functions as whole
from gascompile.language.shapes import ArrayFunction, shape_of
from gascompile.language.symbols import Declared
from gascompile.shaped.formulas import calculus
from gascompile.shaped.formulas.nodes import (
    ROW,
    Defined,
    holds,
    nodes_in,
    reached,
    substituted,
    transformed,
)


class Write(NamedTuple):
    array: Declared
    label: Declared | None  # that of the element; None for the whole array
    value: sp.Expr


class Steps(NamedTuple):
    """All the formulas of a row are found before any of its writes is made."""

    writes: tuple[Write, ...]
    formulas: tuple[sp.Expr, ...]
    closing: tuple[Write, ...] = ()  # after the last row
    clocks: tuple[Declared, ...] = ()  # for each element, the row that its stored value is for


def idle(update: sp.Expr) -> sp.Expr:
    """The update of an element that the row does not touch."""
    return transformed(update, lambda x, _: sp.S.Zero if isinstance(x, whole.Indicator) else None)


def _drift(f: Declared, update: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """(a, b), if they hold only what stands still."""
    rest = idle(update)
    if (b := calculus.slope(whole.filled(rest, f.shape), f)) is None:
        return None
    a = substituted(rest, {f: 0})
    roles = {s.role for s in reached(sp.Tuple(a, b))}
    return (a, b) if roles <= {"parameter", "constant", "size"} else None


def _after(stored: sp.Expr, a: sp.Expr, b: sp.Expr, clock: sp.Expr) -> sp.Expr:
    whole_number = Declared("k", "observed", 0, discrete=True, shape=shape_of(clock))
    k = Defined.of("elapsed", ROW - clock, whole_number)
    if b == 1:
        return stored + k * a
    b += 0 if b.is_Number else sp.Rational(1, 10**100)  # the slope of b**k is k b**k / b
    near = k * (1 + (k - 1) * (b - 1) / 2 * (1 + (k - 2) * (b - 1) / 3))
    series = sp.Piecewise((near, (k * (b - 1)) ** 2 < 1e-8), ((1 - b**k) / (1 - b), True))
    return b**k * stored + a * series


def steps_of(updates: Mapping[Declared, sp.Expr], formulas: Sequence[sp.Expr]) -> Steps:
    """By elements where the formulas allow it, and else by whole arrays."""
    dense = Steps(tuple(Write(f, None, x) for f, x in updates.items()), tuple(formulas))
    labels = {f: _labels_in(x) for f, x in updates.items() if len(f.shape) == 1}
    drifts = {f: drift for f in labels if labels[f] and (drift := _drift(f, updates[f]))}
    if not drifts:
        return dense
    clocks = {f: Declared(f"_clock_{f}", "state", shape=f.shape) for f in drifts}
    reads = set[Defined]()

    @cache
    def at(x: sp.Basic, label: Declared) -> sp.Basic:
        if not shape_of(x):
            return local(x) if isinstance(x, sp.Expr) else rebuilt(x, lambda arg: at(arg, label))
        if x in drifts:
            a, b = (at(part, label) for part in drifts[x])
            value = _after(whole.Take(x, label), a, b, whole.Take(clocks[x], label))
            reads.add(read := Defined.of(f"{x}_{label}", value))
            return read
        if isinstance(x, Defined):
            return Defined.of(f"{x}_{label}", at(x.formula, label))
        if isinstance(x, whole.Indicator):
            return sp.KroneckerDelta(x.args[0], label)
        if isinstance(x, whole.Filled):
            return local(x.args[0])
        if x.is_Symbol or isinstance(x, ArrayFunction):
            return whole.Take(local(x), label)
        return rebuilt(x, lambda arg: at(arg, label))

    def local(expr: sp.Expr) -> sp.Expr:
        def rule(node: sp.Basic, _: Any) -> sp.Basic | None:
            is_element = isinstance(node, whole.Take) and not node.shape
            return at(*node.args) if is_element and getattr(node.args[1], "levels", None) else None

        return transformed(expr, rule)

    writes = [Write(f, None, local(x)) for f, x in updates.items() if f not in drifts]
    writes += [Write(f, label, at(updates[f], label)) for f in drifts for label in labels[f]]
    found = tuple(map(local, formulas))
    unread = dict.fromkeys(reads, ROW)
    if any(holds(substituted(x, unread), *drifts) for x in (*found, *(w.value for w in writes))):
        return dense
    closing = [Write(f, None, _after(f, *drifts[f], clocks[f])) for f in drifts]
    used = reached(sp.Tuple(*(w.value for w in (*writes, *closing))))
    clocks = {f: clock for f, clock in clocks.items() if clock in used}
    writes += [Write(clocks[f], label, ROW + 1) for f in clocks for label in labels[f]]
    return Steps(
        tuple(writes), found, tuple(w for w in closing if w.array in clocks), (*clocks.values(),)
    )


def _labels_in(update: sp.Expr) -> list[Declared]:
    found = {x.args[0] for x in nodes_in(update) if isinstance(x, whole.Indicator)}
    return sorted(found, key=str) if all(x.is_Symbol for x in found) else []
