"""The mean of a driver: from its form where it is a score, and else from a sample of rows."""

from __future__ import annotations

import numpy as np
import sympy as sp

from gascompile.language import array_functions as whole
from gascompile.language.symbols import Declared, score
from gascompile.shaped.formulas.nodes import holds

# Each is linear in one operand while the others stand still.
_PRODUCTS = (sp.Mul, whole.Dot, whole.Outer, whole.Take, whole.Total, whole.Filled)
_PRODUCTS += (whole.Transpose, whole.Diag, whole.Cumsum)  # type: ignore[assignment]


def _is_linear(x: sp.Basic) -> bool:
    """In the scores, and 0 where they are."""
    if x.is_Add or isinstance(x, whole.Stack):
        return all(map(_is_linear, x.args))
    held = [arg for arg in x.args if arg.has(score)]
    if isinstance(x, _PRODUCTS) or (isinstance(x, whole.Solve) and not x.args[0].has(score)):
        return len(held) == 1 and _is_linear(held[0])
    return isinstance(x, score)


def apart_from_scores(formula: sp.Expr, *ys: Declared) -> tuple[sp.Expr, sp.Expr]:
    """The terms that are scores times what is known before the row, with mean 0; and the rest."""
    terms = sp.Add.make_args(formula)
    linear = [term for term in terms if _is_linear(term) and not holds(term, *ys)]
    return sp.Add(*linear), sp.Add(*(term for term in terms if term not in linear))


def has_mean(drawn: np.ndarray, mean: np.ndarray | float) -> bool:
    """Heavy tails skew the ratio of a mean to its error, so the bar is high."""
    drawn = drawn[np.isfinite(drawn).reshape(len(drawn), -1).all(axis=1)]
    if len(drawn) < 100:
        return False
    bar = 7 * drawn.std(axis=0) / np.sqrt(len(drawn)) + 1e-9
    return bool((np.abs(drawn.mean(axis=0) - mean) <= bar).all())
