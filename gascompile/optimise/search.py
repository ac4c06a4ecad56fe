"""Maximising a batch of functions within bounds and constraints."""

from __future__ import annotations

import ast
from collections.abc import Callable
from functools import cache as once
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gascompile.optimise.state import (
    RUNNING,
    Batch,
    Limits,
    Matrices,
    Progress,
    Settings,
    Trials,
    Vectors,
)
from gascompile.runtime import cache
from gascompile.runtime.machine_code import cached_kernel

_START = {"status": RUNNING, "step_size": 1.0, "wants_outer": True, "margin": 0.2}
_START |= {"value": -np.inf, "restart_value": -np.inf, "remaining_gain": np.inf}
_FIRST_PROGRESS = np.array([_START.get(name, 0.0) for name in Progress.__annotations__])


class Outcome(NamedTuple):
    """Where the searches ended. Every field of its records has a first axis over the problems."""

    progress: Progress
    vectors: Vectors
    matrices: Matrices
    limits: Limits
    normals: np.ndarray


@once
def _advance() -> Callable[..., tuple[int, int]]:
    def source() -> list[ast.stmt]:
        paths = [Path(__file__).with_name(f"{name}.py") for name in ("state", "quadratic", "steps")]
        return [node for path in paths for node in ast.parse(path.read_bytes()).body]

    return cached_kernel(cache.folder() / "support" / "advance.o", source, fused=False)


@once
def _bound_normals(n: int) -> np.ndarray:
    return np.vstack([np.eye(n), -np.eye(n)])


def ascend(
    evaluate: Callable[[np.ndarray, bool], object],
    trials: Trials,
    box: np.ndarray,
    nobs: np.ndarray,
    settings: Settings,
    group: int = 1,
) -> Outcome:
    """Climb from each row of `trials.params`, and leave the best points there.

    `evaluate(problems, with_outer)` fills the rest of `trials` for those problems. It is asked for
    outer products in multiples of `group` where it can be. `box` holds the rows `lower`, `upper`
    and `horizon` of `Vectors`, and `nobs` the number of terms in each function.
    """
    count, n = len(trials.params), box.shape[1]
    limits = 2 * n + trials.slacks.shape[1]
    batch = Batch(
        np.empty((count, _FIRST_PROGRESS.size)),
        np.zeros((count, len(Vectors.__annotations__), n)),
        np.zeros((count, len(Matrices.__annotations__), n, n)),
        np.zeros((count, len(Limits.__annotations__), limits)),
        np.zeros((count, limits, n)),
        np.zeros((3, n + 2, n + 2)),
    )
    outcome = Outcome(
        Progress(batch.progress.T),
        Vectors(batch.vectors.swapaxes(0, 1)),
        Matrices(batch.matrices.swapaxes(0, 1)),
        Limits(batch.limits.swapaxes(0, 1)),
        batch.normals,
    )
    batch.progress[:], outcome.progress.nobs[:] = _FIRST_PROGRESS, nobs
    batch.vectors[:, : len(box)], batch.normals[:, : 2 * n] = box, _bound_normals(n)
    advance, members = _advance(), (*trials, *batch, *settings)
    running, wanting = np.arange(count), count
    while running.size and n:
        wanting += -wanting % group
        if wanting:
            evaluate(running[:wanting], True)
        if wanting < running.size:
            evaluate(running[wanting:], False)
        going, wanting = advance(running, *members)
        running = running[:going]
    return outcome
