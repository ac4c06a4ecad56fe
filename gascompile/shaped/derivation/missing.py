"""A driver on a row with missing elements: the same formula on those that are seen."""

from __future__ import annotations

from typing import Any

import sympy as sp

from gascompile.language import array_functions as whole
from gascompile.language.shapes import ArrayFunction, shape_of
from gascompile.language.symbols import Declared, score
from gascompile.shaped.derivation.drivers import apart_from_scores
from gascompile.shaped.formulas.low_rank import Masked
from gascompile.shaped.formulas.nodes import Defined, holds, transformed


def masked_formula(formula: sp.Expr, f: Declared, y: Declared, mask: sp.Expr) -> sp.Expr:
    """Sums and quadratic forms of y run over the elements that are seen, and the size counts them.
    The entries that belong to a missing element are 0. Terms that are linear in scores stay as they
    are, since those are already the scores of what is seen."""
    (n,), (linear, formula) = y.shape, apart_from_scores(formula, y)
    if not holds(formula, y) and not formula.has(score):
        return linear + formula

    def hidden(x: sp.Expr, shape: tuple[sp.Expr, ...]) -> sp.Expr:
        axes = [mask if length == n else whole.Filled(1, length) for length in shape]
        return x * (whole.Outer(*axes) if len(axes) == 2 else axes[0]) if n in shape else x

    def rule(node: sp.Basic, visit: Any) -> sp.Basic | None:
        if node == n and n.is_Symbol:
            return whole.Total(mask, n)
        if not isinstance(node, ArrayFunction | Defined):
            return None
        if isinstance(node, Defined) or not holds(node, y):
            return node
        operands = [whole.filled(visit(x), shape_of(x)) for x in node.operands]
        if isinstance(node, whole.Quad | whole.Solve):
            operands = [Masked(x, mask) if shape_of(x) == (n, n) else x for x in operands]
        if isinstance(node, whole.Quad | whole.Solve | whole.Total | whole.Dot | whole.Cumsum):
            hide = [holds(x, y) and not isinstance(x, Masked) for x in operands]
            operands = [
                hidden(x, shape_of(x)) if h else x for x, h in zip(operands, hide, strict=True)
            ]
        return node.on(*operands)

    return linear + hidden(transformed(formula, rule), f.shape)
