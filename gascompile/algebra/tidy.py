"""Rational simplification into the form that a paper would print."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from math import lcm

from sympy import Add, Basic, Expr, Mul, Pow, Rational, S, Symbol, exp, sympify
from sympy.core.sorting import default_sort_key
from sympy.polys.rings import PolyElement

from gascompile.algebra.rational import Product, TooLarge, add, factorise, ring_of
from gascompile.algebra.signs import sign_of

_LARGEST_INPUT = 4000
_MOST_GENERATORS = 60


def tidy(expr: Expr, around: Iterable[Symbol] = ()) -> Expr:
    """One factored fraction whose sums are collected in `around`, unless `expr` is shorter."""
    return _tidy(sympify(expr), frozenset(around))


@lru_cache(maxsize=50_000)
def size(expr: Basic) -> int:
    """Roughly the number of operations in print."""
    if not expr.args:
        return 0
    inner = sum(size(arg) for arg in expr.args)
    if expr.is_Mul:
        return inner + sum(arg is not S.NegativeOne for arg in expr.args) - 1
    if expr.is_Add:
        return inner + len(expr.args) - 1
    return inner + (not (expr.is_Pow and expr.exp is S.NegativeOne))


@lru_cache(maxsize=20_000)
def _tidy(expr: Expr, around: frozenset[Symbol]) -> Expr:
    if not (expr.is_Add or expr.is_Mul or expr.is_Pow) or expr.has(S.NaN, S.Infinity, -S.Infinity):
        return expr
    if _rational_size(expr) > _LARGEST_INPUT:
        return expr
    try:
        result = _Fraction(expr, around).printed()
        # The square of a root of a sum is a sum again, which may cancel.
        if any(p.exp.is_Rational and p.exp.q > 1 and p.base.is_Add for p in expr.atoms(Pow)):
            result = min(_Fraction(result, around).printed(), result, key=size)
    except (TooLarge, ZeroDivisionError):
        return expr
    if size(result) <= size(expr) + bool(around):
        return result
    if expr.is_Add:
        return min(expr, Add(*[_tidy(term, around) for term in expr.args]), key=size)
    return expr


@lru_cache(maxsize=50_000)
def _rational_size(expr: Expr) -> int:
    if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer):
        return 1 + sum(_rational_size(arg) for arg in expr.args)
    return 1


def _is_observed(expr: Basic) -> bool:
    return getattr(expr, "role", None) == "observed"


def _oriented(expr: Expr) -> tuple[Rational, Expr]:
    """`expr` as a number times a part that all its rational multiples share."""
    number, rest = expr.primitive() if expr.is_Add else expr.as_coeff_Mul(rational=True)
    return (-number, -rest) if rest.could_extract_minus_sign() else (number, rest)


def _as_power(expr: Expr) -> tuple[tuple[Expr, Expr], Rational]:
    """(base, unit) and n such that `expr` is (base**unit)**n."""
    if isinstance(expr, exp) or expr.is_Pow:
        base, exponent = (S.Exp1, expr.args[0]) if isinstance(expr, exp) else expr.args
        if exponent.is_Rational:
            return (base, S.One), exponent
        number, unit = _oriented(exponent)
        return (base, unit), number
    return (expr, S.One), S.One


class _Fraction:
    """An expression as a rational function of the parts that stay whole."""

    def __init__(self, expr: Expr, around: frozenset[Symbol]) -> None:
        self.expr, self.around = expr, around
        self.deviations = _deviations(expr)
        self.roots: dict[tuple[Expr, Expr], int] = {}
        self.rising: set[tuple[Expr, Expr]] = set()  # the parts that have a positive power
        self._scan(expr, set())
        if len(self.roots) > _MOST_GENERATORS:
            raise TooLarge
        keys = sorted(self.roots, key=lambda key: (size(key[0]), default_sort_key(key)))
        self.ring = ring_of(len(keys) or 1)
        self.generators = dict(zip(keys, self.ring.gens, strict=False))
        for base, unit in keys:  # exp(-x) for a positive x must not bring in exp(x), and overflow
            if base is S.Exp1 and (base, unit) not in self.rising and sign_of(unit) == 1:
                self.roots[base, unit] *= -1
        self.meanings = [base ** (unit / self.roots[base, unit]) for base, unit in keys] or [S.One]
        self.converted: dict[Expr, Product] = {}

    def _scan(self, expr: Expr, seen: set[Expr]) -> None:
        if expr.is_Rational or expr in seen:
            return
        seen.add(expr)
        if expr in self.deviations:
            self.roots.setdefault((self.deviations[expr][1], S.One), 1)
        elif expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer):
            for arg in expr.args:
                self._scan(arg, seen)
        else:
            key, power = _as_power(expr)
            self.roots[key] = lcm(self.roots.get(key, 1), power.q)
            self.rising.update([key] * bool(power > 0))
            if key[1] == 1 and abs(power) > 1:
                self._scan(key[0], seen)

    def _convert(self, expr: Expr) -> Product:
        if expr not in self.converted:
            self.converted[expr] = self._converted(expr)
        return self.converted[expr]

    def _converted(self, expr: Expr) -> Product:
        if expr.is_Rational:
            return Product(expr, {})
        if expr in self.deviations:
            number, atom = self.deviations[expr]
            return Product(number, {self.generators[atom, S.One]: self.roots[atom, S.One]})
        if expr.is_Add:
            return add([self._convert(arg) for arg in expr.args], self.ring)
        if expr.is_Mul:
            result = Product(S.One, {})
            for arg in expr.args:
                result = result * self._convert(arg)
            return result
        if expr.is_Pow and expr.exp.is_Integer:
            return self._convert(expr.base) ** int(expr.exp)
        key, power = _as_power(expr)
        whole = int(power) if key[0].is_Add and key[1] == 1 else 0
        root = Product(S.One, {self.generators[key]: int((power - whole) * self.roots[key])})
        return root * self._convert(key[0]) ** whole if whole else root

    def printed(self) -> Expr:
        return self._product(self._convert(self.expr), collect=True)

    def _product(self, product: Product, collect: bool) -> Expr:
        number, parts = product.number, []
        for factor, power in _join_conjugates(product.powers):
            if len(factor) == 1:
                parts.append(self._expanded(factor) ** power)
                continue
            plus = self._sum(factor, collect)
            sign = sign_of(plus) if size(plus) < 12 else None
            if sign == -1 or (sign is None and self._reads_better_negated(factor)):
                number, plus = number * (-1) ** abs(power), self._sum(-factor, collect)
            parts.append(plus**power)
        return Mul(number, *parts)

    def _reads_better_negated(self, poly: PolyElement) -> bool:
        observed = [any(map(_is_observed, m.free_symbols)) for m in self.meanings]

        def degree(powers: tuple[int, ...]) -> int:
            return sum(n for n, counts in zip(powers, observed, strict=True) if counts)

        top = max(map(degree, poly))
        return sum(1 if c > 0 else -1 for powers, c in poly.items() if degree(powers) == top) < 0

    def _expanded(self, poly: PolyElement) -> Expr:
        return Add(*[int(c) * self._monomial(powers) for powers, c in poly.items()])

    def _monomial(self, powers: tuple[int, ...]) -> Expr:
        return Mul(*[m**n for m, n in zip(self.meanings, powers, strict=True) if n])

    def _sum(self, poly: PolyElement, collect: bool) -> Expr:
        if len(poly) < 3 or not collect:
            return self._expanded(poly)
        leading = [
            bool(m.free_symbols & self.around) or any(map(_is_observed, m.free_symbols))
            for m in self.meanings
        ]
        degrees = poly.degrees()
        if any(lead and degree for lead, degree in zip(leading, degrees, strict=True)):
            collected = self._collected(poly, leading)
            if self.around:
                return collected
            return min(collected, self._expanded(poly), key=size)
        functions = [not (m.is_Symbol or (m.is_Pow and m.base.is_Symbol)) for m in self.meanings]
        return min(self._expanded(poly), self._collected(poly, functions), key=size)

    def _collected(self, poly: PolyElement, leading: list[bool]) -> Expr:
        groups: dict[tuple[int, ...], dict] = {}
        for powers, c in poly.items():
            outer = tuple(n * lead for n, lead in zip(powers, leading, strict=True))
            inner = tuple(n - m for n, m in zip(powers, outer, strict=True))
            groups.setdefault(outer, {})[inner] = c
        if len(groups) == 1:
            return self._expanded(poly)
        terms = []
        for outer, inner_terms in groups.items():
            coefficient = factorise(self.ring(inner_terms))
            monomial = {g: n for g, n in zip(self.ring.gens, outer, strict=True) if n}
            terms.append(self._product(coefficient * Product(S.One, monomial), collect=False))
        return Add(*terms)


def _join_conjugates(powers: dict[PolyElement, int]) -> list[tuple[PolyElement, int]]:
    """Write (1 - r)(1 + r) as 1 - r**2."""
    joined: list[tuple[PolyElement, int]] = []
    for factor, power in powers.items():
        for i, (other, other_power) in enumerate(joined):
            alike = power == other_power and factor.keys() == other.keys()
            if alike and len(factor) < 4 and len(factor * other) <= 2 * len(factor) - 2:
                joined[i] = (factor * other, power)
                break
        else:
            joined.append((factor, power))
    return joined


def _deviations(expr: Expr) -> dict[Expr, tuple[Rational, Expr]]:
    """Sums such as y - mu, where an observation occurs in no other way, as multiples of one."""
    homes: dict[Symbol, dict[Expr, Rational]] = {}
    seen: set[Expr] = set()

    def visit(node: Expr) -> None:
        if node in seen:
            return
        seen.add(node)
        if _is_observed(node):
            homes.setdefault(node, {})[node] = S.One
        elif node.is_Add:
            held = [s for s in node.free_symbols if _is_observed(s)]
            coefficient = node.coeff(held[0]) if len(held) == 1 and size(node) < 12 else S.Zero
            if (
                coefficient.is_Rational
                and coefficient
                and not (node - coefficient * held[0]).has(held[0])
            ):
                homes.setdefault(held[0], {})[node] = coefficient
            else:
                for arg in node.args:
                    visit(arg)
        elif node.is_Mul or (node.is_Pow and node.exp.is_Integer):
            for arg in node.args:
                visit(arg)

    visit(expr)
    found = {}
    for y, sums in homes.items():
        if y not in sums and expr not in sums and len({s / k for s, k in sums.items()}) == 1:
            found.update({s: (k, s / k) for s, k in sums.items()})
    return found
