"""The loop that alternates the caller's evaluations with the compiled iteration."""

from __future__ import annotations

import ast
from collections.abc import Callable
from functools import cache as once
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gascompile.optimise.state import Batch, Limits, Matrices, Progress, Settings, Trials, Vectors
from gascompile.runtime import cache
from gascompile.runtime.machine_code import cached_kernel

MEMORY = 20  # the pairs that BFGS keeps
_PATIENCE = 30  # trials
_COMPILED = ("state", "linear", "coordinates", "curvature", "subproblem", "ending", "sqp")
_PROGRESS, _VECTORS, _MATRICES, _LIMITS = (
    list(kind.__annotations__).index for kind in (Progress, Vectors, Matrices, Limits)
)
_SIZES = [len(kind.__annotations__) for kind in (Progress, Vectors, Matrices, Limits)]


class Outcome(NamedTuple):
    """Where the searches ended, in the free parameters. Each array has a row for each problem."""

    status: np.ndarray
    values: np.ndarray
    remaining_gains: np.ndarray
    gradients: np.ndarray
    hessians: np.ndarray  # NaN unless it, and the outer product, are at that very point
    roots: np.ndarray  # a Cholesky factor of the latest outer product
    errors: np.ndarray  # the sandwich's, if the Hessian is known and definite; else the roots'
    misfits: np.ndarray  # of the outer product to the Hessian: 1 if they agree or it is not known
    binding: np.ndarray  # whether each lower bound, each upper bound and each constraint binds
    normals: np.ndarray  # their gradients


@once
def _advance() -> Callable[..., tuple[int, int]]:
    def source() -> list[ast.stmt]:
        paths = [Path(__file__).with_name(f"{name}.py") for name in _COMPILED]
        return [node for path in paths for node in ast.parse(path.read_bytes()).body]

    return cached_kernel(cache.folder() / "support" / "advance.o", source, fused=False)


def ascend(
    evaluate: Callable[[np.ndarray, bool], object],
    trials: Trials,
    settings: Settings,
    are_hopeless: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Outcome:
    """Climb from each row of `trials.params`, and leave the best points there.

    `evaluate(problems, with_curvature)` fills the rest of `trials` for those problems. Now and then
    `are_hopeless(problems)` is asked of the slow ones, and ends those that it marks.
    """
    count, n = len(trials.params), settings.box.shape[1]
    limits = 2 * n + trials.slacks.shape[1]
    batch = Batch(
        np.zeros((count, _SIZES[0])),
        np.zeros((count, _SIZES[1], n)),
        np.zeros((count, _SIZES[2], n, n)),
        np.zeros((count, _SIZES[3], limits)),
        np.zeros((count, limits, n)),
        np.empty((count, 2 * MEMORY, n)),
    )
    patience = _PATIENCE if settings.newton else _PATIENCE + 20 + 2 * n
    advance, members = _advance(), (*trials, *batch, *settings)
    running, wanting, rounds = np.arange(count), count, 0
    while running.size:
        if are_hopeless and not (rounds := rounds + 1) % patience:
            hopeless = running[are_hopeless(running)]
            batch.progress[hopeless, _PROGRESS("trials")] = settings.max_trials
        if wanting:
            evaluate(running[:wanting], True)
        if wanting < running.size:
            evaluate(running[wanting:], False)
        going, wanting = advance(running, *members)
        running = running[:going]
    return Outcome(
        batch.progress[:, _PROGRESS("status")],
        batch.progress[:, _PROGRESS("value")],
        batch.progress[:, _PROGRESS("remaining_gain")],
        batch.vectors[:, _VECTORS("gradient")],
        batch.matrices[:, _MATRICES("hessian")],
        batch.matrices[:, _MATRICES("factor")],
        batch.vectors[:, _VECTORS("errors")],
        batch.progress[:, _PROGRESS("misfit")],
        batch.limits[:, _LIMITS("multipliers")] > 0,
        batch.normals,
    )
