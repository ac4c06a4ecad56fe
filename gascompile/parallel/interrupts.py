"""Ctrl-C for work on other threads.

Python raises KeyboardInterrupt only in the main thread, and only while that runs Python. So a wait
wakes often, a kernel lets Python run now and then, and tasks on threads are sent
the interrupt too.
"""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")
_WAKE_EVERY = 0.1  # seconds


def next_from(queue: SimpleQueue[T], meanwhile: Callable[[], None] = lambda: None) -> T:
    """Wait for an item. An endless wait would be deaf to Ctrl-C on Windows, and on any thread."""
    while True:
        with suppress(Empty):
            return queue.get(timeout=_WAKE_EVERY)
        meanwhile()


class Interruptible:
    """Tasks on any threads, which `interrupt` stops as Ctrl-C stops the main thread."""

    def __init__(self) -> None:
        self._lock, self._interrupted = threading.Lock(), False
        self._threads: set[int] = set()

    def run(self, function: Callable[..., T], *args: Any) -> T:
        thread = threading.get_ident()
        try:
            with self._lock:
                if self._interrupted:
                    raise KeyboardInterrupt
                self._threads.add(thread)
            return function(*args)
        finally:
            with self._lock:
                self._threads.discard(thread)

    def interrupt(self) -> None:
        with self._lock:
            self._interrupted = True
            while self._threads:
                thread = ctypes.c_ulong(self._threads.pop())
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    thread, ctypes.py_object(KeyboardInterrupt)
                )
