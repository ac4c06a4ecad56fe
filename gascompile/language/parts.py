"""The further states that `components`, `trend` and `seasonal` give to a declared state."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp

from gascompile.language.declaration import Declaration, with_role
from gascompile.language.keywords import of_state
from gascompile.language.symbols import Declared, exact

KINDS = ("fast", "slope", "season")


class Part(NamedTuple):
    """A state whose next value is `transition` + `gain` times the driver of its owner."""

    state: Declared
    owner: Declared
    kind: str  # one of KINDS
    transition: sp.Expr  # linear in the parts of its kind
    gain: sp.Expr
    alpha: Declared  # the coefficient in the gain
    is_linked: bool  # whether the links add it to the owner


def coefficient(
    model: Declaration, stem: str, f: Declared, part: str = "", **ends: int
) -> Declared:
    """Named as in alpha_fast, or with several declared states, as in alpha_f_fast."""
    suffix = f"_{f.name}" if len(with_role(model, "state")) > 1 else ""
    return Declared(f"{stem}{suffix}{part and '_'}{part}", "parameter", **ends)  # type: ignore[arg-type]


def state_of(f: Declared, part: str) -> Declared:
    return Declared(f"{f.name}_{part}", "state")


def parts_of(model: Declaration) -> tuple[Part, ...]:
    """Owner by owner."""
    found: list[Part] = []
    for f in with_role(model, "state"):
        if of_state(model, "components", f) == 2:
            fast = state_of(f, "fast")
            alpha, beta = (coefficient(model, stem, f, "fast") for stem in ("alpha", "beta"))
            found.append(Part(fast, f, "fast", beta * fast, alpha, alpha, True))
        if of_state(model, "trend", f):
            slope, alpha = state_of(f, "slope"), coefficient(model, "alpha", f, "slope", low=0)
            found.append(Part(slope, f, "slope", slope, alpha, alpha, False))
        if season := of_state(model, "seasonal", f):
            alpha = coefficient(model, "alpha", f, "season", low=0)
            found += (
                _seasons(f, alpha, season)
                if isinstance(season, int)
                else _harmonics(f, alpha, *season)
            )
    return tuple(found)


def _seasons(f: Declared, alpha: Declared, period: int) -> list[Part]:
    """The effect of this row's season and of those that follow; all of them sum to 0. This row's
    takes the step, the others share its cost, and all move up by one (Harvey and Luati 2014)."""
    effects = [state_of(f, f"season{ahead or ''}") for ahead in range(period - 1)]
    following = [*effects[1:], -sp.Add(*effects)]
    return [
        Part(effect, f, "season", after, -alpha / (period - 1), alpha, effect == effects[0])
        for effect, after in zip(effects, following, strict=True)
    ]


def _harmonics(f: Declared, alpha: Declared, period: float, count: int) -> list[Part]:
    """Each wave is a pair of states. The first takes the step, and then the pair turns."""
    found = []
    for j in range(1, count + 1):
        first, second = state_of(f, f"cos{j}"), state_of(f, f"sin{j}")
        if 2 * j == period:  # at half a turn the second would never reach the first
            found.append(Part(first, f, "season", -first, -alpha, alpha, True))
            continue
        angle = 2 * sp.pi * j / exact(sp.Float(period))
        cos, sin = sp.cos(angle), sp.sin(angle)
        found += [
            Part(first, f, "season", cos * first + sin * second, cos * alpha, alpha, True),
            Part(second, f, "season", cos * second - sin * first, -sin * alpha, alpha, False),
        ]
    return found
