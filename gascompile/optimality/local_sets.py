"""Integrals and bounds over a neighbourhood of y, or over the y that meet a condition."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from gascompile.data import arguments
from gascompile.evaluation.conditional import Conditional, held
from gascompile.optimality.slices import Slice

_NODES_AT_ONCE = 400_000
_HALVINGS = 50


def _rows_of(law: Conditional, rows: np.ndarray) -> Conditional:
    return replace(law, carried=law.carried[rows], x=held(law.x[0], len(rows)))


def _runs(first: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each i, counts[i] numbers up from first[i]; and before that, the i of each number."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, first[owner] + np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


class _Axis:
    """One observation's range, cut at its quantiles so that the density is tame in each cell."""

    def __init__(self, edges: np.ndarray, ends: tuple[float, float], order: int | None) -> None:
        """`order` is the number of Gauss-Legendre nodes in a cell, and None for a count."""
        self.edges, self.order = edges, order
        self._ends, self._span = ends, edges[-1] - edges[0] + 1

    def _clipped(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Within the support, and without a far end that holds nothing beside the near one."""
        least = np.maximum(np.minimum(high, self.edges[0]) - self._span, self._ends[0])
        most = np.minimum(np.maximum(low, self.edges[-1]) + self._span, self._ends[1])
        if self.order:
            return np.maximum(low, least), np.minimum(high, most)
        return np.maximum(np.floor(low) + 1, least), np.minimum(np.ceil(high) - 1, most)

    def cells(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each open interval, its first cell or whole number, and how many it has."""
        low, high = self._clipped(low, high)
        if not self.order:
            return low, np.where(high >= low, high - low + 1, 0).astype(int)
        first = np.searchsorted(self.edges, low, "right")
        return first, np.where(high > low, np.searchsorted(self.edges, high) - first + 1, 0)

    def nodes(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
        """The interval that each node serves, the node, and the length that it stands for."""
        owner, cell = _runs(*self.cells(low, high))
        if not self.order:
            return owner, cell, np.ones(len(cell))
        low, high = self._clipped(low, high)
        edges = np.concatenate([[-np.inf], self.edges, [np.inf]])
        start, stop = np.maximum(low[owner], edges[cell]), np.minimum(high[owner], edges[cell + 1])
        points, weights = np.polynomial.legendre.leggauss(self.order)
        half = (stop - start)[:, None] / 2
        nodes = start[:, None] + half * (1 + points)
        return owner.repeat(self.order), nodes.ravel(), (half * weights).ravel()

    def cut_at(self, points: np.ndarray) -> _Axis:
        return _Axis(np.union1d(self.edges, points), self._ends, self.order)


class LocalRule:
    """Quadrature under the truth at one state, over parts of its support."""

    def __init__(self, truth: Slice, f: float) -> None:
        self._truth, self._f = truth, f
        self._supports = truth.centre.kernels.facts.supports
        truth.require_inside(f)

    @cached_property
    def _axes(self) -> list[_Axis]:
        # The nodes of several observations multiply, so each of those gets fewer.
        ratio, order = (2.0, 12) if len(self._supports) == 1 else (16.0, 8)
        tails = 0.25 / ratio ** np.arange(np.log(1e13) // np.log(ratio))
        middle = np.linspace(0.25, 0.75, 9 if len(self._supports) == 1 else 3)
        shares = np.unique([*tails, *middle, *(1 - tails)])
        law, axes = self._truth.at(np.full(len(shares), self._f)), []
        quantiles = law.quantile(np.tile(shares[:, None], len(self._supports)))
        for column, support in zip(quantiles.T, self._supports, strict=True):
            edges = np.unique(column[np.isfinite(column)])
            ends = (support.low, support.high) if support.constant else (edges[0], edges[-1])
            axes.append(_Axis(edges, ends, None if support.discrete else order))
        return axes

    def _in_boxes(
        self, axes: list[_Axis], low: np.ndarray, high: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The box that each node serves, the node, and its probability."""
        owner, nodes, weights = np.arange(len(low)), np.empty((len(low), 0)), np.ones(len(low))
        for i, axis in enumerate(axes):
            parent, values, lengths = axis.nodes(low[owner, i], high[owner, i])
            owner, weights = owner[parent], weights[parent] * lengths
            nodes = np.column_stack([nodes[parent], values])
        weights *= np.exp(self._truth.at(np.full(len(nodes), self._f)).logpdf(nodes))
        kept = (weights > 0) & (weights < np.inf)  # the rest lie outside the support, or on its end
        return owner[kept], nodes[kept], weights[kept]

    def log_ratio(
        self, upper: Conditional, lower: Conditional, centres: np.ndarray, radius: float
    ) -> np.ndarray:
        """By row, the truth's integral of log(upper / lower) within `radius` of the centre."""
        found = np.full(len(centres), np.nan)
        rows = np.flatnonzero(np.isfinite(centres).all(axis=1))
        low, high = centres[rows] - radius, centres[rows] + radius
        sizes = np.ones(len(rows))
        for i, axis in enumerate(self._axes):
            sizes *= axis.cells(low[:, i], high[:, i])[1] * (axis.order or 1)
        arguments.require_memory(
            8 * sizes.max(initial=0) * centres.shape[1], "The local set", "Take a smaller delta_y."
        )
        batches = np.cumsum(sizes) // _NODES_AT_ONCE
        for part in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(batches)) + 1):
            owner, nodes, weights = self._in_boxes(self._axes, low[part], high[part])
            above, below = (
                _rows_of(law, rows[part][owner]).logpdf(nodes) for law in (upper, lower)
            )
            found[rows[part]] = np.bincount(owner, weights * (above - below), len(part))
        return found

    def split_at_zeros(
        self, functions: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Values of y and their weights, for an integrand that jumps or turns where one of
        `functions` changes sign. Those take rows of y, and give a row for each function."""
        if len(self._supports) > 1 or self._supports[0].discrete:
            return self._nodes
        everything = np.array([[-np.inf]]), np.array([[np.inf]])
        y = self._in_boxes(self._axes, *everything)[1]
        signs = functions(y) > 0
        which, place = np.nonzero(np.diff(signs))
        low, high, each = y[place, 0], y[place + 1, 0], np.arange(len(place))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_past = (functions(middle[:, None]) > 0)[which, each] != signs[which, place]
            low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
        _, nodes, weights = self._in_boxes([self._axes[0].cut_at(high)], *everything)
        return nodes, weights

    @cached_property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray]:
        return self._truth.nodes(self._f)


def score_variation(
    law: Conditional, place: int, y: np.ndarray, delta_f: np.ndarray, delta_y: float
) -> np.ndarray:
    """The eta of Blasques, Koopman and Lucas (2014): the score's steepest slope in each direction
    times the radius, summed. The slopes are taken on a grid over the box around each row."""
    supports = law.kernels.facts.supports
    steps = np.linspace(-1, 1, {1: 9, 2: 5}.get(len(supports), 3))
    shape = (len(steps),) * (1 + len(supports))
    arguments.require_memory(2.0 * np.prod(shape) * len(y), "The bound", "Ask for fewer points.")
    ends = [s.low for s in supports], [s.high for s in supports]
    scores = []
    for along_f, *along_y in product(steps, repeat=len(shape)):
        carried = law.carried.copy()
        carried[:, place] += along_f * delta_f
        near = np.clip(y + delta_y * np.array(along_y), *ends)
        scores.append(replace(law, carried=carried).updates(near)[0][:, place])
    grid = np.reshape(scores, (*shape, len(y)))
    with np.errstate(invalid="ignore"):
        rises = [np.abs(np.diff(grid, axis=i)) for i in range(len(shape))]
    return sum(rise.max(axis=tuple(range(len(shape)))) for rise in rises) / (steps[1] - steps[0])
