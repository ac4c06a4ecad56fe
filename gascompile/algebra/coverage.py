"""Whether values at some points speak for the whole domain of an expression.

An analytic function that is 0 at a few points in general position is 0 everywhere. That holds
branch by branch, and only if no part of the function is lost to rounding at those points.
"""

from __future__ import annotations

from itertools import compress

import numpy as np
import sympy as sp

from gascompile.algebra.branches import (
    STAIRS,
    branches_at,
    own_switches,
    sides_at,
    switches_of,
    visits_all,
)
from gascompile.algebra.evaluate import Evaluator
from gascompile.algebra.nodes import (
    Draw,
    MatrixScaled,
    MatrixScaledPartial,
    Numerical,
    NumericalMean,
    Removable,
    symbols_of,
)
from gascompile.algebra.probes import Points, count_of
from gascompile.algebra.quadrature import Array
from gascompile.algebra.ranges import range_of

_VISIBLE = 1e-7  # the least share of a sum, or of a mean, that counts as seen
_UNDERFLOW = 1e-150
_PERIODIC = (sp.sin, sp.cos, sp.tan, sp.cot)


def covers(expr: sp.Basic, points: Points, usable: Array, evaluator: Evaluator) -> bool:
    """Whether the usable points visit every branch, and show every smooth part at work."""
    switches = switches_of(expr)
    if not visits_all(switches, set(compress(branches_at(switches, points), usable))):
        return False
    with np.errstate(all="ignore"):
        return _Parts(evaluator, usable & np.ones(count_of(points), dtype=bool)).show(expr)


class _Parts:
    """The parts of expressions, at the points or the nodes of a rule that count."""

    def __init__(self, evaluator: Evaluator, usable: Array) -> None:
        self.evaluator, self.usable = evaluator, usable
        self._seen: set[sp.Basic] = set()

    def show(self, node: sp.Basic) -> bool:
        if node in self._seen or not node.args or isinstance(node, Draw):
            return True
        self._seen.add(node)
        if isinstance(node, Numerical):
            return self._shows_inside(node)
        inner = node.args[:1] if isinstance(node, Removable) else node.args
        return all(map(self.show, inner)) and (not isinstance(node, sp.Expr) or self._own(node))

    def _values(self, node: sp.Expr) -> Array:
        """At the usable points, and 0 where the disturbed rows show that it is only rounding."""
        values = self.evaluator(node)
        if np.ndim(values) > self.usable.ndim:
            noise = np.fmax.reduce(np.abs(values - values[0]), axis=0)
            values = np.where(np.abs(values[0]) > noise, values[0], 0.0)
        return np.broadcast_to(values, self.usable.shape)[self.usable]

    def _own(self, node: sp.Expr) -> bool:
        if isinstance(node, (*STAIRS, MatrixScaledPartial)) or _folds_back(node):
            return False
        if isinstance(node, (sp.Piecewise, Removable, MatrixScaled)) or own_switches(node):
            return True
        sizes = [np.abs(self._values(arg)) for arg in node.args]
        if node.is_Add:
            total = sum(sizes)
            return all((x > _VISIBLE * total).any() or not np.any(x > 0) for x in sizes)
        value = self._values(node)
        if not np.any(np.abs(value) > _UNDERFLOW):
            # Only an argument of 0, or the 1 in log(1), makes a 0 that is no underflow.
            return isinstance(node, sp.log) or any(not np.any(x > 0) for x in sizes)
        if node.is_Mul or (node.is_Pow and node.exp.is_Number):
            return True
        # Where a function has flattened out, it takes one value on each side.
        return _variety(value) >= min(3, max(map(_variety, sizes)))

    def _shows_inside(self, node: Numerical) -> bool:
        if not isinstance(node, NumericalMean) and not all(map(self.show, node.args[:-1])):
            return False
        rule, inside = Evaluator(self.evaluator.given, self.evaluator.depth).rule(node.measure)
        weighty = (rule.weights > _VISIBLE) & self.usable[..., None]
        parts = [node.measure.log_weight, *node.args[: isinstance(node, NumericalMean)]]
        switches = switches_of(sp.Tuple(*parts))
        switches = tuple(s for s in switches if node.measure.variable in s.symbols)
        sides = np.unique(sides_at(switches, inside, weighty.shape)[weighty], axis=0)
        if not weighty.any() or not visits_all(switches, set(map(tuple, sides.tolist()))):
            return False
        return all(map(_Parts(inside, weighty).show, parts))


def _variety(values: Array) -> int:
    """How many clearly different values there are."""
    ordered = np.sort(values[np.isfinite(values)])
    steps = np.diff(ordered) > _VISIBLE * np.abs(ordered[1:]) + _UNDERFLOW
    return int(steps.sum()) + bool(len(ordered))


def _folds_back(node: sp.Expr) -> bool:
    """Whether it has a kink or a jump that no switch shows, as acos(cos(x)) has."""
    if not symbols_of(node):
        return False
    if isinstance(node, (sp.asin, sp.acos, sp.atan)) and node.has(*_PERIODIC):
        return True
    if isinstance(node, sp.atan2):
        return range_of(node.args[0]).holds_zero and range_of(node.args[1]).sign != 1
    if not node.is_Pow or node.exp.is_Integer or not node.base.is_Add:
        return False
    base = range_of(node.base)  # an expanded square
    return base.sign == 1 and base.holds_zero and any(range_of(t).sign != 1 for t in node.base.args)
