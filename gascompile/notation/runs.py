"""Symbols that count up, as the seasons of a year do, so that dots can stand for most of them."""

from __future__ import annotations

import re
from collections.abc import Sequence

import sympy as sp

from gascompile.algebra.nodes import symbols_of
from gascompile.notation.marks import DOTS

SHORTEST_RUN = 6


def _counted(s: sp.Basic) -> tuple[str, int] | None:
    found = re.fullmatch(r"(.*\D)(0|[1-9]\d*)", s.name) if s.is_Symbol else None
    return (found[1], int(found[2])) if found else None


def is_next(before: sp.Basic, after: sp.Basic) -> bool:
    """Whether one formula is the other, with 1 added to each number that ends a name."""
    later = {_counted(s): s for s in symbols_of(after)}
    counted = {s: found for s in symbols_of(before) if (found := _counted(s))}
    steps = {s: later.get((stem, n + 1)) for s, (stem, n) in counted.items()}
    return bool(steps) and None not in steps.values() and before.xreplace(steps) == after


def with_dots(terms: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Those of a sum, with a1 + a2 + ... + a9 for a long run."""
    runs: dict[tuple[sp.Expr, str], dict[int, sp.Expr]] = {}
    for term in terms:
        number, rest = term.as_coeff_Mul()
        if abs(number) == 1 and (found := _counted(rest)):
            runs.setdefault((number, found[0]), {})[found[1]] = term
    shown = list(terms)
    for (sign, _), run in runs.items():
        if SHORTEST_RUN <= len(run) == max(run) - min(run) + 1:
            start = min(map(shown.index, run.values()))
            shown = [term for term in shown if term not in run.values()]
            shown[start:start] = run[min(run)], run[min(run) + 1], sign * DOTS, run[max(run)]
    return shown
