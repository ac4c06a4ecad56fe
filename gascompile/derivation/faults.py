"""Faults in the links that only the mathematics shows."""

from __future__ import annotations

import sympy as sp

from gascompile.algebra.cases import substituted
from gascompile.algebra.nodes import symbols_of
from gascompile.algebra.probes import bounds
from gascompile.algebra.ranges import range_of
from gascompile.algebra.signs import is_zero, sign_of
from gascompile.derivation.dynamics import Dynamics
from gascompile.errors import DeclarationError
from gascompile.language.symbols import Declared, score


def require_reachable(theta: Declared, link: sp.Expr) -> None:
    """Refuse a link that puts its parameter outside its domain, whatever the states are."""
    low, high = bounds(theta)
    margins = [link - low] * bool(low.is_finite) + [high - link] * bool(high.is_finite)
    if range_of(link).is_empty or any(sign_of(margin) in (0, -1) for margin in margins):
        raise DeclarationError(
            f"The link {theta} = {link} never lies in the domain of {theta}, ({float(low):g}, "
            f"{float(high):g}). Use one that does, such as {_plain_link(low, high)}."
        )


def _plain_link(low: sp.Expr, high: sp.Expr) -> sp.Expr:
    f = sp.Symbol("f")
    if low.is_finite and high.is_finite:
        return low + (high - low) / (1 + sp.exp(-f))
    return low + sp.exp(f) if low.is_finite else high - sp.exp(f) if high.is_finite else f


def require_informative(dynamics: Dynamics) -> None:
    """Refuse a linked state that is to follow a score which is 0 at every value of the states."""
    model = dynamics.model
    formulas = [model.driver.get(f, score(f)) for f in dynamics.coefficients]
    followed = sp.Tuple(*formulas, *model.update.values()).atoms(score)
    for i, f in enumerate(dynamics.states):
        linked = [theta.name for theta, link in model.links.items() if f in symbols_of(link)]
        if linked and score(f) in followed and is_zero(substituted(dynamics.score[i], model.links)):
            raise DeclarationError(
                f"The information of {f} is zero at every state: a small change in {f} does not "
                f"change the density through {' or '.join(linked)}. Use a link with a slope, or "
                "let another parameter move."
            )
