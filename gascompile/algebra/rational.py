"""Rational functions kept as products of polynomials, so that nothing expands without need."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache
from math import prod
from typing import Any

from sympy import ZZ, Rational, Symbol
from sympy.polys.rings import PolyElement, PolyRing

# Sizes, never time-outs, decide what is tried: the output must not depend on the machine.
_MOST_TERMS = 1500
_MOST_TERMS_TO_SPLIT = 250
_MOST_TERMS_TO_FACTOR = 60
_MOST_VARIABLES_TO_FACTOR = 5


@cache
def ring_of(count: int) -> PolyRing:
    """Integer polynomials in so many variables. sympy writes and compiles code for each ring."""
    return PolyRing([Symbol(f"x{i}") for i in range(count)], ZZ)


class TooLarge(Exception):
    """The expansion would pass the size that is worth trying."""


@dataclass(frozen=True)
class Product:
    """A rational number times integer powers of primitive polynomials."""

    number: Rational
    powers: dict[PolyElement, int]

    def __mul__(self, other: Product) -> Product:
        powers = dict(self.powers)
        for factor, power in other.powers.items():
            powers[factor] = powers.get(factor, 0) + power
        number = self.number * other.number
        return Product(number, {f: n for f, n in powers.items() if n and number})

    def __pow__(self, power: int) -> Product:
        if power < 0 and not self.number:
            raise ZeroDivisionError
        return Product(self.number**power, {f: n * power for f, n in self.powers.items()})


def add(terms: list[Product], ring: PolyRing) -> Product:
    """The sum, with the factors that all terms share kept outside."""
    terms = [term for term in terms if term.number]
    if len(terms) < 2:
        return terms[0] if terms else Product(Rational(0), {})
    factors = dict.fromkeys(factor for term in terms for factor in term.powers)
    shared = {f: min(term.powers.get(f, 0) for term in terms) for f in factors}
    denominator = prod({term.number.q for term in terms})
    total = ring.zero
    for term in terms:
        expanded = ring(int(term.number * denominator))
        for factor, lowest in shared.items():
            for _ in range(term.powers.get(factor, 0) - lowest):
                if len(expanded) * len(factor) > 8 * _MOST_TERMS:
                    raise TooLarge
                expanded = expanded * factor
        total = total + expanded
        if len(total) > _MOST_TERMS:
            raise TooLarge
    outside = Product(Rational(1, denominator), {f: n for f, n in shared.items() if n})
    return outside * factorise(total, tuple(factors))


def factorise(poly: PolyElement, likely: tuple[PolyElement, ...] = ()) -> Product:
    """The factors that are cheap to find, trying the `likely` ones first."""
    ring = poly.ring
    if poly.is_ground:
        return Product(Rational(int(poly.LC)), {})
    content, poly = poly.primitive()
    if poly.LC < 0:
        content, poly = -content, -poly
    lowest = tuple(min(powers) for powers in zip(*poly, strict=True))
    found = Product(
        Rational(int(content)), {g: n for g, n in zip(ring.gens, lowest, strict=True) if n}
    )
    if any(lowest):
        poly = poly.quo_term((lowest, 1))
    for factor in likely:
        while len(factor) > 1 and (quotient := _quotient(poly, factor)) is not None:
            found, poly = found * Product(Rational(1), {factor: 1}), quotient
    return found if poly.is_ground else found * _split(poly)


def _quotient(poly: PolyElement, factor: PolyElement) -> PolyElement | None:
    # Division is slow, and the values at one integer point rule out nearly every pair.
    divisor = _at_test_point(factor)
    if poly.is_ground or (divisor and _at_test_point(poly) % divisor):
        return None
    quotient, remainder = poly.div(factor)
    return None if remainder else quotient


def _at_test_point(poly: PolyElement) -> int:
    return sum(
        int(c) * prod((101 + 6 * i * (i + 5)) ** n for i, n in enumerate(powers) if n)
        for powers, c in poly.items()
    )


@lru_cache(maxsize=2000)
def _factor_list(poly: PolyElement) -> tuple[Any, list[tuple[PolyElement, int]]]:
    """Remembered, since each variant of a density meets the same few."""
    return poly.factor_list()


def _split(poly: PolyElement) -> Product:
    """Factors of a primitive polynomial that no variable divides."""
    whole = Product(Rational(1), {poly.copy(): 1})
    degrees = poly.degrees()
    used = [i for i, degree in enumerate(degrees) if degree]
    linear = [i for i in used if degrees[i] == 1]
    for i in linear:
        if sum(powers[i] for powers in poly) in (1, len(poly) - 1):
            return whole
    if len(poly) > _MOST_TERMS_TO_SPLIT:
        return whole

    def shrink(part: PolyElement) -> PolyElement:
        return ring_of(len(used))({tuple(powers[i] for i in used): c for powers, c in part.items()})

    def restore(part: PolyElement) -> PolyElement:
        terms: dict[tuple[int, ...], Any] = {}
        for powers, c in part.items():
            placed = dict(zip(used, powers, strict=True))
            terms[tuple(placed.get(i, 0) for i in range(len(degrees)))] = c
        return poly.ring(terms)

    if linear:
        # Of degree one in a variable, it is irreducible but for what both coefficients share.
        leading, rest = poly.coeff_wrt(linear[0], 1), poly.coeff_wrt(linear[0], 0)
        common = []
        for factor in factorise(min(leading, rest, key=len)).powers:
            if len(factor) > 1 and _quotient(poly, factor) is not None:
                common.append(factor)
        return factorise(poly, tuple(common)) if common else whole
    if len(poly) > _MOST_TERMS_TO_FACTOR or len(used) > _MOST_VARIABLES_TO_FACTOR:
        return whole
    if sum(degrees) > 24:
        return whole
    number, factors = _factor_list(shrink(poly))
    found = Product(Rational(int(number)), {})
    for factor, power in factors:
        sign = 1 if factor.LC > 0 else -1
        found = found * Product(Rational(sign), {restore(sign * factor): 1}) ** power
    return found
