"""The search for the least loss: smooth, sharpen, and finish on the loss itself.

A slope says nothing of the jumps beside it. So each step becomes a ramp, whose slope stands for the
jumps on average, and the ramps are narrowed in turn. What is left is jagged, and clouds of points
search that. Widths come from counts of rows and steps from standard errors, so that nothing depends
on the units.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from gascompile.estimation.ascent import TOLERANCE, maximise
from gascompile.estimation.doubts import doubtful_states
from gascompile.estimation.optima import DISTINCT, Optima
from gascompile.estimation.problems import Problems
from gascompile.estimation.smoothing import SHARP, alone, rows_at, smoothed
from gascompile.estimation.space import Space
from gascompile.estimation.start_values import FURTHER, USUAL, random_starts, start_values
from gascompile.estimation.static import StaticFit, chosen_rows, fit_static
from gascompile.facts import Facts
from gascompile.optimise.clouds import zoom

_STATIC_ROWS = 1000  # more than for a density, since a loss may look only at a tail
_MATCHED_ROWS = 400
_ROUGH = 1e-3
# The rows within a ramp, over those on the rarer side of its threshold.
_SHARES = (2.0, 0.7, 0.2)
_LAST_SHARE = 0.04
_FOLLOWED, _FOLLOWED_WITHIN = 3, 10.0  # the optima that are sharpened, and how far they may lag
# Of the clouds, in standard errors.
_OVER_JUMPS = np.array([1.5, *np.geomspace(1.0, 0.03, 15), 0.01, 0.003, 0.001])
_AT_KINKS = np.geomspace(0.2, 1e-5, 16)


def least_losses(problems: Problems, space: Space, given: np.ndarray, starts: int) -> Optima:
    """The values are minus the summed losses. `given` is NaN but for held and guessed values."""
    found = [_least_loss(alone(problems, i), space, given, starts) for i in range(len(problems))]
    return Optima.joined(found)


def _least_loss(problem: Problems, space: Space, given: np.ndarray, starts: int) -> Optima:
    loss, facts = problem.kernels.loss, problem.kernels.facts
    assert loss
    if not space.basis.size:
        values = _values(problem, given[None])
        return replace(_climbed(problem, space, given[None], SHARP, 1.0), values=values)
    wide, weight, guessed = _widely_smoothed(problem, space, given, starts)
    if wide.values[0] == -np.inf:
        return wide
    stages, sharpness = [wide], np.empty(0)
    for share in (*_SHARES[1:], *[_LAST_SHARE] * (not loss.jumps)) if loss.switches else ():
        points = stages[-1].params
        sharpness = rows_at(problem, points[0]).sharpness(share)
        stages.append(_climbed(problem, space, points, sharpness, weight))
    if not loss.jumps:
        stages.append(_climbed(problem, space, stages[-1].params, SHARP, weight, TOLERANCE))
    winner = _ranked(stages[-1])[:1]
    found, first = stages[-1].take(winner), wide.take(winner)
    if facts.search.smooth:
        return replace(found, values=found.values / weight)
    # Between jumps a filter may hardly seem to forget, so the twin judges that.
    judge = smoothed(problem, sharpness if loss.jumps and loss.switches else SHARP, weight)
    seeds = np.vstack([found.params, *(stage.params for stage in stages[:-1]), guessed])
    point, value = zoom(
        partial(_allowed_values, problem, judge, found.params[0]),
        seeds,
        axes := _axes(space, first),
        (
            np.append(space.box[0], -np.inf)[space.slots],
            np.append(space.box[1], np.inf)[space.slots],
        ),
        _OVER_JUMPS if loss.jumps else _AT_KINKS,
        1 + min(starts, 100) / 5,
    )
    return replace(
        found,
        params=point[None],
        values=np.array([value]),
        converged=np.array([any(s.converged[winner[0]] for s in stages) and value > -np.inf]),
        roots=first.roots,
        errors=first.errors,
        binding=found.binding & _are_near(judge, space, found, point, axes),
    )


def _widely_smoothed(
    problem: Problems, space: Space, given: np.ndarray, count: int
) -> tuple[Optima, float, np.ndarray]:
    """The best distinct optima under the widest ramps, the loss's weight, and any guessed start."""
    facts, held = _as_matched(problem), np.where(space.slots < 0, given, np.nan)
    static = _static_fit(problem, held)
    assert static.weights is not None
    points, guessed = start_values(facts, static, space, held, USUAL)[0], np.empty((0, len(given)))
    if np.isfinite(given[space.slots >= 0]).any():  # a guess is a hint, and is tried besides
        guessed = start_values(facts, _static_fit(problem, given), space, given, USUAL[:3])[0]
    drawn = random_starts(facts, static, space, held, count)[0] if count else guessed[:0]
    points, weight = np.vstack([points, guessed, drawn]), float(static.weights[0])
    if (values := _values(problem, points)).max() == -np.inf:
        points = start_values(facts, static, space, held, FURTHER)[0]
        values = _values(problem, points)
    sharpness = rows_at(problem, points[values.argmax()]).sharpness(_SHARES[0])
    optima = _climbed(problem, space, points, sharpness, weight)
    if optima.values.max() == -np.inf:  # a mean of two branches may leave the domain
        optima = _climbed(problem, space, points, sharpness := np.asarray(SHARP), weight)
    if _is_in_doubt(facts, space, optima):
        further = start_values(facts, static, space, held, FURTHER)[0]
        optima = Optima.joined([optima, _climbed(problem, space, further, sharpness, weight)])
    order = _ranked(optima)
    values = optima.values[order]
    if values[0] == -np.inf:
        return optima.take(order[:1]), weight, guessed
    is_new = np.append(True, values[1:] < values[:-1] - DISTINCT) & ~optima.chaotic[order]
    is_new &= (values > values[0] - _FOLLOWED_WITHIN) & optima.feasible[order]
    is_new[0] = True
    optima = optima.take(order[is_new][:_FOLLOWED])
    # A model that moves fits better than the static one, which changes what a unit of loss tells.
    ratio = rows_at(problem, optima.params[0], sharpness).weight / weight
    optima = replace(optima, roots=optima.roots * ratio, errors=optima.errors / ratio)
    return optima, weight * ratio, guessed


