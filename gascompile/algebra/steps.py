"""Jumps and kinks rewritten in unit steps, for which a caller puts a ramp or a symbol."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
import sympy as sp

from gascompile.algebra.evaluate import evaluate
from gascompile.algebra.nodes import Numerical, rebuilt
from gascompile.algebra.signs import covering_points

# What stands for the step from 0 to 1 where an expression turns positive; None leaves it alone.
Step = Callable[[sp.Expr], sp.Expr | None]
_INEQUALITIES = (sp.Lt, sp.Le, sp.Gt, sp.Ge)
_MOST_JUMPS = 6  # in one function, whose branches double with each


def _oriented(value: sp.Expr) -> tuple[sp.Expr, bool]:
    """One spelling for all multiples of the value, and whether it has the value's sign."""
    switch = value.as_content_primitive()[1]
    return (-switch, False) if switch.could_extract_minus_sign() else (switch, True)


def _jump_of(node: sp.Basic) -> tuple[sp.Expr, bool] | None:
    if isinstance(node, _INEQUALITIES):
        return _oriented(node.gts - node.lts)
    return _oriented(node.args[0]) if isinstance(node, sp.Heaviside | sp.sign) else None


def _on_side(expr: sp.Expr, switch: sp.Expr, above: bool) -> sp.Expr:
    """`expr` where the switch is positive, or negative."""
    values = {}
    for node in expr.atoms(sp.Heaviside, sp.sign, *_INEQUALITIES):
        if (jump := _jump_of(node)) and jump[0] == switch:
            holds = jump[1] == above
            values[node] = sp.S(holds) if node.is_Relational else node.func(1 if holds else -1)
    return expr.xreplace(values)


def _are_real_throughout(whole: sp.Expr, *branches: sp.Expr) -> bool:
    """Whether each branch has a value on the other's side too, as log(y - c) has not."""
    if not any(
        b.has(sp.Function) or any(not p.exp.is_Integer for p in b.atoms(sp.Pow)) for b in branches
    ):
        return True
    points = covering_points(whole)
    real = np.isfinite(evaluate(whole, points))
    return not any((real & np.isnan(evaluate(branch, points))).any() for branch in branches)


def in_steps(expr: sp.Expr, step: Step, kinks: bool) -> sp.Expr:
    """`expr` with each jump, and if asked each kink, as a mean of its two branches that `step`
    weights. A function of a jump is taken on each branch, so that it never sees a mean."""

    def mixed(switch: sp.Expr, above: sp.Expr, below: sp.Expr) -> sp.Expr:
        return rewritten(below) + step(switch) * (rewritten(above) - rewritten(below))

    def at_kink(value: sp.Expr, above: sp.Expr, below: sp.Expr) -> sp.Expr | None:
        switch, same = _oriented(value)
        if step(switch) is None:
            return None
        return mixed(switch, above, below) if same else mixed(switch, below, above)

    @cache
    def rewritten(node: sp.Expr) -> sp.Expr:
        if not node.args or isinstance(node, Numerical):
            return node
        is_polynomial = node.is_Add or node.is_Mul or getattr(node, "is_linear", False)
        if is_polynomial or (node.is_Pow and node.exp.is_Integer and node.exp > 0):
            return rebuilt(node, rewritten)
        jumps = filter(None, map(_jump_of, sp.postorder_traversal(node)))
        switches = [s for s in dict.fromkeys(s for s, _ in jumps) if step(s) is not None]
        if switches and (len(switches) <= _MOST_JUMPS or node.is_Piecewise):
            sides = [_on_side(node, switches[0], above) for above in (True, False)]
            return mixed(switches[0], *sides) if _are_real_throughout(node, *sides) else node
        if node.is_Piecewise:
            return sp.Piecewise(*[(rewritten(value), case) for value, case in node.args])
        found = None
        if kinks and isinstance(node, sp.Abs):
            found = at_kink(node.args[0], node.args[0], -node.args[0])
        elif kinks and isinstance(node, sp.Max | sp.Min):
            first, rest = node.args[0], node.func(*node.args[1:])
            found = at_kink(first - rest if node.func is sp.Max else rest - first, first, rest)
        return node if found is None else found

    return rewritten(expr)
