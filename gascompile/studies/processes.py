"""True processes for a Monte Carlo experiment."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gascompile.api.model import scalar_model
from gascompile.continuous.diffusion import Diffusion
from gascompile.data import arguments
from gascompile.data.sample import Sample
from gascompile.errors import DataError
from gascompile.estimation.first_state import first_state
from gascompile.evaluation.conditional import Conditional
from gascompile.evaluation.filtering import carried_from, run_filter, simulate_paths
from gascompile.results.result import Result
from gascompile.runtime.kernels import Kernels
from gascompile.runtime.machine_code import compiled

NO_ARRAYS = (
    "monte_carlo cannot take it. Loop over model.simulate and model.fit, or use result.bootstrap."
)
_GRID_POINTS = 80
_EULER_STEPS = 20


class Draw(NamedTuple):
    """A simulated series. All but `y` are known only if it was drawn to be scored on.

    Attributes
    ----------
    y, variance : ndarray
        The observations and their true variances, of shape (n, observations).
    logpdf, predictive : float
        The truth's mean log-density, given its state and given past observations alone.
    """

    y: np.ndarray
    variance: np.ndarray | None = None
    logpdf: float = math.nan
    predictive: float = math.nan


@dataclass(frozen=True)
class StochasticVolatility:
    """A truth for `monte_carlo`: y = sqrt(v) e, where log v is an AR(1) with mean 0.

    Parameters
    ----------
    tau : float
        The degrees of freedom of e, a Student t with variance 1. Above 2.
    persistence : float
        The coefficient of the AR(1), between -1 and 1.
    spread : float
        The standard deviation of its normal shocks.
    """

    tau: float = 5.0
    persistence: float = 0.98
    spread: float = 0.065

    def __post_init__(self) -> None:
        if not (2 < self.tau < math.inf and abs(self.persistence) < 1 and self.spread > 0):
            raise DataError(
                "StochasticVolatility needs tau > 2, a persistence inside (-1, 1) and spread > 0."
            )

    @property
    def _deviation(self) -> float:
        return self.spread / math.sqrt(1 - self.persistence**2)

    def variances(self, n: int, rng: np.random.Generator, first: float | None = None) -> np.ndarray:
        """`n` values of v, drawn with the Generator `rng`. They start at `first`, by default a draw
        from the stationary law."""
        shocks = self.spread * rng.standard_normal(n)
        shocks[0] = shocks[0] * self._deviation / self.spread if first is None else math.log(first)
        _accumulate(shocks, self.persistence)
        return np.exp(shocks)

    def returns(self, variances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A value of y for each of the array `variances`, drawn with the Generator `rng`."""
        return np.sqrt(variances * (self.tau - 2) / self.tau) * rng.standard_t(
            self.tau, variances.shape
        )

    def draw(self, n: int, rng: np.random.Generator, scored: bool = False) -> Draw:
        """`n` rows, drawn with the Generator `rng`; if `scored`, with what fits are scored by."""
        v = self.variances(n, rng)
        y, tau = self.returns(v, rng), float(self.tau)
        if not scored:
            return Draw(y[:, None])
        constant = (
            math.lgamma((tau + 1) / 2) - math.lgamma(tau / 2) - math.log(math.pi * (tau - 2)) / 2
        )
        own = np.mean(-np.log(v) / 2 - (tau + 1) / 2 * np.log1p(y**2 / ((tau - 2) * v)))
        grid = self._deviation * np.linspace(-4.8, 4.8, _GRID_POINTS)
        moves = np.exp(-0.5 * ((grid - self.persistence * grid[:, None]) / self.spread) ** 2)
        start = np.exp(-0.5 * (grid / self._deviation) ** 2)
        predictive = _grid_filter(
            y, np.exp(grid), moves / moves.sum(axis=1)[:, None], start / start.sum(), tau
        )
        return Draw(y[:, None], v[:, None], constant + own, constant + predictive / n)


