"""An expression as a sum of products, each of a random part and a known coefficient."""

from __future__ import annotations

from functools import lru_cache, reduce

import sympy as sp

from gascompile.algebra.kinks import resolved
from gascompile.algebra.nodes import Measure, Numerical, rebuilt, symbols_of
from gascompile.algebra.signs import is_zero, sign_of
from gascompile.algebra.stable import log_of
from gascompile.algebra.tidy import tidy

Symbols = frozenset[sp.Symbol]
Terms = dict[sp.Expr, sp.Expr]


def power_of(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """A positive base to a power, with the power handed to each positive factor."""
    if exponent.is_Integer:
        return base**exponent
    if isinstance(base, sp.exp):
        return sp.exp(tidy(base.args[0] * exponent))
    if base.is_Pow and sign_of(base.base) == 1:
        return power_of(base.base, tidy(base.exp * exponent))
    if base.is_Mul and all(signs := [sign_of(factor) for factor in base.args]):
        factors = [s * factor for s, factor in zip(signs, base.args, strict=True)]
        if not any(factor.is_Mul for factor in factors):
            return sp.Mul(*[power_of(factor, exponent) for factor in factors])
    return resolved(base**exponent)


def product(left: Terms, right: Terms) -> Terms:
    """The product of two sums that are held as {key: value}, with keys multiplied."""
    total: Terms = {}
    for a, x in left.items():
        for b, y in right.items():
            number, key = (a * b).as_coeff_Mul()
            total[key] = total.get(key, sp.S.Zero) + number * x * y
    return total


@lru_cache(maxsize=20_000)
def monomials(expr: sp.Expr, random: Symbols) -> Terms:
    """{monomial: coefficient}, multiplied out, with coefficients free of the random symbols."""
    if not symbols_of(expr) & random:
        return {sp.S.One: expr}
    if expr.is_Add:
        total: Terms = {}
        for arg in expr.args:
            for key, value in monomials(arg, random).items():
                total[key] = total.get(key, sp.S.Zero) + value
        return total
    if expr.is_Mul:
        return reduce(product, [monomials(arg, random) for arg in expr.args])
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return reduce(product, [monomials(expr.base, random)] * int(expr.exp))
    if expr.is_Pow and expr.base.is_Mul and not symbols_of(expr.exp) & random:
        known, rest = expr.base.as_independent(*random, as_Add=False)
        if sign_of(known) == 1:
            return {power_of(rest, expr.exp): power_of(known, expr.exp)}
    return {expr: sp.S.One}


@lru_cache(maxsize=20_000)
def separate(expr: sp.Expr, random: Symbols, varying: Symbols) -> Terms:
    """{coefficient: part}, where as much as can be of what varies is in the coefficients.

    Parts that share a coefficient stay together, since each alone might have no mean.
    """
    symbols = symbols_of(expr)
    if not symbols & varying:
        return {sp.S.One: expr}
    if not symbols & random:
        static, moving = tidy(expr).as_independent(*varying, as_Add=False)
        return {moving: static}

    def inner(part: sp.Expr) -> Terms:
        return separate(part, random, varying)

    if expr.is_Add:
        return _gathered([inner(arg) for arg in expr.args], varying)
    if expr.is_Mul:
        return _gathered([reduce(product, map(inner, expr.args))], varying)
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        if len(terms := inner(expr.base)) > 1:
            return _gathered([reduce(product, [terms] * int(expr.exp))], varying)
    if isinstance(expr, sp.Piecewise):
        return _by_case(expr, random, varying)
    if expr.is_Pow or isinstance(expr, (sp.Abs, sp.sign, sp.Heaviside, sp.log)):
        terms = inner(expr.args[0])
        coefficient, part = next(iter(terms.items()), (sp.S.One, sp.S.Zero))
        if len(terms) == 1 and (found := _homogeneous(expr, coefficient, part, random)):
            return _gathered([found], varying)
    if isinstance(expr, sp.exp):
        known, rest = _joined(expr.args[0], random, varying).as_independent(*random, as_Add=True)
        # Multiplied out, exp(-(z + mu)**2) would be one factor that overflows and one that is 0.
        if symbols_of(known) & symbols_of(rest) & varying:
            return {sp.S.One: expr}
        return _gathered([{sp.exp(known): sp.exp(rest)}], varying)
    return {sp.S.One: _inside(expr, random, varying)}


def _homogeneous(call: sp.Expr, weight: sp.Expr, part: sp.Expr, random: Symbols) -> Terms | None:
    """The terms of call(weight * part), if the weight comes out."""
    if call.is_Pow and call.exp.is_Integer:
        return {weight**call.exp: part**call.exp}
    if not (sign := sign_of(weight, strict=not (call.is_Pow or isinstance(call, sp.Abs)))):
        return None
    weight, part = sign * weight, sign * part
    if call.is_Pow:
        if symbols_of(call.exp) & random:
            return None
        return {power_of(weight, call.exp): part**call.exp}
    if isinstance(call, sp.log):
        return {log_of(weight): sp.S.One, sp.S.One: sp.log(part)} if weight != 1 else None
    return {weight if isinstance(call, sp.Abs) else sp.S.One: call.func(part, *call.args[1:])}


def _gathered(sums: list[Terms], varying: Symbols) -> Terms:
    total: Terms = {}
    for terms in sums:
        for coefficient, part in terms.items():
            static, moving = tidy(coefficient).as_independent(*varying, as_Add=False)
            if static != 0 and moving != 0:
                total[moving] = total.get(moving, sp.S.Zero) + static * part
    return {key: part for key, part in total.items() if part != 0 and not _cancels(part)}


def _cancels(part: sp.Expr) -> bool:
    return part.is_Add and is_zero(part)


def _joined(expr: sp.Expr, random: Symbols, varying: Symbols) -> sp.Expr:
    return sp.Add(*[key * part for key, part in separate(expr, random, varying).items()])


def _inside(expr: sp.Basic, random: Symbols, varying: Symbols) -> sp.Basic:
    """`expr` with whatever cancels within its arguments cancelled."""
    if isinstance(expr, (Numerical, Measure)) or not symbols_of(expr) & random:
        return expr
    if expr.is_Relational:
        terms = separate(expr.lhs - expr.rhs, random, varying)
        if len(terms) == 1 and (sign := sign_of(next(iter(terms)), strict=True)):
            return expr.func(sign * next(iter(terms.values())), 0)
        return expr

    def cancelled(arg: sp.Basic) -> sp.Basic:
        return (_joined if isinstance(arg, sp.Expr) else _inside)(arg, random, varying)

    return rebuilt(expr, cancelled)


def _by_case(expr: sp.Piecewise, random: Symbols, varying: Symbols) -> Terms:
    branches = [separate(value, random, varying) for value, _ in expr.args]
    cases = [_inside(case, random, varying) for _, case in expr.args]
    return {
        key: sp.Piecewise(*zip([b.get(key, sp.S.Zero) for b in branches], cases, strict=True))
        for key in dict.fromkeys(key for branch in branches for key in branch)
    }
