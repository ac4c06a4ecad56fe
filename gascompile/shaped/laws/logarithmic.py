"""A positive vector whose logarithm is elliptical, as the multivariate lognormal is."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from gascompile.language.array_functions import Total
from gascompile.language.symbols import Declared
from gascompile.shaped.formulas.nodes import substituted
from gascompile.shaped.laws.base import Block, Law, Mask, Moment, Unrecognised
from gascompile.shaped.laws.elliptical import Elliptical


class LogElliptical(Law):
    form = "log-elliptical"

    def __init__(self, logpdf: sp.Expr, y: Declared, states: Sequence[Declared]) -> None:
        super().__init__([y])
        if len(y.shape) != 1 or y.discrete or (y.low, y.high) != (0, sp.oo):
            raise Unrecognised
        self.y, self.inner = y, Declared("_logs", "observed", shape=y.shape)
        terms = substituted(logpdf, {y: sp.exp(self.inner)}) + Total(self.inner, *y.shape)
        self.law = Elliptical(terms, self.inner, states)
        self.has_margins = self.law.has_margins

    def _outer(self, expr: sp.Expr | None) -> sp.Expr | None:
        return None if expr is None else substituted(expr, {self.inner: sp.log(self.y)})

    def logpdf(self, mask: Mask = None) -> sp.Expr | None:
        stretch = Total(self.inner * (1 if mask is None else mask), *self.y.shape)
        return self._outer(self.law.logpdf(mask) - stretch)

    def blocks(self, mask: Mask = None) -> list[Block] | None:
        found = self.law.blocks(mask)
        return found and [block._replace(natural=self._outer(block.natural)) for block in found]

    def draws(self) -> dict[Declared, sp.Expr]:
        return {self.y: sp.exp(self.law.draws()[self.inner])}

    def cdf(self, y: Declared, value: sp.Expr) -> sp.Expr | None:
        return self.law.cdf(self.inner, sp.log(value))

    def quantile(self, y: Declared, p: sp.Expr) -> sp.Expr | None:
        found = self.law.quantile(self.inner, p)
        return None if found is None else sp.exp(found)

    def moment(self) -> Moment:
        moment = self.law.moment()
        return moment._replace(statistic=self._outer(moment.statistic))
