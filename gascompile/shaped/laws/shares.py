"""Laws of a vector whose elements have a known sum: the Dirichlet and the multinomial."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement

import numpy as np
import sympy as sp
from scipy import special

from gascompile.algebra.nodes import GammaDraw
from gascompile.language import array_functions as whole
from gascompile.language.array_functions import Diag, Outer, Total
from gascompile.language.symbols import Declared, kind_of
from gascompile.shaped.formulas import calculus
from gascompile.shaped.formulas.nodes import (
    Defined,
    Random,
    Summed,
    holds,
    reached,
    substituted,
    unit_vector,
)
from gascompile.shaped.formulas.numeric import Numbers
from gascompile.shaped.laws.base import Block, Law, Mask, Unrecognised


class Shares(Law):
    """Its mean is `total` times `shares`, and `spread` times their covariance is its own."""

    total: sp.Expr
    shares: sp.Expr
    spread: sp.Expr

    def __init__(self, y: Declared, discrete: bool) -> None:
        super().__init__([y])
        if len(y.shape) != 1 or kind_of(y) or y.discrete != discrete or y.low != 0:
            raise Unrecognised
        self.y, (self.n,) = y, y.shape

    def within(self, points: Numbers) -> Numbers:
        """The points, with observations that have the right sum."""
        raise NotImplementedError

    def mean(self, y: Declared) -> sp.Expr | None:
        return None if holds(self.total, y) else self.total * self.shares

    def variance(self, y: Declared) -> sp.Expr | None:
        return None if holds(self.total, y) else self.spread * self.shares * (1 - self.shares)

    def covariance(self, y: Declared) -> sp.Expr | None:
        p = self.shares
        return None if holds(self.total, y) else self.spread * (Diag(p) - Outer(p, p))


def _factor_of(terms: sp.Expr, statistic: Declared, y: Declared) -> sp.Expr:
    found = calculus.gradient(terms, statistic)
    if holds(found, statistic, y):
        raise Unrecognised
    return found


class Dirichlet(Shares):
    form, total = "Dirichlet", sp.S.One

    def __init__(self, logpdf: sp.Expr, y: Declared) -> None:
        super().__init__(y, discrete=False)
        logs = Declared("_logs", "observed", shape=y.shape)
        self.a = 1 + _factor_of(substituted(logpdf, {sp.log(y): logs}), logs, y)
        self.sum = Total(self.a, self.n)
        self.shares, self.spread = self.a / self.sum, 1 / (1 + self.sum)

    def within(self, points: Numbers) -> Numbers:
        values = points.values[self.y]
        return points.where({self.y: values / values.sum(axis=1, keepdims=True)})

    def logpdf(self, mask: Mask = None) -> sp.Expr:
        each = (self.a - 1) * sp.log(self.y) - sp.loggamma(self.a)
        return sp.loggamma(self.sum) + Total(each, self.n)

    def blocks(self, mask: Mask = None) -> list[Block]:
        def metric(changes: Sequence[sp.Expr]) -> list[sp.Expr]:
            (d,) = changes
            return [sp.trigamma(self.a) * d - sp.trigamma(self.sum) * Total(d, self.n)]

        return [Block((self.a,), metric)]

    def draws(self) -> dict[Declared, sp.Expr]:
        gammas = Defined.of("gammas", Random(GammaDraw(1, self.a), self.n))
        return {self.y: gammas / Total(gammas, self.n)}


class Multinomial(Shares):
    """With `total` as total(y), it is the law of the counts given their sum."""

    form = "multinomial"

    def __init__(self, logpdf: sp.Expr, y: Declared, total: sp.Expr) -> None:
        super().__init__(y, discrete=True)
        known = {sp.loggamma(y + 1): 0, sp.log(sp.factorial(y)): 0}
        known[Total(y, self.n)] = Declared("_trials", "covariate")
        self.logits = _factor_of(substituted(logpdf, known), y, y)
        self.total = self.spread = total
        worths = sp.exp(self.logits)
        self.shares = Defined.of("shares", worths / Total(worths, self.n))

    @staticmethod
    def totals(logpdf: sp.Expr, y: Declared) -> list[sp.Expr]:
        """What the number of trials may be."""
        known = [s for s in reached(logpdf) if s.role in ("covariate", "constant")]
        found = sorted((s for s in known if not (s.shape or s.levels)), key=str)
        found += [y.high] * bool(y.high.is_Integer)
        return found + [Total(y, *y.shape)] * logpdf.has(Total(y, *y.shape))

    def within(self, points: Numbers) -> Numbers:
        counts = points.values[self.y]
        if self.total.is_Integer:
            even = np.full(counts.shape, 1 / counts.shape[1])
            return points.where(
                {self.y: np.random.default_rng(0).multinomial(int(self.total), even)}
            )
        return points.where({self.total: counts.sum(axis=1)} if self.total.is_Symbol else {})

    def logpdf(self, mask: Mask = None) -> sp.Expr:
        each = self.y * sp.log(self.shares) - sp.loggamma(self.y + 1)
        return sp.loggamma(self.total + 1) + Total(each, self.n)

    def blocks(self, mask: Mask = None) -> list[Block]:
        def metric(changes: Sequence[sp.Expr]) -> list[sp.Expr]:
            p, (d,) = self.shares, changes
            return [self.total * p * (d - Total(p * d, self.n))]

        return [Block((self.logits,), metric)]

    def draws(self) -> dict[Declared, sp.Expr] | None:
        """Trial by trial."""
        if holds(self.total, self.y):
            return None
        k = calculus.fresh_index(self.shares)
        # An exponential variable. Its shape is always 1, but holds k so each trial has its own.
        wait = Random(GammaDraw(1, 1 + sp.KroneckerDelta(k, self.total)))
        is_past = whole.Cumsum(self.shares, 1) < Defined.of("u", sp.exp(-wait))
        chosen = sp.Min(Total(sp.Piecewise((1, is_past), (0, True)), self.n), self.n - 1)
        return {self.y: Summed(unit_vector(Defined.of("chosen", chosen), self.n), k, self.total)}


class GivenSum(Law):
    """Any other law of counts that add up to `total`, such as the Dirichlet-multinomial."""

    def __init__(self, y: Declared, total: sp.Expr) -> None:
        super().__init__([y])
        self.total = total

    @staticmethod
    def has_unit_mass(
        logpdf: sp.Expr, y: Declared, total: sp.Expr, at: Callable[[int], Numbers]
    ) -> bool:
        """Over every way to share out a few trials."""
        for n, trials in ((2, 5), (3, 2), (4, 3)):
            point, trials = at(n).at(0), int(total) if total.is_Integer else trials
            (length,) = point.lengths(y.shape)
            if y.low != 0 or math.comb(length + trials - 1, trials) > 50_000:
                return False
            ways = combinations_with_replacement(range(length), trials)
            counts = np.array([np.bincount(way, minlength=length) for way in ways])
            point = point.where({y: counts} | ({total: trials} if total.is_Symbol else {}))
            if not abs(special.logsumexp(point(logpdf))) < 1e-7:
                return False
        return True
