"""Point masses written into the density of a continuous observation, and not declared.

Integrals pass over a single value, so such a model would be normalised and scored wrongly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import sympy as sp

from gascompile.algebra.branches import EQUALITIES, own_switches
from gascompile.algebra.evaluate import evaluate
from gascompile.algebra.kinks import kinks_of, parts_holding
from gascompile.algebra.nodes import symbols_of
from gascompile.algebra.probes import Points, count_of
from gascompile.algebra.quadrature import Array
from gascompile.algebra.stable import stabilise
from gascompile.errors import DeclarationError
from gascompile.expectation.checks import Checker
from gascompile.language.symbols import Declared

_OFFSET = 1e-9


class PointMass(NamedTuple):
    """If it is not `certain`, it may be only a guard for a value where the formula fails."""

    y: Declared
    where: sp.Expr
    certain: bool

    def refusal(self) -> DeclarationError:
        return DeclarationError(
            f"The density gives the continuous observation {self.y} a point mass at {self.where}, "
            f"as a Tobit does. Declare it with atoms=[{self.where}] in observed({self.y.name!r}), "
            "and end the support there with low= or high= if no value lies beyond. If it is "
            "counted in whole units, declare it with discrete=True."
        )


def point_masses(logpdf: sp.Expr, y: Declared, checker: Checker) -> list[PointMass]:
    """Each value of y that has a formula of its own, or beyond which the density is flat."""
    nodes = [node for node in parts_holding(logpdf, y) if own_switches(node)]
    if y.discrete or not nodes:
        return []
    stable = stabilise(logpdf)
    points = checker.points(symbols_of(sp.Tuple(logpdf, y.low, y.high)))
    kinks = kinks_of(sp.Tuple(*nodes), y)
    if not count_of(points):
        return []
    found = [_flat_tail(stable, y, kinks, side, points) for side in (-1, 1) if kinks]
    equalities = kinks_of(sp.Tuple(*(n for n in nodes if isinstance(n, EQUALITIES))), y)
    found += [_single_value(stable, y, kink, kink in equalities, points) for kink in kinks]
    return [mass for mass in found if mass]


def _flat_tail(
    logpdf: sp.Expr, y: Declared, kinks: list[sp.Expr], side: int, points: Points
) -> PointMass | None:
    """A censored value written as y <= 0, where the support goes on without end."""
    if (y.low if side < 0 else y.high).is_finite is not False:
        return None
    places = np.array([evaluate(kink, points) + np.zeros(count_of(points)) for kink in kinks])
    last = np.argmax(np.nan_to_num(side * places[:, 0], nan=-np.inf))
    near, far = (
        evaluate(logpdf, {**points, y: places[last] + side * reach * (1 + np.abs(places[last]))})
        for reach in (1.0, 1e6)
    )
    # A log-density of -1000 is a way to write a density of 0.
    flat = np.all(near == far) and np.isfinite(near).all() and np.ptp(near) + (near > -50).any()
    return PointMass(y, kinks[last], True) if flat else None


def _single_value(
    logpdf: sp.Expr, y: Declared, kink: sp.Expr, is_equality: bool, points: Points
) -> PointMass | None:
    place, low, high = (
        evaluate(x, points) + np.zeros(count_of(points)) for x in (kink, y.low, y.high)
    )
    formula = logpdf.xreplace({y: kink})
    own, offset = evaluate(formula, points), _OFFSET * (1 + np.abs(place))
    limits = [
        np.where((low < beside) & (beside < high), _limit(logpdf, y, place, beside, points), np.nan)
        for beside in (place - offset, place + offset)
    ]
    with np.errstate(all="ignore"):
        slack = 1e-6 * (1 + np.abs(own))
        ordinary = (np.fmin(*limits) - slack <= own) & (own <= np.fmax(*limits) + slack)
    apart = (low <= place) & (place <= high) & ~ordinary & (own != -np.inf)
    if not np.any(apart & (is_equality | np.isfinite(own))):
        return None
    deliberate = is_equality or np.any((place == low) | (place == high))
    return PointMass(y, kink, bool(deliberate and symbols_of(formula) and np.isfinite(own).any()))


def _limit(logpdf: sp.Expr, y: Declared, place: Array, beside: Array, points: Points) -> Array:
    """The formula that holds beside a place, at that place if it has a value there."""
    there = {**points, y: beside}
    jumps = [n for n in parts_holding(logpdf, y) if any(s.kind != "kink" for s in own_switches(n))]
    held = {node: evaluate(node, there) for node in jumps}
    found = evaluate(logpdf, {**points, **held, y: place})
    return np.where(np.isnan(found), evaluate(logpdf, there), found)
