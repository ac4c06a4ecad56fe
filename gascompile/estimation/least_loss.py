"""The search for the least loss: smooth, sharpen, and finish on the loss itself.

A slope says nothing of the jumps beside it. So each step becomes a ramp, whose slope stands for the
jumps on average, and the ramps are narrowed in turn. What is left is jagged, and clouds of points
search that. Widths come from counts of rows and steps from standard errors, so that nothing depends
on the units.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gascompile.estimation.ascent import TOLERANCE, maximise
from gascompile.estimation.doubts import doubtful_states
from gascompile.estimation.long_memory import with_long_memory
from gascompile.estimation.optima import DISTINCT, Optima, on_spikes
from gascompile.estimation.problems import Problems
from gascompile.estimation.smoothing import SHARP, alone, rows_at, smoothed
from gascompile.estimation.space import Space
from gascompile.estimation.start_values import FURTHER, LAST, USUAL, random_starts, start_values
from gascompile.estimation.static import (
    SAMPLE_ROWS,
    StaticFit,
    chosen_rows,
    fit_static,
    sample_states,
)
from gascompile.facts import Facts
from gascompile.optimise.clouds import zoom

_STATIC_ROWS = 1000  # more than for a density, since a loss may look only at a tail
_MATCHED_ROWS = 400
_AIMS = np.vstack([USUAL, (0.9, 0.002)])  # the last is all but the static model
_ROUGH = 1e-3
# The rows within a ramp, over those on the rarer side of its threshold.
_FIRST_SHARE = 2.0
_LAST_OVER_JUMPS, _LAST_AT_KINKS = 0.7, 0.04  # narrower ramps over jumps are as jagged as the loss
_MOST_STAGES = 5
_FOLLOWED, _FOLLOWED_WITHIN = 3, 10.0  # the optima that are sharpened, and how far they may lag
# Of the clouds, in standard errors.
_OVER_JUMPS = np.array([1.5, *np.geomspace(1.0, 0.03, 15), 0.01, 0.003, 0.001])
_AT_KINKS = np.geomspace(0.2, 1e-5, 16)
_JUMPS_EFFORT = 2.0
_ENDLESS = -np.inf, np.inf


class _Wide(NamedTuple):
    """The search under the widest ramps."""

    optima: Optima  # the best distinct ones
    sharpness: np.ndarray
    weight: float
    starts: np.ndarray  # those that the result must not fall short of


@np.errstate(over="ignore", invalid="ignore")  # a trial filter may explode
def least_losses(problems: Problems, space: Space, given: np.ndarray, starts: int) -> Optima:
    """The values are minus the summed losses. `given` is NaN but for held and guessed values."""
    found = [_least_loss(alone(problems, i), space, given, starts) for i in range(len(problems))]
    return Optima.joined(found)


def with_sample_states(problems: Problems, params: np.ndarray) -> Problems:
    """Each problem from the first state that suits its row of `params`, if it starts "sample"."""
    if problems.start != "sample":
        return problems
    firsts = [sample_states(alone(problems, i), point) for i, point in enumerate(params)]
    return problems.starting("sample", np.vstack(firsts))


def _least_loss(problem: Problems, space: Space, given: np.ndarray, starts: int) -> Optima:
    loss, facts = problem.kernels.loss, problem.kernels.facts
    assert loss
    if not space.basis.size:
        values = _values(problem, given[None])
        return replace(_climbed(problem, space, given[None], SHARP, 1.0), values=values)
    wide = _widely_smoothed(problem, space, given, starts)
    if wide.optima.values[0] == -np.inf:
        return wide.optima
    problem, stages = _sharpened(problem, space, wide)
    winner = _ranked(stages[0 if loss.jumps else -1])[:1]
    found, rough = stages[-1].take(winner), wide.optima.take(winner)
    # Between jumps a filter may hardly seem to forget, so the twin judges that.
    twin = smoothed(problem, wide.sharpness if loss.jumps else SHARP, wide.weight)
    finish = _Finish(problem, twin, rough, 1 + min(starts, 100) / 5)
    if not facts.search.smooth:
        own = np.vstack([stage.params[winner] for stage in reversed(stages)])
        others = (np.delete(stage.params, winner, axis=0) for stage in stages)
        seeds = np.vstack([own, *others, wide.starts])
        if (place := finish.allowed_values(own[0], seeds).argmax()) >= len(own):  # the ramps misled
            best = seeds[[place]]
            found = rough = _climbed(problem, space, best, wide.sharpness, wide.weight, np.inf)
            finish = replace(finish, rough=rough)
        point = finish.best(space, seeds)
        found = replace(
            found,
            params=point[None],
            converged=np.array([any(stage.converged[winner[0]] for stage in stages)]),
            roots=rough.roots,
            errors=rough.errors,
            binding=found.binding & finish.limits_near(space, found, point),
        )
    if problem.start == "sample":
        # The constants decide the first state. Once they stand still, the two agree exactly.
        problem = with_sample_states(problem, found.params)
        finish = replace(finish, problem=problem, twin=replace(twin, first=problem.first))
        point = finish.best(space, found.params, held=space.shapes[space.leaders])
        found = replace(found, params=point[None])
    return replace(found, values=_values(problem, found.params))


def _sharpened(problem: Problems, space: Space, wide: _Wide) -> tuple[Problems, list[Optima]]:
    """The optima under ever narrower ramps, and the problem with its latest first state."""
    loss, stages, sharpness = problem.kernels.loss, [wide.optima], wide.sharpness
    assert loss
    factor, share = (2.0, _LAST_OVER_JUMPS) if loss.jumps else (4.0, _LAST_AT_KINKS)
    for _ in range(_MOST_STAGES):
        problem = with_sample_states(problem, (points := stages[-1].params)[:1])
        last = rows_at(problem, points[0]).sharpness(share)
        sharpness = np.maximum(np.minimum(factor * sharpness, last), sharpness)
        stages.append(_climbed(problem, space, points, sharpness, wide.weight))
        if (1.2 * sharpness >= last).all():
            break
    if not loss.jumps:
        problem = with_sample_states(problem, (points := stages[-1].params)[:1])
        stages.append(_climbed(problem, space, points, SHARP, wide.weight, TOLERANCE))
    return problem, stages


@dataclass(frozen=True)
class _Finish:
    """The search on the loss itself. `rough` is the widely smoothed optimum."""

    problem: Problems
    twin: Problems
    rough: Optima
    effort: float

    def best(self, space: Space, seeds: np.ndarray, held: np.ndarray | None = None) -> np.ndarray:
        """`held` marks free parameters that are to stay as they are."""
        loss, axes = self.problem.kernels.loss, self._axes(space, held)
        if not axes.size:
            return seeds[0]
        lows, highs = (np.append(space.box[i], end)[space.slots] for i, end in enumerate(_ENDLESS))
        spreads, effort = (_OVER_JUMPS, _JUMPS_EFFORT) if loss and loss.jumps else (_AT_KINKS, 1.0)
        values_at = partial(self.allowed_values, seeds[0])
        return zoom(values_at, seeds, axes, (lows, highs), spreads, effort * self.effort)

    def allowed_values(self, start: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Minus infinity where a point breaks a constraint that the start keeps."""
        allowed = self.twin.at(np.vstack([start, points])).run_constraints().feasible()[1:]
        values = np.full(len(points), -np.inf)
        if allowed.any():
            values[allowed] = _values(self.problem, points[allowed])
        return values

    def _axes(self, space: Space, held: np.ndarray | None = None) -> np.ndarray:
        """Columns a standard error long, but no longer than the parameters. A parameter that adds
        nothing to those before it gets no column."""
        root = self.rough.roots[0]
        moved = np.ones(len(root), dtype=bool) if held is None else ~held
        if not (moved.any() and np.isfinite(root).all()):
            return np.empty((len(space.slots), 0))
        norms, upper = np.linalg.norm(root[moved], axis=1), np.linalg.qr(root[moved].T).R
        upper *= np.sign(upper.diagonal())[:, None]
        axes = np.linalg.inv(upper)[:, upper.diagonal() > 1e-5 * norms]
        sizes = np.maximum(np.abs(self.rough.params[0, space.leaders[moved]]), 30 / norms)
        reach = np.abs(axes / sizes[:, None]).max(axis=0, initial=0)
        return self._within_limits(space.basis[:, moved] @ (axes / np.maximum(reach, 1)))

    def _within_limits(self, axes: np.ndarray) -> np.ndarray:
        """Each shortened until one of its ends is allowed. The data may say nothing of a parameter,
        as of beta where alpha is 0."""
        centre = self.rough.params[0]
        for _ in range(30 if axes.size else 0):
            values = self.allowed_values(centre, centre + np.vstack([axes.T, -axes.T]))
            if not (is_long := (values == -np.inf).reshape(2, -1).all(axis=0)).any():
                break
            axes = np.where(is_long, axes / 4, axes)
        return axes

    def limits_near(self, space: Space, found: Optima, point: np.ndarray) -> np.ndarray:
        """Whether each bound and constraint is within a tenth of a standard error of the point."""
        free, slacks = point[space.leaders], self.twin.at(point[None]).run_constraints().slacks[0]
        distances = np.concatenate([free - space.box[0], space.box[1] - free, slacks])
        errors = np.linalg.norm(found.normals[0] @ self._axes(space)[space.leaders], axis=1)
        return np.isinf(distances) | (distances <= 0.1 * errors)


