"""Draws of the parameters that show how well the data determine them.

Where the likelihood is close to normal they come from the estimates' normal law. Elsewhere, as
when the dynamics are weak or an estimate is on a bound, that law is far too narrow, and they
follow the likelihood itself.
"""

from __future__ import annotations

import numpy as np

from gascompile.data.arguments import require_memory
from gascompile.errors import DataError
from gascompile.estimation.ascent import maximise
from gascompile.estimation.start_values import FURTHER, USUAL, start_values
from gascompile.estimation.strategy import rough_static_fit
from gascompile.inference.fit import Fit
from gascompile.inference.langevin import Surface, langevin_draws

_SPARE = 20  # normal draws for each one wanted, since some break a constraint
_TRIALS = 64
_MOST_MISFIT = 0.5  # in log-likelihood points, for each root of the number of parameters
# An undetermined persistence lets the likelihood ratio exceed its chi-square law (Davies 1987), so
# the likelihood then counts for less. The factor was chosen for its coverage on simulated t-GAS.
_NUISANCE_DISPERSION = 1.5


def parameter_draws(fit: Fit, count: int, rng: np.random.Generator) -> np.ndarray:
    """Rows like `fit.estimates` that keep the bounds and the constraints."""
    width = len(fit.estimates)
    require_memory(_SPARE * count * width * (width + 8), "The draws", "Ask for fewer.")
    if not fit.setup.free:
        return np.tile(fit.estimates, (count, 1))
    fit = fit.as_fitted
    surface = Surface(fit)
    if fit.kernels.loss:
        return _draws_for_a_loss(surface, count, rng)
    if fit.converged and not fit.precision.notes:
        candidates = _normal_draws(fit, _SPARE * count, rng)
        kept = candidates[surface.feasible(candidates)]
        if len(kept) >= len(candidates) / 2 and _is_quadratic(surface, kept[:_TRIALS]):
            return kept[:count]
    space = fit.setup.plan.space
    errors = fit.precision.covariances["hessian"].diagonal()
    undetermined = (np.isnan(errors) & ~space.shapes & (space.slots >= 0)).any()
    weight = 1 / (_dispersion(fit) * (_NUISANCE_DISPERSION if undetermined else 1.0))
    return langevin_draws(surface, weight, _starts(surface), count, rng)


def _draws_for_a_loss(surface: Surface, count: int, rng: np.random.Generator) -> np.ndarray:
    """With no likelihood to follow, only the normal law is left."""
    fit = surface.fit
    errors = fit.precision.covariances["robust"].diagonal()[surface.space.leaders]
    candidates = _normal_draws(fit, _SPARE * count, rng)
    kept = candidates[surface.feasible(candidates)]
    if np.isnan(errors).any() or len(kept) < count:
        raise DataError(
            "With a loss, parameters are drawn from their normal law, and here some have no "
            "standard error or lie at a limit (see notes). Hold those with fixed=, and refit."
        )
    return kept[:count]


def _normal_draws(fit: Fit, count: int, rng: np.random.Generator) -> np.ndarray:
    covariance = np.nan_to_num(fit.precision.covariances["robust"])
    scales = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 0.0))
    divisors = scales + (scales == 0)
    values, vectors = np.linalg.eigh(covariance / np.outer(divisors, divisors))
    root = scales[:, None] * vectors * np.sqrt(np.where(values > 1e-14, values, 0.0))
    return fit.estimates + rng.standard_normal((count, len(root))) @ root.T


def _dispersion(fit: Fit) -> float:
    """How much wider the robust covariance is than the likelihood; 1 for a true model."""
    robust, hessian = (fit.precision.covariances[kind].diagonal() for kind in ("robust", "hessian"))
    ratios = (robust / hessian)[np.isfinite(hessian)]
    return max(1.0, float(ratios.mean())) if len(ratios) else 1.0


def _is_quadratic(surface: Surface, points: np.ndarray) -> bool:
    """Whether the log-likelihood falls at most of these points as its Hessian says."""
    fit, leaders = surface.fit, surface.space.leaders
    covariance = fit.precision.covariances["hessian"][np.ix_(leaders, leaders)]
    scales = np.sqrt(covariance.diagonal())
    if not np.isfinite(scales).all():
        return False
    steps = (points - fit.estimates)[:, leaders] / scales
    precision = np.linalg.pinv(covariance / np.outer(scales, scales), hermitian=True)
    expected = np.einsum("pi,ij,pj->p", steps, precision, steps) / 2
    misfits = np.abs(surface.top.values[0] - surface.at(points).values - expected)
    limit = _MOST_MISFIT * np.sqrt(len(leaders)) * _dispersion(fit)
    return bool(np.mean(misfits < limit) >= 0.75)


def _starts(surface: Surface) -> np.ndarray:
    """The estimates, and points on whatever other ridges the search's own starts lead to."""
    fit, plan = surface.fit, surface.fit.setup.plan
    given = np.where(plan.space.slots < 0, fit.estimates, np.nan)
    static = rough_static_fit(surface.problem, plan.names, given)
    aims = np.vstack([USUAL, FURTHER])
    others = start_values(fit.kernels.facts, static, plan.space, given, aims)[0]
    problems = surface.problem.take(np.zeros(len(others), dtype=np.intp))
    return np.vstack([fit.estimates, maximise(problems, others, plan.space, 0.5).params])
