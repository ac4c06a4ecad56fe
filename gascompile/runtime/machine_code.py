"""Kernels as functions that Python can call, with their machine code kept in the cache.

A kernel is a sequence of functions in the subset of Python that `backends.native` compiles. The
last is the entry. Its arguments are annotated "real", "integer", "boolean" or "generator", or as
arrays such as "real[:, :]", with "out " in front if it writes them. A named tuple is passed
member by member. A kernel raises TypeError for an argument of any other type, and runs without the
interpreter's lock.
"""

from __future__ import annotations

import ast
import inspect
import json
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cache as once
from functools import wraps
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from gascompile.backends.native import engine
from gascompile.backends.native.engine import Unit
from gascompile.runtime import cache

_ADDRESSES: dict[str, int] = {}  # of the symbols that are loaded


def cached_kernel(
    path: Path, make: Callable[[], Sequence[ast.stmt]], fused: bool = True
) -> Callable[..., Any]:
    """The kernel that is kept at the path. `make` runs only if no sound one is there.

    If `fused`, a product and a sum may become one operation, which rounds only once.
    """
    return _callable(*_cached(path, lambda: _compiler().kernel_unit(make(), fused)))


def compiled_kernel(functions: Sequence[ast.stmt], fused: bool = True) -> Callable[..., Any]:
    """As `cached_kernel`, but only the support routines that it calls are cached."""
    unit = _compiler().kernel_unit(functions, fused)
    return _callable(unit, b"" if unit.symbol in _ADDRESSES else engine.object_code(unit))


def compiled(*types: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Decorates a loop of the package's own, with the types of its arguments. It is compiled at
    its first call."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @once
        def kernel() -> Callable[..., Any]:
            source = inspect.getsource(function)
            (entry,) = (
                node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef)
            )
            entry.decorator_list = []
            for argument, kind in zip(entry.args.args, types, strict=True):
                argument.annotation = ast.Constant(kind)
            path = cache.folder() / "support" / f"{cache.digest(source)}.o"
            return cached_kernel(path, lambda: [entry], fused=False)

        return wraps(function)(lambda *arguments: kernel()(*arguments))

    return decorate


def assembly(functions: Sequence[ast.stmt]) -> str:
    """The kernel's instructions for this processor, as text."""
    return engine.assembly(_compiler().kernel_unit(functions))


def _compiler() -> ModuleType:
    from gascompile.backends.native import units  # a warm start does without

    return units


def _cached(path: Path, make: Callable[[], Unit]) -> tuple[Unit, bytes]:
    if entry := cache.read_bytes(path):
        header, _, code = entry.partition(b"\n")
        return Unit(*json.loads(header)), code
    unit = make()
    code = engine.object_code(unit)
    cache.write(path, json.dumps(unit._replace(text="")).encode() + b"\n" + code)
    return unit, code


def _load(unit: Unit, code: bytes) -> int:
    for symbol in unit.needs:
        if symbol not in _ADDRESSES:
            _load_shared(symbol)
    with engine.LOCK:
        if unit.symbol not in _ADDRESSES:
            _ADDRESSES[unit.symbol] = engine.load(unit, code)
    return _ADDRESSES[unit.symbol]


def _load_shared(symbol: str) -> None:
    path = cache.folder() / "support" / f"{cache.digest(symbol)}.o"
    _load(*_cached(path, lambda: _compiler().shared_unit(symbol)))


def _callable(unit: Unit, code: bytes) -> Callable[..., Any]:
    kernel = engine.python_function(_load(unit, code))

    def function(*arguments: Any) -> Any:
        try:
            return kernel(*arguments)
        except TypeError:  # from the check of the arguments, before any work
            strided = [
                i
                for i, array in enumerate(arguments)
                if i in unit.inputs and isinstance(array, np.ndarray)
                if not (array.flags.c_contiguous and array.flags.aligned)
            ]
            if not strided:
                raise
        return kernel(*(a.copy() if i in strided else a for i, a in enumerate(arguments)))

    def with_generators(*arguments: Any) -> Any:
        given, sources = list(arguments), {}
        for i in (i for i in unit.generators if i < len(given)):
            if not isinstance(given[i], np.random.Generator):
                raise TypeError(f"Argument {i + 1} must be a numpy Generator.")
            source = given[i].bit_generator
            given[i], sources[id(source)] = source.capsule, source
        with ExitStack() as locks:
            for key in sorted(sources):
                locks.enter_context(sources[key].lock)
            return function(*given)

    return with_generators if unit.generators else function
