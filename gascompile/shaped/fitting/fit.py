"""A fitted model with arrays: what a result shows, and what a saved file holds."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gascompile.shaped.fitting.filtering import Filter
from gascompile.shaped.fitting.layout import Arrays, Layout
from gascompile.shaped.fitting.plan import Plan
from gascompile.shaped.kernels import ArrayKernels


@dataclass(frozen=True)
class Estimate:
    """What the search found. It stays as it is when rows are appended."""

    plan: Plan
    levelled: np.ndarray
    converged: bool
    at_bounds: np.ndarray  # places
    notes: tuple[str, ...]
    doubts: tuple[str, ...]  # those of the notes that make every figure suspect

    @cached_property
    def flat(self) -> np.ndarray:
        return self.plan.levels.flat(self.levelled)


@dataclass(frozen=True)
class Fit:
    """The estimates on a sample that starts with the fitted rows, and may have further labels."""

    estimate: Estimate
    filter: Filter
    layout: Layout
    flat: np.ndarray
    first: Arrays

    @classmethod
    def of(cls, estimate: Estimate) -> Fit:
        plan = estimate.plan
        first = plan.first.at(plan.filter, plan.layout.arrays(estimate.flat))
        return cls(estimate, plan.filter, plan.layout, estimate.flat, first)

    @property
    def kernels(self) -> ArrayKernels:
        return self.filter.kernels

    @cached_property
    def values(self) -> Arrays:
        return self.layout.arrays(self.flat)

    def rows(self, *names: str) -> Arrays:
        """Quantities by row, and the states after the last. Raises DataError out of the domain."""
        return self.filter.checked(self.values, self.first, *names)

    @cached_property
    def last(self) -> Arrays:
        """Each row's "term", and each state after the last row."""
        return self.rows()

    @property
    def loglikelihood(self) -> float:
        return float(self.last["term"].sum())
