"""numba's cache of machine code, made to survive damage and folders that cannot be written."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import NullCache


def guard(dispatcher: Any) -> None:
    """Make a failure to load from the cache a miss, and a failure to save to it harmless."""
    dispatcher.targetoptions["no_cfunc_wrapper"] = True
    store = dispatcher._cache
    load, save = store.load_overload, store.save_overload

    def load_or_miss(*args: Any) -> Any:
        try:
            return load(*args)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                store.flush()
            return None

    def save_if_possible(*args: Any) -> None:
        with suppress(Exception):
            save(*args)

    store.load_overload, store.save_overload = load_or_miss, save_if_possible


def make_internal(dispatcher: Any) -> None:
    """For a function that only compiled code calls: no wrapper, and no cache entry of its own."""
    dispatcher.targetoptions.update(no_cpython_wrapper=True, no_cfunc_wrapper=True)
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
