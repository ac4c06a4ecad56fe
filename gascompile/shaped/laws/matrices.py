"""Laws of a covariance matrix: the Wishart, its inverse, and the matrix F, which mixes the two."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from gascompile.algebra.nodes import GammaDraw, NormalDraw
from gascompile.language import array_functions as whole
from gascompile.language.array_functions import Diag, Dot, Inverse, Logdet, Outer, scalar_factor
from gascompile.language.arrays import logmultigamma
from gascompile.language.shapes import is_symmetric, shape_of
from gascompile.language.symbols import Declared, kind_of
from gascompile.shaped.formulas import calculus
from gascompile.shaped.formulas.nodes import Defined, Random, Root, holds, substituted, symmetrised
from gascompile.shaped.laws.base import (
    Block,
    Law,
    Mask,
    Moment,
    Unrecognised,
    scale_block,
    trace_of,
)


def _coefficient(expr: sp.Expr, part: sp.Expr, y: Declared) -> tuple[sp.Expr, sp.Expr]:
    """The factor of the part, which must not hold y; and the rest."""
    name = Declared("_part", "parameter")
    written = substituted(expr, {part: name})
    found = calculus.gradient(written, name)
    if holds(found, y, name):
        raise Unrecognised
    return found, substituted(written, {name: 0})


def _bartlett(degrees: sp.Expr, n: sp.Expr, serial: int) -> sp.Expr:
    """A lower triangle T, such that T T' is a Wishart with the identity as its scale."""
    positions, ones = whole.Positions(n), whole.Filled(1, n)
    is_below = Outer(positions, ones) > Outer(ones, positions)
    below = sp.Piecewise((Random(NormalDraw(serial), n, n), is_below), (0, True))
    return below + Diag(sp.sqrt(2 * Random(GammaDraw(serial, (degrees - positions) / 2), n)))


class Wishart(Law):
    form = "Wishart"

    def __init__(self, logpdf: sp.Expr, y: Declared, states: Sequence[Declared] = ()) -> None:
        super().__init__([y])
        if kind_of(y) != "covariance":
            raise Unrecognised
        self.y, self.n, self.states = y, y.shape[0], tuple(states)
        power, rest = _coefficient(logpdf, Logdet(y), y)
        self.degrees = sp.expand(2 * power + self.n + 1)
        self.scale = self._read_scale(rest)

    def _read_scale(self, rest: sp.Expr) -> sp.Expr:
        if calculus.degree(rest, frozenset([self.y])) != 1:
            raise Unrecognised
        return Inverse(-2 * symmetrised(calculus.gradient(rest, self.y)))

    @property
    def _shared_terms(self) -> sp.Expr:
        k, n = self.degrees, self.n
        return (k - n - 1) / 2 * Logdet(self.y) - logmultigamma(k / 2, n)

    def logpdf(self, mask: Mask = None) -> sp.Expr:
        scaled = trace_of(Dot(Inverse(self.scale), self.y))
        return self._shared_terms - (self.degrees * Logdet(2 * self.scale) + scaled) / 2

    def blocks(self, mask: Mask = None) -> list[Block] | None:
        return self._blocks(self.y / self.degrees - self.scale, self.degrees)

    def _blocks(self, natural: sp.Expr, weight: sp.Expr) -> list[Block]:
        """Degrees that move are orthogonal to the scale times `weight`."""
        k, n = self.degrees, self.n
        if not holds(k, *self.states):
            return [scale_block(self.scale, k / 2, sp.S.Zero, natural, None)]
        own = whole.Total(sp.trigamma((k - whole.Positions(n)) / 2), n) / 4 - n / (2 * k)
        return [
            scale_block(
                weight * self.scale,
                k / 2,
                sp.S.Zero,
                sp.expand_mul(weight * natural, deep=False),
                None,
            ),
            Block((k,), lambda changes: [own * changes[0]], sp.Matrix([own])),
        ]

    def _root(self) -> sp.Expr:
        return _bartlett(self.degrees, self.n, 1)

    def draws(self) -> dict[Declared, sp.Expr]:
        root = Defined.of("root", Dot(Root(self.scale), self._root()))
        return {self.y: Dot(root, whole.Transpose(root))}

    @property
    def _ratio(self) -> sp.Expr:
        return self.degrees

    def mean(self, y: Declared) -> sp.Expr:
        return self._ratio * self.scale * sp.Piecewise((1, self._ratio > 0), (sp.nan, True))

    def variance(self, y: Declared) -> sp.Expr | None:
        return self.degrees * (self.scale**2 + Outer(Diag(self.scale), Diag(self.scale)))

    def moment(self) -> Moment:
        return Moment(self.scale, self.y, self._ratio)


