"""A Dask cluster as an executor."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager

from gascompile.errors import GascompileError

_PATIENCE = 5  # seconds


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
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GascompileError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "or leave --scheduler out."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=4 * _PATIENCE)
        except TimeoutError:
            raise GascompileError(
                f"The scheduler has no workers. Start some with `dask worker {address}`."
            ) from None
        try:
            yield client.get_executor(pure=False)
        except (
            CancelledError,
            distributed.KilledWorker,
            distributed.comm.CommClosedError,
        ) as error:
            raise GascompileError(
                f"The cluster at {address} gave up ({type(error).__name__}). Restart it, and "
                "run the "
                "command again."
            ) from None
