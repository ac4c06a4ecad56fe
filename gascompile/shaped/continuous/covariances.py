"""The covariance of two variables of the limit, in matrix notation."""

from __future__ import annotations

from itertools import product

import sympy as sp

from gascompile.language.array_functions import Dot, Outer, Transpose, filled, scalar_factor
from gascompile.language.shapes import ArrayFunction, shape_of
from gascompile.language.symbols import Declared
from gascompile.shaped.continuous.linear import linear_part, on_columns, slope_of
from gascompile.shaped.continuous.moments import Moments
from gascompile.shaped.formulas.nodes import Power


class Cov(ArrayFunction):
    """Cov(a, b): the covariances of the elements of two noises, which their shocks determine."""

    arity, shape = 2, ()


def covariance_of(moments: Moments, a: Declared, b: Declared) -> sp.Expr | None:
    """None where no product of matrices gives it, as for a matrix state."""
    found = _of_shocks(moments, a, b)
    return _of_scores(moments, a, b) if found is None else found


def _of_shocks(moments: Moments, a: Declared, b: Declared) -> sp.Expr | None:
    first, second = moments.steps[a].noise, moments.steps[b].noise
    if first is None or second is None or not moments.is_joint:
        return None
    terms = []
    for family in moments.families:
        for s, t in product(moments.used(family, first), moments.used(family, second)):
            if family.constant(s, t).value == 0:
                continue
            slopes = slope_of(first, s), slope_of(second, t)
            if None in slopes or len({a.shape, b.shape, s.shape, t.shape}) > 1 or a.shape[1:]:
                return None
            terms.append(family.covariance(s, t, *slopes))
    return sp.Add(*terms)


def _of_scores(moments: Moments, a: Declared, b: Declared) -> sp.Expr | None:
    """A S I S' A', where each update is linear in the scaled score of one state."""
    derived, sides = moments.derived, []
    for f in (a, b):
        found = None if f in moments.sums or derived.margins else moments.in_scores(f)
        if found is None or len(found[1]) != 1:
            return None
        ((s, g),), own = found[1].items(), derived.signature.coefficients.get(f)
        sides.append((linear_part(found[0], [s]) * (own.alphas[0] if own else 1), s, g))
    (first, s, f), (second, t, g) = sides
    ranks = {len(x.shape) for x in (a, b, f, g)}
    if ranks not in ({0}, {1}) or (middle := _of_scaled(moments, f, g)) is None:
        return None
    left, right = slope_of(first, s), slope_of(second, t)
    if left is None or right is None:
        return on_columns(first, s, _turned(on_columns(second, t, Transpose(middle))))
    (u, left), (v, right) = scalar_factor(left), scalar_factor(right)
    both = 1 if left == right == 1 else Outer(filled(left, a.shape), filled(right, b.shape))
    return u * v * both * middle


def _turned(x: sp.Expr) -> sp.Expr:
    """The transpose, of a product as the product of transposes."""
    return Dot(*map(_turned, x.args[::-1])) if isinstance(x, Dot) else Transpose(x)


def _of_scaled(moments: Moments, f: Declared, g: Declared) -> sp.Expr | None:
    """S I S', where a named scaling leaves a power of the information."""
    derived = moments.derived
    rule, group = derived.model.scaling[f], derived.information(f)
    stem = "I" if len(derived.states) == 1 else f"I_{f}" if f == g else f"I_{f}_{g}"
    kind = "symmetric" if f == g and f.shape else None
    information = Declared(stem, "information", shape=(*f.shape, *g.shape), kind=kind)
    if rule == "unit" == derived.model.scaling[g]:
        return information
    if f != g or group is None or len(group.states) > 1:
        return None
    if not shape_of(information):
        return {"inverse": 1 / information, "inverse_sqrt": sp.S.One}.get(rule)
    inverse = Power(information, -1)
    return {"inverse": inverse, "inverse_sqrt": Dot(inverse, information)}.get(rule)


def holds_information(formula: sp.Expr) -> bool:
    return any(s.role == "information" for s in formula.free_symbols)
