"""A fitted model as arrays: what a result shows, and what a saved file holds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gascompile.data.sample import Sample
from gascompile.estimation.doubts import are_plain
from gascompile.estimation.estimate import Estimate, Setup
from gascompile.estimation.search_notes import search_notes
from gascompile.evaluation.conditional import Conditional, pit_uniforms
from gascompile.evaluation.filtering import Filtered, run_filter
from gascompile.inference.covariance import Precision, precision_of
from gascompile.runtime.kernels import Kernels


@dataclass(frozen=True)
class Fit:
    """What is costly is found on first use, from `source`: the search, the fit that this one
    extends or shortens, or what a search once gave."""

    setup: Setup
    sample: Sample
    estimates: np.ndarray  # the parameters, then any estimated first states
    loglikelihood: float  # for a model with a loss, minus its sum
    converged: bool
    source: Estimate | Fit | tuple[np.ndarray, Precision]
    fitted_rows: int  # later rows were appended
    search_notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, found: Estimate) -> Fit:
        outcome = float(found.optimum.values[0]), bool(found.optimum.converged[0])
        notes = search_notes(found.setup.kernels.facts, found.setup.plan, found.optimum)
        return cls(
            found.setup, found.sample, found.params, *outcome, found, len(found.sample), notes
        )

    @property
    def kernels(self) -> Kernels:
        return self.setup.kernels

    @property
    def params(self) -> np.ndarray:
        return self.estimates[: len(self.kernels.facts.parameters)]

    @property
    def loss(self) -> float:
        return -self.loglikelihood / self.sample.nobs

    @cached_property
    def first(self) -> np.ndarray:
        """f[1]."""
        if not isinstance(self.source, Estimate):
            return self.source.first if isinstance(self.source, Fit) else self.source[0]
        return self.first_at(self.estimates, self.source.problem.first[0])

    @property
    def initial(self) -> dict[str, float]:
        return dict(zip(self.kernels.facts.states, self.first.tolist(), strict=True))

    def first_at(self, estimates: np.ndarray, given: np.ndarray) -> np.ndarray:
        """f[1] by the fit's own rule, at other estimates."""
        return self.setup.first_at(estimates, self._fitted_means, given)

    @cached_property
    def _fitted_means(self) -> np.ndarray:
        return self.sample.rows(0, self.fitted_rows).means

    @cached_property
    def precision(self) -> Precision:
        if isinstance(self.source, Estimate):
            return precision_of(self.source)
        return self.source.precision if isinstance(self.source, Fit) else self.source[1]

    @cached_property
    def precision_notes(self) -> tuple[str, ...]:
        """A plain optimum has none, and is spared the standard errors that would show it."""
        if isinstance(source := self.source, Fit):
            return source.precision_notes
        facts, space = self.kernels.facts, self.setup.plan.space
        if isinstance(source, Estimate) and are_plain(facts, space, source.optimum)[0]:
            return ()
        return self.precision.notes

    @cached_property
    def path(self) -> Filtered:
        return run_filter(self.kernels, self.sample, self.params, self.first)

    @property
    def conditional(self) -> Conditional:
        """The law of each observation, given those before it."""
        return Conditional(self.kernels, self.params, self.path.carried[:-1], self.sample.x)

    @cached_property
    def pit(self) -> np.ndarray:
        y = np.where(self.sample.counted[:, None], self.sample.y, np.nan)
        return self.conditional.pit(y, pit_uniforms(y.shape))

    @cached_property
    def as_fitted(self) -> Fit:
        """Without any appended rows, at which the estimates are no optimum."""
        if self.fitted_rows == len(self.sample):
            return self
        return self.with_sample(self.sample.rows(0, self.fitted_rows))

    def with_sample(self, sample: Sample) -> Fit:
        """The same estimates and first state, on a sample that starts with the fitted rows."""
        value = float(run_filter(self.kernels, sample, self.params, self.first).terms.sum())
        source = self.source if isinstance(self.source, Fit) else self
        return replace(self, sample=sample, loglikelihood=value, source=source)
