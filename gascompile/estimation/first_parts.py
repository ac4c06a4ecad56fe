"""The "sample" first state of a model with a trend or seasons.

They are the coefficients of a regression in the model's own density: the state is a broken line
plus a pattern that repeats, and the first rows' likelihood is maximised by Newton's method.
"""

from __future__ import annotations

import numpy as np

from gascompile.data.arguments import inside
from gascompile.estimation.problems import Problems
from gascompile.evaluation.conditional import Conditional
from gascompile.evaluation.filtering import carried_from
from gascompile.facts import Facts, Parts

_FEWEST_ROWS, _PERIODS = 100, 8
_SHORTEST_PIECE = 10  # rows between the line's breaks


def first_with_parts(
    problems: Problems, item: int, static: np.ndarray, weight: float = 1.0
) -> np.ndarray:
    """`static` is a fit with constant states, whose other parameters are kept. `weight` gives a
    loss the size of a log-density."""
    facts = problems.kernels.facts
    first = static[: len(facts.states)].copy()
    params = np.array(list(map(inside, facts.lows, facts.highs)))
    params[[facts.parameters.index(name) for name in facts.static[len(first) :]]] = static[
        len(first) :
    ]
    constant = first.copy()
    for parts in facts.update.parts:
        if parts.slope is None and not parts.seasons:
            continue
        length = max(_FEWEST_ROWS, round(_PERIODS * parts.period))
        times, y, x, carried = _first_rows(problems, item, length, constant)
        line, knots = _broken_line(parts, times)
        design = np.hstack([line, _pattern(facts, parts, times)])
        law = Conditional(problems.kernels, params, carried, x)
        found = _regression(law, y, parts.owner, design, weight)
        first[parts.owner] += found[0]
        first[list(parts.seasons)] = found[len(knots) :]
        if parts.slope is not None:
            first[parts.slope] = (found[len(knots) - 1] - found[0]) / max(knots[-1], 1.0)
    return first


def _first_rows(
    problems: Problems, item: int, length: int, states: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The complete rows among the first: their steps from the first state, y, x and what is
    carried. The states stand still until the lags are known."""
    facts, (start, stop) = problems.kernels.facts, problems.rows[item]
    y, lead = problems.y[start:stop], facts.layout.conditioning_rows
    seen = np.append(0, np.cumsum(~np.isnan(y).any(axis=1)))
    begin = lead + int(np.argmax(seen[lead:] - seen[: len(seen) - lead] == lead))
    rows = np.arange(begin, len(y))
    carried = carried_from(facts, np.tile(states, (len(rows), 1)))
    for column, steps in facts.layout.lags:
        carried[:, facts.layout.place_of((column, steps))] = y[rows - steps, column]
    kept = np.flatnonzero(~np.isnan(np.hstack([y[rows], carried])).any(axis=1))[:length]
    return kept, y[rows[kept]], problems.x[start + np.append(rows[kept], 0)], carried[kept]


def _broken_line(parts: Parts, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A column for the level at each knot, and the knots. Without a trend there is one."""
    if parts.slope is None:
        return np.ones((len(times), 1)), np.zeros(1)
    pieces = max(1, int(len(times) // max(parts.period, _SHORTEST_PIECE)))
    knots = np.append(0.0, np.quantile(times, np.arange(1, pieces + 1) / pieces))
    return np.transpose([np.interp(times, knots, unit) for unit in np.eye(len(knots))]), knots


def _pattern(facts: Facts, parts: Parts, times: np.ndarray) -> np.ndarray:
    """What each season's first value adds to the state in each row."""
    effect = np.array([facts.search.linked[i] for i in parts.seasons], dtype=float)
    effects, turn = np.empty((times[-1] + 1, len(effect))), np.array(parts.turn)
    for t in range(len(effects) if parts.seasons else 0):
        effects[t], effect = effect, effect @ turn
    return effects[times]


def _regression(
    law: Conditional, y: np.ndarray, state: int, design: np.ndarray, weight: float
) -> np.ndarray:
    """The curvature is a wide secant of the score, which a kink does not make 0."""

    def shifted(shift: np.ndarray) -> Conditional:
        carried = law.carried.copy()
        carried[:, state] += shift
        return Conditional(law.kernels, law.params, carried, law.x)

    def score(shift: np.ndarray) -> np.ndarray:
        return weight * shifted(shift).score(y)[:, state]

    found, shift = np.zeros(design.shape[1]), np.zeros(len(y))
    value, information = law.logpdf(y).sum(), np.mean(score(shift) ** 2)
    for _ in range(25 if 0 < information < np.inf else 0):
        width = 0.3 / np.sqrt(information)
        secants = np.nan_to_num((score(shift - width) - score(shift + width)) / (2 * width))
        roots = np.sqrt(np.maximum(secants, 0.2 * information))
        step = np.linalg.lstsq(design * roots[:, None], score(shift) / roots, rcond=1e-9)[0]
        for size in 0.5 ** np.arange(12):
            if (reached := shifted(design @ (found + size * step)).logpdf(y).sum()) > value:
                break
        else:
            break
        gain, value, found = reached - value, reached, found + size * step
        shift = design @ found
        if weight * gain < 1e-6:
            break
    return found