@compiled("out real[:]", "real")
def _accumulate(shocks: np.ndarray, persistence: float) -> None:
    for t in range(1, shocks.size):
        shocks[t] += persistence * shocks[t - 1]


@compiled("real[:]", "real[:]", "real[:, :]", "out real[:]", "real")
def _grid_filter(
    y: np.ndarray, v: np.ndarray, moves: np.ndarray, belief: np.ndarray, tau: float
) -> float:
    """The log-likelihood, without its constant, with v on a fixed grid: a particle filter with no
    noise."""
    total, heights, spreads, after = 0.0, np.empty(v.size), np.empty(v.size), np.empty(v.size)
    for i in range(v.size):
        heights[i], spreads[i] = 1 / math.sqrt(v[i]), 1 / ((tau - 2) * v[i])
    for t in range(y.size):
        mass = 0.0
        for i in range(v.size):
            after[i] = (
                belief[i]
                * heights[i]
                * math.exp(-0.5 * (tau + 1) * math.log(1 + y[t] * y[t] * spreads[i]))
            )
            belief[i], mass = 0.0, mass + after[i]
        total += math.log(mass)
        for i in range(v.size):
            weight = after[i] / mass
            for j in range(v.size):
                belief[j] += weight * moves[i, j]
    return total


@dataclass(frozen=True)
class _FromModel:
    kernels: Kernels
    params: np.ndarray
    first: np.ndarray

    def draw(self, n: int, rng: np.random.Generator, scored: bool = False) -> Draw:
        facts, x = self.kernels.facts, np.empty((n + 1, 0))
        start = carried_from(facts, self.first)
        y = simulate_paths(self.kernels, self.params, start, x, 1, rng, facts.layout.burn_in).y[0]
        if not scored:
            return Draw(y)
        sample = Sample(y, x, None, facts.layout.conditioning_rows)
        path = run_filter(self.kernels, sample, self.params, self.first)
        variance = Conditional(self.kernels, self.params, path.carried[:-1], x).moments()[1]
        return Draw(y, variance, *[path.terms.sum() / sample.nobs] * 2)


@dataclass(frozen=True)
class _FromDiffusion:
    diffusion: Diffusion

    def draw(self, n: int, rng: np.random.Generator, scored: bool = False) -> Draw:
        step = self.diffusion.step
        paths = self.diffusion.simulate(
            n * step, step / _EULER_STEPS, rng=rng, keep=_EULER_STEPS, workers=1
        )
        if not (sums := paths.x.shape[2]):
            raise DataError(
                "This diffusion has no running sum, so it gives no observations to fit."
            )
        covariance = self.diffusion._coefficients(paths.states[0, :-1])[1] if scored else None
        variance = (
            None if covariance is None else step * covariance.diagonal(axis1=1, axis2=2)[:, :sums]
        )
        return Draw(np.diff(paths.x[0], axis=0), variance)


Process = StochasticVolatility | _FromModel | _FromDiffusion


def process_of(truth: Any) -> Process:
    if isinstance(truth, StochasticVolatility):
        return truth
    if isinstance(truth, Diffusion):
        return _FromDiffusion(truth)
    if isinstance(truth, Result):
        found = _FromModel(truth._fit.kernels, truth._fit.params, truth._fit.first)
    elif isinstance(truth, tuple) and len(truth) in (2, 3):
        kernels = scalar_model(truth[0], NO_ARRAYS)._kernels
        params = arguments.parameter_array(kernels.facts, truth[1])
        means = [0.0] * len(kernels.facts.covariates) + [s.inside for s in kernels.facts.supports]
        first, _ = first_state(kernels, params, (*truth, None)[2], np.array(means), None)
        found = _FromModel(kernels, params, first)
    else:
        raise DataError(
            "Give the truth as (model, params), a result, a diffusion or a StochasticVolatility, "
            "without vectors or matrices."
        )
    if found.kernels.facts.covariates:
        raise DataError("A true model with covariates has no law for them. Use one without.")
    return found
