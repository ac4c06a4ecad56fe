"""Any model as one update of a state vector: lags of every kind become further states."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from gascompile.algebra.nodes import symbols_of
from gascompile.algebra.probes import bounds
from gascompile.derivation.dynamics import Dynamics
from gascompile.derivation.fractional import Remembered
from gascompile.derivation.implicit import ImplicitStep, gain_in_update, implicit_step
from gascompile.derivation.links import Links
from gascompile.derivation.mixtures import with_stable_shares
from gascompile.language.coefficients import long_memory
from gascompile.language.symbols import Declared

Scores = Mapping[Declared, sp.Expr]  # by state


@dataclass(frozen=True)
class Recursion:
    parameters: tuple[Declared, ...]
    states: tuple[Declared, ...]  # the declared ones
    memory: dict[Declared, sp.Expr]  # further states, each with its value before the sample
    past: tuple[Declared, ...]  # the last states: lagged observations
    observations: tuple[Declared, ...]
    covariates: tuple[Declared, ...]
    ahead: dict[Declared, Declared]  # a regressor in the next row: its covariate
    links: Links
    logpdf: sp.Expr
    scores: dict[Declared, tuple[str, sp.Expr]]  # the name and the value of each scaled score
    updates: tuple[sp.Expr, ...]  # the next value of everything in `carried`, in those
    after_missing: tuple[sp.Expr, ...]  # the same after a missing observation
    domain: tuple[sp.Basic, ...]
    implicit: ImplicitStep | None = None  # whose unknowns the updates hold
    # Each part of the memory that is a `Remembered` sum, and the part that holds its latest term.
    latest: dict[Declared, Declared] = field(default_factory=dict)

    @cached_property
    def after_observed(self) -> tuple[sp.Expr, ...]:
        """The updates, with the scaled scores written out."""
        values = {symbol: value for symbol, (_, value) in self.scores.items()}
        return tuple(update.xreplace(values) for update in self.updates)

    @property
    def carried(self) -> tuple[Declared, ...]:
        return (*self.states, *self.memory, *self.past)

    @property
    def initial_sources(self) -> tuple[int | None, ...]:
        """For each thing carried, the state whose first value it starts from."""
        memory = [None if f == 0 else self.states.index(f) for f in self.memory.values()]
        return (*range(len(self.states)), *memory, *[None] * len(self.past))

    @property
    def conditioning_rows(self) -> int:
        return max((lag.steps for lag in self.past), default=0)


def recursion_of(dynamics: Dynamics) -> Recursion:
    model = dynamics.model
    ahead = {
        Declared(f"{x.name}_ahead", "covariate", steps=-1): x
        for columns in model.regressors.values()
        for x in columns
    }
    memory: dict[Declared, sp.Expr] = {}
    shifts: dict[Declared, sp.Expr] = {}
    latest: dict[Declared, Declared] = {}

    def history(stem: str, now: sp.Expr, length: int, before: sp.Expr) -> list[sp.Expr]:
        values = [now]
        for steps in range(1, length):
            cell = Declared(f"{stem}_lag{steps}", "state", steps=steps)
            memory[cell], shifts[cell] = before, values[-1]
            values.append(cell)
        return values

    def earlier_scores(f: Declared, score: sp.Expr) -> sp.Expr:
        """What long memory adds to a score."""
        if not (long := long_memory(dynamics.declared, f)):
            return sp.S.Zero
        total, last = (Declared(f"s_{f.name}_{end}", "state", steps=1) for end in ("past", "last"))
        memory.update({total: sp.S.Zero, last: sp.S.Zero})
        shifts.update({total: Remembered(score, *long), last: score})
        latest[total] = last
        return total

    def updates(value: Callable[[sp.Expr], sp.Expr], implicit: Scores) -> list[sp.Expr]:
        found = {f: value(update) for f, update in dynamics.updates.items()}
        for f, part in dynamics.parts.items():
            if part.owner in implicit:
                found[f] = part.transition + gain_in_update(dynamics, f) * implicit[part.owner]
                found[f] += value(dynamics.addition(f))
        for f, own in dynamics.coefficients.items():
            score = implicit[f] if f in implicit else value(dynamics.drivers[f])
            summed = score + earlier_scores(f, score)
            scores = history(f"s_{f.name}", summed, len(own.alphas), sp.S.Zero)
            columns = [a for x in model.regressors.get(f, ()) for a in ahead if ahead[a] == x]
            state, further = f, value(dynamics.addition(f))
            if f in implicit:  # the step comes first, and the betas carry its end forward
                state, scores[0] = f + own.alphas[0] * summed, sp.S.Zero
                further += (gain_in_update(dynamics, f) - own.alphas[0] * own.betas[0]) * score
            states = history(f.name, state, len(own.betas), f)
            found[f] = own.next_state(scores, states, columns) + further
        return [*(found[f] for f in dynamics.states), *shifts.values()]

    def mean_of(expr: sp.Expr) -> sp.Expr:
        return dynamics.mean(expr).guarded()

    step = implicit_step(dynamics)
    unknowns = step.unknowns if step else {}
    after_observed = updates(with_stable_shares, unknowns)
    # With no observation there is nothing to solve, and a state whose score has mean 0 stays put.
    after_missing = updates(mean_of, {f: mean_of(dynamics.drivers[f]) for f in unknowns})
    past: list[Declared] = []
    for y in dynamics.observations:
        used = {lag.steps: lag for lag in dynamics.lags if lag.source == y}
        cells = [
            used.get(steps, Declared(f"{y.name}_lag{steps}", "lag", source=y, steps=steps))
            for steps in range(1, max(used, default=0) + 1)
        ]
        if cells:
            past += cells
            after_observed += [y, *cells[:-1]]
            mean = mean_of(y)
            whole = mean is not sp.nan and any(map(dynamics.law.needs_whole, used.values()))
            after_missing += [sp.floor(mean + sp.S.Half) if whole else mean, *cells[:-1]]
    return Recursion(
        dynamics.parameters,
        dynamics.states,
        memory,
        tuple(past),
        dynamics.observations,
        dynamics.covariates,
        ahead,
        dynamics.links,
        dynamics.law.logpdf,
        dynamics.scores_held(sp.Tuple(*after_observed)),
        tuple(after_observed),
        tuple(after_missing),
        (*_domain(dynamics), *dynamics.conditions),
        step,
        latest,
    )


def static_recursion(dynamics: Dynamics) -> Recursion:
    """The model with its states as further parameters, and its lags as further covariates."""
    held = symbols_of(dynamics.law.logpdf).union(*map(symbols_of, dynamics.model.links.values()))
    known = held | {*dynamics.observations, *dynamics.states}
    return Recursion(
        (*dynamics.states, *(p for p in dynamics.parameters if p in held)),
        (),
        {},
        (),
        dynamics.observations,
        (*dynamics.covariates, *dynamics.lags),
        {},
        dynamics.links,
        dynamics.law.logpdf,
        {},
        (),
        (),
        tuple(rule for rule in _domain(dynamics) if symbols_of(rule) <= known),
    )


def _domain(dynamics: Dynamics) -> list[sp.Basic]:
    """Bounds of the moving and the constant parameters, and supports that depend on them."""
    rules = [*dynamics.links.domain(), *dynamics.law.domain]
    parameters = set(dynamics.parameters)
    for symbol in (*dynamics.parameters, *dynamics.observations):
        for relation, end in zip((sp.Ge, sp.Le), bounds(symbol), strict=True):
            if end.is_finite is not False and (
                symbol in parameters or symbols_of(end) & parameters
            ):
                rules.append(relation(symbol, end, evaluate=False))
    return rules
