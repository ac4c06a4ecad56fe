"""The first stage of the search for a mixture whose weights a filter of the regime sets.

A static fit is no guide there. It cannot see how long a regime lasts, and it labels the regimes by
chance. So this fits the filter itself from each labelling, with the standard recursions held still.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import islice, permutations

import numpy as np

from gascompile.estimation.ascent import maximise
from gascompile.estimation.grid import grid_of, scan
from gascompile.estimation.optima import Optima
from gascompile.estimation.problems import Evaluation, Problems
from gascompile.estimation.restarts import tried_from
from gascompile.estimation.space import Space
from gascompile.estimation.start_values import start_values, tied
from gascompile.estimation.static import StaticFit, chosen_rows
from gascompile.facts import Facts

_ROWS = 1000
_MOST_LABELLINGS = 6
_SCATTERED = 4  # further starts for each labelling
_AIM = np.array([(0.9, 0.35)])  # the persistence and the gain of the filter's own coefficients


def constant_regimes(
    problems: Problems, space: Space, given: np.ndarray
) -> tuple[Optima, StaticFit]:
    """The optima with the standard recursions held still, and what start values for those
    recursions can be made from. `given` is NaN but for held and guessed values."""
    facts, count = problems.kernels.facts, len(problems)
    recursions = [(i, c) for i, c in enumerate(facts.update.recursions) if c]
    moving = [j for _, c in recursions for j in (*c.alphas, *c.betas, *c.gammas)]
    moving += [place for _, place in facts.update.long_memory]
    still = [j for j in moving if space.slots[j] >= 0]
    at_rest = np.where(np.isin(np.arange(len(given)), still), 0.0, given)
    space = space.holding(still)
    mixture, errors = _mixture(problems, dict(zip(facts.parameters, given.tolist(), strict=False)))
    starts = [
        start_values(facts, replace(mixture, params=params), space, at_rest, _AIM)[:, 0]
        for params in _variants(facts, mixture.params, errors)
    ]
    first, *rest = (tied(start, space) for start in starts)
    chosen = np.tile(np.arange(count), len(rest))
    optima = tried_from(problems, space, maximise(problems, first, space), chosen, np.vstack(rest))

    at = Evaluation(problems, optima.params.copy()).run(with_outer=True)
    constants = [facts.parameters.index(name) for name in facts.static[len(facts.states) :]]
    params = np.hstack([mixture.params[:, : len(facts.states)], optima.params[:, constants]])
    information = mixture.information.copy()
    for i, c in recursions:
        pull = np.maximum(1 - optima.params[:, c.betas].sum(axis=1), 1e-3)
        params[:, i] = optima.params[:, c.omega] / pull
        information[:, i] = at.outers[:, c.omega, c.omega] * pull**2 / problems.nobs
    return optima, StaticFit(params, np.nan_to_num(information), mixture.problems)


def _mixture(problems: Problems, given: dict[str, float]) -> tuple[StaticFit, np.ndarray]:
    """The static fit with the states at plain values, which give each regime a fair weight; and
    the standard errors that a single row would give."""
    facts, rows = problems.kernels.facts, chosen_rows(problems, _ROWS, spread=True)
    k, held = len(facts.states), tuple((n, v) for n, v in given.items() if v == v)
    grid = grid_of(problems.kernels, held)
    # Each state keeps only its first value on the grid, which is replaced by the plain one.
    kept = (grid.owners >= k) | np.isin(np.arange(len(grid.owners)), grid.defaults)
    plain = grid.plain.copy()
    plain[grid.picks[grid.defaults[:k]] - grid.picks[0]] = 1 / (k + 1)
    defaults = np.cumsum(kept)[grid.defaults] - 1
    space = grid.space.holding(list(range(k)))
    grid = replace(grid, plain=plain, picks=grid.picks[kept], owners=grid.owners[kept])
    params = maximise(rows, scan(rows, replace(grid, defaults=defaults)), space, 1e-2).params
    sums = Evaluation(rows, params).run().outers.diagonal(0, 1, 2) / rows.nobs[:, None]
    errors = (space.slots >= 0) / np.sqrt(np.where(sums > 0, sums, np.inf))
    return StaticFit(params, sums[:, :k], rows), errors


def _variants(facts: Facts, params: np.ndarray, errors: np.ndarray) -> list[np.ndarray]:
    """Static estimates with the regimes' own parameters in each order, and scattered about."""
    own = [[facts.static.index(facts.parameters[j]) for j in part] for part in facts.search.regimes]
    are_alike = len({*map(len, own)}) == 1
    orders = islice(permutations(own), _MOST_LABELLINGS if are_alike else 1)
    k, rng, found = len(facts.states), np.random.default_rng(0), []
    places = [facts.parameters.index(name) for name in facts.static[k:]]
    lows, highs = (np.take(ends, places) for ends in (facts.lows, facts.highs))
    for order in orders:
        columns = np.arange(params.shape[1])
        columns[[j for part in own for j in part]] = [j for part in order for j in part]
        is_inside = (lows < params[:, columns[k:]]) & (params[:, columns[k:]] < highs)
        centre = np.where(is_inside, params[:, columns[k:]], params[:, k:])
        for scatter in [0.0, *rng.normal(size=(_SCATTERED, len(places)))]:
            change = 0.5 * scatter * errors[:, columns[k:]]
            change = np.clip(change, 0.7 * (lows - centre), 0.7 * (highs - centre))
            found.append(np.hstack([params[:, :k], centre + change]))
    return found
