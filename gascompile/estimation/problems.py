"""A batch of likelihoods to evaluate together: series, windows or start values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Literal

import numpy as np

from gascompile.data.sample import Sample
from gascompile.runtime.kernels import Kernels

# How the first state is found. In a static problem the states are the first parameters.
Start = Literal["unconditional", "given", "estimate", "static"]


@dataclass(frozen=True)
class Problems:
    """Problem i is the rows from rows[i, 0] up to rows[i, 1] of y and x."""

    kernels: Kernels
    y: np.ndarray
    x: np.ndarray
    rows: np.ndarray
    nobs: np.ndarray
    means: np.ndarray
    start: Start
    first: np.ndarray  # the first states, where they are given
    in_lanes: bool = False  # worth its time to compile only where there are many fits

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, chosen: np.ndarray) -> Problems:
        """These problems, in this order, with repeats."""
        rows, nobs, means, first = (
            part.take(chosen, 0) for part in (self.rows, self.nobs, self.means, self.first)
        )
        data = self.kernels, self.y, self.x
        return Problems(*data, rows, nobs, means, self.start, first, self.in_lanes)

    def truncated(self, rows: int) -> Problems:
        """With at most this many rows of each, for a first look. `nobs` stays as it is."""
        ends = np.minimum(self.rows, self.rows[:, :1] + rows)
        data = self.kernels, self.y, self.x
        return Problems(*data, ends, self.nobs, self.means, self.start, self.first, self.in_lanes)

    def at(self, points: np.ndarray) -> Evaluation:
        """The first problem at each of these points, not yet run."""
        copies = self.take(np.zeros(len(points), dtype=np.intp))
        return Evaluation(copies, np.array(points, order="C"))

    def starting(self, start: Start, first: np.ndarray | None = None) -> Problems:
        return replace(self, start=start, first=self.first if first is None else first)


def problems_of(kernels: Kernels, samples: Sequence[Sample], in_lanes: bool = False) -> Problems:
    y, x = samples[0].y, samples[0].x
    ends = list(accumulate((len(sample) + 1 for sample in samples), initial=0))
    if len(samples) > 1:
        padding = np.zeros((1, y.shape[1]))
        y = np.concatenate([part for sample in samples for part in (sample.y, padding)])
        x = np.concatenate([sample.x for sample in samples])
    rows = np.array([(start, stop - 1) for start, stop in pairwise(ends)], dtype=np.int64)
    nobs, means = np.array([s.nobs for s in samples]), np.array([s.means for s in samples])
    first = np.zeros((len(samples), len(kernels.facts.states)))
    return Problems(kernels, y, x, rows, nobs, means, "given", first, in_lanes)


class Evaluation:
    """The value, gradient and constraints of each problem at its row of `params`."""

    def __init__(self, problems: Problems, params: np.ndarray) -> None:
        kernels, (count, width) = problems.kernels, params.shape
        facts, static = kernels.facts, problems.start == "static"
        states, limits = len(facts.states), 0 if static else len(facts.update.constraints)
        self.problems, self.params = problems, params
        self.values = np.empty(count)  # set by `run`
        self.gradients, self.outers = np.zeros((count, width)), np.zeros((count, width, width))
        self.slacks, self.normals = np.zeros((count, limits)), np.zeros((count, limits, width))
        self.first, self._jacobian = problems.first.copy(), np.zeros((count, states, width))
        self._prepare = None if static else kernels.kernel("prepare")

    def run(self, items: np.ndarray | None = None, with_outer: bool = False) -> Evaluation:
        """The outer products, when asked for, fill only their lower triangles."""
        p, first, jacobian = self.problems, self.first, self._jacobian
        items = np.arange(len(p)) if items is None else items
        if p.start == "estimate":
            first[:] = self.params[:, -first.shape[1] :]
        if self._prepare:
            long_run = p.start == "unconditional"
            self._prepare(
                items, self.params, p.means, long_run, first, jacobian, self.slacks, self.normals
            )
        lanes = p.in_lanes and len(items) > 2  # fewer are quicker one after another
        # A few static fits are too short to be worth a second kernel, without the outer product.
        outers = [self.outers] * (with_outer or (p.start == "static" and not lanes))
        start = p.start if p.start in ("static", "estimate") else "given"
        kernel = p.kernels.kernel("batch", start, bool(outers), lanes)
        inputs = items, p.rows, p.y, p.x, self.params, first, jacobian
        kernel(*inputs, self.values, self.gradients, *outers)
        return self

    def feasible(self, rounding: float = 0.0) -> np.ndarray:
        """Whether each point breaks no constraint by more than the first point does, since the
        fixed values may have waived one."""
        return (self.slacks >= np.minimum(self.slacks[0], 0) - rounding).all(axis=1)

    def feasible_values(self) -> np.ndarray:
        return np.where(self.feasible(), self.values, -np.inf)

    def lyapunov_exponents(self, items: np.ndarray) -> np.ndarray:
        """At the points of the last run."""
        p, exponents = self.problems, np.empty(len(items))
        for place, item in enumerate(items):
            start, stop = p.rows[item]
            exponents[place] = p.kernels.kernel("lyapunov")(
                p.y[start:stop], p.x[start : stop + 1], self.params[item], self.first[item]
            )
        return exponents