def _as_matched(problem: Problems) -> Facts:
    """The facts for start values, which must not take a held state for the update's mean."""
    facts, loss = problem.kernels.facts, problem.kernels.loss
    has_mean = loss is not None and set(loss.held).isdisjoint(facts.states)
    return facts if has_mean else replace(facts, update=replace(facts.update, allows_missing=False))


def _static_fit(problem: Problems, given: np.ndarray) -> StaticFit:
    pairs = zip(problem.kernels.facts.parameters, given.tolist(), strict=False)
    rows = chosen_rows(problem, _STATIC_ROWS, spread=True)
    static = fit_static(rows, {name: value for name, value in pairs if value == value}, 1.0)
    return replace(static, problems=rows.truncated(_MATCHED_ROWS))


def _climbed(
    problem: Problems,
    space: Space,
    points: np.ndarray,
    sharpness: np.ndarray | float,
    weight: float,
    tolerance: float = _ROUGH,
) -> Optima:
    copies = smoothed(problem, sharpness, weight).take(np.zeros(len(points), dtype=np.intp))
    return maximise(copies, points, space, tolerance)


def _ranked(optima: Optima) -> np.ndarray:
    """The best first. Searches that end at one optimum keep their order, whatever the rounding."""
    merits = optima.values + 2.0 * optima.converged - 1e9 * (optima.chaotic + 2 * ~optima.feasible)
    return np.argsort(-np.where(merits > merits.max() - DISTINCT, np.inf, merits), kind="stable")


def _is_in_doubt(facts: Facts, space: Space, optima: Optima) -> bool:
    """Whether most searches missed the best optimum, or it shows no clear movement."""
    best = optima.take(_ranked(optima)[:1])
    agreeing = np.count_nonzero(optima.values > best.values[0] - 10 * DISTINCT)
    if not best.converged[0] or 2 * agreeing <= len(USUAL):
        return True
    return all(facts.update.recursions) and bool(doubtful_states(facts, space, best).any())


def _values(problem: Problems, points: np.ndarray) -> np.ndarray:
    return replace(problem, invertible=False).at(points).run_values().values


def _allowed_values(
    problem: Problems, judge: Problems, start: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Minus infinity where a point breaks a constraint that the start keeps."""
    allowed = judge.at(np.vstack([start, points])).run_constraints().feasible()[1:]
    values = np.full(len(points), -np.inf)
    if allowed.any():
        values[allowed] = _values(problem, points[allowed])
    return values


def _axes(space: Space, found: Optima) -> np.ndarray:
    """Columns a standard error long, but no longer than the parameters. A parameter that adds
    nothing to those before it gets no column."""
    root, norms = found.roots[0], np.linalg.norm(found.roots[0], axis=1)
    axes = np.linalg.inv(root).T[:, root.diagonal() > 1e-5 * norms]
    sizes = np.maximum(np.abs(found.params[0, space.leaders]), 30 / norms)
    return space.basis @ (
        axes / np.maximum(np.abs(axes / sizes[:, None]).max(axis=0, initial=0), 1)
    )


def _are_near(
    problem: Problems, space: Space, found: Optima, point: np.ndarray, axes: np.ndarray
) -> np.ndarray:
    """For each bound and constraint, whether the point is within a tenth of a standard error."""
    if not found.binding.any():
        return found.binding[0]
    free, slacks = point[space.leaders], problem.at(point[None]).run_constraints().slacks[0]
    distances = np.concatenate([free - space.box[0], space.box[1] - free, slacks])
    errors = np.linalg.norm(found.normals[0] @ axes[space.leaders], axis=1)
    return np.isinf(distances) | (distances <= 0.1 * errors)
