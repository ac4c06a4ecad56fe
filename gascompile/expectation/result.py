"""An expectation, the conditions under which it is finite, and how it was found."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import sympy as sp

from gascompile.algebra.nodes import Numerical, symbols_of
from gascompile.algebra.signs import sign_of
from gascompile.algebra.tidy import tidy

CLOSED_FORM = "closed form"


class NoClosedForm(Exception):
    """This method does not reach the expression; the caller tries the next."""


@dataclass(frozen=True)
class Expectation:
    """A value that holds under `conditions`. One that never exists has the condition false."""

    value: sp.Expr
    conditions: tuple[sp.Basic, ...] = ()

    @property
    def exists(self) -> bool:
        return sp.false not in self.conditions

    def guarded(self, otherwise: sp.Expr = sp.nan) -> sp.Expr:
        """The value as one expression, which is `otherwise` outside the conditions."""
        if not self.exists:
            return otherwise
        if not self.conditions:
            return self.value
        return sp.Piecewise((self.value, sp.And(*self.conditions)), (otherwise, True))


NO_MEAN = Expectation(sp.nan, (sp.false,))


def weighted_sum(terms: Iterable[tuple[sp.Expr, Expectation]]) -> Expectation:
    """The sum of weight times expectation, under all the conditions of those that count."""
    terms = [(weight, term) for weight, term in terms if weight != 0]
    if not all(term.exists for _, term in terms):
        return NO_MEAN
    value = sp.Add(*[weight * term.value for weight, term in terms])
    return Expectation(value, strongest(c for _, term in terms for c in term.conditions))


def method_of(value: sp.Basic, varying: frozenset[sp.Symbol]) -> str:
    """In words, what it costs to turn the value into a number."""
    nodes = numerical_nodes(value)
    if not nodes:
        return CLOSED_FORM
    moving = [node for node in nodes if symbols_of(node) & varying]
    way = "summation" if all(node.measure.discrete for node in moving or nodes) else "quadrature"
    return f"{way} per step" if moving else f"constant by {way}"


def numerical_nodes(expr: sp.Basic) -> list[Numerical]:
    """The outermost numerical nodes, in a fixed order."""
    found: dict[Numerical, None] = {}
    seen: set[sp.Basic] = set()

    def visit(node: sp.Basic) -> None:
        if isinstance(node, Numerical):
            found[node] = None
        elif node not in seen:
            seen.add(node)
            for arg in node.args:
                visit(arg)

    visit(expr)
    return list(found)


def positive(expr: sp.Expr) -> sp.Basic:
    """The condition expr > 0 as a paper would print it; true or false if the domains decide."""
    if sign_of(expr, strict=True) == 1:
        return sp.true
    if sign_of(expr) in (0, -1):
        return sp.false
    doubtful = sp.S.One
    for factor in sp.Mul.make_args(sp.together(tidy(expr))):
        doubtful *= sign_of(factor, strict=True) or factor
    terms = sp.Add.make_args(sp.expand(doubtful) if doubtful.is_Mul else doubtful)
    left = sp.Add(*[term for term in terms if not term.could_extract_minus_sign()])
    right = -sp.Add(*[term for term in terms if term.could_extract_minus_sign()])
    if left.is_number:
        weight, rest = right.as_coeff_Mul()
        return sp.Lt(rest, left / weight)
    weight, rest = left.as_coeff_Mul()
    return sp.Gt(rest, right / weight)


def strongest(conditions: Iterable[sp.Basic]) -> tuple[sp.Basic, ...]:
    """The conditions in a fixed order, without those that another one implies."""
    distinct = sorted(set(conditions) - {sp.true}, key=sp.default_sort_key)
    if sp.false in distinct:
        return (sp.false,)

    def implied(weak: sp.Basic, strong: sp.Basic) -> bool:
        if weak.func != strong.func or weak.lhs != strong.lhs:
            return False
        return sign_of((weak.gts - weak.lts) - (strong.gts - strong.lts)) == 1

    return tuple(c for c in distinct if not any(implied(c, d) for d in distinct if d != c))
