"""Faults in the links that only their values show."""

from __future__ import annotations

import numpy as np
import sympy as sp

from gascompile.compiler.mathematics.dynamics import Dynamics
from gascompile.errors import DeclarationError
from gascompile.expectation.evaluate import evaluate, symbols_of
from gascompile.expectation.probes import WIDE, bounds, is_zero, probe_values
from gascompile.language.symbols import Declared, score

_SIZES = np.concatenate([np.geomspace(1e-12, 1e12, 500), np.arange(500) / 50])
_SWITCHES = (sp.Piecewise, sp.KroneckerDelta, sp.Heaviside, sp.Min, sp.Max, sp.floor, sp.ceiling)


def require_reachable(theta: Declared, link: sp.Expr) -> None:
    """Refuse a link that puts its parameter outside its domain, whatever the states are."""
    symbols, rng = sorted(symbols_of(link), key=str), np.random.RandomState(0)
    probes, line = probe_values(symbols, WIDE), np.concatenate([_SIZES, -_SIZES])
    values = {
        s: rng.permutation(
            line if bounds(s) == (-sp.oo, sp.oo) else np.resize(probes[s], len(line))
        )
        for s in symbols
    }
    reached = np.atleast_1d(evaluate(link, values))
    reached, (low, high) = reached[reached == reached], map(float, bounds(theta))
    if (reached <= low).all() or (reached >= high).all():
        raise DeclarationError(
            f"The link {theta} = {link} never lies in the domain of {theta}, ({low:g}, {high:g}). "
            f"Use one that does, such as {_plain_link(*bounds(theta))}."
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
        if linked and score(f) in followed and _vanishes(dynamics.score[i].xreplace(model.links)):
            raise DeclarationError(
                f"The information of {f} is zero at every state: a small change in {f} does not "
                f"change the density through {' or '.join(linked)}. Use a link with a slope, or "
                "let another parameter move."
            )


def _vanishes(expr: sp.Expr) -> bool:
    """Probes may miss the data on which a switch turns the score on."""
    switched = {s.role for switch in expr.atoms(*_SWITCHES) for s in symbols_of(switch)}
    return not switched & {"covariate", "lag"} and is_zero(expr)
