"""Long memory: the part of an update that comes from the scores before the latest."""

from __future__ import annotations

import sympy as sp


class Remembered(sp.Function):
    """Remembered(s, d, K): the sum over 0 < j < K of psi_j s[t+1-j], with psi from (1 - L)^-d.

    It is the whole update of a state, which then holds what the next row adds to its own score.
    """

    is_real = True
    is_linear = True  # in s, so that a jump in s may be smoothed inside it


def at_rest(expr: sp.Expr) -> sp.Expr:
    """`expr` once all the remembered scores are equal."""

    def total(s: sp.Expr, d: sp.Expr, count: sp.Expr) -> sp.Expr:
        logs = sp.loggamma(count + d) - sp.loggamma(d + 1) - sp.loggamma(count, evaluate=False)
        return s * (sp.exp(logs) - 1)

    return total(*expr.args) if isinstance(expr, Remembered) else expr
