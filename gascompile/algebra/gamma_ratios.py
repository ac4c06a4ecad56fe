"""Ratios of gamma functions, in a form that stays finite where each function overflows."""

from __future__ import annotations

from functools import lru_cache

import sympy as sp

from gascompile.algebra.nodes import rebuilt
from gascompile.algebra.signs import sign_of


@lru_cache(maxsize=50_000)
def _gammas(expr: sp.Basic) -> frozenset[sp.gamma]:
    own = [expr] if isinstance(expr, sp.gamma) else []
    return frozenset(own).union(*map(_gammas, expr.args))


@lru_cache(maxsize=50_000)
def with_gamma_ratios(expr: sp.Basic) -> sp.Basic:
    """Gamma functions whose arguments differ by numbers are a family. Where a formula does not
    change if a whole family is scaled, each of them is divided by the first, through logs."""
    if len(found := _gammas(expr)) < 2:
        return expr
    families: dict[sp.Expr, list[sp.gamma]] = {}
    for call in sorted(found, key=sp.default_sort_key):
        families.setdefault(call.args[0].as_coeff_Add()[1], []).append(call)
    ratios = {
        call: sp.exp(sp.loggamma(call.args[0]) - sp.loggamma(family[0].args[0]))
        for stem, family in families.items()
        if stem != 0 and len(family) > 1 and _degree(expr, frozenset(family)) == 0
        if all(sign_of(call.args[0]) == 1 for call in family)
        for call in family
    }
    return with_gamma_ratios(expr.xreplace(ratios)) if ratios else rebuilt(expr, with_gamma_ratios)


@lru_cache(maxsize=50_000)
def _degree(expr: sp.Basic, family: frozenset[sp.gamma]) -> sp.Expr:
    """The power of a common factor of the family that `expr` takes on; nan if there is none."""
    if expr in family:
        return sp.S.One
    if family.isdisjoint(_gammas(expr)):
        return sp.S.Zero
    degrees = [_degree(arg, family) for arg in expr.args]
    if expr.is_Mul:
        return sp.Add(*degrees)
    if expr.is_Pow and expr.exp.is_Number:
        return degrees[0] * expr.exp
    return degrees[0] if len(set(degrees)) == 1 and (expr.is_Add or degrees[0] == 0) else sp.nan
