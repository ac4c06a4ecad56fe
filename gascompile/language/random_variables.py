"""sympy.stats variables, and their supports."""

from __future__ import annotations

import sys
from typing import Any, NamedTuple

import sympy as sp

from gascompile.errors import DeclarationError


class Range(NamedTuple):
    """The first arguments of `observed`."""

    name: str
    low: sp.Expr
    high: sp.Expr
    discrete: bool


def random_variables_in(value: Any) -> set[Any]:
    """sympy.stats is slow to import, and a formula that holds a variable has imported it."""
    if "sympy.stats" not in sys.modules or not isinstance(value, sp.Basic):
        return set()
    from sympy.stats.rv import RandomSymbol

    return value.atoms(RandomSymbol)


def is_random_variable(value: Any) -> bool:
    return any(value == variable for variable in random_variables_in(value))


def refusal(what: Any, cause: str) -> DeclarationError:
    return DeclarationError(
        f"The sympy.stats variable {what} cannot be used: {cause}. Declare the observation with "
        "observed(), and write its log-density out."
    )


def range_of(variable: Any) -> Range:
    from sympy.stats.crv import SingleContinuousPSpace
    from sympy.stats.drv import SingleDiscretePSpace
    from sympy.stats.frv import SingleFinitePSpace

    space = variable.pspace
    if not isinstance(space, SingleContinuousPSpace | SingleDiscretePSpace | SingleFinitePSpace):
        raise refusal(variable, "it is not one number with a distribution of its own")
    law, discrete = space.distribution, not isinstance(space, SingleContinuousPSpace)
    if any(map(random_variables_in, law.args)):
        raise refusal(variable, "one of its arguments is random too")
    values = law.set
    if isinstance(values, set | frozenset | sp.FiniteSet | list):
        if not all(sp.S(value).is_Integer for value in values):
            raise refusal(variable, "its outcomes are not all whole numbers")
        return Range(variable.symbol.name, sp.Min(*values), sp.Max(*values), True)
    if isinstance(space, SingleFinitePSpace):
        if not counts_successes(law):
            raise refusal(variable, "its outcomes are not consecutive whole numbers")
        return Range(variable.symbol.name, sp.S(law.low), sp.S(law.high), True)
    if isinstance(values, sp.Range) and abs(values.step) != 1:
        raise refusal(variable, "its outcomes are not consecutive whole numbers")
    try:
        ends = values.inf, values.sup
        return Range(
            variable.symbol.name, *(ends if discrete else _where_real(law, *ends)), discrete
        )
    except (NotImplementedError, ValueError, AttributeError):
        raise refusal(variable, f"its support, {values}, is no interval") from None


def counts_successes(law: Any) -> bool:
    """sympy's formula for a finite law ignores other values for a success and a failure."""
    return hasattr(law, "low") and (getattr(law, "succ", 1), getattr(law, "fail", 0)) == (1, 0)


def _where_real(law: Any, low: sp.Expr, high: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """For some laws sympy states a wider support than the base of a power in the density allows."""
    y = sp.Dummy(real=True)
    powers = [power for power in law.pdf(y).atoms(sp.Pow) if not power.exp.is_integer]
    for base in sorted((power.base for power in powers if power.base.has(y)), key=str):
        constant, rest = sp.expand_mul(base).as_independent(y, as_Add=True)
        slope, power = rest.as_independent(y, as_Add=False)
        x, exponent = power.as_base_exp()
        if x == y and (exponent == 1 or (low == 0 and exponent.is_positive)):
            root = (-constant / slope) ** (1 / exponent)
            if slope.is_positive and exponent == 1 and low.is_number:
                low = low if (low - root).is_extended_nonnegative else root
            elif slope.is_negative and high.is_number:
                high = high if (root - high).is_extended_nonnegative else root
    return low, high
