"""Sums of c u^p v^q log(u)^i log(v)^j, whose means under a Beta or Gamma law are known.

Under a Beta law v is 1 - u. Under a Gamma law v is exp(-u), so that log v is just -u.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from itertools import permutations
from typing import NamedTuple

import sympy as sp

from gascompile.algebra.gammas import canonical, exp_of
from gascompile.algebra.nodes import symbols_of
from gascompile.algebra.separation import power_of
from gascompile.algebra.signs import is_zero, sign_of
from gascompile.algebra.stable import log_of
from gascompile.algebra.tidy import tidy
from gascompile.expectation.result import NoClosedForm

_MOST_TERMS = 400


class Powers(NamedTuple):
    u: sp.Expr = sp.S.Zero
    v: sp.Expr = sp.S.Zero
    log_u: int = 0
    log_v: int = 0


Series = dict[Powers, sp.Expr]
CONSTANT, U, LOG_U, LOG_V = Powers(), Powers(u=sp.S.One), Powers(log_u=1), Powers(log_v=1)


def summed(terms: Iterable[tuple[Powers, sp.Expr]]) -> Series:
    groups: dict[Powers, list[sp.Expr]] = {}
    for powers, coefficient in terms:
        groups.setdefault(powers, []).append(coefficient)
    if len(groups) > _MOST_TERMS:
        raise NoClosedForm
    totals = {powers: sp.Add(*group) for powers, group in groups.items()}
    return {powers: total for powers, total in totals.items() if not is_zero(total)}


def times(left: Series, right: Series) -> Series:
    return summed(
        (Powers(sp.expand(a.u + b.u), sp.expand(a.v + b.v), a[2] + b[2], a[3] + b[3]), x * y)
        for a, x in left.items()
        for b, y in right.items()
    )


class Expander:
    """Writes functions of `x` as series, given the series of `x` itself."""

    def __init__(self, x: sp.Symbol, series_of_x: Series, beta: bool) -> None:
        self.x, self.beta = x, beta
        self._known: dict[sp.Expr, Series] = {x: series_of_x}

    def __call__(self, expr: sp.Expr) -> Series:
        if expr not in self._known:
            self._known[expr] = self._expanded(expr)
        return self._known[expr]

    def _expanded(self, expr: sp.Expr) -> Series:
        if self.x not in symbols_of(expr):
            return summed([(CONSTANT, canonical(expr))])
        if expr.is_Add:
            return summed(term for arg in expr.args for term in self(arg).items())
        if expr.is_Mul:
            return reduce(times, map(self, expr.args))
        if isinstance(expr, sp.log):
            return self._logarithm(*self._monomial(self(expr.args[0])))
        if isinstance(expr, sp.exp):
            return self._exponential(self(expr.args[0]))
        if expr.is_Pow:
            return self._power(*expr.args)
        if isinstance(expr, (sp.sinh, sp.cosh, sp.tanh, sp.sech)):
            return self(expr.rewrite(sp.exp, deep=False))
        raise NoClosedForm

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Series:
        if self.x in symbols_of(exponent):
            return self(sp.exp(exponent * sp.log(base), evaluate=False))
        series = self(base)
        if exponent.is_Integer and exponent > 0:
            return reduce(times, [self._collapsed(series)] * int(exponent))
        powers, coefficient = self._monomial(series)
        if not exponent.is_Integer and sign_of(coefficient) != 1:
            raise NoClosedForm
        raised = Powers(*(sp.expand(tidy(power * exponent)) for power in powers[:2]))
        return {raised: power_of(tidy(coefficient), exponent)}

    def _logarithm(self, powers: Powers, coefficient: sp.Expr) -> Series:
        last = (LOG_V, powers.v) if self.beta else (U, -powers.v)
        return summed([(CONSTANT, log_of(tidy(coefficient))), (LOG_U, powers.u), last])

    def _exponential(self, series: Series) -> Series:
        of_v, sign = (LOG_V, 1) if self.beta else (U, -1)
        if set(series) - {CONSTANT, LOG_U, of_v}:
            raise NoClosedForm
        constant, u, v = (series.get(key, sp.S.Zero) for key in (CONSTANT, LOG_U, of_v))
        return {Powers(sp.expand(tidy(u)), sp.expand(tidy(sign * v))): exp_of(constant)}

    def _monomial(self, series: Series) -> tuple[Powers, sp.Expr]:
        series = self._collapsed(series)
        if len(series) != 1 or any(next(iter(series))[2:]):
            raise NoClosedForm
        return next(iter(series.items()))

    def _collapsed(self, series: Series) -> Series:
        """Two terms as one, where u + v = 1 allows it."""
        if not self.beta or len(series) != 2:
            return series
        for (a, x), (b, y) in permutations(series.items()):
            step = (a.u - b.u, a.v - b.v, a.log_u - b.log_u, a.log_v - b.log_v)
            if step == (1, -1, 0, 0) and is_zero(x - y):
                return {b._replace(v=a.v): y}
            if step == (1, 0, 0, 0) and is_zero(x + y):
                return {b._replace(v=b.v + 1): y}
            if step == (0, 1, 0, 0) and is_zero(x + y):
                return {b._replace(u=b.u + 1): y}
        return series
