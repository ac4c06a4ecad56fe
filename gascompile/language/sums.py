"""Finite sums as a declaration holds them: sympy's own, each with a plain index."""

from __future__ import annotations

import sympy as sp

from gascompile.errors import DeclarationError

_NOT_IN_BOUNDS = ("parameter", "state")


def index(name: str) -> sp.Symbol:
    return sp.Symbol(name, integer=True)


def with_plain_indices(expr: sp.Basic) -> sp.Basic:
    """Each index as a symbol that its name decides, and that names nothing else in its sum."""
    return expr.replace(sp.Sum, _renamed) if expr.has(sp.Sum) else expr


def _renamed(term: sp.Expr, *limits: sp.Tuple) -> sp.Expr:
    for k, low, high in limits:
        if not k.is_Symbol or k in sp.Tuple(low, high).free_symbols:
            raise DeclarationError(
                f"The sum over {k} needs an index that is a symbol and is not in its own bounds, "
                "such as k = sympy.Symbol('k')."
            )
        name = k.name if k.name.isidentifier() and k.name[0] != "_" else "k"
        while name in {s.name for s in sp.Tuple(term, low, high).atoms(sp.Symbol) - {k}}:
            name += "_"
        term = sp.Sum(term.xreplace({k: index(name)}), (index(name), low, high))
    return term


def fault_of(total: sp.Sum) -> str:
    """What is wrong with its bounds; empty if nothing is."""
    for k, *ends in total.limits:
        for end in ends:
            if end.has(sp.oo, -sp.oo):
                return (
                    f"a sum over {k} with no finite bound. End it at a number or an observation, "
                    "past which its terms are 0 or too small to count."
                )
            if end.is_number and not end.is_integer:
                return f"a sum over {k} with the bound {end}. Make that a whole number."
            for symbol in sorted(end.free_symbols, key=str):
                if getattr(symbol, "role", "") in _NOT_IN_BOUNDS:
                    return (
                        f"a sum over {k} whose bound holds {symbol}, in which the likelihood would "
                        "jump. Bound it by numbers, observations, their lags and covariates."
                    )
    return ""
