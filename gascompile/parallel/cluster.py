"""A Dask cluster as an executor, with an error wherever Dask would wait for ever."""

from __future__ import annotations

import logging
import pickle
import socket
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from functools import cache as once
from pathlib import Path
from typing import Any

from gascompile.errors import GascompileError
from gascompile.language.catalogue import shipped
from gascompile.runtime.cache import digest
from gascompile.version import __version__

_TO_ANSWER = 5  # seconds for the scheduler
_PATIENCE = 30  # seconds without any worker, unless Dask's configuration says otherwise
_SAME_VERSION = "Install the same gascompile on every machine, and restart the workers."


@contextmanager
def cluster(address: str | None) -> Iterator[Executor | None]:
    """The executor of the scheduler at this address; None, for threads, if there is no address."""
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise GascompileError(
            "--scheduler needs Dask. Install it with: pip install 'dask[distributed]'"
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_TO_ANSWER, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GascompileError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "or leave --scheduler out."
        ) from None
    try:
        yield client.get_executor(pure=False)
    finally:
        with suppress(OSError):  # a scheduler that is gone cannot say goodbye
            client.close(timeout=1)


def is_dask(executor: Any) -> bool:
    return any(kind.__module__.startswith("distributed.") for kind in type(executor).__mro__)


class DaskTasks:
    """Tasks on a Dask client, or on its executor. `check` must be called while they run."""

    def __init__(self, executor: Any) -> None:
        import dask

        self._executor = executor.get_executor() if hasattr(executor, "get_executor") else executor
        self._client = self._executor._client
        self._patience = dask.utils.parse_timedelta(
            dask.config.get("gascompile.patience", _PATIENCE)
        )
        self._heartbeats: dict[str, float] = {}
        self._asked = self._answered = self._heard = time.monotonic()

    def submit(self, function: Callable[..., Any], *args: Any) -> Future[Any]:
        """As bytes, so that the scheduler need not import gascompile, and a worker unpacks
        nothing before it has compared versions."""
        import cloudpickle

        if self._client.status != "running":
            raise _scheduler_lost()
        call = _Call(_run_task, _version(), cloudpickle.dumps((function, args)))
        return self._executor.submit(pickle.loads, pickle.dumps(call), pure=False)

    def result(self, future: Future[Any]) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except CancelledError:
            raise _scheduler_lost() from None
        except KilledWorker:
            raise GascompileError(
                "Several Dask workers died on the same task. Look in their logs, give them more "
                "memory, and run it again."
            ) from None
        except ImportError as error:
            raise GascompileError(
                f"A Dask worker lacks gascompile or what it needs ({error}). {_SAME_VERSION}"
            ) from None
        except AttributeError as error:
            if _run_task.__name__ not in str(error):
                raise
            raise GascompileError(
                f"A Dask worker has another version of gascompile. {_SAME_VERSION}"
            ) from None

    def check(self) -> None:
        """Workers send heartbeats while they work, so a long task is no fault."""
        now = time.monotonic()
        if now - self._asked < min(1.0, self._patience / 4):
            return
        if self._client.status != "running":
            raise _scheduler_lost()
        workers = self._workers()
        self._asked = now = time.monotonic()
        if workers is None:
            if now - self._answered > self._patience:
                raise _scheduler_lost()
            return
        beats = {address: worker["last_seen"] for address, worker in workers.items()}
        if beats.items() - self._heartbeats.items() or (not workers and self._awaits_workers()):
            self._heard = now
        self._heartbeats, self._answered = beats, now
        if now - self._heard > self._patience:
            raise GascompileError(
                f"The Dask cluster has had no live worker for {self._patience:g} seconds. Start "
                f"one with `dask worker {self._client.scheduler.address}`, and run it again."
            )

    def _workers(self) -> dict[str, Any] | None:
        """None if the scheduler does not answer. `scheduler_info` would wait without a limit."""
        try:
            ask, limit = self._client.scheduler.identity, min(_TO_ANSWER, self._patience)
            return self._client.sync(ask, callback_timeout=limit)["workers"]
        except OSError:
            return None

    def _awaits_workers(self) -> bool:
        """Whether a cluster manager has asked for workers, which may wait long in a job queue."""
        return bool(getattr(self._client.cluster, "requested", None))


def _scheduler_lost() -> GascompileError:
    return GascompileError(
        "The Dask scheduler has stopped, does not answer, or has cancelled the tasks. "
        "Restart the cluster, and run it again."
    )


class _Call:
    """Unpickles as the result of a call."""

    def __init__(self, function: Callable[..., Any], *args: Any) -> None:
        self._call = function, args

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


@once
def _source_digest() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    templates = sorted(shipped("templates").rglob("*"), key=Path.as_posix)
    # A wheel holds the catalogue and the templates inside the package, and a checkout beside it.
    files = [f for f in files if not {shipped("densities"), shipped("templates")} & {*f.parents}]
    files += [path for path in templates if path.suffix in (".py", ".j2")]
    return digest(*(path.read_bytes().replace(b"\r\n", b"\n") for path in files))[:8]


def _version() -> str:
    """Two checkouts may differ under one number."""
    return f"{__version__} (source {_source_digest()})"


def _run_task(version: str, task: bytes) -> Any:
    if version != _version():
        raise GascompileError(
            f"A Dask worker on {socket.gethostname()} has another version of gascompile: "
            f"{_version()}, and this is {version}. {_SAME_VERSION}"
        )
    function, args = pickle.loads(task)
    return function(*args)
