"""Simulated paths of a diffusion."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gascompile.data import arguments
from gascompile.errors import DataError
from gascompile.parallel.tasks import run_tasks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEPS_PER_TASK = 1_000_000
_MOST_STEPS = 1e12


@dataclass(frozen=True)
class Paths:
    """Simulated paths of a diffusion, from `Diffusion.simulate`.

    Attributes
    ----------
    time : ndarray, shape (points,)
        From 0 to the horizon, in the diffusion's unit of time.
    x : ndarray, shape (paths, points, sums)
        The running sum of each observation, from 0. Exact paths have no sums, and nor has an
        observation with no variance.
    states : ndarray, shape (paths, points, states)
    rejected : float
        The share of steps that were not taken, since they would have left the domain.
    variables : tuple of str
        The names of the sums and then of the states.
    """

    time: np.ndarray
    x: np.ndarray
    states: np.ndarray
    rejected: float
    variables: tuple[str, ...] = field(repr=False)

    def table(self) -> pd.DataFrame:
        """The paths as one table.

        Returns
        -------
        DataFrame
            Indexed by time, with a column for each of `variables`. Several paths follow one
            another, numbered from 0 in a first column, "path".
        """
        values = np.concatenate([self.x, self.states], axis=2).reshape(-1, len(self.variables))
        index = pd.Index(np.tile(self.time, len(self.states)), name="time")
        frame = pd.DataFrame(values, index, list(self.variables))
        if len(self.states) > 1:
            frame.insert(0, "path", np.repeat(np.arange(len(self.states)), len(self.time)), True)
        return frame

    def plot(self) -> Figure:
        """Draw the first six paths.

        Returns
        -------
        matplotlib.figure.Figure
            With a panel for each of `variables`.
        """
        from gascompile.display import plots

        values = np.concatenate([self.x[:6], self.states[:6]], axis=2)
        return plots.paths(
            self.time, dict(zip(self.variables, values.transpose(2, 0, 1), strict=True))
        )


def steps_kept(horizon: Any, dt: Any, keep: Any, paths: int, width: int) -> tuple[int, int]:
    """The number of steps, and how many lie between two points that are kept."""
    horizon, dt = arguments.positive(horizon, "The horizon"), arguments.positive(dt, "dt")
    steps = round(min(horizon / dt, 1e18))
    every = 1 if keep == "all" else max(steps, 1) if keep == "ends" else None
    if every is None and isinstance(keep, str):
        raise DataError(f"keep is {keep!r}. Use 'all', 'ends', or n for every nth point.")
    every = every or arguments.whole(keep, "keep")
    remedy = "Keep fewer points (keep='ends', or every nth), or ask for fewer paths."
    arguments.require_memory(float(paths) * (steps // every + 1) * width, "The paths", remedy)
    if float(paths) * steps > _MOST_STEPS:
        raise DataError(
            f"That is {float(paths) * steps:.1g} steps, more than a day's work. Take a larger dt."
        )
    if steps < 1 or abs(steps * dt - horizon) > 1e-9 * horizon:
        raise DataError(
            f"The horizon {horizon:g} is not a whole number of steps of {dt:g}. Change dt."
        )
    if steps % every:
        raise DataError(
            f"keep={every} does not divide the {steps} steps, so the end would be lost."
        )
    return steps, every


def fill_in_blocks(
    fill: Any, steps: int, rng: np.random.Generator, out: np.ndarray, workers: int | None
) -> int:
    """fill(rng, block) for blocks of paths that the number of workers has no say in.

    Returns the sum of its counts, or -1 if one is negative."""
    size = max(1, _STEPS_PER_TASK // steps)
    blocks = [out[first : first + size] for first in range(0, len(out), size)]
    sources = arguments.spawned(rng, len(blocks)) if len(blocks) > 1 else [rng]
    counts = run_tasks(fill, list(zip(sources, blocks, strict=True)), workers, doing="Simulating")
    return int(sum(counts)) if min(counts) >= 0 else -1
