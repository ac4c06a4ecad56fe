"""Zeros and signs, decided by values at fixed points of the symbols' domains.

This is evidence and not proof, which is why closed forms are also checked by quadrature.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import sympy as sp

from gascompile.expectation.evaluate import Evaluator, evaluate, symbols_of
from gascompile.expectation.nodes import Numerical
from gascompile.expectation.quadrature import Array

MILD = 12  # the first points lie where a fit might; the rest reach for the ends of each domain
WIDE = 40
_EXTREME = 96
_SPREAD = np.repeat([0.0, 3.0, 9.0], [MILD, WIDE - MILD, _EXTREME - WIDE])
_JITTER = np.random.RandomState(1).uniform(-1, 1, (997, 4, 1)) * [[0], [1], [1], [1]]


def probe_values(symbols: Iterable[sp.Symbol], count: int = MILD) -> dict[sp.Symbol, Array]:
    """Each symbol's values at the first `count` points, with the symbols of their bounds."""
    return {symbol: values[:count] for symbol, values in _values(frozenset(symbols)).items()}


def probe_points(symbols: Iterable[sp.Symbol], count: int = MILD) -> list[dict[sp.Symbol, float]]:
    """Fixed points inside the domains, the most ordinary first."""
    values = probe_values(symbols, count)
    return [{symbol: float(v[i]) for symbol, v in values.items()} for i in range(count)]


def is_zero(expr: sp.Expr) -> bool:
    """Whether the expression is zero, up to rounding, wherever it is real."""
    expr = sp.S(expr)
    if not expr.args:
        return expr == 0
    signs = _signs(expr, _reach(expr, WIDE))
    return len(signs) > 0 and not signs.any()


def sign_of(expr: sp.Expr) -> int | None:
    """1, -1 or 0 if that is the sign all over the domain (zeros aside), else None."""
    expr = sp.S(expr)
    signs = set(_signs(expr, _reach(expr, _EXTREME)))
    if signs == {0}:
        return 0
    signs.discard(0)
    return int(signs.pop()) if len(signs) == 1 else None


def depends_on(expr: sp.Expr, symbol: sp.Symbol) -> bool:
    """Whether the value changes with the symbol, however the expression is spelt."""
    expr = sp.S(expr)
    if symbol not in symbols_of(expr):
        return False
    values = probe_values(symbols_of(expr), _reach(expr, WIDE))
    here, noise = noisy(expr, values)
    there, more_noise = noisy(expr, {**values, symbol: np.roll(values[symbol], 1)})
    with np.errstate(all="ignore"):
        gap = np.abs(here - there) - noise - more_noise
    return not np.isfinite(gap).any() or bool(np.any(gap[np.isfinite(gap)] > 0))


def noisy(expr: sp.Expr, values: dict[sp.Symbol, Array]) -> tuple[Array, Array]:
    """The values at one-dimensional arrays of points, and a generous bound on their rounding."""
    count = max(map(len, values.values()), default=1)
    with np.errstate(all="ignore"):
        rows = _Jittered(values)(expr) + np.zeros((4, count))
        noise = np.fmax.reduce(np.abs(rows - rows[0]), axis=0) + 1e-12 * np.abs(rows[0])
        return rows[0], noise + 1e-200


def _reach(expr: sp.Expr, wanted: int) -> int:
    return 4 if expr.has(Numerical) else wanted  # quadrature is slow, and wrong at extremes


@lru_cache(maxsize=50_000)
def _signs(expr: sp.Expr, count: int) -> Array:
    value, noise = noisy(expr, probe_values(symbols_of(expr), count))
    usable = np.isfinite(value) & np.isfinite(noise)
    return (np.sign(value) * (np.abs(value) > noise))[usable]


