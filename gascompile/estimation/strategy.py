"""The whole search for a batch of problems: start values, stages, and second attempts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gascompile.estimation.ascent import Optima, Space, maximise
from gascompile.estimation.cusps import search_at_cusps
from gascompile.estimation.jumps import cross_entropy_search
from gascompile.estimation.problems import Evaluation, Problems
from gascompile.estimation.start_values import FURTHER, USUAL, start_values, tied
from gascompile.estimation.static import StaticFit, chosen_rows, fit_static
from gascompile.facts import Facts

_STATIC_ROWS = 256
_TRIAL_ROWS = 1200
# A first gain this many standard errors from 0 leaves no room for a rival optimum near it.
_CLEAR_DYNAMICS = 3.5


@dataclass(frozen=True)
class Plan:
    """What is estimated. `given` holds the fixed and the guessed values, and NaN elsewhere."""

    names: tuple[str, ...]
    space: Space
    given: np.ndarray


def search(problems: Problems, plan: Plan, warm: np.ndarray | None = None) -> Optima:
    """With `warm`, one start for all, only the problems that fail from there start afresh."""
    if warm is not None:
        optima = maximise(problems, np.tile(warm, (len(problems), 1)), plan.space)
        if len(failed := np.flatnonzero(~optima.converged)):
            optima = optima.improved(failed, search(problems.take(failed), plan))
        return optima
    optima = _nested_search(problems, plan, rough_static_fit(problems, plan.names, plan.given))
    optima = search_at_cusps(problems, plan.space, optima)
    optima = cross_entropy_search(problems, plan.space, optima)
    guessed = (plan.given == plan.given) & (plan.space.slots >= 0)
    if guessed.any():  # a guess is a hint, and must not cost the optimum
        unguessed = Plan(plan.names, plan.space, np.where(guessed, np.nan, plan.given))
        optima = optima.improved(np.arange(len(problems)), search(problems, unguessed))
    return optima


def rough_static_fit(problems: Problems, names: tuple[str, ...], given: np.ndarray) -> StaticFit:
    """What start values are made from. `given` is NaN but for the values to hold."""
    held = {name: v for name, v in zip(names, given.tolist(), strict=True) if v == v}
    return fit_static(chosen_rows(problems, _STATIC_ROWS, spread=True), held, 0.3)


def _nested_search(problems: Problems, plan: Plan, static: StaticFit) -> Optima:
    facts, space = problems.kernels.facts, plan.space
    extras = _extras(facts, plan)
    if not extras:
        return _from_start_values(problems, plan, static)
    # The model without its further lags and regressors first, so that this one fits no worse.
    given = plan.given.copy()
    given[extras] = 0.0
    nested = _from_start_values(problems, Plan(plan.names, space.holding(extras), given), static)
    optima = maximise(problems, nested.params, space)
    starts = start_values(facts, static, space, plan.given, USUAL)
    everyone = np.arange(len(problems))
    for start in (*starts.swapaxes(0, 1), *_with_second_root(facts, plan, nested.params)):
        optima = optima.improved(everyone, maximise(problems, start, space), never_lower=True)
    return optima


def _extras(facts: Facts, plan: Plan) -> list[int]:
    """The free coefficients of further lags and of regressors."""
    slots = plan.space.slots
    positions = [
        j for c in facts.update.recursions if c for j in (*c.alphas[1:], *c.betas[1:], *c.gammas)
    ]
    return [j for j in positions if np.isnan(plan.given[j]) and np.sum(slots == slots[j]) == 1]


def _with_second_root(facts: Facts, plan: Plan, params: np.ndarray) -> list[np.ndarray]:
    """The same filter with a cancelling root added, from which a second component can grow."""
    found = []
    for c in facts.update.recursions:
        if c and len(c.alphas) > 1 and len(c.betas) > 1:
            if np.isnan(plan.given[[c.omega, *c.alphas[:2], *c.betas[:2]]]).all():
                for root in (0.9, 0.5):
                    moved = params.copy()
                    moved[:, c.omega] *= 1 - root
                    moved[:, c.alphas[1]] = -root * params[:, c.alphas[0]]
                    moved[:, c.betas[1]] = -root * params[:, c.betas[0]]
                    moved[:, c.betas[0]] += root
                    found.append(tied(moved, plan.space))
    return found


def _from_start_values(problems: Problems, plan: Plan, static: StaticFit) -> Optima:
    facts, count = problems.kernels.facts, len(problems)
    starts = start_values(facts, static, plan.space, plan.given, USUAL)
    tried = problems.take(np.arange(count).repeat(len(USUAL))).truncated(_TRIAL_ROWS)
    at = Evaluation(tried, starts.reshape(len(tried), -1)).run()
    values = np.where((at.slacks >= 0).all(axis=1), at.values, at.values - 1e6).reshape(count, -1)
    best = values.argmax(axis=1)
    optima = maximise(problems, starts[np.arange(count), best], plan.space)
    (doubtful,) = (~(optima.converged & is_clear(facts, plan, optima))).nonzero()
    if len(doubtful):
        further = start_values(facts, static, plan.space, plan.given, FURTHER)
        # The shape of the density is better known now than from the static fit.
        converged, shapes = optima.converged[:, None, None], plan.space.shapes
        further = np.where(converged & shapes, optima.params[:, None], further)
        others = np.concatenate([starts, further], axis=1)[doubtful]
        fresh = np.arange(others.shape[1]) != best[doubtful, None]
        if len(plan.names) > 10:  # each further attempt is costly
            fresh[optima.converged[doubtful], 2:] = False
        chosen = np.repeat(doubtful, fresh.sum(axis=1))
        optima = optima.improved(chosen, maximise(problems.take(chosen), others[fresh], plan.space))
    return optima


def is_clear(facts: Facts, plan: Plan, optima: Optima) -> np.ndarray:
    """Whether the optimum is of the plain kind: inside, with each state plainly moving."""
    clear = np.logical_not(optima.binding.any(axis=1))
    slots, n = plan.space.slots, optima.roots.shape[1]
    if not n or None in facts.update.recursions or not all(facts.search.identified):
        return clear & (n == 0)
    for c in filter(None, facts.update.recursions):
        if slots[c.alphas[0]] >= 0:
            errors = optima.errors[:, slots[c.alphas[0]]]
            clear &= optima.params[:, c.alphas[0]] > _CLEAR_DYNAMICS * errors
    return clear
