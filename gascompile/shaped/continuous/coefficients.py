"""The drift and the covariance of one step in numbers, over the distinct elements."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np
import sympy as sp

from gascompile.algebra.nodes import Numerical
from gascompile.data.arguments import require_memory
from gascompile.language.symbols import Declared, kind_of
from gascompile.shaped.continuous.moments import Moments
from gascompile.shaped.fitting.axes import Axes
from gascompile.shaped.fitting.filtering import numbers_of
from gascompile.shaped.fitting.layout import Arrays, Layout
from gascompile.shaped.formulas.nodes import nodes_in
from gascompile.shaped.formulas.numeric import Numbers
from gascompile.shaped.signature import SEEN

_CELLS = 2**21  # of one array, over the points that are evaluated at once
_MOST_DRAWS, _FEWEST_DRAWS, _DRAWN_CELLS = 2**17, 2**12, 2**24
_NODES = 400  # of a quadrature
_MOST_RANKED = 8  # elements, whose rankings are all listed


class Coefficients:
    """`values` has the parameters, the constants and the covariates."""

    def __init__(self, moments: Moments, axes: Axes, values: Arrays) -> None:
        self.moments, self.axes, self.values = moments, axes, values
        self.derived, self.layout = moments.derived, Layout(moments.steps, axes)
        self.states = Layout(self.derived.states, axes)
        normals = moments.gaussian[1] if moments.is_closed else []
        self.widest = max(math.prod(axes.shape(s)) for s in (*moments.steps, *normals))
        require_memory(40.0 * self.widest, "The noise of the limit", "Use fewer series.")

    def at(self, states: Arrays, more: Mapping[Declared, Any] | None = None) -> Numbers:
        found = numbers_of(self.derived.signature, {**self.axes.lengths, **self.values, **states})
        return found.where(more) if more else found

    def flat(self, at: Numbers, formulas: Mapping[Declared, sp.Expr]) -> np.ndarray:
        """With a row for each point."""
        cells = self.layout.cells
        parts = [
            at(x, v.shape).reshape(at.count, -1)[:, cells[v.name]] for v, x in formulas.items()
        ]
        return np.hstack(parts)

    def broken(self, states: Arrays | None = None) -> list[sp.Basic]:
        """The conditions that fail. Without states, one that needs them passes."""
        at, found = self.at(states or {}), []
        for rule in self.moments.conditions:
            try:
                found += [] if at(sp.Piecewise((1, rule), (0, True))).all() else [rule]
            except KeyError:
                continue
        return found

    def is_inside(self, states: Arrays) -> bool:
        return bool(np.isfinite(self.at(states)(self.moments.domain)).all())

    def known_drift(self, states: Arrays) -> np.ndarray:
        """0 where it has no formula. The states may have a first axis over points."""
        drifts = {v: step.drift or sp.S.Zero for v, step in self.moments.steps.items()}
        return self.flat(self.at(states), drifts)

    def drift(self, states: Arrays) -> tuple[np.ndarray, str | None]:
        """Also a note, if it is estimated."""
        found = self.known_drift(states)[0]
        unknown = [v.name for v, step in self.moments.steps.items() if step.drift is None]
        if not unknown:
            return found, None
        places, (mean, variance, _) = self.layout.places(*unknown), self._marginal(states)
        found[places] = mean[places]
        error = np.sqrt(variance[places].max() / self._draws)
        return found, self._note(f"drift of {', '.join(unknown)}", f"{error:.1g} an observation")

    def covariance(self, states: Arrays) -> tuple[np.ndarray, str | None]:
        """Also a note, if it is estimated."""
        count = self.layout.count
        remedy = "Use fewer series. simulate does not need it."
        require_memory(3.0 * count * count, f"The covariance of {count:,} variables", remedy)
        found, note = np.zeros((count, count)), None
        if self.moments.is_closed:
            for rows in self._factor(states):
                found += rows.T @ rows
            return found, None
        mean, variance, fourth = self._marginal(states)
        for weights, changes in self._changes(states):
            rows = np.sqrt(weights)[:, None] * (changes - mean)
            found += rows.T @ rows
        if not self._is_listed:
            kurtosis = np.max(fourth / np.where(variance > 0, variance, np.inf) ** 2, initial=1.0)
            error = np.sqrt((kurtosis - 1) / self._draws)
            note = self._note("covariance", f"{error:.1%} of a variance")
        return found, note

    def _factor(self, states: Arrays) -> Iterator[np.ndarray]:
        """The noise is linear in its normal variables, so each of those gives one row."""
        noises, normals = self.moments.gaussian
        zeros, most = {w: np.zeros(self.axes.shape(w)) for w in normals}, self._batch
        for w, zero in zeros.items():
            for first in range(0, zero.size, most):
                units = np.eye(min(most, zero.size - first), zero.size, first)
                at = self.at(states, zeros | {w: units.reshape(-1, *zero.shape)})
                yield self.flat(at, noises)

    @cached_property
    def _cost(self) -> int:
        """The cells of one point. A draw may take a quadrature for each element."""
        draws = {} if self.moments.is_closed else self.derived.draws or {}
        is_slow = any(isinstance(x, Numerical) for x in nodes_in(sp.Tuple(*draws.values())))
        return self.widest * (_NODES if is_slow else 1)

    @property
    def _batch(self) -> int:
        return max(1, min(_CELLS // self._cost, 2**14))

    @property
    def _draws(self) -> int:
        wanted = min(max(_DRAWN_CELLS // self._cost, _FEWEST_DRAWS), _MOST_DRAWS)
        return -(-wanted // self._batch) * self._batch

    @property
    def _is_listed(self) -> bool:
        y, *others = self.derived.observations
        return not others and kind_of(y) == "ranking" and self.axes.shape(y)[0] <= _MOST_RANKED

    def _note(self, what: str, error: str) -> str | None:
        if self._is_listed:
            return None
        return (
            f"The {what} has no formula, so it is estimated from {self._draws:,} seeded draws, "
            f"with a standard error of up to {error}."
        )

    def drawn(self, states: Arrays, count: int, rng: np.random.Generator) -> np.ndarray:
        """Changes in the variables, a row for each draw."""
        at = Numbers({**self.at(states).values, SEEN: np.ones(count)}, rng)
        at = at.where({y: at(x) for y, x in (self.derived.draws or {}).items()})
        return self.flat(at, {v: step.change for v, step in self.moments.steps.items()})

    def _changes(self, states: Arrays) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """With their weights: at every ranking, or else at the same draws on every call."""
        if self._is_listed:
            (y,) = self.derived.observations
            at = self.at(states, {y: 1.0 + np.array([*permutations(range(*self.axes.shape(y)))])})
            changes = {v: step.change for v, step in self.moments.steps.items()}
            yield np.exp(at(self.derived.logpdf)), self.flat(at, changes)
            return
        rng = np.random.default_rng(0)
        for _ in range(self._draws // self._batch):
            yield np.full(self._batch, 1 / self._draws), self.drawn(states, self._batch, rng)

    def _marginal(self, states: Arrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each change's mean, variance and fourth moment; the last is about a rough mean."""
        sums, centre = np.zeros((3, self.layout.count)), None
        for weights, changes in self._changes(states):
            centre = weights @ changes / weights.sum() if centre is None else centre
            squares = (changes := changes - centre) ** 2
            sums += [weights @ x for x in (changes, squares, squares**2)]
        return centre + sums[0], sums[1] - sums[0] ** 2, sums[2]
