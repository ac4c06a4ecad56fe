"""The coefficients that a standard recursion brings, and their names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from gascompile.language.declaration import Declaration, with_role
from gascompile.language.symbols import Declared, kind_of


class Coefficients(NamedTuple):
    """Those of one state."""

    omega: Declared
    alphas: tuple[Declared, ...]
    betas: tuple[Declared, ...]
    gammas: tuple[Declared, ...]

    def flat(self) -> tuple[Declared, ...]:
        return (self.omega, *self.alphas, *self.betas, *self.gammas)

    def next_state(
        self, scores: Sequence[sp.Expr], states: Sequence[sp.Expr], regressors: Sequence[sp.Expr]
    ) -> sp.Expr:
        """The standard recursion, from scores and states that each begin with the latest."""
        return self.omega + sp.Add(
            *map(sp.Mul, self.alphas, scores),
            *map(sp.Mul, self.betas, states),
            *map(sp.Mul, self.gammas, regressors),
        )


def by_state(model: Declaration) -> dict[Declared, Coefficients]:
    """The coefficients of each state that has no update of its own."""
    states = with_role(model, "state")

    def named(stem: str, f: Declared, lag: int = 1) -> Declared:
        suffix = f"_{f.name}" if len(states) > 1 else ""
        name = f"{stem}{lag if lag > 1 else ''}{suffix}"
        if name in model.pooled or (stem != "omega" and len(f.shape) == 2):
            return Declared(name, "parameter")
        kind = kind_of(f) if stem == "omega" else None
        return Declared(name, "parameter", shape=f.shape, kind=kind)

    p, q = model.lags
    return {
        f: Coefficients(
            named("omega", f),
            tuple(named("alpha", f, lag) for lag in range(1, p + 1)),
            tuple(named("beta", f, lag) for lag in range(1, q + 1)),
            tuple(named(f"gamma_{x.name}", f) for x in model.regressors.get(f, ())),
        )
        for f in states
        if f not in model.update
    }


def all_of(model: Declaration) -> tuple[Declared, ...]:
    """Every coefficient, state by state."""
    return tuple(c for group in by_state(model).values() for c in group.flat())
