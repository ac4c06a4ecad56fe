"""From the few numbers that a search moves to all the parameters.

A search sees a state's long-run mean in place of its omega, since the two part ways as beta nears
1. The flat vector with that exchange made is called `levelled`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gascompile.language.symbols import kind_of
from gascompile.shaped.fitting.layout import Layout
from gascompile.shaped.fitting.limits import Limits


@dataclass(frozen=True)
class Levels:
    """For each omega that is exchanged: its place, those of its beta and alpha, and the weight with
    which that alpha adds to the persistence."""

    omegas: np.ndarray
    betas: np.ndarray
    alphas: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, layout: Layout, states: Mapping[tuple[str, str, str], int]) -> Levels:
        """From the weight of each state, by the names of those three coefficients."""
        parts = [np.broadcast_arrays(*map(layout.places, names), c) for names, c in states.items()]
        return cls(*np.hstack([np.empty((4, 0), dtype=int), *parts]))

    def decay(self, flat: np.ndarray) -> np.ndarray:
        return 1 - (flat[self.betas] + self.weights * flat[self.alphas])

    def flat(self, levelled: np.ndarray) -> np.ndarray:
        found = levelled.copy()
        found[self.omegas] *= self.decay(levelled)
        return found

    def levelled(self, flat: np.ndarray) -> np.ndarray:
        found, decay = flat.copy(), self.decay(flat)
        found[self.omegas] /= np.where(decay == 0, 1.0, decay)
        return found

    def jacobian(self, levelled: np.ndarray) -> sparse.csr_array:
        diagonal, every, level = (
            np.ones(len(levelled)),
            np.arange(len(levelled)),
            levelled[self.omegas],
        )
        diagonal[self.omegas] = self.decay(levelled)
        rows = np.concatenate([every, self.omegas, self.omegas])
        columns = np.concatenate([every, self.betas, self.alphas])
        values = np.concatenate([diagonal, -level, -self.weights * level])
        return sparse.csr_array((values, (rows, columns)), shape=(len(every),) * 2)


@dataclass(frozen=True)
class Coordinates:
    """The levelled vector is `anchor` plus `basis` times the change in x from `start`."""

    limits: Limits
    levels: Levels
    slots: np.ndarray  # the coordinate that sets each element; -1 if it is held
    anchor: np.ndarray
    multiples: tuple[str, ...] = ()  # matrices that move only as a multiple of their anchor

    @property
    def layout(self) -> Layout:
        return self.limits.layout

    def at(self, levelled: np.ndarray) -> Coordinates:
        return replace(self, anchor=levelled)

    def holding(self, places: np.ndarray) -> Coordinates:
        """With these elements held too, and those that are tied to them."""
        return replace(
            self, slots=np.where(np.isin(self.slots, self.slots[places]), -1, self.slots)
        )

    @cached_property
    def _parts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows, the coordinates and the entries of the basis. The last free element of a vector
        with sum 0 takes up what the others gain."""
        layout, slots, weights = self.layout, self.slots.copy(), np.ones(len(self.slots))
        for name in self.multiples:
            at = layout.slices[name]
            weights[at] = self.anchor[at] / self.anchor[at.start]
        rows, more = np.arange(len(slots)), [np.empty((3, 0))]
        for name in (name for name, s in layout.symbols.items() if kind_of(s) == "zero_sum"):
            places = layout.places(name)
            if len(free := places[slots[places] >= 0]):
                last, others = (free[(slots[free] == slots[free[-1]]) == k] for k in (True, False))
                slots[last] = -1
                more += [
                    np.array(np.broadcast_arrays(i, slots[others], -1 / len(last))) for i in last
                ]
        rows, slots, weights = np.hstack([np.array([rows, slots, weights])[:, slots >= 0], *more])
        return rows.astype(int), np.unique(slots, return_inverse=True)[1], weights

    @cached_property
    def leaders(self) -> np.ndarray:
        """For each coordinate, the first element that it sets."""
        rows, columns, _ = self._parts
        return rows[np.unique(columns, return_index=True)[1]]

    @property
    def count(self) -> int:
        return len(self.leaders)

    @cached_property
    def basis(self) -> sparse.csr_array:
        rows, columns, weights = self._parts
        return sparse.csr_array((weights, (rows, columns)), shape=(len(self.slots), self.count))

    @property
    def start(self) -> np.ndarray:
        return self.anchor[self.leaders]

    @cached_property
    def _offset(self) -> np.ndarray:
        return self.anchor - self.basis @ self.start

    @cached_property
    def moving(self) -> list[str]:
        """The parameters of which some element moves."""
        return [name for name, at in self.layout.slices.items() if (self.slots[at] >= 0).any()]

    def levelled(self, x: np.ndarray) -> np.ndarray:
        return self._offset + self.basis @ x

    def flat(self, x: np.ndarray) -> np.ndarray:
        return self.levels.flat(self.levelled(x))

    def jacobian(self, x: np.ndarray) -> sparse.csr_array:
        return self.levels.jacobian(self.levelled(x)) @ self.basis

    def bend(self, gradient: np.ndarray) -> np.ndarray:
        """What their own curvature adds to a Hessian, given the flat gradient."""
        levels, basis = self.levels, self.basis
        rates = basis[levels.betas] + basis[levels.alphas] * levels.weights[:, None]
        half = (basis[levels.omegas].T @ (rates * gradient[levels.omegas, None])).toarray()
        return -half - half.T

    @cached_property
    def box(self) -> np.ndarray:
        """The optimiser's. A parameter whose domain has one open end moves in the log of its
        distance from there, and one with two stays just inside them."""
        (rows, columns, weights), (lows, highs) = self._parts, self.limits.bounds
        lower, upper = np.full(self.count, -np.inf), np.full(self.count, np.inf)
        np.maximum.at(lower, columns[weights == 1], lows[rows[weights == 1]])
        np.minimum.at(upper, columns[weights == 1], highs[rows[weights == 1]])
        is_open = self.layout.spread(dict.fromkeys(self.limits.open, 1.0), 0.0)[self.leaders] > 0
        is_multiple = np.isin(self.leaders, self.layout.places(*self.multiples))
        lower[is_multiple] = 0.0
        logged = (is_open | is_multiple) & (np.isfinite(lower) != np.isfinite(upper))
        origin = np.where(logged, np.where(np.isfinite(lower), lower, upper), np.nan)
        margin = np.where(is_open & ~logged, 1e-9 * (upper - lower), 0.0)
        return np.array([lower + margin, upper - margin, origin])
