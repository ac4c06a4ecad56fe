"""The closed list of functions that a model may use, in a file, in text or in a saved result."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import sympy as sp

from gascompile.errors import DeclarationError
from gascompile.language import array_functions, arrays, functions, sums, symbols

MAX_OPERATIONS = 200_000

_SYMPY = """
    exp log Abs sign Min Max Piecewise Heaviside KroneckerDelta floor ceiling Mod
    sin cos tan asin acos atan atan2 sinh cosh tanh sech asinh acosh atanh
    gamma loggamma polygamma beta binomial factorial RisingFactorial zeta
    erf erfc erfinv erfcinv besseli besselk
    Eq Ne Lt Le Gt Ge And Or Not ITE
"""
FUNCTIONS: dict[str, type] = {
    **{name: getattr(sp, name) for name in _SYMPY.split()},
    **{name: kind for name, kind in functions.SPECIAL.items() if kind.is_declarable},
    "score": symbols.score,
    "expect": symbols.expect,
}
OPERATORS: dict[str, type] = {
    "Add": sp.Add,
    "Mul": sp.Mul,
    "Pow": sp.Pow,
    "Sum": sp.Sum,
    "Branch": sp.functions.elementary.piecewise.ExprCondPair,
    **{kind.__name__: kind for kind in array_functions.DECLARABLE},
}
CONSTANTS: dict[str, sp.Basic] = {
    "pi": sp.pi,
    "E": sp.E,
    "EulerGamma": sp.EulerGamma,
    "oo": sp.oo,
    "-oo": -sp.oo,
    "True": sp.true,
    "False": sp.false,
}
# Spellings that build one of the above.
SHORTHANDS: dict[str, Callable[..., sp.Basic]] = {
    "sqrt": sp.sqrt,
    "abs": sp.Abs,
    "min": sp.Min,
    "max": sp.Max,
    "digamma": sp.digamma,
    "trigamma": sp.trigamma,
    "normal_cdf": functions.normal_cdf,
    "lag": symbols.lag,
    **{function.__name__: function for function in arrays.FUNCTIONS},
}
_INDEXING = (array_functions.Take, array_functions.Indicator)
NAMES = {kind: name for name, kind in (FUNCTIONS | OPERATORS).items()}


def check_size(expression: sp.Basic, where: str) -> None:
    """Refuse a formula that would take sympy without end, before anything walks over it."""

    @cache
    def operations(node: sp.Basic) -> int:
        return 1 + sum(map(operations, node.args)) if node.args else 0

    if (count := operations(expression)) > MAX_OPERATIONS:
        raise DeclarationError(
            f"{where} has {count:,} operations once its repeated parts are written out, and the "
            f"limit is {MAX_OPERATIONS:,}. Unroll fewer steps or terms."
        )


def check_vocabulary(expression: sp.Basic, where: str) -> None:
    """Refuse an expression that holds anything which cannot be compiled."""
    seen, stack = set(), [expression]
    while stack:
        node = stack.pop()
        if node.is_Rational and max(abs(node.p), node.q) > 10**1000:
            raise DeclarationError(f"{where} holds a number of over 1,000 digits; shorten it.")
        if node in seen or node.is_Symbol or node.is_Rational or node in CONSTANTS.values():
            continue
        if node.is_Atom:
            raise DeclarationError(f"{where} holds {node}, which is no real number; remove it.")
        if type(node) not in NAMES:
            raise DeclarationError(
                f"{where} uses {type(node).__name__}, which cannot be compiled. "
                f"Write it with these functions: sqrt, normal_cdf, Sum, {', '.join(FUNCTIONS)}."
            )
        is_sum = isinstance(node, sp.Sum)
        if fault := sums.fault_of(node) if is_sum else _misuse(node):
            raise DeclarationError(f"{where} holds {fault}")
        if isinstance(node, array_functions.DECLARABLE):
            arrays.check_operands(node)
        seen.add(node)
        stack.extend([node.function, *sp.flatten(node.limits)] if is_sum else node.args)


def _misuse(node: sp.Basic) -> str:
    """What is wrong with the arguments of an allowed function; empty if nothing is."""
    numeric = node.args if isinstance(node, sp.Expr) and not node.is_Piecewise else ()
    if any(not isinstance(arg, sp.Expr) for arg in numeric):
        return "a condition where a number belongs. Write Piecewise((1, condition), (0, True))."
    labels = [arg for arg in node.args if getattr(arg, "levels", None)]
    is_compared = isinstance(node, sp.Eq | sp.Ne | sp.KroneckerDelta) and len(labels) == 2
    if labels and not (is_compared or isinstance(node, _INDEXING)):
        return f"the label {labels[0]} as a number. Use it as an index, as in f[{labels[0]}]."
    if isinstance(node, sp.polygamma) and not node.args[0].is_Integer:
        return f"{node}. Make the order of polygamma a whole number."
    if isinstance(node, sp.zeta) and len(node.args) > 1:
        return f"{node}, which cannot be compiled. Give zeta one argument."
    if node.is_Pow and node.exp.is_Rational and node.base.free_symbols and abs(node.exp) > 100:
        return f"the power {node.exp}, which would overflow. Keep it within 100."
    if numeric and node.is_number and not node.has(symbols.expect, sp.Sum) and not _is_real(node):
        return f"{node}, which is no real number; remove it."
    return ""


def _is_real(number: sp.Expr) -> bool:
    try:
        return not math.isnan(number.replace(sp.erfcinv, lambda p: sp.erfinv(1 - p)))
    except (TypeError, ValueError, OverflowError):
        return False


def build(function: Callable[..., sp.Basic], args: list[sp.Basic]) -> sp.Basic:
    """Apply a function to arguments read from outside, unless sympy would compute for ever."""
    counts = (sp.gamma, sp.loggamma, sp.factorial, sp.binomial, sp.RisingFactorial, sp.beta)
    series = (sp.polygamma, sp.zeta, sp.digamma, sp.trigamma, sp.besseli, sp.besselk)
    sized = args[1:] if function is sp.Pow else args
    if function in (sp.Pow, sp.exp, *counts, *series):
        limit = 100 if function in series else 1000
        if any(a.is_number and not a.has(sp.Sum) and abs(complex(a)) > limit for a in sized):
            raise ValueError(f"a number above {limit} is too large there")
    result = function(*args)
    for number in result.atoms(sp.Rational):
        if max(abs(number.p), number.q).bit_length() > 10_000:
            raise ValueError("a number is too large")
    return result
