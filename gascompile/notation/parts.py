"""Finding a part in a formula, after sympy has merged it into larger sums and products."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, lru_cache

import sympy as sp

from gascompile.algebra.nodes import Numerical, rebuilt, symbols_of
from gascompile.language.shapes import shape_of
from gascompile.notation.marks import Label

Powers = dict[tuple[sp.Expr, sp.Expr], tuple[sp.Expr, sp.Rational]]


@lru_cache(maxsize=100_000)
def cost(expr: sp.Basic) -> int:
    """About the number of characters in print, if every name has two. A fraction within a fraction
    counts for more."""
    if expr.is_Rational:
        return len(str(abs(expr)))
    if not expr.args or isinstance(expr, Label):
        return 2
    inner = sum(map(cost, expr.args))
    if expr.is_Add:
        return inner + 3 * (len(expr.args) - 1) + 4 * sum(map(_divides, expr.args))
    if expr.is_Mul:
        factors = [x for x in expr.args if x != -1]
        unit = 2 * (factors[0].is_Rational and abs(factors[0].p) == 1)
        sums = [x.as_base_exp()[0] for x in factors if x.as_base_exp()[0].is_Add]
        nested = _divides(expr) * sum(any(map(_divides, x.args)) for x in sums)
        return (
            sum(cost(x) + 1 + x.is_Add + 12 * x.is_Piecewise for x in factors)
            - 1
            - unit
            + 4 * nested
        )
    if expr.is_Pow:
        base = cost(expr.base) + bool(expr.base.is_Add or expr.base.is_Mul)
        if abs(expr.exp) == sp.S.Half:
            return cost(expr.base) + 4
        return base if expr.exp == -1 else base + 3 + cost(expr.exp) + 2 * bool(expr.exp.args)
    return inner + 2 * len(expr.args) + 4


def _divides(term: sp.Expr) -> bool:
    return any(x.is_Pow and x.exp.is_Number and x.exp < 0 for x in sp.Mul.make_args(term))


def is_whole(node: sp.Basic) -> bool:
    """Whether nothing within it can be named or replaced."""
    return not node.args or isinstance(node, Label | Numerical)


def upwards(expr: sp.Basic, rule: Callable[[sp.Basic], sp.Basic]) -> sp.Basic:
    """With the rule applied to each node, from the leaves up."""

    @cache
    def visit(node: sp.Basic) -> sp.Basic:
        return rule(node if is_whole(node) else rebuilt(node, visit))

    return visit(expr)


@lru_cache(maxsize=100_000)
def oriented(expr: sp.Expr) -> tuple[sp.Rational, sp.Expr]:
    """As a number times a part that all its rational multiples share."""
    number, rest = expr.primitive() if expr.is_Add else expr.as_coeff_Mul(rational=True)
    return (-number, -rest) if rest.could_extract_minus_sign() else (number, rest)


@lru_cache(maxsize=100_000)
def _powers(product: sp.Expr) -> Powers:
    """Each factor but the number as base**(n unit). Factors that are powers of each other share a
    key, which ends in the unit. Its value is the base as it was written, and n."""
    found: Powers = {}
    for factor in sp.Mul.make_args(product.as_coeff_Mul(rational=True)[1]):
        base, exponent = factor.args if factor.is_Pow else (factor, sp.S.One)
        base, exponent = (sp.E, factor.args[0]) if isinstance(factor, sp.exp) else (base, exponent)
        n, unit = oriented(exponent)
        shared = oriented(base)[1] if base.is_Add and exponent.is_Integer else base
        key = (base if (shared, unit) in found else shared), unit
        if key in found:
            return {}
        found[key] = base, n
    return found


def _in_product(node: sp.Expr, part: sp.Expr, name: sp.Symbol, exactly: bool) -> sp.Expr:
    """The node as a whole power of the name, times what is left."""
    have, need = _powers(node), _powers(part)
    shared = [key for key in need if key in have and not key[0].is_Number]
    options = [node]
    for k in dict.fromkeys(have[key][1] / need[key][1] for key in shared):
        if not (k.is_Integer or (not exactly and all(x.is_positive for x, _ in need.values()))):
            continue
        number = node.as_coeff_Mul(rational=True)[0] / part.as_coeff_Mul(rational=True)[0] ** k
        left, is_safe = dict(have), number.is_real
        for key, (base, n) in need.items():
            written, before = have.get(key, (base, sp.S.Zero))
            if written != base:
                number *= (oriented(written)[0] / oriented(base)[0]) ** (k * n)
            left[key] = written, before - k * n
            # No division is new by what may be 0, unless the part has it already.
            is_safe &= bool(n < 0 or before < 0 or base.is_positive or (k > 0 and before >= k * n))
            is_safe &= not exactly or bool(before / (k * n) >= 1)
        if is_safe:
            rest = [base ** (n * unit) for (_, unit), (base, n) in left.items()]
            options.append(sp.Mul(number, name**k, *rest))
    return min((x for x in options if shape_of(x) == shape_of(node)), key=cost)


def _in_sum(node: sp.Add, part: sp.Add, name: sp.Symbol, exactly: bool) -> sp.Expr:
    """The node as a multiple of the name, plus what is left."""
    number, rest = part.as_coeff_Add()
    terms, longest = sp.Add.make_args(rest), max(sp.Add.make_args(rest), key=cost)
    options, have = [node], set(node.args)
    for term in node.args:
        if symbols_of(term) >= symbols_of(longest) and cost(ratio := term / longest) < cost(term):
            matched = {ratio * x for x in terms}
            has_number = not number or ratio * number in have
            if matched <= have and (has_number or (ratio.is_Number and not exactly)):
                left = [x for x in node.args if x not in matched]
                options.append(sp.Add(*left, -ratio * number, ratio * name))
    return min(options, key=cost)


def _in_cases(node: sp.Piecewise, part: sp.Piecewise, name: sp.Symbol) -> sp.Expr:
    """The node as a multiple of a power of the name: sympy hands a power to each case."""
    if [x.cond for x in node.args] == [x.cond for x in part.args]:
        pairs = [(a.expr, b.expr) for a, b in zip(node.args, part.args, strict=True)]
        for k in (1, -1, 2, -2, sp.S.Half, -sp.S.Half):
            ratios = {a / b**k for a, b in pairs if (a, b) != (0, 0) or k < 0}
            if len(ratios) == 1 and (ratio := ratios.pop()).is_Rational:
                return ratio * name**k
    return node


@lru_cache(maxsize=100_000)
def with_name(expr: sp.Basic, part: sp.Expr, name: sp.Symbol, exactly: bool = False) -> sp.Basic:
    """An equal formula, with the name for the part wherever that makes it shorter. Unless it
    must be there `exactly`, factors or a number that are missing are made up for."""
    if expr == part:
        return name
    held = symbols_of(part)
    if is_whole(expr) or (held and held.isdisjoint(symbols_of(expr))):
        return expr
    is_product = part.is_Mul or part.is_Pow or isinstance(part, sp.exp)
    found = expr
    if part.is_Add and expr.is_Add:
        found = _in_sum(expr, part, name, exactly)
    elif is_product and (expr.is_Mul or expr.is_Pow or isinstance(expr, sp.exp)):
        found = _in_product(expr, part, name, exactly)
    elif part.is_Piecewise and expr.is_Piecewise:
        found = _in_cases(expr, part, name)
    if found == expr:
        return rebuilt(expr, lambda arg: with_name(arg, part, name, exactly))
    return with_name(found, part, name, exactly)
