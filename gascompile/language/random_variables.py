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
        return Range(variable.symbol.name, sp.S(law.low), sp.S(law.high), True)
    if isinstance(values, sp.Range) and abs(values.step) != 1:
        raise refusal(variable, "its outcomes are not consecutive whole numbers")
    try:
        return Range(variable.symbol.name, values.inf, values.sup, discrete)
    except (NotImplementedError, ValueError, AttributeError):
        raise refusal(variable, f"its support, {values}, is no interval") from None
