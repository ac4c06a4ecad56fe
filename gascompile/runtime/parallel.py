"""Tasks on threads or on any executor, with results in the order of the tasks."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from gascompile.errors import DataError
from gascompile.runtime.arguments import whole

T = TypeVar("T")
# Called with what is being done, the tasks finished and the tasks in all.
Watcher = Callable[[str, int, int], None]
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watched(watcher: Watcher) -> Iterator[None]:
    """Report the progress of the tasks that start within this block."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_tasks(
    function: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    workers: int | None = None,
    executor: Executor | None = None,
    doing: str = "Working",
    on_result: Callable[[int, T], None] | None = None,
) -> list[T]:
    """function(*task) for each task. `on_result` sees each result as soon as it is in."""
    if executor is not None and not hasattr(executor, "submit"):
        raise DataError(f"executor is a {type(executor).__name__}; give a concurrent.futures one.")
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)  # type: ignore[union-attr]
    threads = min(cores() if workers is None else whole(workers, "workers"), len(tasks))
    results: dict[int, T] = {}
    watcher = _watcher.get()

    def finished(i: int, result: T) -> None:
        results[i] = result
        if on_result:
            on_result(i, result)
        if watcher:
            watcher(doing, len(results), len(tasks))

    with ExitStack() as stack:
        stack.callback(_watcher.reset, _watcher.set(None))  # tasks within tasks stay quiet
        if executor is None and threads <= 1:
            for i, task in enumerate(tasks):
                finished(i, function(*task))
        else:
            pool = executor or stack.enter_context(ThreadPoolExecutor(threads))
            futures = {pool.submit(function, *task): i for i, task in enumerate(tasks)}
            stack.callback(lambda: [future.cancel() for future in futures])
            for future in as_completed(futures):
                finished(futures[future], future.result())
    return [results[i] for i in range(len(tasks))]
