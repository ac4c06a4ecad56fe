"""What the rest of the derivation asks of a law."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import sympy as sp

from gascompile.language.array_functions import Diag, Dot, Inverse, Outer, Total, filled
from gascompile.language.shapes import shape_of
from gascompile.language.symbols import Declared
from gascompile.shaped.formulas.low_rank import Masked, cheapened

Mask: TypeAlias = sp.Expr | None  # 1 for an element that is seen, else 0; None if all are
SUM_SLACK = 1e-6  # by which a row may miss its law's `total`


class Unrecognised(Exception):
    """The log-density is not of this form; the caller tries the next."""


class Square(NamedTuple):
    """The information outer(slopes, slopes) * core, of a vector state that moves a law's location
    or its spreads element by element. The core is positive definite."""

    slopes: sp.Expr
    core: sp.Expr
    mask: Mask

    @property
    def matrix(self) -> sp.Expr:
        seen = self.slopes * (1 if self.mask is None else self.mask)
        return self.core * (Outer(seen, seen) if shape_of(seen) else seen**2)


class Block(NamedTuple):
    """Parameters of a law whose scores are uncorrelated with those of its other blocks."""

    coordinates: tuple[sp.Expr, ...]
    metric: Callable[[Sequence[sp.Expr]], list[sp.Expr]]  # the information times a direction
    elementwise: sp.Matrix | None = None  # the information, where the elements are independent
    natural: sp.Expr | None = None  # of a lone coordinate: its score over its information
    traces: tuple[sp.Expr, sp.Expr] | None = None  # a and b of `scale_block`, with nothing missing
    square: Callable[[Declared], Square | None] | None = None  # of a vector state


class Moment(NamedTuple):
    """The sample moment that estimates a matrix of the law, times `ratio`."""

    matrix: sp.Expr
    statistic: sp.Expr  # a matrix to average, or a vector whose covariance to take
    ratio: sp.Expr


class Law:
    """That of some observations, where nothing is known of it. Each form overrides what it
    knows."""

    form = "no known form"
    has_margins = False  # whether the law of the elements that are seen is known
    total: sp.Expr | None = None  # what the elements must add up to

    def __init__(self, observations: Sequence[Declared]) -> None:
        self.observations = tuple(observations)

    def logpdf(self, mask: Mask = None) -> sp.Expr | None:
        """With the constant that gives it mass 1."""
        return None

    def blocks(self, mask: Mask = None) -> list[Block] | None:
        return None

    def draws(self) -> dict[Declared, sp.Expr] | None:
        return None

    def mean(self, y: Declared) -> sp.Expr | None:
        return None

    def variance(self, y: Declared) -> sp.Expr | None:
        """Of each element."""
        return None

    def covariance(self, y: Declared) -> sp.Expr | None:
        return None

    def cdf(self, y: Declared, value: sp.Expr) -> sp.Expr | None:
        """Of each element."""
        return None

    def quantile(self, y: Declared, p: sp.Expr) -> sp.Expr | None:
        return None

    def portfolio(self, weights: sp.Expr) -> Law | None:
        """The law of the weighted sum of a vector's elements. It answers for any `y`."""
        return None

    def marginal(self) -> Law | None:
        """An `Independent` law in which each element has the law that it has here."""
        return None

    def moment(self) -> Moment | None:
        return None

    def conditions(self) -> tuple[sp.Basic, ...]:
        """Under which the information is finite."""
        return ()


def trace_of(matrix: sp.Expr) -> sp.Expr:
    return Total(Diag(matrix), shape_of(matrix)[0])


def masked_inverse(matrix: sp.Expr, mask: Mask) -> sp.Expr:
    """Of the block that is seen, with zeros around it."""
    if mask is None:
        return Inverse(matrix)
    return Inverse(cheapened(Masked(matrix, mask))) * Outer(mask, mask)


def scale_block(scale: sp.Expr, a: sp.Expr, b: sp.Expr, natural: sp.Expr, mask: Mask) -> Block:
    """For the information a tr(M M) + b tr(M)^2, where M is the scale's inverse times its
    change."""
    inverse, shape = masked_inverse(scale, mask), shape_of(scale)

    def metric(changes: Sequence[sp.Expr]) -> list[sp.Expr]:
        change = filled(changes[0], shape)
        stretch = b * Total(inverse * change, *shape) * inverse
        return [a * Dot(inverse, Dot(change, inverse)) + stretch]

    return Block((scale,), metric, natural=natural, traces=(a, b) if mask is None else None)
