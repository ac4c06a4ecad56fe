"""Lets Python interrupt a kernel.

A kernel's loops count their rounds, and look at the clock after every few thousand. Once a tenth
of a second has passed, they call an empty Python function. That runs any signal handler, and what
it raises leaves the kernel. A short call never gets as far as taking the interpreter's lock.
"""

from __future__ import annotations

import ast
import ctypes
import sys
from collections.abc import Collection
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

_ROUNDS = 2048  # between two looks at the clock
_NANOSECONDS = 100_000_000  # between two calls of Python
# What a round counts for, by the loop's variable. Other loops are short, or lie around these.
_ROUNDS_OF = {"t": 1, "row": 1, "chunk": 64}
_INT, _POINTER = ir.IntType(64), ir.IntType(8).as_pointer()
_HAS_RAW_CLOCK = sys.version_info >= (3, 13)


def with_polls(source: str, kernels: Collection[str]) -> str:
    """The source of a module, with a poll at the top of each long loop in these functions."""
    functions = [f for f in ast.parse(source).body if getattr(f, "name", None) in kernels]
    loops = [n for f in functions for n in ast.walk(f) if isinstance(n, ast.For | ast.While)]
    lines = source.split("\n")
    for loop in sorted(loops, key=lambda loop: -loop.lineno):
        counted = _ROUNDS_OF.get(getattr(getattr(loop, "target", None), "id", ""), 0)
        if rounds := _ROUNDS if any(map(_calls_routine, loop.body)) else counted:
            first = loop.body[0]
            # The raise is never reached, but numba frees the function's arrays on the way to it.
            poll = f"if _interrupted({rounds}.0): _propagate(); raise RuntimeError"
            lines.insert(first.lineno - 1, " " * first.col_offset + poll)
    return "\n".join(lines)


def _calls_routine(node: ast.AST) -> bool:
    """Whether it calls an integral, a sum or another kernel, outside any loop of its own."""
    if isinstance(node, ast.For | ast.While):
        return False
    if isinstance(node, ast.Call) and getattr(node.func, "id", "").startswith("_"):
        return True
    return any(map(_calls_routine, ast.iter_child_nodes(node)))


def _let_python_run() -> None:
    pass


_CLOCK = "PyTime_MonotonicRaw" if _HAS_RAW_CLOCK else "_PyTime_GetMonotonicClock"
binding.add_symbol("gascompile_let_python_run", id(_let_python_run))
binding.add_symbol("gascompile_clock", ctypes.cast(ctypes.pythonapi[_CLOCK], ctypes.c_void_p).value)


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _now(builder: Any) -> Any:
    if not _HAS_RAW_CLOCK:
        return _call(builder, "gascompile_clock", _INT)
    _call(builder, "gascompile_clock", ir.IntType(32), cell := cgutils.alloca_once(builder, _INT))
    return builder.load(cell)


def _attend(module: Any) -> Any:
    """Takes the time at which Python last ran, or 0; gives the new one, or -1 if Python raised."""
    function = cgutils.get_or_insert_function(module, ir.FunctionType(_INT, [_INT]), "attend")
    if function.blocks:
        return function
    function.linkage = "internal"
    function.attributes.add("noinline")
    function.attributes.add("cold")
    builder, since = ir.IRBuilder(function.append_basic_block()), function.args[0]
    now = _now(builder)
    with builder.if_then(builder.icmp_signed("==", since, _INT(0))):
        builder.ret(now)
    with builder.if_then(builder.icmp_signed("<", builder.sub(now, since), _INT(_NANOSECONDS))):
        builder.ret(since)
    state = _call(builder, "PyGILState_Ensure", ir.IntType(32))
    callback = ir.GlobalVariable(module, _POINTER.pointee, "gascompile_let_python_run")
    result = _call(builder, "PyObject_CallObject", _POINTER, callback, _POINTER(None))
    _call(builder, "Py_DecRef", ir.VoidType(), result)
    _call(builder, "PyGILState_Release", ir.VoidType(), state)
    builder.ret(builder.select(cgutils.is_null(builder, result), _INT(-1), _now(builder)))
    return function


@intrinsic
def _interrupted(typing: Any, rounds: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not hasattr(builder, "poll_cells"):  # one pair for the function, which starts at 0
            builder.poll_cells = [cgutils.alloca_once(builder, _INT) for _ in range(2)]
        count, since = builder.poll_cells
        raised = cgutils.alloca_once_value(builder, cgutils.false_bit)
        builder.store(builder.add(builder.load(count), builder.fptosi(args[0], _INT)), count)
        with cgutils.if_unlikely(
            builder, builder.icmp_signed(">=", builder.load(count), _INT(_ROUNDS))
        ):
            builder.store(_INT(0), count)
            builder.store(builder.call(_attend(builder.module), [builder.load(since)]), since)
            builder.store(builder.icmp_signed("<", builder.load(since), _INT(0)), raised)
        return builder.load(raised)

    return types.boolean(types.float64), generate


@intrinsic
def _propagate(typing: Any) -> Any:
    """Leave the function with the exception that Python has set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.if_then(cgutils.true_bit):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(), generate


POLLING_NAMES = {"_interrupted": _interrupted, "_propagate": _propagate}
if config.DISABLE_JIT:  # plain Python needs no polls
    POLLING_NAMES["_interrupted"] = lambda rounds: False
