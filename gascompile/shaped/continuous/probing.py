"""Whether two formulas agree, by their values at ordinary points of several sizes."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np
import sympy as sp

from gascompile.language.shapes import shape_of
from gascompile.language.symbols import kind_of
from gascompile.shaped.derivation.derived import Derived
from gascompile.shaped.formulas.nodes import nodes_in
from gascompile.shaped.formulas.numeric import Numbers


@cache
def points_of(derived: Derived, n: int) -> Numbers:
    """Half have positive states, as an identity link may need. No covariance state has a diagonal
    of ones, where it would pass for its own correlations."""
    values, rng = dict(derived.probes(n, 12).values), np.random.default_rng(n)
    for f in derived.states:
        if kind_of(f) == "covariance":
            roots = rng.uniform(0.6, 1.6, values[f].shape[:2])
            values[f] = values[f] * roots[:, None] * roots[..., None]
        else:
            values[f] = values[f].copy()
            values[f][::2] = np.abs(values[f][::2])
    return Numbers(values)


def _pairs(derived: Derived, a: sp.Expr, b: sp.Expr) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    shape = shape_of(a) or shape_of(b)
    for n in (2, 3, 5):
        first, second = (points_of(derived, n)(x, shape) for x in (a, b))
        finite = np.isfinite(first + second)
        yield first[finite], second[finite]


def agree(derived: Derived, a: sp.Expr, b: sp.Expr) -> bool:
    """Never for a formula with branches, one of which the points may miss."""
    if any(isinstance(x, sp.Piecewise | sp.Max | sp.Min) for x in nodes_in(a - b)):
        return False
    return all(
        len(first) and np.allclose(first, second, rtol=1e-10, atol=1e-10)
        for first, second in _pairs(derived, a, b)
    )


def multiple(derived: Derived, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
    """The fraction that `a` is of `b`, if it is the same everywhere."""
    first, second = next(_pairs(derived, a, b))
    if not second.any():
        return None
    ratio = sp.Rational(first @ second / (second @ second)).limit_denominator(1000)
    return ratio if agree(derived, a, ratio * b) else None
