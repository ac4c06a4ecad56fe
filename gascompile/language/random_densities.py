"""A sympy.stats variable as an observation and its log-density."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp

from gascompile.language.random_variables import (
    counts_successes,
    is_random_variable,
    random_variables_in,
    refusal,
)
from gascompile.language.symbols import Declared, observation_of
from gascompile.language.vocabulary import check_size


def read_density(given: sp.Expr) -> sp.Expr:
    """The log-density of a sympy.stats variable. Any other formula is one already."""
    check_size(given, "The log-density")
    if is_random_variable(given):
        return _logpdf_of(given, observation_of(given))
    if variables := random_variables_in(given):
        raise refusal(min(variables, key=str), f"Model takes it alone, and not within {given}")
    return given


def with_observations(formulas: Any) -> Any:
    """A formula or a dict of them, with the observation in the place of each variable."""
    if isinstance(formulas, Mapping):
        return {key: with_observations(formula) for key, formula in formulas.items()}
    if isinstance(formulas, sp.Basic):
        check_size(formulas, "A formula")
    variables = random_variables_in(formulas)
    return formulas.xreplace({x: observation_of(x) for x in variables}) if variables else formulas


def _logpdf_of(variable: Any, y: Declared) -> sp.Expr:
    law = variable.pspace.distribution
    try:
        if isinstance(law.set, set | frozenset | sp.FiniteSet | list) and not _has_formula(law):
            cases = [(_log(sp.S(law.dict[v])), sp.Eq(y, v)) for v in sorted(law.set)]
            has_gaps = len(cases) <= y.high - y.low
            return sp.Piecewise(*cases, (-sp.oo if has_gaps else cases.pop()[0], True))
        density = (law.pmf if hasattr(law, "pmf") else law.pdf)(y)
    except (NotImplementedError, ValueError, TypeError, KeyError):
        raise refusal(variable, "sympy gives no formula for its density") from None
    density = inside if (inside := _on_the_support(density)).has(y) else density
    if density.has(sp.Integral, sp.hyper, sp.meijerg, sp.I):
        raise refusal(variable, "sympy has its density only as an integral or a series")
    return _log(density)


def _has_formula(law: Any) -> bool:
    """As a binomial has. Otherwise each outcome has a case of its own."""
    return len(law.set) > 2 and counts_successes(law)


def _on_the_support(density: sp.Expr) -> sp.Expr:
    """Without a last case that only says that the density is 0 outside."""
    if not isinstance(density, sp.Piecewise) or density.args[-1] != (0, True):
        return density
    *cases, (last, _) = density.args[:-1]
    return sp.Piecewise(*cases, (last, True))


def _log(density: sp.Expr) -> sp.Expr:
    if isinstance(density, sp.Piecewise):
        return sp.Piecewise(*((_log(value), case) for value, case in density.args))
    return -sp.oo if density == 0 else sp.log(density)
