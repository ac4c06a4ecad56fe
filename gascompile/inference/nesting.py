"""Where a smaller model lies in a larger one that was declared apart from it.

Names prove nothing, and equal likelihoods may be chance. So least squares looks for the larger
model's parameters that give every row the log-density that the smaller fit gives it.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gascompile.errors import DataError
from gascompile.evaluation.filtering import run_filter
from gascompile.inference.curvature import outer_along
from gascompile.inference.fit import Fit

# The sum of squared differences is about the squared distance in standard errors.
_CLOSE, _NESTED = 1e-5, 1e-3
_STEP = 1e-3
_MOST_TRIALS = 60


@dataclass(frozen=True)
class Nesting:
    params: np.ndarray  # of the larger model
    along: np.ndarray  # how they move with each free parameter of the smaller one


def _units(fit: Fit) -> np.ndarray:
    """The standard error that each parameter would have if the others were known."""
    basis = fit.setup.plan.space.basis
    at = fit.setup.problem_of(fit.sample).at(fit.estimates[None]).run(with_outer=True)
    information = outer_along(at.outers[0], basis).diagonal()
    return basis @ np.where(information > 0, information, 1.0) ** -0.5


class _Chart:
    """A fit's log-densities, in unbounded coordinates around a point: logarithms of the distances
    from bounds, in which a limit is approached at an even pace, and else standard errors."""

    def __init__(self, fit: Fit, centre: np.ndarray, free_first: bool = False) -> None:
        space, self.fit = fit.setup.plan.space, fit
        self.centre, self.basis = centre, space.basis
        below, above = centre - space.lows, space.highs - centre
        self.bounded = np.isfinite(below), np.isfinite(above)
        self.rooms = np.where(self.bounded[0], below, 0.0), np.where(self.bounded[1], above, 0.0)
        self.units = _units(fit)
        self.first_units = np.where(fit.first, np.abs(fit.first), 1.0) * 0.1 if free_first else None
        self.size = fit.setup.free + free_first * len(fit.first)

    def params(self, place: np.ndarray) -> np.ndarray:
        moves = self.basis @ place[: self.basis.shape[1]]
        (low, high), (below, above) = self.bounded, self.rooms
        up, down = np.expm1(np.clip(moves, -50, 50)), np.expm1(np.clip(-moves, -50, 50))
        between = below * above * up / np.where(low & high, above + below * (1 + up), 1.0)
        changes = [between, below * up, -above * down]
        return self.centre + np.select([low & high, low, high], changes, self.units * moves)

    def terms(self, place: np.ndarray) -> np.ndarray:
        fit, params = self.fit, self.params(place)
        first = fit.first_at(params, fit.first)
        if self.first_units is not None:
            first = first + self.first_units * place[self.basis.shape[1] :]
        try:
            return run_filter(fit.kernels, fit.sample, params[: len(fit.params)], first).terms[
                fit.sample.counted
            ]
        except DataError:
            return np.full(fit.sample.nobs, np.nan)

    def scores(self, place: np.ndarray) -> np.ndarray:
        """Each row's, by central differences, or by one-sided ones at an edge."""
        here, columns = self.terms(place), []
        for step in _STEP * np.eye(self.size):
            slopes = [self.terms(place + step) - here, here - self.terms(place - step)]
            valid = [slope for slope in slopes if np.isfinite(slope).all()]
            columns.append(np.mean(valid, axis=0) / _STEP if valid else np.zeros(len(here)))
        return np.reshape(columns, (self.size, len(here))).T


class _CloseEnoughError(Exception):
    """Ends the least squares. Further on towards a limit, rounding would swamp the scores."""


def find_nesting(larger: Fit, smaller: Fit) -> Nesting | None:
    """None if no parameters of the larger model were found to reproduce the smaller fit."""
    small, origin = _Chart(smaller, smaller.estimates), np.zeros(smaller.setup.free)
    target = small.terms(origin)
    # A first state that a static fit gave differs between two densities, but soon fades.
    free_first = larger.setup.rule in ("sample", "given")
    for start in _starts(larger, smaller):
        chart = _Chart(larger, start, free_first)
        if (place := _matching(chart, target)) is not None:
            scores = chart.scores(place)
            lengths = np.linalg.norm(scores, axis=0) + 1e-300
            moves = np.linalg.lstsq(scores / lengths, small.scores(origin), rcond=None)[0]
            params, steps = chart.params(place), 1e-6 * np.eye(chart.size)
            slopes = np.transpose([chart.params(place + step) - params for step in steps]) / 1e-6
            return Nesting(params, slopes / lengths @ moves)
    return None


def _starts(larger: Fit, smaller: Fit) -> list[np.ndarray]:
    """The smaller fit's values where the names agree, with 0 or the larger fit's own values for
    the other parameters; then the larger fit's own for all."""
    plan, own = larger.setup.plan, larger.estimates
    space = plan.space
    known = dict(zip(smaller.setup.plan.names, smaller.estimates, strict=True))
    shared = np.array([known.get(name, np.nan) for name in plan.names])
    extra = ~((space.lows < shared) & (shared < space.highs))
    # From a bound itself a logarithm cannot move, nor from far out, where its slope is rounding.
    inwards = np.where(own - space.lows < space.highs - own, 1.0, -1.0)
    rooms, units = np.minimum(own - space.lows, space.highs - own), _units(larger)
    wanted = np.maximum(rooms, np.minimum(units, 0.1))
    wanted = np.where(space.shapes & (units > rooms), np.minimum(wanted, 100.0), wanted)
    bounded = np.isfinite(rooms)
    eased = own + inwards * np.subtract(wanted, rooms, out=np.zeros(len(own)), where=bounded)
    bare = np.where(bounded, eased, 0.0)
    starts = np.where(extra, bare, shared), np.where(extra, eased, shared), eased
    valid = [np.where(space.slots < 0, own, space.basis @ start[space.leaders]) for start in starts]
    return list({start.tobytes(): start for start in valid}.values())


def _matching(chart: _Chart, target: np.ndarray) -> np.ndarray | None:
    from scipy.optimize import least_squares

    best, least = np.zeros(chart.size), np.inf

    def misfit(place: np.ndarray) -> np.ndarray:
        nonlocal best, least
        differences = chart.terms(place) - target
        if (total := differences @ differences) < least:
            best, least = place.copy(), total
        if least < _CLOSE:
            raise _CloseEnoughError
        return differences

    with suppress(_CloseEnoughError), np.errstate(all="ignore"):
        if np.isfinite(misfit(best)).all():
            least_squares(misfit, best, chart.scores, ftol=1e-4, gtol=None, max_nfev=_MOST_TRIALS)
    return best if least < _NESTED else None
