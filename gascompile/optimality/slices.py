"""A model as a function of one state, and values of y for means under its law."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gascompile.data import arguments
from gascompile.errors import DataError
from gascompile.evaluation.conditional import SHARES, WEIGHTS, Conditional, at_one_point
from gascompile.evaluation.filtering import long_run, simulate_paths
from gascompile.notes import warn
from gascompile.runtime.kernels import Kernels

_JOINT_DRAWS = 2000
_CELLS = 2000
_FAR_TAIL = 1e-11


def weighted_sum(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A mean from nodes in order of y. Any rule gives a number, even where the mean is infinite,
    so this warns if the far tails hold much of the first row's sum."""
    sizes = np.abs(values.reshape(-1, len(weights))[:1]) * weights
    far = np.minimum(np.cumsum(weights), np.cumsum(weights[::-1])[::-1]) < _FAR_TAIL
    if sizes[:, far].sum() > 0.01 * sizes.sum():
        warn(
            "A mean under the truth hangs on its far tails, so it is infinite or nearly so, and "
            "the number given is unreliable. Use a truth with thinner tails, or a local set."
        )
    return values @ weights


@dataclass(frozen=True)
class Slice:
    """A model along one of its states, with the others held."""

    centre: Conditional
    place: int

    @classmethod
    def of(
        cls,
        kernels: Kernels,
        params: Any,
        density_only: bool = False,
        state: str | None = None,
        at: Any = None,
        x: Any = None,
    ) -> Slice:
        facts = kernels.facts
        if any(support.atoms for support in facts.supports):
            raise DataError(
                "The measures of optimality need a density or counts, and this observation has "
                "atoms. Study the model without them."
            )
        arguments.known_names([] if state is None else [state], facts.states, "state")
        values = arguments.parameter_array(facts, params, density_only)
        means = np.zeros(len(facts.covariates) + len(facts.observations))
        starts = [
            long_run(kernels, values, means)[0]
            if at is None
            else arguments.state_array(facts, at, "at")
        ]
        if at is None and len(facts.states) == 1:
            starts += [np.array([value]) for value in (1.0, 0.5, 0.0, 5.0)]
        for start in (start for start in starts if np.isfinite(start).all()):
            try:
                return cls(
                    at_one_point(kernels, values, start, x),
                    facts.states.index(state or facts.states[0]),
                )
            except DataError:
                if start is starts[-1]:
                    raise
        raise DataError("The states have no long-run values to be held at. Give them with at=.")

    @property
    def value(self) -> float:
        return float(self.centre.carried[0, self.place])

    def at(self, f: np.ndarray) -> Conditional:
        law = self.centre.repeated(f.size)
        law.carried[:, self.place] = f.ravel()
        return law

    def require_inside(self, f: float) -> None:
        if not np.isfinite(self.at(np.array([f])).moving()).all():
            facts = self.centre.kernels.facts
            raise arguments.outside_domain(facts, self.centre.params, f"at the state {f:g}")

    def nodes(self, f: float, fine: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Values of y and their weights, for means under the law at f. `fine` suits an
        indicator."""
        self.require_inside(f)
        law, facts = self.at(np.array([f])), self.centre.kernels.facts
        if len(facts.observations) > 1:
            rng = np.random.default_rng(0)
            drawn = simulate_paths(
                law.kernels, law.params, law.carried[0], law.x.copy(), _JOINT_DRAWS, rng
            )
            return drawn.y[:, 0], np.full(_JOINT_DRAWS, 1 / _JOINT_DRAWS)
        if facts.supports[0].discrete:
            y = np.arange(law.quantile(1e-12)[0, 0], law.quantile(1 - 1e-12)[0, 0] + 1)[:, None]
            return y, np.exp(self.at(np.full(len(y), f)).logpdf(y))
        shares = (np.arange(_CELLS) + 0.5) / _CELLS if fine else SHARES[SHARES > 1e-16]
        weights = np.full(_CELLS, 1 / _CELLS) if fine else WEIGHTS[SHARES > 1e-16]
        rows = self.at(np.full(len(shares), f))
        y = rows.quantile(shares[:, None])
        inside = np.isfinite(rows.logpdf(y))
        return y[inside], weights[inside]
