"""Leibniz's rule: what a moving jump of the integrand adds to the derivative of an integral."""

from __future__ import annotations

import sympy as sp


def sides_of(kink: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Points just below and just above a kink."""
    nudge = (sp.Abs(kink) + sp.Float(1e-30)) / 10**12
    return kink - nudge, kink + nudge


def jump_term(kink: sp.Expr, speed: sp.Expr, fall: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """For an integrand over (low, high) that falls by `fall` across a kink moving at `speed`."""
    return sp.Piecewise((speed * fall, (low < kink) & (kink < high)), (0, True))