def _widely_smoothed(problem: Problems, space: Space, given: np.ndarray, count: int) -> _Wide:
    facts, held = _as_matched(problem), np.where(space.slots < 0, given, np.nan)
    static = _static_fit(problem, held)
    assert static.weights is not None
    points, guessed = start_values(facts, static, space, held, _AIMS)[0], np.empty((0, len(given)))
    if np.isfinite(given[space.slots >= 0]).any():  # a guess is a hint, and is tried besides
        guessed = start_values(facts, _static_fit(problem, given), space, given, USUAL[:3])[0]
    drawn = random_starts(facts, static, space, held, count)[0] if count else guessed[:0]
    longer = with_long_memory(facts, held, points[:1])
    tried, weight = np.vstack([points, *longer, guessed, drawn]), float(static.weights[0])
    weights = np.full(len(problem.x), weight)
    if problem.start == "sample":  # a first state that suits a start would hold the constants there
        weights[: min(SAMPLE_ROWS, len(weights) // 5)] = 0.0
    optima, sharpness = _from_starts(problem, space, tried, weights)
    if _is_in_doubt(facts, space, optima):
        further = start_values(facts, static, space, held, np.vstack([FURTHER, LAST]))[0]
        tried = np.vstack([tried, optima.params[_are_usable(optima)], further])
        optima, sharpness = _from_starts(problem, space, tried, weights)
    seeds = np.vstack([guessed, tried[_values(problem, tried).argmax()]])
    order = _ranked(optima)
    values = optima.values[order]
    if values[0] == -np.inf:
        return _Wide(optima.take(order[:1]), sharpness, weight, seeds)
    is_new = np.append(True, values[1:] < values[:-1] - DISTINCT) & _are_usable(optima)[order]
    is_new &= (np.abs(values - values[0]) < _FOLLOWED_WITHIN) & (problem.start != "sample")
    is_new[0] = True
    optima = optima.take(order[is_new][:_FOLLOWED])
    # A model that moves fits better than the static one, which changes what a unit of loss tells.
    problem = with_sample_states(problem, optima.params[:1])
    ratio = rows_at(problem, optima.params[0], sharpness).weight / weight
    ratio = ratio if 1e-3 < ratio < 1e3 else 1.0  # else the filter has all but exploded
    optima = replace(optima, roots=optima.roots * ratio, errors=optima.errors / ratio)
    return _Wide(optima, sharpness, weight * ratio, seeds)


def _from_starts(
    problem: Problems, space: Space, points: np.ndarray, weights: np.ndarray
) -> tuple[Optima, np.ndarray]:
    """Under ramps that suit the best start, and their sharpness."""
    rows = rows_at(problem, points[_values(problem, points).argmax()])
    # On a ramp that is narrower than its leap, the smoothed filter would overshoot.
    leaps = np.nan_to_num(np.abs(rows.leaps)).sum(axis=0) / max(len(rows.leaps), 1)
    sharpness = np.minimum(rows.sharpness(_FIRST_SHARE), 1 / np.maximum(leaps, 1 / SHARP))
    optima = _climbed(problem, space, points, sharpness, weights)
    if optima.values.max() == -np.inf:  # a mean of two branches may leave the domain
        optima = _climbed(problem, space, points, sharpness := np.asarray(SHARP), weights)
    explodes = (
        _values(problem, optima.params) == -np.inf
    )  # the filter itself, where its twin does not
    return replace(optima, chaotic=optima.chaotic | explodes), sharpness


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
    weight: np.ndarray | float,
    tolerance: float = _ROUGH,
) -> Optima:
    copies = smoothed(problem, sharpness, weight).take(np.zeros(len(points), dtype=np.intp))
    return maximise(copies, points, space, tolerance)


def _are_usable(optima: Optima) -> np.ndarray:
    spikes = on_spikes(np.zeros(len(optima.values), dtype=np.intp), optima)
    return optima.feasible & ~optima.chaotic & ~spikes


def _ranked(optima: Optima) -> np.ndarray:
    """The best first. Searches that end at one optimum keep their order, whatever the rounding."""
    merits = (
        optima.values + 2.0 * optima.converged - 1e9 * (2 - _are_usable(optima) - optima.feasible)
    )
    return np.argsort(-np.where(merits > merits.max() - DISTINCT, np.inf, merits), kind="stable")


def _is_in_doubt(facts: Facts, space: Space, optima: Optima) -> bool:
    """Whether most searches missed the best optimum, or it shows no clear movement."""
    best = optima.take(_ranked(optima)[:1])
    agreeing = np.count_nonzero(optima.values > best.values[0] - 10 * DISTINCT)
    if not best.converged[0] or best.chaotic[0] or 2 * agreeing <= len(USUAL):
        return True
    return all(facts.update.recursions) and bool(doubtful_states(facts, space, best).any())


def _values(problem: Problems, points: np.ndarray) -> np.ndarray:
    return replace(problem, invertible=False).at(points).run_values().values
