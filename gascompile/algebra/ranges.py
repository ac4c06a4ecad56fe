"""An interval that is proved to hold every real value of an expression.

Values at points cannot show a sign: it may change anywhere between them, or beyond.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache, lru_cache, reduce
from operator import add as plus
from operator import mul as times

import numpy as np
import sympy as sp
from sympy.polys.rings import PolyElement

from gascompile.algebra.evaluate import evaluate
from gascompile.algebra.intervals import (
    EMPTY,
    LINE,
    NONNEGATIVE,
    POSITIVE,
    Interval,
    closed,
    hull,
)
from gascompile.algebra.nodes import (
    Draw,
    Numerical,
    NumericalCdf,
    NumericalMean,
    Removable,
    symbols_of,
)
from gascompile.algebra.numpy_functions import FUNCTIONS
from gascompile.algebra.probes import atoms_of, bounds
from gascompile.algebra.rational import Product, TooLarge, add, ring_of
from gascompile.language.functions import Special

_BOTH_WAYS = Interval(-1.0, 1.0)
# Each strictly monotone function, with its domain and its range.
_MONOTONE = {
    "exp": (LINE, POSITIVE),
    "log": (POSITIVE, LINE),
    "sinh": (LINE, LINE),
    "asinh": (LINE, LINE),
    "acosh": (Interval(1.0, has_low=True), NONNEGATIVE),
    "tanh": (LINE, _BOTH_WAYS),
    "atanh": (_BOTH_WAYS, LINE),
    "atan": (LINE, Interval(-math.pi / 2, math.pi / 2)),
    "asin": (closed(-1, 1), LINE),
    "acos": (closed(-1, 1), NONNEGATIVE),
    "erf": (LINE, _BOTH_WAYS),
    "erfc": (LINE, Interval(0.0, 2.0)),
    "erfinv": (_BOTH_WAYS, LINE),
    "erfcinv": (Interval(0.0, 2.0), LINE),
}
# Functions that never fall, but stand still in places.
_STEPS = ("sign", "floor", "ceiling")
_WHATEVER_THE_ARGUMENTS = {
    **dict.fromkeys(("sin", "cos"), closed(-1, 1)),
    "KroneckerDelta": closed(0, 1),
    "UniformDraw": Interval(0.0, 1.0),
    **dict.fromkeys(("besselk", "GammaDraw", "Positive"), POSITIVE),
    "sech": Interval(0.0, 1.0, has_high=True),
    "atan2": closed(-math.pi, math.pi),
}
_MOST_ATOMS = 16
_MOST_OPERATIONS = 400


@lru_cache(maxsize=100_000)
def range_of(expr: sp.Expr) -> Interval:
    """A continuous observation counts as never being at an end of its support, but for atoms."""
    if expr.is_Symbol:
        return _of_symbol(expr)
    if not symbols_of(expr) and (number := _of_number(expr)):
        return number
    if expr.is_Add:
        found = reduce(plus, map(range_of, expr.args))
        return found & _by_algebra(expr) if found.holds_zero else found
    if expr.is_Mul:
        return reduce(times, map(range_of, expr.args))
    if expr.is_Pow:
        return _of_power(*expr.args)
    if isinstance(expr, sp.Piecewise):
        return _union([range_of(value) for value, _ in expr.args if value is not sp.nan])
    if isinstance(expr, (NumericalMean, Removable)):
        return range_of(expr.args[0])
    if isinstance(expr, Numerical):
        return closed(0, 1) if isinstance(expr, NumericalCdf) else LINE
    return _of_call(expr) if isinstance(expr, (sp.Function, sp.Max, sp.Min)) else LINE


def _of_symbol(symbol: sp.Symbol) -> Interval:
    low, high = map(range_of, bounds(symbol))
    role = getattr(symbol, "role", "")
    reached = role == "lag" or _may_be_at_an_end(symbol) or not (role or symbol.is_nonzero)
    return hull([(low.low, reached and low.has_low), (high.high, reached and high.has_high)])


def _may_be_at_an_end(symbol: sp.Expr) -> bool:
    return bool(symbol.is_integer or atoms_of(symbol))


def _of_number(expr: sp.Expr) -> Interval | None:
    """None where doubles cannot hold it, or it is no plain number."""
    if expr.is_Atom:
        if expr.is_Rational and expr and not 1e-300 < abs(expr) < 1e300:
            return POSITIVE if expr > 0 else -POSITIVE
        return closed(float(expr), float(expr)) if expr.is_extended_real else LINE
    if not expr.is_number or expr.has(Numerical, Draw) or not expr.is_Add:
        return None
    terms = [float(evaluate(term, {})) for term in expr.args]
    total = sum(terms)
    return closed(total, total) if abs(total) > 1e-12 * sum(map(abs, terms)) else LINE


def _union(parts: list[Interval]) -> Interval:
    ends = [end for part in parts if not part.is_empty for end in part.ends]
    return hull(ends) if ends else EMPTY


def _of_power(base: sp.Expr, exponent: sp.Expr) -> Interval:
    x = range_of(base)
    if not exponent.is_Number:
        if x.sign != 1 and (exponent.is_integer or exponent.has(sp.floor, sp.ceiling)):
            return LINE
        if x.sign != 1 and any(s.role in ("covariate", "lag") for s in _declared(exponent)):
            return LINE  # data can make the exponent whole
        x &= NONNEGATIVE
        found = (x.image(np.log, LINE) * range_of(exponent)).image(np.exp, POSITIVE)
        return _union([found, closed(0, 1)]) if x.holds_zero and not x.is_empty else found
    power = float(exponent)

    def raised(part: Interval) -> Interval:
        # abs, since -0.0 to a negative power is minus infinity.
        return part.image(lambda u: abs(u) ** power, NONNEGATIVE if part.holds_zero else POSITIVE)

    if exponent.is_even:
        return raised(abs(x))
    if not exponent.is_Integer or x.sign == 1:
        return raised(x & NONNEGATIVE)
    if x.sign == -1:
        return -raised(-x)
    return _union([raised(x & NONNEGATIVE), -raised(-x & NONNEGATIVE)])


def _declared(expr: sp.Expr) -> list[sp.Symbol]:
    return [s for s in symbols_of(expr) if hasattr(s, "role")]


def _of_call(call: sp.Expr) -> Interval:
    name = type(call).__name__
    if isinstance(call, Special):
        values = (closed if call.reaches_ends else Interval)(*call.ends)
        if call.monotone_on is None:
            return values
        return (range_of(call.args[0]) & Interval(*call.monotone_on)).image(FUNCTIONS[name], values)
    if name in _WHATEVER_THE_ARGUMENTS:
        return _WHATEVER_THE_ARGUMENTS[name]
    args = [range_of(arg) for arg in call.args]
    x, all_positive = args[0], all(a.sign == 1 and not a.holds_zero for a in args)
    if name in _MONOTONE:
        domain, values = _MONOTONE[name]
        return (x & domain).image(FUNCTIONS[name], values)
    if name in _STEPS:
        if name == "sign" and not x.holds_zero:
            return closed(x.sign or 0, x.sign or 0)
        return closed(float(FUNCTIONS[name](x.low)), float(FUNCTIONS[name](x.high)))
    if name in ("Max", "Min"):
        return _largest(args) if name == "Max" else -_largest([-a for a in args])
    if name in ("gamma", "beta", "RisingFactorial"):
        return POSITIVE if all_positive else LINE
    others: dict[str, Callable[[], Interval]] = {
        "Abs": lambda: abs(x),
        "cosh": lambda: abs(x).image(np.cosh, POSITIVE),
        "Heaviside": lambda: _union([closed(0, 1), *args[1:]]),
        "Mod": lambda: closed(min(args[1].low, 0), max(args[1].high, 0)),
        "factorial": lambda: POSITIVE if x.low > -1 else LINE,
        "zeta": lambda: Interval(1.0) if x.low >= 1 else LINE,
        "besseli": lambda: _of_besseli(call, *args),
        "polygamma": lambda: _of_polygamma(call, args[1]),
        "binomial": lambda: NONNEGATIVE if _binomial_is_positive(*call.args) else LINE,
    }
    return others[name]() if name in others else LINE


def _largest(args: list[Interval]) -> Interval:
    low, lacks_low = max((a.low, not a.has_low) for a in args)
    high, has_high = max((a.high, a.has_high) for a in args)
    return Interval(low, high, not lacks_low, has_high)


def _of_besseli(call: sp.Expr, order: Interval, x: Interval) -> Interval:
    if x.sign != 1 or not (order.low >= -1 or call.args[0].is_integer):
        return LINE
    return NONNEGATIVE if x.holds_zero else POSITIVE


def _of_polygamma(call: sp.Expr, x: Interval) -> Interval:
    order = call.args[0]
    if x.sign != 1 or not order.is_Integer or order == 0:
        return LINE
    return POSITIVE if order.is_odd else -POSITIVE


def _binomial_is_positive(n: sp.Expr, k: sp.Expr) -> bool:
    if n.is_integer and k.is_integer:
        return range_of(n).low >= 0
    return all(range_of(x).low >= -1 for x in (n, k, n - k))


def _by_algebra(total: sp.Add) -> Interval:
    """The sign of a sum, as a fraction in variables that are never negative.

    Each factor must be a square, or have coefficients of one sign.
    """
    atoms = _atoms(total)
    if not atoms or len(atoms) > _MOST_ATOMS or _operations(total) > _MOST_OPERATIONS:
        return LINE
    bounded = any(symbols_of(sp.Tuple(*bounds(a))) for a in atoms if a.is_Symbol)
    for one_sided in (False, True)[: 1 + bounded]:
        try:
            found = _Shifted(atoms, one_sided).range_of(total)
        except (TooLarge, ZeroDivisionError):
            return LINE
        if found.sign:
            return found
    return LINE


def _is_rational(expr: sp.Expr) -> bool:
    """The square of a difference stays whole: multiplied out, it would show no sign."""
    if expr.is_Pow and expr.exp.is_Integer:
        return not (expr.exp.is_even and expr.base.is_Add and range_of(expr.base).sign is None)
    return expr.is_Add or expr.is_Mul


@lru_cache(maxsize=50_000)
def _operations(expr: sp.Expr) -> int:
    return 1 + sum(map(_operations, expr.args)) if _is_rational(expr) else 1


@lru_cache(maxsize=50_000)
def _atoms(expr: sp.Expr) -> tuple[sp.Expr, ...]:
    """The parts of which it is a rational function, with those of their bounds."""
    if expr.is_Number:
        return ()
    inner = expr.args if _is_rational(expr) else bounds(expr) if expr.is_Symbol else ()
    own = [] if _is_rational(expr) else [expr]
    return tuple(dict.fromkeys([*own, *(atom for arg in inner for atom in _atoms(arg))]))


class _Shifted:
    """Writes each atom as low + t, high - t or (low + high t) / (1 + t), with t > 0.

    If `one_sided`, a symbol between two bounds keeps only the one that is a formula.
    """

    def __init__(self, atoms: tuple[sp.Expr, ...], one_sided: bool) -> None:
        self.atoms, self.one_sided, self.ring = atoms, one_sided, ring_of(len(atoms))
        self.free: set[int] = set()  # the variables that have no bound, and so any sign
        self.at_low: set[int] = set()  # those that can be 0
        self.at_high = False  # whether one can be infinite
        self.convert = cache(self._convert)

    def range_of(self, expr: sp.Expr) -> Interval:
        product = self.convert(expr)
        if not product.number:
            return LINE
        found = POSITIVE if product.number > 0 else -POSITIVE
        for factor, power in product.powers.items():
            part = self._range_of_polynomial(factor)
            found *= part if power % 2 else abs(part)
        return found * NONNEGATIVE if self.at_high else found

    def _range_of_polynomial(self, poly: PolyElement) -> Interval:
        signs = {c > 0 for c in poly.values()}
        if len(signs) > 1 or any(powers[i] % 2 for powers in poly for i in self.free):
            return LINE
        strict = any(not any(powers[i] for i in self.free | self.at_low) for powers in poly)
        found = POSITIVE if strict else NONNEGATIVE
        return found if signs.pop() else -found

    def _convert(self, expr: sp.Expr) -> Product:
        if expr.is_Rational:
            return Product(expr, {})
        if expr.is_Number:
            raise TooLarge
        if expr.is_Add:
            return add([self.convert(arg) for arg in expr.args], self.ring)
        if expr.is_Mul:
            return reduce(times, map(self.convert, expr.args))
        if _is_rational(expr):
            return self.convert(expr.base) ** int(expr.exp)
        return self._atom(expr)

    def _atom(self, atom: sp.Expr) -> Product:
        i, known, one = self.atoms.index(atom), range_of(atom), Product(sp.S.One, {})
        t = Product(sp.S.One, {self.ring.gens[i]: 1})
        ends = bounds(atom) if atom.is_Symbol else (_exact(known.low), _exact(known.high))
        if self.one_sided and symbols_of(sp.Tuple(*ends)):
            ends = (-sp.oo, ends[1]) if symbols_of(ends[1]) else (ends[0], sp.oo)
        low, high = (None if end.has(sp.oo, -sp.oo) else self.convert(end) for end in ends)
        if low and high:
            self.at_low |= {i} if known.has_low or _may_be_at_an_end(atom) else set()
            self.at_high |= known.has_high or _may_be_at_an_end(atom)
            return add([low, high * t], self.ring) * add([one, t], self.ring) ** -1
        if known.has_low or known.has_high or _may_be_at_an_end(atom):
            self.at_low.add(i)
        if low or high:
            step = t if low else t * Product(sp.S.NegativeOne, {})
            return add([low or high or one, step], self.ring)
        self.free.add(i)
        return t


def _exact(end: float) -> sp.Expr:
    """The short fraction that was meant, if there is one."""
    if not math.isfinite(end):
        return sp.S(end)
    short = Fraction(end).limit_denominator(10**6)
    return sp.Rational(short if float(short) == end else Fraction(end))
