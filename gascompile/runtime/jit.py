"""numba's cache of machine code, made to survive damage and folders that cannot be written."""

from __future__ import annotations

import atexit
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache as once
from functools import partial
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import ffi
from numba.core.caching import CompileResultCacheImpl, FunctionCache

from gascompile.runtime import cache
from gascompile.runtime.interrupts import has_shielded_work, shielded

_ALLOCATING = ("empty", "zeros", "full", "array", "copy", "_tabulate", "rng")


class _Locator:
    """Where machine code is kept. numba's own locators do not read a folder that they cannot
    write, and let two kinds of processor race for one file."""

    def __init__(self, function: Any, source: str) -> None:
        self._line, self._py_file = function.__code__.co_firstlineno, source
        self._folder = Path(source).parent / "__pycache__"
        is_ours = function.__module__.startswith("gascompile.")
        if is_ours and not os.access(self._folder, os.W_OK):
            self._folder = cache.folder() / "__pycache__"

    @classmethod
    def from_function(cls, function: Any, source: str) -> _Locator:
        return cls(function, source)

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return _stamp(self._py_file)

    def get_disambiguator(self) -> str:
        return f"{self._line}-{cache.processor()}"


@once
def _stamp(source: str) -> str:
    return cache.digest(Path(source).read_bytes())


class _Store(FunctionCache):
    class _impl_class(CompileResultCacheImpl):
        _locator_classes = (_Locator,)


@atexit.register
def _hold_llvm() -> None:
    """A compilation that Ctrl-C left behind must not be inside LLVM while that is unloaded."""
    if has_shielded_work():
        ffi.lib._lock.__enter__()


def _lighten(dispatcher: Any) -> None:
    """A function that makes no array need not count references, which is slow to compile and
    run."""
    code = dispatcher.py_func.__code__
    allocates = any(name.startswith(_ALLOCATING) for name in (*code.co_names, *code.co_varnames))
    dispatcher.targetoptions.update(no_cfunc_wrapper=True, _nrt=allocates)


def guard(dispatcher: Any, before_compiling: Callable[[], None] = lambda: None) -> None:
    """Turn the cache on. A failure to load from it is a miss, and one to save is harmless."""
    _lighten(dispatcher)
    # Within numba an interrupt may be swallowed by a callback, or leave a lock held.
    dispatcher._compile_for_args = partial(shielded, dispatcher._compile_for_args)
    with suppress(OSError, RuntimeError):
        dispatcher._cache = _Store(dispatcher.py_func)
    store = dispatcher._cache
    load, save = store.load_overload, store.save_overload

    def load_or_miss(signature: Any, context: Any) -> Any:
        try:
            found = load(signature, context)
            # Two processes that save different signatures at once can swap their files.
            if found is not None and found.signature.args != tuple(signature):
                found = None
        except Exception:  # a damaged pickle can raise anything
            found = None
            with suppress(OSError):
                store.flush()
        if found is None:
            before_compiling()
        return found

    def save_if_possible(*args: Any) -> None:
        with suppress(Exception):
            save(*args)

    store.load_overload, store.save_overload = load_or_miss, save_if_possible


def make_internal(dispatcher: Any) -> None:
    """For a function that only compiled code calls: no wrapper, and no cache entry of its own."""
    _lighten(dispatcher)
    dispatcher.targetoptions["no_cpython_wrapper"] = True


def jit(function: Callable[..., Any]) -> Any:
    """Compile one of the package's own functions, with the cache on where it can be."""
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    if is_compiled(dispatcher):
        guard(dispatcher)
    return dispatcher


def helper(function: Callable[..., Any]) -> Any:
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    if is_compiled(dispatcher):
        make_internal(dispatcher)
    return dispatcher


def is_compiled(value: Any) -> bool:
    return isinstance(value, numba.core.dispatcher.Dispatcher)
