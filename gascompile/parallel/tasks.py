"""Tasks on threads or on any executor, with results in the order of the tasks."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from gascompile.data.arguments import whole
from gascompile.errors import DataError
from gascompile.parallel.cluster import DaskTasks, is_dask
from gascompile.parallel.interrupts import Interruptible, next_from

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
        elif is_dask(executor):
            dask = DaskTasks(executor)
            _gather(partial(dask.submit, function), tasks, finished, dask.result, dask.check)
        elif executor is None or isinstance(executor, ThreadPoolExecutor):
            pool, group = executor or ThreadPoolExecutor(threads), Interruptible()
            if executor is None:
                stack.callback(pool.shutdown, wait=False)
            stack.callback(group.interrupt)  # whatever ends the wait ends the tasks too
            _gather(partial(pool.submit, group.run, function), tasks, finished)
        else:
            _gather(partial(executor.submit, function), tasks, finished)
    return [results[i] for i in range(len(tasks))]


def _gather(
    submit: Callable[..., Future[T]],
    tasks: Sequence[tuple[Any, ...]],
    finished: Callable[[int, T], None],
    result: Callable[[Future[T]], T] = lambda future: future.result(),
    check: Callable[[], None] = lambda: None,
) -> None:
    """`check` runs now and then while no result comes."""
    futures: dict[Future[T], int] = {}
    done: SimpleQueue[Future[T]] = SimpleQueue()
    try:
        for i, task in enumerate(tasks):
            futures[future := submit(*task)] = i
            future.add_done_callback(done.put)
        for _ in tasks:
            future = next_from(done, check)
            finished(futures[future], result(future))
    finally:
        for future in futures:
            future.cancel()
