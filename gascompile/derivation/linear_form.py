"""The recursion as x' = c + B x + M score, which is how the smoother needs it."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp

from gascompile.algebra.cases import substituted
from gascompile.algebra.derivatives import derivative
from gascompile.algebra.nodes import symbols_of
from gascompile.algebra.signs import depends_on, is_zero
from gascompile.algebra.tidy import tidy
from gascompile.derivation.dynamics import Dynamics
from gascompile.derivation.implicit import gain_in_update, implicit_states
from gascompile.derivation.persistence import mean_updates
from gascompile.derivation.recursion import Recursion
from gascompile.errors import DataError
from gascompile.language.coefficients import long_memory
from gascompile.language.symbols import Declared

Entries = dict[tuple[int, int], sp.Expr]  # of a matrix, without its zeros


class LinearForm(NamedTuple):
    """x holds the states and their lags. The scores are those of the states in `followed`; that
    of any other state is 0, or equals the one that `loadings` names."""

    followed: list[int]
    loadings: list[tuple[int, int]]  # a state, and its score's place among the followed
    transition: Entries  # B. For a sum of long memory, B and M give its latest term, unweighted.
    response: Entries  # M
    information: Entries
    step: Entries  # how far each followed state moves with each score, if its step is implicit
    sums: list[tuple[int, int, int]]  # each sum of long memory, the place of its d, and its length


def linear_form(dynamics: Dynamics, recursion: Recursion) -> LinearForm:
    """Raises DataError if there is none."""
    if dynamics.model.loss is not None:
        raise _refusal("a loss has no information", "Use `filtered`, or declare a density")
    gains = recursion.implicit.gains if recursion.implicit else {}
    means = mean_updates(recursion)
    means |= {total: means[last] for total, last in recursion.latest.items()}
    carried, transition = list(means), Entries()
    for i, (f, mean) in enumerate(means.items()):
        if mean.has(sp.nan):
            raise _refusal(f"the update of {f} has no mean")
        held = [g for g in carried if g in symbols_of(mean)]
        row = {(i, carried.index(g)): tidy(derivative(mean, g)) for g in held}
        is_curved = any(depends_on(entry, g) for entry in row.values() for g in held)
        if is_curved and f in dynamics.declared.update:
            raise _refusal(f"the update of {f} is not linear in the states")
        transition |= row
    rows = {f: _response(dynamics, f) for f in dynamics.states}
    for cell in recursion.memory:  # of these, only a driver's first lag and its sum answer a score
        owners = {f"s_{f.name}_{end}": f for f in dynamics.coefficients for end in ("lag1", "past")}
        owner = owners.get(cell.name)
        rows[cell] = {} if owner is None else _weights(dynamics, owner, dynamics.drivers[owner])
    steps = {f: _weights(dynamics, f, dynamics.drivers[f]) for f in gains}
    for cell, f in recursion.memory.items():  # the lags of an implicit state are its steps' ends
        if f in steps and cell.steps == 1:
            rows[cell] = {j: dynamics.coefficients[f].alphas[0] * w for j, w in steps[f].items()}
    followed, loadings = _scores(dynamics, {j for row in rows.values() for j in row})
    information = {}
    for a, i in enumerate(followed):
        for b, j in enumerate(followed):
            if not (found := dynamics.information(i, j)).exists:
                raise _refusal(f"the information of {dynamics.states[i]} is infinite")
            information[a, b] = found.guarded()
    response = {
        (carried.index(f), followed.index(j)): weight
        for f, row in rows.items()
        for j, weight in row.items()
    }
    step = {
        (followed.index(dynamics.states.index(f)), followed.index(j)): gains[f] * weight
        for f, row in steps.items()
        for j, weight in row.items()
    }
    memories = filter(None, (long_memory(dynamics.declared, f) for f in dynamics.coefficients))
    sums = [
        (carried.index(total), recursion.parameters.index(d), count)
        for total, (d, count) in zip(recursion.latest, memories, strict=True)
    ]
    return LinearForm(followed, loadings, transition, response, information, step, sums)


def _refusal(reason: str, remedy: str = "Use `filtered`, or the standard recursion") -> DataError:
    return DataError(f"This model cannot be smoothed: {reason}. {remedy}.")


def _response(dynamics: Dynamics, f: Declared) -> dict[int, sp.Expr]:
    """The weight of each score in the next value of f. The leverage term counts as known."""
    if f in dynamics.declared.update:
        return _weights(dynamics, f, dynamics.updates[f], exactly=True)
    part = dynamics.parts.get(f)
    owner, gain = (part.owner, part.gain) if part else (f, dynamics.coefficients[f].alphas[0])
    gain = gain_in_update(dynamics, f) if owner in implicit_states(dynamics) else gain
    return {j: gain * w for j, w in _weights(dynamics, owner, dynamics.drivers[owner]).items()}


def _weights(
    dynamics: Dynamics, f: Declared, formula: sp.Expr, exactly: bool = False
) -> dict[int, sp.Expr]:
    """What is no multiple of a scaled score is projected on the score of f."""
    _, weights, rest = dynamics.split(formula)
    found: dict[int, sp.Expr] = {}
    for i, weight in weights.items():
        for j, entry in enumerate(dynamics.scaler.row(dynamics.scalings[i], i)):
            if entry != 0:
                found[j] = found.get(j, 0) + weight * dynamics.where_informed(i, entry)
    if rest == 0:
        return found
    i, law = dynamics.states.index(f), dynamics.law
    written, score = dynamics.for_the_law(rest), dynamics.for_the_law(dynamics.score[i])
    covariance, information = law.expect(written * score), dynamics.information(i, i)
    is_usable = covariance.exists and information.exists and information.value != 0
    slope = tidy(covariance.value / information.value) if is_usable else sp.S.Zero
    if exactly:
        residual = written - dynamics.mean(rest).value - slope * score
        is_usable = is_usable and is_zero(substituted(residual, dynamics.model.links))
    if not is_usable:
        raise _refusal(f"the update of {f} is not linear in the scores")
    return {**found, i: found.get(i, 0) + slope}


def _scores(dynamics: Dynamics, used: set[int]) -> tuple[list[int], list[tuple[int, int]]]:
    followed = sorted(used)
    loadings = [(i, place) for place, i in enumerate(followed)]
    for i, score in enumerate(dynamics.score):
        if i not in used and score != 0:
            same = [place for place, j in enumerate(followed) if dynamics.score[j] == score]
            loadings.append((i, same[0] if same else len(followed)))
            followed += [] if same else [i]
    return followed, loadings
