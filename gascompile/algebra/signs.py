"""Signs and zeros, with three answers: yes, no and unknown. Unknown never simplifies anything.

A sign must be proved. A zero must hold at points that cover the expression.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from gascompile.algebra.branches import STAIRS, Switch, switches_of, with_every_branch
from gascompile.algebra.coverage import covers
from gascompile.algebra.evaluate import Evaluator
from gascompile.algebra.nodes import Measure, Numerical, NumericalMean, is_numerical, symbols_of
from gascompile.algebra.probes import WIDE, Points, count_of, probe_values
from gascompile.algebra.quadrature import Array
from gascompile.algebra.ranges import range_of
from gascompile.language.symbols import Declared

_JITTER = np.random.RandomState(1).uniform(-1, 1, (997, 4, 1)) * [[0], [1], [1], [1]]
_FEW = 4  # points, where each takes a quadrature


def is_zero(expr: sp.Expr) -> bool:
    """Whether the expression is known to be zero, up to rounding, wherever it is real."""
    return vanishes(sp.S(expr)) is True


@lru_cache(maxsize=50_000)
def vanishes(expr: sp.Expr) -> bool | None:
    """Whether the expression is zero wherever it is real; None if that is unknown."""
    if not expr.args:
        return expr == 0
    general = _generalised(expr)
    found = _verdict(general, None)
    return found if found or general is expr else None


def sign_of(expr: sp.Expr, strict: bool = False) -> int | None:
    """1, -1 or 0 if that is known to be the sign all over the domain, else None.

    An expression that is 0 in places keeps its sign, unless `strict`.
    """
    known = range_of(expr := sp.S(expr))
    if not known.holds_zero:
        return known.sign
    if is_zero(expr):
        return 0
    return None if strict else known.sign


def is_seen_negative(expr: sp.Expr) -> bool:
    """Whether a search finds a negative value. That it finds none proves no sign."""
    if range_of(expr).sign == 1:
        return False
    expr = _generalised(expr)
    if _is_negative_at(expr, points := covering_points(expr)):
        return True
    return _is_negative_at(expr, with_every_branch([Switch(expr, "kink")], points))


def _is_negative_at(expr: sp.Expr, points: Points) -> bool:
    value, noise, _ = _noisy(expr, points, None)
    return bool(np.any(value < -noise))


@lru_cache(maxsize=50_000)
def depends_on(expr: sp.Expr, symbol: sp.Symbol) -> bool:
    """Whether the value may change with the symbol: False only if it is known not to."""
    if symbol not in symbols_of(expr):
        return False
    if expr.is_Add or expr.is_Mul:
        held = expr.func(*(arg for arg in expr.args if symbol in symbols_of(arg)))
        if held != expr and not depends_on(held, symbol):
            return False
    if any(symbol in symbols_of(node) for node in _opaque_parts(expr)):
        return True
    return _verdict(_generalised(expr), symbol) is not True


def covering_points(expr: sp.Basic) -> Points:
    """Ordinary points, and further ones on each branch of the expression."""
    return _points(symbols_of(expr), switches_of(expr), _FEW if is_numerical(expr) else WIDE)


@lru_cache(maxsize=5000)
def _points(symbols: frozenset[sp.Symbol], switches: tuple[Switch, ...], count: int) -> Points:
    return with_every_branch(switches, probe_values(symbols, count))


def _verdict(expr: sp.Expr, symbol: sp.Symbol | None) -> bool | None:
    """Whether the expression is 0; or, given a symbol, whether its change with the symbol is."""
    ordinary = probe_values(symbols_of(expr), _FEW if is_numerical(expr) else WIDE)
    value, noise, evaluator = _noisy(expr, ordinary, symbol)
    if np.any(np.abs(value) > noise):
        return False
    if count_of(points := covering_points(expr)) > count_of(ordinary):
        value, noise, evaluator = _noisy(expr, points, symbol)
        if np.any(np.abs(value) > noise):
            return False
    return covers(expr, points, np.isfinite(value) & np.isfinite(noise), evaluator) or None


def _noisy(
    expr: sp.Expr, points: Points, symbol: sp.Symbol | None
) -> tuple[Array, Array, Evaluator]:
    """The values, or their changes with a symbol, and a generous bound on their rounding."""
    count, evaluator = count_of(points), _Jittered(points)
    with np.errstate(all="ignore"):
        rows = evaluator(expr) + np.zeros((4, count))
        value = rows[0]
        noise = np.fmax.reduce(np.abs(rows - value), axis=0) + 1e-12 * np.abs(value) + 1e-200
        if symbol is not None:
            others = np.resize(np.roll(points[symbol][:WIDE], 1), count)
            there, more_noise, _ = _noisy(expr, {**points, symbol: others}, None)
            value, noise = value - there, noise + more_noise
    return value, noise, evaluator


@lru_cache(maxsize=100_000)
def _opaque_parts(expr: sp.Basic) -> tuple[sp.Expr, ...]:
    """Staircases, whose branches no points can exhaust, and functions that have only a name."""
    if isinstance(expr, (*STAIRS, AppliedUndef)):
        return (expr,)
    args = () if isinstance(expr, (Numerical, Measure)) else expr.args
    return tuple(dict.fromkeys(part for arg in args for part in _opaque_parts(arg)))


def _generalised(expr: sp.Expr) -> sp.Expr:
    """With a free symbol for each opaque part: what is 0 for every value of that is 0."""
    if not (parts := _opaque_parts(expr)):
        return expr
    return expr.xreplace({part: Declared(f"_n{i}", "covariate") for i, part in enumerate(parts)})


class _Jittered(Evaluator):
    """Row 0 is the value. Other rows disturb each sum, to show how much of it is rounding."""

    def __init__(self, values: Points) -> None:
        super().__init__(values)
        self.plain = Evaluator(values)

    def _compute(self, expr: sp.Basic) -> Array:
        if isinstance(expr, Numerical):
            value, size = self.plain(expr), np.ones(())
            if isinstance(expr, NumericalMean):
                rule, inside = self.plain.rule(expr.measure)
                size = rule.mean(np.abs(inside(expr.integrand)))
            return value + 1e-8 * (1e-3 * size + np.abs(value)) * self._jitter()
        if expr.is_Relational or isinstance(expr, (sp.sign, sp.Heaviside, sp.KroneckerDelta)):
            return self.plain(expr)
        value = super()._compute(expr)
        if expr.is_Add:
            return value + 1e-11 * sum(np.abs(self(arg)) for arg in expr.args) * self._jitter()
        if isinstance(expr, (sp.log, sp.loggamma, sp.sin, sp.cos)):
            return value + 1e-13 * self._jitter()
        return value

    def _jitter(self) -> Array:
        return _JITTER[len(self.known) % len(_JITTER)]
