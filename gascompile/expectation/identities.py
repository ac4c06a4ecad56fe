"""Means that follow from the mass being 1, with no integral at all.

If E[g] = G, then E[dg + g score] = dG in every parameter. Starting from g = 1, these are linear
equations in the means of the products that occur, and elimination solves for some of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import sympy as sp

from gascompile.algebra.branches import EQUALITIES
from gascompile.algebra.derivatives import derivative
from gascompile.algebra.gammas import canonical, exp_of
from gascompile.algebra.kinks import degree_in, linear_parts, parts_holding, switches_in
from gascompile.algebra.memo import memoised
from gascompile.algebra.nodes import symbols_of
from gascompile.algebra.probes import bounds
from gascompile.algebra.separation import Terms, monomials
from gascompile.algebra.signs import is_zero, sign_of
from gascompile.algebra.stable import unfold
from gascompile.algebra.tidy import size, tidy
from gascompile.expectation.result import NoClosedForm
from gascompile.language.symbols import Declared

_MOST_UNKNOWNS = 24
_LEAST_ROUNDS, _MOST_ROUNDS = 2, 4
_MOST_OUTCOMES = 24
_LARGEST_COEFFICIENT = 600


Rows = dict[sp.Expr, Terms]  # pivot: the terms whose mean equals its mean


class Identities:
    """Expectations under a normalised density whose support does not move."""

    mass: sp.Expr = sp.S.One

    def __init__(self, logpdf: sp.Expr, observations: Sequence[Declared]) -> None:
        self.logpdf, self.observations = unfold(logpdf), tuple(observations)
        self.random = frozenset(observations)
        self.smooth = all(y.discrete or not switches_in(logpdf, y) for y in observations)
        fixed = {s for y in observations for end in bounds(y) for s in symbols_of(end)}
        free = symbols_of(logpdf) - self.random - fixed
        self.parameters = sorted((s for s in free if s.role in ("parameter", "state")), key=str)

    def information(self, a: sp.Symbol, b: sp.Symbol) -> sp.Expr:
        """Minus the mean of the second derivative."""
        return self.expect(-derivative(derivative(self.logpdf, a), b), rounds=1)

    def expect(self, g: sp.Expr, rounds: int | None = None) -> sp.Expr:
        if not symbols_of(g) & self.random:
            return g * self.mass
        g = unfold(g)
        if (outcomes := self._outcomes()) is not None:
            return sp.Add(*[self._mass(point) * g.xreplace(point) for point in outcomes])
        if not self.smooth:
            raise NoClosedForm
        terms = self._terms(g)
        if rounds is None:
            degrees = [degree_in(key, self.random) or 0 for key in terms]
            rounds = min(max(_LEAST_ROUNDS, *degrees), _MOST_ROUNDS)
        for n in range(rounds + 1):
            if set(left := _reduced(terms, self._after(n)[0])) <= {sp.S.One}:
                return left.get(sp.S.One, sp.S.Zero)
        raise NoClosedForm

    def slope(self, mean: sp.Expr, theta: sp.Symbol) -> sp.Expr:
        return derivative(mean, theta)

    def _outcomes(self) -> list[dict[sp.Symbol, sp.Expr]] | None:
        """Every point of a small finite support."""
        ends = [bounds(y) for y in self.observations if y.discrete]
        if len(ends) < len(self.observations) or not all(e.is_Integer for p in ends for e in p):
            return None
        if sp.Mul(*[high - low + 1 for low, high in ends]) > _MOST_OUTCOMES:
            return None
        grid = product(*[map(sp.Integer, range(low, high + 1)) for low, high in ends])
        return [dict(zip(self.observations, point, strict=True)) for point in grid]

    def _mass(self, point: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
        return exp_of(self.logpdf.xreplace(point))

    def _terms(self, g: sp.Expr) -> Terms:
        """g in monomials, with what it does at single counts folded into the constant."""
        extra = sp.S.Zero
        y = self.observations[0]
        cases = [c for c in parts_holding(g, y) if isinstance(c, EQUALITIES)]
        if cases and y.discrete and len(self.observations) == 1:
            general = g.xreplace(
                {c: isinstance(c, sp.Ne) if c.is_Relational else sp.S.Zero for c in cases}
            )
            for count in _single_counts(cases, y):
                point = {y: count}
                extra += self._mass(point) * (g.xreplace(point) - general.xreplace(point))
            g = general
        if g.has(sp.nan, sp.zoo) or extra.has(sp.nan, sp.zoo):
            raise NoClosedForm
        terms = dict(monomials(canonical(g), self.random))
        terms[sp.S.One] = terms.get(sp.S.One, sp.S.Zero) * self.mass + canonical(extra)
        return terms

    @memoised
    def _after(self, rounds: int) -> tuple[Rows, frozenset[sp.Expr]]:
        """The rows after so many rounds, and the products whose means have been differentiated."""
        if rounds == 0:
            return {}, frozenset()
        rows, used = self._after(rounds - 1)
        solved = [key for key, row in rows.items() if set(row) <= {sp.S.One}]
        pending = [g for g in (sp.S.One, *solved) if g not in used]
        for g in pending:
            mean = rows[g].get(sp.S.One, sp.S.Zero) if g != 1 else self.mass
            for theta in self.parameters:
                change = derivative(g, theta) - self.slope(mean, theta) / self.mass
                zero_mean = change + g * derivative(self.logpdf, theta)
                rows = _eliminated(self._terms(zero_mean), rows)
        return rows, used.union(pending)


def _reduced(terms: Terms, rows: Rows) -> Terms:
    total: Terms = {}
    for key, weight in terms.items():
        for inner, factor in rows.get(key, {key: sp.S.One}).items():
            total[inner] = total.get(inner, sp.S.Zero) + weight * factor
    return {key: tidy(value) for key, value in total.items() if not is_zero(value)}


def _eliminated(zero_mean: Terms, rows: Rows) -> Rows:
    """The rows, with what one more equation adds to them."""
    if len(zero_mean) > _MOST_UNKNOWNS or len(rows) > _MOST_UNKNOWNS:
        return rows
    equation = _reduced(zero_mean, rows)
    unknowns = [key for key in equation if key != 1]
    if not unknowns or max(map(size, equation.values())) > _LARGEST_COEFFICIENT:
        return rows
    pivot = max(unknowns, key=lambda key: (size(key), sp.default_sort_key(key)))
    weight = equation.pop(pivot)
    rows = {**rows, pivot: {key: tidy(-value / weight) for key, value in equation.items()}}
    return {key: _reduced(row, rows) for key, row in rows.items()}


def _single_counts(cases: list[sp.Basic], y: Declared) -> list[sp.Expr]:
    """The values of the support at which these equalities hold, each of them once."""
    lines = [linear_parts(case.args[0] - case.args[1], y) for case in cases]
    roots = [-line[0] / line[1] for line in lines if line]
    if len(roots) < len(cases) or not all(root.is_Rational for root in roots):
        raise NoClosedForm
    counts = [root for root in dict.fromkeys(roots) if root.is_Integer]
    margins = {
        n: [sign_of(margin) for margin in (n - y.low, y.high - n) if margin != sp.oo]
        for n in counts
    }
    # A parameter or a covariate that bounds a count is never below its other bound.
    if any(None in signs for n, signs in margins.items() if n != y.low):
        raise NoClosedForm
    return [n for n, signs in margins.items() if -1 not in signs]
