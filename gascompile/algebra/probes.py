"""Fixed points in the domains of symbols, at which expressions are tried."""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import sympy as sp

from gascompile.algebra.evaluate import Evaluator, evaluate
from gascompile.algebra.nodes import symbols_of
from gascompile.algebra.quadrature import Array

Points = dict[sp.Symbol, Array]

MILD = 12  # the first points lie where a fit might; the rest reach for the ends of each domain
WIDE = 40
_IS_MILD = np.arange(WIDE) < MILD
_SPREAD = 3.0


def probe_values(symbols: Iterable[sp.Symbol], count: int = MILD) -> Points:
    """Each symbol's values at the first `count` points, with the symbols of their bounds."""
    return {symbol: values[:count] for symbol, values in _values(frozenset(symbols)).items()}


def chosen(points: Points, which: Array) -> Points:
    return {symbol: values[which] for symbol, values in points.items()}


def joined(first: Points, second: Points) -> Points:
    return {symbol: np.concatenate([values, second[symbol]]) for symbol, values in first.items()}


def count_of(points: Points) -> int:
    """An expression with no symbols is tried at one point."""
    return len(next(iter(points.values()), [0]))


def bounds(symbol: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """The declared domain, or the one that a plain symbol's assumptions give."""
    if hasattr(symbol, "role"):
        return symbol.low, symbol.high
    low = sp.S.Zero if symbol.is_nonnegative else -sp.oo
    return low, sp.S.Zero if symbol.is_nonpositive else sp.oo


def probed_bounds(symbol: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """The domain, but a lag keeps to the support of its observation where that stands still."""
    if source := getattr(symbol, "source", None):
        held = symbols_of(sp.Tuple(*bounds(source)))
        if all(s.role in ("parameter", "covariate") for s in held):
            return bounds(source)
    return bounds(symbol)


def is_count(symbol: sp.Symbol) -> bool:
    """Whether it is a discrete observation, or a lag of one."""
    return bool((getattr(symbol, "source", None) or symbol).is_integer)


def atoms_of(symbol: sp.Basic) -> tuple[sp.Expr, ...]:
    """The single values that a continuous observation takes with a probability."""
    return getattr(symbol, "atoms_at", ())


def whole_numbers(symbols: Iterable[sp.Symbol]) -> set[sp.Symbol]:
    """The counts among the symbols, and whatever bounds those counts."""
    counts = set(filter(is_count, symbols))
    return counts.union(*(symbols_of(end) for y in counts for end in probed_bounds(y)))


def within_bounds(points: Points, symbols: Iterable[sp.Symbol]) -> Array:
    """Which points have each of these symbols in its domain."""
    inside, evaluator = np.ones(count_of(points), dtype=bool), Evaluator(points)
    for symbol in symbols:
        with np.errstate(all="ignore"):
            low, high = map(evaluator, probed_bounds(symbol))
        inside &= (low <= points[symbol]) & (points[symbol] <= high)
    return inside


@lru_cache(maxsize=5000)
def _values(symbols: frozenset[sp.Symbol]) -> Points:
    whole = whole_numbers(symbols)
    values: Points = {}

    def fill(symbol: sp.Symbol) -> None:
        if symbol not in values:
            others = sorted(
                symbols_of(sp.Tuple(*probed_bounds(symbol), *atoms_of(symbol))), key=str
            )
            for other in others:
                fill(other)
            given = {other: values[other] for other in others}
            low, high = (evaluate(end, given) for end in probed_bounds(symbol))
            if is_count(symbol):
                values[symbol] = _whole(
                    symbol, np.maximum(low, 1) if symbol.is_positive else low, high
                )
            elif symbol in whole:
                values[symbol] = _whole(symbol, np.maximum(np.floor(low) + 1, 3), np.ceil(high) - 1)
            else:
                values[symbol] = _real(symbol, low, high)
            for i, atom in enumerate(atoms := atoms_of(symbol)):
                on_it = ~_IS_MILD & (np.arange(WIDE) % (2 * len(atoms) + 1) == i)
                values[symbol] = np.where(on_it, evaluate(atom, given), values[symbol])

    for symbol in sorted(symbols, key=str):
        fill(symbol)
    return values


@lru_cache(maxsize=5000)
def _shares(name: str) -> Array:
    """Numbers in (0, 1) that depend on the name alone, spread evenly within each group."""
    rng = np.random.RandomState(zlib.crc32(name.encode()))
    groups = (4, MILD - 4, WIDE - MILD)
    return np.concatenate([(rng.permutation(n) + rng.uniform(0.05, 0.95, n)) / n for n in groups])


def _whole(symbol: sp.Symbol, low: Array, high: Array) -> Array:
    # A sum over the last count, written out term by term, has only so many terms.
    reach = np.where(_IS_MILD & (getattr(symbol, "role", "") == "lag"), 4, 9)
    first = np.where(np.isfinite(low), low, np.minimum(high - reach, -(reach // 2)))
    last = np.where(high - first > reach, first + reach, high)
    return first + np.floor(_shares(symbol.name) * (last - first + 1))


def _real(symbol: sp.Symbol, low: Array, high: Array) -> Array:
    for end, endless in ((low, -np.inf), (high, np.inf)):
        if np.any(is_endless := end == endless) and np.isfinite(end).any():  # an end with cases
            forms = np.where(is_endless, np.nan, end), np.asarray(endless)
            ends = [(form, high) if endless < 0 else (low, form) for form in forms]
            with np.errstate(all="ignore"):
                return np.where(is_endless, _real(symbol, *ends[1]), _real(symbol, *ends[0]))
    shares = _shares(symbol.name)
    signed = 2 * shares - 1
    wide = _SPREAD * signed
    guess = getattr(symbol, "guess", None)
    guess = guess if guess is not None and np.all((low < guess) & (guess < high)) else None
    if np.isfinite(low).any() and np.isfinite(high).any():
        # Just above the middle, several correlations or weights are likely to be valid together.
        centre = 0.0 if guess is None else np.log((guess - low) / (high - guess))
        ordinary = centre + np.where(
            low < 0, 0.1 + 0.6 * shares, 0.8 * signed - 0.4 * (guess is None)
        )
        return low + (high - low) / (1 + np.exp(-np.where(_IS_MILD, ordinary, wide)))
    if np.isfinite(low).any() or np.isfinite(high).any():
        end, side = (low, 1) if np.isfinite(low).any() else (high, -1)
        ordinary = (
            2.2 * np.exp(0.7 * signed) if guess is None else abs(guess - end) * np.exp(0.3 * signed)
        )
        return end + side * np.where(_IS_MILD, ordinary, np.exp(wide))
    if guess:
        ordinary = guess * np.exp(0.3 * signed)
    elif getattr(symbol, "role", "") == "observed":
        ordinary = 2.5 * signed
    else:
        ordinary = 0.15 + 0.6 * shares
    return np.where(_IS_MILD, ordinary, np.sinh(wide))
