"""Missing rows in a model with a loss."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from gascompile.derivation.recursion import Recursion
from gascompile.language.symbols import Declared


def without_mean(recursion: Recursion) -> list[Declared]:
    """What is carried, and has a next value whose mean is unknown."""
    pairs = zip(recursion.carried, recursion.after_missing, strict=True)
    return [cell for cell, mean in pairs if sp.S(mean).has(sp.nan)]


def bridged(recursion: Recursion) -> Recursion:
    """Such a cell keeps its value over a missing row. As a mean update that is a unit root, so it
    has no long-run value and no limit of stationarity either."""
    held, pairs = (
        without_mean(recursion),
        zip(recursion.carried, recursion.after_missing, strict=True),
    )
    return replace(recursion, after_missing=tuple(c if c in held else mean for c, mean in pairs))
