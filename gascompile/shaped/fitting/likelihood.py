"""The log-likelihood in the flat parameters: of the filter, or with its states held."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from gascompile.shaped.fitting.filtering import Filter
from gascompile.shaped.fitting.first_states import FirstStates
from gascompile.shaped.fitting.layout import Arrays, Layout

MOST_RECORDED = 2e7  # elements of rough scores


class Likelihood(Protocol):
    @property
    def filter(self) -> Filter: ...

    def terms(self, flat: np.ndarray) -> np.ndarray:
        """Each row's."""

    def gradient(
        self, flat: np.ndarray, weights: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The terms, and the gradient of their weighted sum."""

    def rough_scores(self, flat: np.ndarray, names: Iterable[str]) -> Arrays:
        """Each row's derivative in the elements of those parameters for which one pass gives it,
        well enough for the metric of a search. An omega stands for its state's long-run mean."""


@dataclass(frozen=True)
class Static:
    """The layout has the states too. `held` has any that it lacks."""

    filter: Filter
    layout: Layout
    held: Arrays = field(default_factory=dict)

    def terms(self, flat: np.ndarray) -> np.ndarray:
        return self.filter.static(self.held | self.layout.arrays(flat), "term")["term"]

    def gradient(
        self, flat: np.ndarray, weights: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        terms, found = self.filter.static_gradient(self.held | self.layout.arrays(flat), weights)
        return terms, self.layout.gradient(found)

    def rough_scores(self, flat: np.ndarray, names: Iterable[str]) -> Arrays:
        vectors = [name for name in names if len(self.layout.shapes[name]) == 1]
        asked = {name: f"slope.{name}" for name in vectors}
        if not asked:
            return {}
        found = self.filter.static(self.held | self.layout.arrays(flat), *asked.values())
        return {name: found[quantity] for name, quantity in asked.items()}


@dataclass(frozen=True)
class Dynamic:
    """With `held` as "margins", the gradient leaves out their parameters."""

    filter: Filter
    layout: Layout
    first: FirstStates
    held: str = ""

    def run(self, flat: np.ndarray, *names: str) -> Arrays:
        values = self.layout.arrays(flat)
        return self.filter.run(values, self.first.at(self.filter, values), *names)

    def terms(self, flat: np.ndarray) -> np.ndarray:
        return self.run(flat, "term")["term"]

    def gradient(
        self, flat: np.ndarray, weights: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        filter, values = self.filter, self.layout.arrays(flat)
        terms, found = filter.gradient(values, self.first.at(filter, values), weights, self.held)
        return terms, self.layout.gradient(self.first.pulled(filter, values, found))

    def rough_scores(self, flat: np.ndarray, names: Iterable[str]) -> Arrays:
        """A parameter of the density leaves out its effect through the filter. A coefficient of a
        vector state moves each element by a linear recursion, at the mean rate of the true one."""
        signature, layout, names = self.filter.signature, self.layout, set(names)
        direct = [name for name in self.filter.kernels.facts["static"] if name in names]
        states = {
            f: c
            for f, c in signature.coefficients.items()
            if len(f.shape) == 1
            and not signature.is_indexed(f)
            and names & {s.name for s in c.flat()}
        }
        asked = [f"{kind}.{f}" for f in states for kind in ("value", "score", "driver")]
        asked += [f"slope.{name}" for name in direct]
        if not asked or self.filter.rows * len(layout.places(*names)) > MOST_RECORDED:
            return {}
        rows, values = self.run(flat, *asked), layout.arrays(flat)
        found = {name: _flattened(layout, name, rows[f"slope.{name}"]) for name in direct}
        for f, c in states.items():
            path, score, driver = (rows[f"{kind}.{f}"] for kind in ("value", "score", "driver"))
            alpha, beta = values[c.alphas[0].name], values[c.betas[0].name]
            rate = np.clip(beta - alpha * (score * driver).mean(axis=0), -0.9999, 0.9999)
            is_resting = self.first.rules[f.name] == "unconditional"
            centre = path[0] if is_resting else path.mean(axis=0)
            ahead = [
                self.filter.by_row[signature.ahead[x].name]
                for x in signature.model.regressors.get(f, ())
            ]
            pushes = [np.where(beta == 1, 1.0, 1 - beta), driver, path - centre]
            pushes += [x.reshape(len(x), -1) for x in ahead]
            slopes = _accumulated(np.stack(np.broadcast_arrays(*pushes), axis=1), rate, is_resting)
            for s, slope in zip(c.flat(), slopes.swapaxes(0, 1), strict=True):
                scores = slope * score
                found[s.name] = scores if s.shape else scores.sum(axis=1, keepdims=True)
        return {name: scores for name, scores in found.items() if name in names}


def _accumulated(pushes: np.ndarray, rate: np.ndarray, is_resting: bool) -> np.ndarray:
    """d[t + 1] = rate d[t] + pushes[t]. A resting first state moves with the first coefficient."""
    found = np.roll(pushes, 1, axis=0)
    found[0], found[0, 0] = 0.0, is_resting
    for t in range(1, len(found)):
        found[t] += rate * found[t - 1]
    return found


def _flattened(layout: Layout, name: str, slopes: np.ndarray) -> np.ndarray:
    if layout.is_symmetric(name):
        slopes = slopes + slopes.swapaxes(1, 2) * (1 - np.eye(slopes.shape[1]))
    return slopes.reshape(len(slopes), -1)[:, layout.cells[name]]