class _Jittered(Evaluator):
    """Row 0 is the value. Other rows disturb each sum, to show how much of it is rounding."""

    def _compute(self, expr: sp.Basic) -> Array:
        if isinstance(expr, Numerical):
            value = Evaluator(self.given)(expr)
            return value + 1e-8 * (1e-3 + np.abs(value)) * self._jitter()
        if expr.is_Relational or isinstance(expr, (sp.sign, sp.Heaviside, sp.floor, sp.Mod)):
            return Evaluator(self.given)(expr)
        value = super()._compute(expr)
        if expr.is_Add:
            return value + 1e-11 * sum(np.abs(self(arg)) for arg in expr.args) * self._jitter()
        if isinstance(expr, (sp.log, sp.loggamma, sp.sin, sp.cos)):
            return value + 1e-13 * self._jitter()
        return value

    def _jitter(self) -> Array:
        return _JITTER[len(self.known) % len(_JITTER)]


def bounds(symbol: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """The declared domain, or the one that a plain symbol's assumptions give."""
    if hasattr(symbol, "role"):
        return symbol.low, symbol.high
    low = sp.S.Zero if symbol.is_nonnegative else -sp.oo
    return low, sp.S.Zero if symbol.is_nonpositive else sp.oo


@lru_cache(maxsize=5000)
def _values(symbols: frozenset[sp.Symbol]) -> dict[sp.Symbol, Array]:
    counts = {s for y in symbols if y.is_integer for end in bounds(y) for s in symbols_of(end)}
    values: dict[sp.Symbol, Array] = {}

    def fill(symbol: sp.Symbol) -> None:
        if symbol not in values:
            for other in sorted(set().union(*map(symbols_of, bounds(symbol))), key=str):
                fill(other)
            low, high = (evaluate(end, values) for end in bounds(symbol))
            if symbol in counts and not symbol.is_integer:
                values[symbol] = _whole(symbol, np.maximum(np.floor(low) + 1, 3), np.ceil(high) - 1)
            elif symbol.is_integer:
                values[symbol] = _whole(
                    symbol, np.maximum(low, -np.inf if not symbol.is_positive else 1), high
                )
            else:
                values[symbol] = _real(symbol, low, high)

    for symbol in sorted(symbols, key=str):
        fill(symbol)
    return values


@lru_cache(maxsize=5000)
def _shares(name: str) -> Array:
    """Numbers in (0, 1) that depend on the name alone, spread evenly within each group."""
    rng = np.random.RandomState(zlib.crc32(name.encode()))
    groups = (4, MILD - 4, WIDE - MILD, _EXTREME - WIDE)
    return np.concatenate([(rng.permutation(n) + rng.uniform(0.05, 0.95, n)) / n for n in groups])


def _whole(symbol: sp.Symbol, low: Array, high: Array) -> Array:
    reach = np.where(_SPREAD > 3, 40, 9)
    first = np.where(np.isfinite(low), low, np.minimum(high - reach, -(reach // 2)))
    last = np.where(high - first > reach, first + reach, high)
    return first + np.floor(_shares(symbol.name) * (last - first + 1))


def _real(symbol: sp.Symbol, low: Array, high: Array) -> Array:
    shares = _shares(symbol.name)
    signed, mild = 2 * shares - 1, _SPREAD == 0
    guess = getattr(symbol, "guess", None)
    guess = guess if guess is not None and np.all((low < guess) & (guess < high)) else None
    if np.isfinite(low).any() and np.isfinite(high).any():
        # Just above the middle, several correlations or weights are likely to be valid together.
        centre = 0.0 if guess is None else np.log((guess - low) / (high - guess))
        ordinary = centre + np.where(
            low < 0, 0.1 + 0.6 * shares, 0.8 * signed - 0.4 * (guess is None)
        )
        return low + (high - low) / (1 + np.exp(-np.where(mild, ordinary, _SPREAD * signed)))
    if np.isfinite(low).any() or np.isfinite(high).any():
        end, side = (low, 1) if np.isfinite(low).any() else (high, -1)
        ordinary = (
            2.2 * np.exp(0.7 * signed) if guess is None else abs(guess - end) * np.exp(0.3 * signed)
        )
        return end + side * np.where(mild, ordinary, np.exp(_SPREAD * signed))
    if guess:
        ordinary = guess * np.exp(0.3 * signed)
    elif getattr(symbol, "role", "") == "observed":
        ordinary = 2.5 * signed
    else:
        ordinary = 0.15 + 0.6 * shares
    return np.where(mild, ordinary, np.sinh(_SPREAD * signed))
