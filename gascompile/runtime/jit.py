"""numba's cache of machine code, made to survive damage and folders that cannot be written."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import NullCache

_ALLOCATING = ("empty", "zeros", "full", "array", "copy", "_tabulate", "rng")


def _lighten(dispatcher: Any) -> None:
    """A function that makes no array need not count references, which is slow to compile and
    run."""
    code = dispatcher.py_func.__code__
    allocates = any(name.startswith(_ALLOCATING) for name in (*code.co_names, *code.co_varnames))
    dispatcher.targetoptions.update(no_cfunc_wrapper=True, _nrt=allocates)


def guard(dispatcher: Any, before_compiling: Callable[[], None] = lambda: None) -> None:
    """Make a failure to load from the cache a miss, and a failure to save to it harmless."""
    _lighten(dispatcher)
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
    dispatcher._cache = NullCache()


def jit(function: Callable[..., Any]) -> Any:
    """Compile one of the package's own functions, with the cache on where it can be."""
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    if is_compiled(dispatcher):
        with suppress(RuntimeError):
            dispatcher.enable_caching()
        guard(dispatcher)
    return dispatcher


def helper(function: Callable[..., Any]) -> Any:
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    if is_compiled(dispatcher):
        make_internal(dispatcher)
    return dispatcher


def is_compiled(value: Any) -> bool:
    return isinstance(value, numba.core.dispatcher.Dispatcher)
