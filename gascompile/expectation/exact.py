"""Laws of a standard variable whose means, cdf, quantiles and draws have closed forms."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import sympy as sp

from gascompile.algebra.derivatives import derivative
from gascompile.algebra.gammas import exp_of
from gascompile.algebra.kinks import linear_parts, resolved, switches_in
from gascompile.algebra.nodes import NormalDraw, Removable, UniformDraw, symbols_of
from gascompile.algebra.probes import bounds
from gascompile.algebra.separation import monomials, power_of
from gascompile.algebra.signs import is_zero, sign_of
from gascompile.algebra.stable import log_of, stabilise, unfold
from gascompile.algebra.tidy import tidy
from gascompile.expectation.pieces import find_piece
from gascompile.expectation.result import Expectation, NoClosedForm, weighted_sum
from gascompile.expectation.standard_forms import simplest, variable_like
from gascompile.language.functions import normal_cdf, normal_quantile
from gascompile.language.symbols import Declared


class OnePiece:
    """z, or -z, is a single piece."""

    def __init__(self, log_weight: sp.Expr, z: Declared, side: int = 1) -> None:
        self.z, self.side = z, side
        self.x = z if side == 1 else variable_like(z, sp.S.Zero, sp.oo)
        self.piece = find_piece(self._on_side(log_weight), self.x)
        self.log_mass = self.piece.log_mass

    def _on_side(self, expr: sp.Expr) -> sp.Expr:
        return unfold(resolved(expr.xreplace({self.z: self.side * self.x})))

    def expect(self, g: sp.Expr) -> Expectation:
        g = self._on_side(g)
        found = self.piece.expect(g)
        value = tidy(found.value)
        for pole in dict.fromkeys(self.piece.poles(g)):
            symbol = min(symbols_of(pole), key=str)
            line = linear_parts(sp.numer(pole), symbol)
            if not line:
                raise NoClosedForm
            value = Removable(value, symbol, tidy(-line[0] / line[1]))
        return Expectation(value, found.conditions)

    def cdf(self, z: sp.Expr) -> sp.Expr:
        return self.piece.tail(self.side * z, upper=self.side < 0)

    def quantile(self, p: sp.Expr) -> sp.Expr:
        return self.side * self.piece.inverse_tail(p, upper=self.side < 0)

    def draw(self, numbers: Iterator[int]) -> sp.Expr:
        return self.side * self.piece.draw(numbers)


class TwoSides:
    """Each side of 0 is a piece."""

    def __init__(self, log_weight: sp.Expr, z: Declared) -> None:
        self.left, self.right = (
            OnePiece(log_weight.xreplace({z: half}), half, side)
            for side, half in ((-1, _half(z, -1)), (1, _half(z, 1)))
        )
        self.z = z
        log_odds = self.right.log_mass - self.left.log_mass
        odds = sp.S.One if is_zero(log_odds) else tidy(exp_of(log_odds))
        self.shares = tidy(1 / (1 + odds)), tidy(odds / (1 + odds))
        self.log_mass = self.left.log_mass - log_of(self.shares[0])

    def expect(self, g: sp.Expr) -> Expectation:
        means = [side.expect(g.xreplace({self.z: side.z})) for side in (self.left, self.right)]
        return weighted_sum(zip(self.shares, means, strict=True))

    def cdf(self, z: sp.Expr) -> sp.Expr:
        below = self.shares[0] * self.left.cdf(-sp.Abs(z))
        above = self.shares[1] * self.right.piece.tail(sp.Abs(z), upper=True)
        return sp.Piecewise((below, z < 0), (1 - above, True))

    def quantile(self, p: sp.Expr) -> sp.Expr:
        above = self.right.piece.inverse_tail(sp.Min((1 - p) / self.shares[1], 1), upper=True)
        below = self.left.quantile(sp.Min(p / self.shares[0], 1))
        return sp.Piecewise((below, p < self.shares[0]), (above, True))

    def draw(self, numbers: Iterator[int]) -> sp.Expr:
        left, right = self.left.piece, self.right.piece
        alike = all(
            is_zero(a - b)
            for a, b in ((left.a, right.a), (left.b, right.b), (left.map.p, right.map.p))
        ) and (left.map.kind == right.map.kind)
        symmetric = alike and is_zero(left.map.c - right.map.c) and self.shares[0] == sp.S.Half
        if symmetric and (right.a, right.map.p) == (sp.S.Half, 2):
            # Half the square of a normal draw is the Gamma draw, and its sign picks the side.
            return NormalDraw(next(numbers)) * right.draw(numbers, first=sp.S.Half)
        goes_left = UniformDraw(next(numbers)) < self.shares[0]
        shared = [next(numbers), next(numbers)]
        sources = (iter(shared), iter(shared)) if alike else (iter(shared), numbers)
        draws = self.left.draw(sources[0]), self.right.draw(sources[1])
        return sp.Piecewise((draws[0], goes_left), (draws[1], True))


def _half(z: Declared, side: int) -> Declared:
    if side == 1:
        return variable_like(z, sp.S.Zero, sp.oo)
    return Declared(f"_{z.name}", "parameter", -sp.oo, sp.S.Zero)


class Gaussian:
    """A quadratic log-weight, under which exponentials have means too."""

    def __init__(self, log_weight: sp.Expr, z: Declared) -> None:
        score = derivative(log_weight, z)
        curvature = derivative(score, z)
        if switches_in(log_weight, z) or not is_zero(derivative(curvature, z)):
            raise NoClosedForm
        precision = simplest(-unfold(curvature).xreplace({z: sp.S.Zero}))
        if precision.has(sp.nan, sp.zoo) or sign_of(precision) != 1:
            raise NoClosedForm
        self.z = z
        self.mean = simplest(unfold(score).xreplace({z: sp.S.Zero}) / precision)
        self.spread = power_of(precision, -sp.S.Half)
        peak = unfold(log_weight).xreplace({z: sp.S.Zero}) + precision * self.mean**2 / 2
        self.log_mass = stabilise(peak) + log_of(2 * sp.pi / precision) / 2
        self.sides = TwoSides(-(z**2) / 2, z)

    def expect(self, g: sp.Expr) -> Expectation:
        g = unfold(g).xreplace({self.z: self.mean + self.spread * self.z})
        with suppress(NoClosedForm):
            terms = monomials(g.rewrite([sp.sinh, sp.cosh], sp.exp), frozenset([self.z]))
            return Expectation(sp.Add(*[c * self._tilted(key) for key, c in terms.items()]))
        return self.sides.expect(g)

    def _tilted(self, monomial: sp.Expr) -> sp.Expr:
        """The mean of z^n exp(a + b z) for a standard normal z."""
        exponent, n = sp.S.Zero, 0
        for factor in sp.Mul.make_args(monomial):
            base, power = factor.as_base_exp()
            if base is sp.E:
                exponent += power
            elif base == self.z and power.is_Integer and power > 0:
                n = int(power)
            elif factor != 1:
                raise NoClosedForm
        line = linear_parts(exponent, self.z) if exponent.has(self.z) else (exponent, sp.S.Zero)
        if line is None:
            raise NoClosedForm
        a, b = line
        moments = [sp.S.One, b]
        for i in range(1, n):
            moments.append(b * moments[i] + i * moments[i - 1])
        return sp.exp(tidy(a + b**2 / 2)) * moments[n]

    def cdf(self, z: sp.Expr) -> sp.Expr:
        return normal_cdf((z - self.mean) / self.spread)

    def quantile(self, p: sp.Expr) -> sp.Expr:
        return self.mean + self.spread * normal_quantile(p)

    def draw(self, numbers: Iterator[int]) -> sp.Expr:
        return self.mean + self.spread * NormalDraw(next(numbers))


ExactLaw = OnePiece | TwoSides | Gaussian


def recognise(log_weight: sp.Expr, z: Declared) -> ExactLaw | None:
    """The exact law of a standard variable, if some substitution finds it."""
    if bounds(z) == (-sp.oo, sp.oo):
        ways = (
            (Gaussian, TwoSides) if switches_in(log_weight, z) else (Gaussian, OnePiece, TwoSides)
        )
        for way in ways:
            with suppress(NoClosedForm):
                return way(log_weight, z)
    elif bounds(z) in ((0, sp.oo), (0, 1), (-sp.oo, 0)):
        with suppress(NoClosedForm):
            return OnePiece(log_weight, z, 1 if z.low == 0 else -1)
    return None
