"""Gamma and polygamma functions with one spelling for each, so that equal terms cancel."""

from __future__ import annotations

from functools import lru_cache

import sympy as sp

from gascompile.algebra.nodes import Measure, Numerical, Positive, rebuilt
from gascompile.algebra.separation import power_of
from gascompile.algebra.signs import sign_of
from gascompile.algebra.tidy import size, tidy

_LONGEST_SHIFT = 12


@lru_cache(maxsize=10_000)
def _anchored(x: sp.Expr) -> tuple[sp.Expr, int]:
    """(base, n) with x = base + n, where the base is the least such that is always positive."""
    expanded = sp.expand(x)
    whole = int(sp.floor(expanded.as_coeff_Add()[0]))
    for n in range(whole, whole - 4, -1):
        if abs(n) <= _LONGEST_SHIFT and sign_of(expanded - n, strict=True) == 1:
            base = expanded - n
            return min(base, tidy(base), key=size), n
    return x, 0


def _between(base: sp.Expr, n: int) -> list[sp.Expr]:
    return [base + i for i in range(min(n, 0), max(n, 0))]


def gamma(x: sp.Expr) -> sp.Expr:
    base, n = _anchored(x)
    return sp.gamma(base) * sp.Mul(*_between(base, n)) ** (1 if n > 0 else -1)


def polygamma(order: int, x: sp.Expr) -> sp.Expr:
    base, n = _anchored(x)
    steps = sp.Add(*[point ** (-order - 1) for point in _between(base, n)])
    weight = (-1) ** order * sp.factorial(order) * (1 if n > 0 else -1)
    return sp.polygamma(order, base) + weight * steps


def rising(x: sp.Expr, n: sp.Expr) -> sp.Expr:
    """gamma(x + n) / gamma(x)."""
    if n.is_Integer:
        return sp.Mul(*_between(x, int(n))) ** (1 if n > 0 else -1)
    return gamma(x + n) / gamma(x)


@lru_cache(maxsize=20_000)
def canonical(expr: sp.Basic) -> sp.Basic:
    """`expr` with each gamma and polygamma in its one spelling."""
    if not expr.args or isinstance(expr, (Numerical, Measure, Positive)):
        return expr
    expr = rebuilt(expr, canonical)
    if isinstance(expr, sp.polygamma) and expr.args[0].is_Integer:
        return polygamma(int(expr.args[0]), expr.args[1])
    if isinstance(expr, sp.exp) and expr.args[0].has(sp.loggamma):
        return exp_of(expr.args[0])
    return gamma(expr.args[0]) if isinstance(expr, sp.gamma) else expr


def exp_of(x: sp.Expr) -> sp.Expr:
    """exp(x), with logarithms undone."""
    powers: dict[sp.Expr, sp.Expr] = {}
    rest = []
    for term in sp.Add.make_args(sp.expand_mul(x, deep=False)):
        logs = [f for f in sp.Mul.make_args(term) if isinstance(f, (sp.log, sp.loggamma))]
        if len(logs) == 1:
            inner = logs[0].args[0]
            base = inner if isinstance(logs[0], sp.log) else gamma(inner)
            powers[base] = powers.get(base, sp.S.Zero) + term / logs[0]
        else:
            rest.append(term)
    factors = [power_of(base, tidy(exponent)) for base, exponent in powers.items()]
    return sp.Mul(*factors) * sp.exp(tidy(sp.Add(*rest)))
