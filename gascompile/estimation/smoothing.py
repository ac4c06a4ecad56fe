"""One problem with a loss, as a smooth one that the search for a likelihood can climb."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gascompile.data.sample import Sample
from gascompile.estimation.problems import Problems
from gascompile.evaluation.conditional import Conditional

SHARP = 1e100  # the sharpness at which a ramp is the step itself


class Rows(NamedTuple):
    """The loss at each row that counts. The coordinates are the moving parameters, and then the
    loss's own constants."""

    counted: np.ndarray  # which rows these are
    losses: np.ndarray
    switches: np.ndarray  # (rows, switches); a jump or a kink lies where one is 0
    leaps: np.ndarray  # by how much the jump of the update there moves each switch
    slopes: np.ndarray  # (rows, coordinates)
    curvatures: np.ndarray  # (rows, coordinates, coordinates), of the smoothed loss
    scores: np.ndarray  # (rows, states)
    state_curvatures: np.ndarray

    @property
    def weight(self) -> float:
        """The factor that gives the loss the size of a log-density, whose curvature is the
        variance of its score. Tolerances and steps then mean the same in any units."""
        curvatures = self.state_curvatures.sum(axis=0)
        variances = np.einsum("ti,ti->i", self.scores, self.scores)
        if (
            usable := (curvatures > 0) & (variances > 0) & np.isfinite(curvatures + variances)
        ).any():
            return float(np.exp(np.log(curvatures[usable] / variances[usable]).mean()))
        return 1 / float((len(self.losses) and self.losses.std()) or 1.0)

    def sharpness(self, share: float) -> np.ndarray:
        """For each switch, of the ramp that holds this many times the rows on its rarer side."""
        below = np.count_nonzero(self.switches < 0, axis=0)
        rarer = np.maximum(np.minimum(below, len(self.switches) - below), 10)
        return self.holding(share * rarer)

    def holding(self, counts: np.ndarray) -> np.ndarray:
        """For each switch, the sharpness of the ramp that holds so many rows. Rows that lie on
        the threshold, as ties do, come besides."""
        found = np.full(len(counts), SHARP)
        for i, (distances, count) in enumerate(zip(np.abs(self.switches.T), counts, strict=True)):
            if len(distances := distances[distances > 1e-9 * distances.max(initial=0)]):
                place = min(int(count), len(distances) - 1)
                found[i] = 1 / np.partition(distances, place)[place]
        return found


def _widened(
    x: np.ndarray, sharpness: np.ndarray | float, weight: np.ndarray | float, count: int
) -> np.ndarray:
    wide = np.empty((len(x), x.shape[1] + count + 1))
    wide[:, : x.shape[1]], wide[:, x.shape[1] : -1], wide[:, -1] = x, sharpness, weight
    return wide


def alone(problems: Problems, item: int) -> Problems:
    """One problem, with only its own rows."""
    one, (start, stop) = problems.take(np.array([item])), problems.rows[item]
    y, x = one.y[start:stop], one.x[start : stop + 1]
    return replace(one, y=y, x=x, rows=one.rows - start, in_lanes=False)


def smoothed(
    problem: Problems, sharpness: np.ndarray | float, weight: np.ndarray | float
) -> Problems:
    """The same problem with ramps for its steps, and its loss times the weight, which may be one
    for each row of x."""
    twin = problem.kernels.smoothed
    x = _widened(problem.x, sharpness, weight, twin.switches)
    return replace(problem, kernels=twin, x=x)


def rows_of(law: Conditional, y: np.ndarray, sharpness: np.ndarray | float = SHARP) -> Rows:
    """At the states of `law`. Rows of y that are NaN, or outside the domain, are left out."""
    facts, twin = law.kernels.facts, law.kernels.smoothed
    m, k, n = twin.switches, len(facts.states), len(facts.moving) + len(twin.constants)
    found = np.full((len(y), 1 + 2 * m + n + n * n + 2 * k), np.nan)
    x = _widened(law.x, sharpness, 1.0, m)
    twin.kernel("pointwise", "loss_row")(y, x, law.params, law.carried, found)
    found = found if (known := np.isfinite(found[:, 0])).all() else found[known]
    parts = np.split(found[:, 1:], np.cumsum([m, m, n, n * n, k]), axis=1)
    parts[3] = parts[3].reshape(-1, n, n)
    return Rows(known, found[:, 0], *parts)


def filtered(problem: Problems, params: np.ndarray) -> tuple[Conditional, np.ndarray]:
    """The model along its path, and the moving parameters. They are NaN after a failure."""
    facts, rows = problem.kernels.facts, len(problem.y)
    first, params = (
        problem.at(params[None]).run_constraints().first[0],
        params[: len(facts.parameters)],
    )
    carried, moving = (
        np.full((rows + 1, facts.layout.width), np.nan),
        np.full((rows, len(facts.moving)), np.nan),
    )
    kernel = problem.kernels.kernel("filter", "moving", "terms")
    kernel(problem.y, problem.x, params, first, carried, moving, np.zeros(rows))
    return Conditional(problem.kernels, params, carried[:-1], problem.x), moving


def rows_at(problem: Problems, params: np.ndarray, sharpness: np.ndarray | float = SHARP) -> Rows:
    """Along the filtered path."""
    return rows_of(filtered(problem, params)[0], counted(problem), sharpness)


def counted(problem: Problems) -> np.ndarray:
    """y, with NaN in the first rows, which only give lags."""
    lags = problem.kernels.facts.layout.conditioning_rows
    if not lags:
        return problem.y
    return np.where(Sample(problem.y, problem.x, None, lags).counted[:, None], problem.y, np.nan)