class InverseWishart(Wishart):
    """The inverse of a Wishart whose scale is the inverse of this one's."""

    form = "inverse Wishart"

    def _read_scale(self, rest: sp.Expr) -> sp.Expr:
        inverse = Declared("_inverse", "observed", shape=self.y.shape, kind="covariance")
        rest = substituted(rest, {Inverse(self.y): inverse})
        if holds(rest, self.y) or calculus.degree(rest, frozenset([inverse])) != 1:
            raise Unrecognised
        self.degrees = -self.degrees  # the power of the determinant is -(k + n + 1) / 2
        return -2 * symmetrised(calculus.gradient(rest, inverse))

    def logpdf(self, mask: Mask = None) -> sp.Expr:
        k, n, scaled = self.degrees, self.n, trace_of(Dot(Inverse(self.y), self.scale))
        powers = k * Logdet(self.scale / 2) - (k + n + 1) * Logdet(self.y)
        return (powers - scaled) / 2 - logmultigamma(k / 2, n)

    def blocks(self, mask: Mask = None) -> list[Block]:
        sandwich = Dot(self.scale, Dot(Inverse(self.y), self.scale))
        return self._blocks(self.scale - sandwich / self.degrees, 1 / self.degrees)

    def _root(self) -> sp.Expr:
        return whole.Transpose(Inverse(_bartlett(self.degrees, self.n, 1)))

    @property
    def _ratio(self) -> sp.Expr:
        return 1 / (self.degrees - self.n - 1)

    def variance(self, y: Declared) -> sp.Expr | None:
        return None


class MatrixF(Wishart):
    """Konno's (1991), with a scale V: its density falls as a power of det(V + y)."""

    form = "matrix F"

    def _read_scale(self, rest: sp.Expr) -> sp.Expr:
        y, functions = self.y, calculus.array_functions_of(rest, self.y)
        if len(functions) != 1 or not isinstance(functions[0], Logdet):
            raise Unrecognised
        self.others = sp.expand(-2 * _coefficient(rest, functions[0], y)[0] - self.degrees)
        base = substituted(matrix := functions[0].args[0], {y: 0})
        weight, part = scalar_factor(matrix - base)
        if part == y and shape_of(base) and is_symmetric(base):
            return base / weight
        if isinstance(part, Dot) and y in part.args and base == whole.Identity(self.n):
            if not holds(other := part.args[part.args[0] == y], y) and is_symmetric(other):
                return Inverse(other) / weight
        raise Unrecognised

    def logpdf(self, mask: Mask = None) -> sp.Expr:
        both, n = self.degrees + self.others, self.n
        gammas = logmultigamma(both / 2, n) - logmultigamma(self.others / 2, n)
        tails = self.others * Logdet(self.scale) - both * Logdet(self.scale + self.y)
        return self._shared_terms + gammas + tails / 2

    def blocks(self, mask: Mask = None) -> list[Block] | None:
        """The score is linear in a matrix beta variable, whose covariance gives the information."""
        if holds(sp.Tuple(self.degrees, self.others), *self.states):
            return None
        v, n, both = self.scale, self.n, self.degrees + self.others
        a = both * self.degrees * self.others / (2 * (both - 1) * (both + 2))
        b, inverse = -a / both, Inverse(v + self.y)
        sandwich = (self.others * v - both * Dot(v, Dot(inverse, v))) / 2
        stretch = (self.others * n - both * trace_of(Dot(inverse, v))) / 2
        return [scale_block(v, a, b, (sandwich + stretch / (both - n) * v) / a, None)]

    def _root(self) -> sp.Expr:
        mixing = whole.Transpose(Inverse(_bartlett(self.others, self.n, 2)))
        return Dot(mixing, _bartlett(self.degrees, self.n, 1))

    @property
    def _ratio(self) -> sp.Expr:
        return self.degrees / (self.others - self.n - 1)

    def variance(self, y: Declared) -> sp.Expr | None:
        return None
