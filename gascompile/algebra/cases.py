"""Conditions on expressions that have cases of their own.

sympy writes out every combination of the cases within a condition, which doubles with each one.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import sympy as sp

from gascompile.algebra.nodes import Measure, rebuilt, symbols_of

MOST_FOLDED = 3


def for_a_condition(expr: sp.Expr) -> sp.Expr:
    """An equal expression with few cases, or with steps in their place."""
    return expr if len(expr.atoms(sp.Piecewise)) <= MOST_FOLDED else _with_steps(expr)


def substituted(expr: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    """`expr` with these values for its symbols, wherever a condition may hold them."""
    plain = {symbol: for_a_condition(value) for symbol, value in values.items()}
    if plain == values:
        return expr.xreplace(values)
    # The derivative of a mean puts the kinks of its measure into conditions.
    tested = sp.Tuple(*expr.atoms(sp.Rel, Measure))
    return expr.xreplace({s: plain[s] if s in symbols_of(tested) else values[s] for s in values})


@lru_cache(maxsize=10_000)
def _with_steps(expr: sp.Basic) -> sp.Basic:
    if not isinstance(expr, sp.Piecewise):
        return rebuilt(expr, _with_steps) if expr.args else expr
    total, left = sp.S.Zero, sp.S.One
    for value, condition in expr.args:
        holds = _indicator(condition)
        total, left = total + left * holds * _with_steps(value), left * (1 - holds)
    return total


def _indicator(condition: sp.Basic) -> sp.Expr:
    if not condition.args:
        return sp.S(int(bool(condition)))
    if isinstance(condition, (sp.Eq, sp.Ne)):
        equal = sp.KroneckerDelta(*condition.args)
        return equal if isinstance(condition, sp.Eq) else 1 - equal
    if condition.is_Relational:
        return sp.Heaviside(condition.gts - condition.lts, int("=" in condition.rel_op))
    if isinstance(condition, sp.ITE):
        return _indicator(condition.to_nnf(simplify=False))
    parts = [_indicator(arg) for arg in condition.args]
    if isinstance(condition, sp.And):
        return sp.Mul(*parts)
    none = sp.Mul(*[1 - part for part in parts])
    return none if isinstance(condition, sp.Not) else 1 - none
