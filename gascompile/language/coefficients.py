"""The coefficients that a standard recursion brings, and their names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from gascompile.language.declaration import Declaration, with_role
from gascompile.language.keywords import of_state
from gascompile.language.parts import coefficient, parts_of, state_of
from gascompile.language.symbols import Declared, has_role, kind_of


class Coefficients(NamedTuple):
    """Those of one state. With a trend, its slope stands for omega, and beta is 1."""

    omega: Declared
    alphas: tuple[Declared, ...]
    betas: tuple[Declared, ...]
    gammas: tuple[Declared, ...]

    def flat(self) -> tuple[Declared, ...]:
        listed = (self.omega, *self.alphas, *self.betas, *self.gammas)
        return tuple(c for c in listed if has_role(c, "parameter"))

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
    found = {
        f: Coefficients(
            named("omega", f),
            tuple(named("alpha", f, lag) for lag in range(1, p + 1)),
            tuple(named("beta", f, lag) for lag in range(1, q + 1)),
            tuple(named(f"gamma_{x.name}", f) for x in model.regressors.get(f, ())),
        )
        for f in states
        if f not in model.update
    }
    for f in (f for f in found if of_state(model, "trend", f)):
        found[f] = found[f]._replace(omega=state_of(f, "slope"), betas=(sp.S.One,))
    return found


def long_memory(model: Declaration, f: Declared) -> tuple[Declared, int] | None:
    """The parameter d that `fractional` gives to a state, and the number of scores that enter."""
    count = of_state(model, "fractional", f)
    return (coefficient(model, "d", f, low=-1, high=1), count) if count else None


def _with_parts(model: Declaration, f: Declared, standard: Coefficients) -> tuple[Declared, ...]:
    """Those of a standard recursion, then `leverage` if it may get one, then those of its parts."""
    found = [*standard.flat(), *(long_memory(model, f) or ())[:1]]
    found += [coefficient(model, "leverage", f)] * of_state(model, "leverage", f)
    for part in parts_of(model):
        if part.owner == f:
            in_transition = [s for s in part.transition.free_symbols if s.role == "parameter"]
            found += [part.alpha, *in_transition]
    return tuple(dict.fromkeys(found))


def autoregressive(model: Declaration) -> dict[Declared, tuple[Declared, ...]]:
    """The coefficients that `ar` gives to the lags of each observation."""
    held = [s for s in model.logpdf.free_symbols if s.role == "observed"] if model.ar else []
    return {
        y: tuple(
            Declared(f"ar{k}{f'_{y}' * (len(held) > 1)}", "parameter", guess=0.0)
            for k in range(1, model.ar + 1)
        )
        for y in sorted(held, key=str)
    }


def all_of(model: Declaration) -> tuple[Declared, ...]:
    """Every coefficient, state by state, and then those of `ar`."""
    groups = [_with_parts(model, f, standard) for f, standard in by_state(model).items()]
    return tuple(c for group in (*groups, *autoregressive(model).values()) for c in group)
