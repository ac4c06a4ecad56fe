"""What the parameters must obey: a bound for each, and inequalities between them."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import sympy as sp

from gascompile.language.shapes import shape_of
from gascompile.language.symbols import Declared
from gascompile.shaped.fitting.filtering import Filter
from gascompile.shaped.fitting.layout import Arrays, Layout

MOST_PERSISTENCE = 1 - 1e-11


class Limits:
    """`slacks` are formulas that must not be negative. A recursion is kept stationary, and a
    positive state positive where its form shows how."""

    def __init__(self, filter: Filter, layout: Layout) -> None:
        self.filter, self.layout = filter, layout
        self.ends = {name: [float(s.low), float(s.high)] for name, s in layout.symbols.items()}
        self.slacks: list[sp.Expr] = []
        facts = filter.kernels.facts
        for rule in filter.signature.model.require:
            self._require(rule.gts - rule.lts)
        self.open = {name for name, ends in self.ends.items() if np.isfinite(ends).any()}
        for f, c in filter.signature.coefficients.items():
            (alpha,), (beta,), is_positive = c.alphas, c.betas, f.name in facts["positive"]
            self._require(MOST_PERSISTENCE - beta, beta + (0 if is_positive else MOST_PERSISTENCE))
            if facts["driver_means"].get(f.name):
                self._require(MOST_PERSISTENCE - beta - alpha)
            # Among many, some alpha would go negative by chance, and make its filter chaotic.
            if alpha.shape and f.name in facts["curved"]:
                self._require(alpha)
            if is_positive:
                self._require(alpha, beta - (facts["positive"][f.name] or 0) * alpha)

    def _require(self, *slacks: sp.Expr) -> None:
        """One that is linear in a single parameter is a bound."""
        for slack in slacks:
            own = [s for s in slack.free_symbols if s.role == "parameter"]
            if not own or any(s.name not in self.ends for s in own):
                continue
            is_plain = len(own) == 1 and all(not s.shape for s in slack.free_symbols - {own[0]})
            is_plain &= shape_of(slack) == own[0].shape and not slack.atoms(sp.Function)
            if not (is_plain and (rate := slack.diff(own[0])).is_Number):
                self.slacks.append(slack)
                continue
            end, ends = (
                -self.filter.numbers({own[0].name: _zeros(own[0])})(slack).flat[0],
                self.ends[own[0].name],
            )
            ends[bool(rate < 0)] = (min if rate < 0 else max)(
                ends[bool(rate < 0)], end / float(rate)
            )

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = ({name: ends[side] for name, ends in self.ends.items()} for side in (0, 1))
        return self.layout.spread(low, -np.inf), self.layout.spread(high, np.inf)

    def among(self, names: Iterable[str]) -> list[sp.Expr]:
        """The slacks that hold any of these parameters."""
        return [x for x in self.slacks if not {s.name for s in x.free_symbols}.isdisjoint(names)]

    def at(self, slacks: list[sp.Expr], values: Arrays) -> np.ndarray:
        """A row for each point, where a value has a first axis over points."""
        numbers = self.filter.numbers(values)
        parts = (numbers(slack).reshape(numbers.count, -1) for slack in slacks)
        return np.hstack([np.empty((numbers.count, 0)), *parts])

    def jacobian(self, slacks: list[sp.Expr], flat: np.ndarray) -> np.ndarray:
        """By differences."""
        values = self.layout.arrays(flat)
        here = self.at(slacks, values)
        found = np.zeros((here.size, len(flat)))
        for name in {s.name for x in slacks for s in x.free_symbols} & self.ends.keys():
            places = self.layout.places(name)
            steps = 1e-7 * np.abs(flat[places]) + 1e-9
            moved = (
                flat + step * (np.arange(len(flat)) == i)
                for i, step in zip(places, steps, strict=True)
            )
            points = np.array([self.layout.array(name, point) for point in moved])
            found[:, places] = (self.at(slacks, values | {name: points}) - here).T / steps
        return found


def _zeros(s: Declared) -> np.ndarray:
    return np.zeros([1] * len(s.shape))


def is_definite(matrix: np.ndarray) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix)).all())
    except np.linalg.LinAlgError:
        return False
