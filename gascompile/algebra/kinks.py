"""Where an expression is linear in a variable, where it has kinks, and its smooth branches."""

from __future__ import annotations

from functools import lru_cache

import sympy as sp

from gascompile.algebra.branches import own_switches, switches_of
from gascompile.algebra.derivatives import derivative
from gascompile.algebra.nodes import Measure, Numerical, rebuilt, symbols_of
from gascompile.algebra.signs import is_zero, sign_of
from gascompile.algebra.tidy import tidy

_MOST_NESTED_KINKS = 4


@lru_cache(maxsize=50_000)
def degree_in(expr: sp.Basic, variables: frozenset[sp.Symbol]) -> int | None:
    """The degree as written, or None if `expr` is no polynomial in the variables."""
    if not symbols_of(expr) & variables:
        return 0
    if expr.is_Symbol:
        return 1
    if expr.is_Add or expr.is_Mul:
        degrees = [degree_in(arg, variables) for arg in expr.args]
        known = [degree for degree in degrees if degree is not None]
        return None if None in degrees else max(known) if expr.is_Add else sum(known)
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        degree = degree_in(expr.base, variables)
        return None if degree is None else degree * int(expr.exp)
    return None


def linear_parts(expr: sp.Basic, y: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """(a, b) where `expr` is a + b y."""
    if degree_in(expr, frozenset([y])) != 1:
        return None
    return expr.xreplace({y: sp.S.Zero}), derivative(expr, y)


def parts_holding(expr: sp.Basic, y: sp.Symbol) -> list[sp.Basic]:
    """Every distinct sub-expression that holds y, outermost first."""
    found: dict[sp.Basic, None] = {}

    def visit(node: sp.Basic) -> None:
        if node not in found and y in symbols_of(node):
            found[node] = None
            for arg in node.args:
                visit(arg)

    visit(expr)
    return list(found)


def switches_in(expr: sp.Basic, y: sp.Symbol) -> list[sp.Expr]:
    """The expressions in y at whose zeros `expr` changes branch."""
    found = [switch.expr for node in parts_holding(expr, y) for switch in own_switches(node)]
    return [switch for switch in dict.fromkeys(found) if y in symbols_of(switch)]


def kinks_of(expr: sp.Basic, y: sp.Symbol) -> list[sp.Expr]:
    """The values of y where `expr` may not be smooth. One too many does no harm."""
    kinks: list[sp.Expr] = []
    for switch in switches_in(expr, y):
        for root in map(tidy, roots_of(switch, y)):
            usable = not root.has(sp.I, sp.zoo, sp.nan, sp.oo, -sp.oo)
            if usable and not any(is_zero(root - known) for known in kinks):
                kinks.append(root)
    return kinks


def bends_of(expr: sp.Basic, y: sp.Symbol) -> list[sp.Expr]:
    """Far values of y around which a smooth function turns, maybe between the nodes of a rule."""
    sums = [switch.expr for switch in switches_of(expr) if switch.kind == "bend"]
    lines = filter(None, (linear_parts(x, y) for x in sums if x.as_coeff_Add()[0]))
    return list(dict.fromkeys(tidy(-a / b) for a, b in lines))


def roots_of(expr: sp.Expr, y: sp.Symbol) -> list[sp.Expr]:
    """Values of y where `expr` may be 0, found by undoing one function at a time."""
    if y not in symbols_of(expr) or isinstance(expr, (Numerical, Measure)):
        return []
    if parts := linear_parts(expr, y):
        return [-parts[0] / parts[1]]
    if expr.is_Mul:
        return [root for factor in expr.args for root in roots_of(factor, y)]
    if forms := _smooth_forms(expr, y):
        return [root for form in forms for root in roots_of(form, y)]
    constant, rest = expr.as_independent(y, as_Add=True)
    weight, function = rest.as_independent(y, as_Add=False)
    level = -constant / weight
    if function.is_Add:
        return _quadratic_roots(expr, y)
    inner = function.args[0]
    if function.is_Pow and y not in symbols_of(function.exp):
        root = level ** (1 / function.exp) if level != 0 else level
        levels = [root, -root]
    else:
        inverses = {sp.log: sp.exp, sp.exp: sp.log, sp.asinh: sp.sinh, sp.sinh: sp.asinh}
        inverses |= {sp.tanh: sp.atanh, sp.atanh: sp.tanh, sp.atan: sp.tan}
        levels = [inverses[function.func](level)] if function.func in inverses else []
    return [root for value in dict.fromkeys(levels) for root in roots_of(inner - value, y)]


def _smooth_forms(expr: sp.Expr, y: sp.Symbol) -> list[sp.Expr]:
    """`expr` on each branch of its first kink in y; none if it has no kink, or too many."""
    kinds = (sp.Abs, sp.Min, sp.Max, sp.Piecewise, sp.sign, sp.Heaviside)
    nodes = [node for node in parts_holding(expr, y) if isinstance(node, kinds)]
    if not 0 < len(nodes) <= _MOST_NESTED_KINKS:
        return []
    node = nodes[0]
    if isinstance(node, sp.Piecewise):
        values = [value for value, _ in node.args]
    elif isinstance(node, sp.Abs):
        values = [node.args[0], -node.args[0]]
    else:
        values = {sp.sign: [-1, 1], sp.Heaviside: [0, 1]}.get(node.func, list(node.args))
    return [expr.xreplace({node: sp.S(value)}) for value in values]


def _quadratic_roots(expr: sp.Expr, y: sp.Symbol) -> list[sp.Expr]:
    if degree_in(expr, frozenset([y])) != 2:
        return []
    first = derivative(expr, y)
    a, b, c = derivative(first, y) / 2, first.xreplace({y: 0}), expr.xreplace({y: 0})
    reach = sp.sqrt(tidy(b**2 - 4 * a * c))
    return [(-b - reach) / (2 * a), (-b + reach) / (2 * a)]


@lru_cache(maxsize=50_000)
def resolved(expr: sp.Basic) -> sp.Basic:
    """`expr` with every Abs, sign, Min, Max and case that the domains decide taken out."""
    if not expr.args or isinstance(expr, (Numerical, Measure)):
        return expr
    expr = rebuilt(expr, resolved)
    if isinstance(expr, (sp.Abs, sp.sign, sp.Heaviside)):
        if not (sign := sign_of(expr.args[0], strict=not isinstance(expr, sp.Abs))):
            return expr
        return sign * expr.args[0] if isinstance(expr, sp.Abs) else expr.func(sign)
    if isinstance(expr, (sp.Min, sp.Max)) and len(expr.args) == 2:
        sign = sign_of(expr.args[0] - expr.args[1])
        first = (sign == 1) == isinstance(expr, sp.Max)
        return expr if sign is None else expr.args[0 if first else 1]
    if expr.is_Relational and not any(s.is_integer for s in symbols_of(expr)):
        sign = sign_of(expr.lhs - expr.rhs, strict=True)
        return expr.func(sign, 0) if sign else expr
    return expr
