"""Standard errors, from differences of the exact gradient. They cost one for each parameter."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gascompile.evaluation.filtering import run_filter
from gascompile.inference.covariance import KINDS
from gascompile.inference.fit import Fit as MarginFit
from gascompile.shaped.fitting.axes import listed
from gascompile.shaped.fitting.estimate import searched
from gascompile.shaped.fitting.fit import Estimate
from gascompile.shaped.fitting.margins import Margins
from gascompile.shaped.fitting.search import Objective

MOST_ERRORS = 2000  # parameters of one search
_MOST_CENTRAL = 40  # up to which differences are central


@dataclass(frozen=True)
class Precision:
    """The covariances of the estimates at `places`, by kind. The rest have none."""

    places: np.ndarray
    covariances: dict[str, np.ndarray]
    notes: tuple[str, ...] = ()


def gradients_needed(estimate: Estimate) -> int:
    return searched(estimate.plan, estimate.levelled)[1].count


def precision_of(estimate: Estimate) -> Precision:
    plan = estimate.plan
    likelihood, coordinates = searched(plan, estimate.levelled)
    coordinates = coordinates.holding(estimate.at_bounds)
    if coordinates.count > MOST_ERRORS:
        note = f"There are no standard errors past {MOST_ERRORS:,} parameters. Use bootstrap()."
        return Precision(np.empty(0, dtype=int), dict.fromkeys(KINDS, np.empty((0, 0))), (note,))
    objective, x = Objective(replace(likelihood, held=""), coordinates), coordinates.start
    with np.errstate(all="ignore"):
        scores, slopes = _differences(objective, x)
    plan.filter.release()
    jacobian = coordinates.jacobian(x)
    inverse, is_lost = _inverse(-_hessian(objective, x, slopes))
    is_moved, is_spoilt = (
        abs(coordinates.basis) @ (1.0 * ~is_lost) > 0,
        abs(jacobian) @ (1.0 * is_lost) > 0,
    )
    places = np.flatnonzero(is_moved & ~is_spoilt)
    places = np.setdiff1d(places, plan.layout.places(*plan.targeted))
    carry, notes = jacobian[places].toarray(), []
    if is_lost.any():
        names = listed([plan.layout.names[i] for i in coordinates.leaders[is_lost]])
        notes.append(
            f"The likelihood is flat or not concave in {names}, so they have no standard error."
        )
    if plan.is_two_step:
        return _after_margins(
            estimate, places, scores @ inverse @ carry.T, carry @ inverse, slopes, notes
        )
    covariances = {
        "robust": inverse @ (scores.T @ scores) @ inverse,
        "hessian": inverse,
        "opg": _inverse(scores.T @ scores, is_lost)[0],
    }
    return Precision(places, {k: carry @ c @ carry.T for k, c in covariances.items()}, tuple(notes))


def _differences(objective: Objective, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's score in each coordinate, and the slope of the flat gradient in each."""
    flat, gradient = objective.coordinates.flat, objective.likelihood.gradient
    here, is_central = gradient(flat(x)), len(x) <= _MOST_CENTRAL
    scores, slopes = np.empty((len(here[0]), len(x))), np.empty((len(x), len(here[1])))
    if len(x):
        objective.metric(x, here[0])
    lower, upper, _ = objective.coordinates.box
    for j, step in enumerate(objective.steps(x, 1e-3 if is_central else 1e-5)):
        change = step * (np.arange(len(x)) == j)
        has_room = is_central and lower[j] < x[j] - step < upper[j]
        ahead, behind = gradient(flat(x + change)), gradient(flat(x - change)) if has_room else here
        scores[:, j], slopes[j] = (
            (a - b) / (step * (1 + has_room)) for a, b in zip(ahead, behind, strict=True)
        )
    return scores, slopes


def _hessian(objective: Objective, x: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """With the curvature of the coordinates themselves, which are bilinear."""
    coordinates, levels = objective.coordinates, objective.coordinates.levels
    pull = objective.likelihood.gradient(coordinates.flat(x))[1][levels.omegas]
    rates = (
        coordinates.basis[levels.betas] + coordinates.basis[levels.alphas] * levels.weights[:, None]
    )
    bend = (coordinates.basis[levels.omegas].T @ (rates * pull[:, None])).toarray()
    found = slopes @ coordinates.jacobian(x) - bend - bend.T
    return (found + found.T) / 2


def _inverse(
    matrix: np.ndarray, is_lost: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Of the part that is positive definite, with zeros for the coordinates that spoil it."""
    is_lost = ~(matrix.diagonal() > 0) if is_lost is None else is_lost | ~(matrix.diagonal() > 0)
    found, matrix = np.zeros_like(matrix), np.nan_to_num(matrix)
    while len(kept := np.flatnonzero(~is_lost)):
        roots = np.sqrt(matrix.diagonal()[kept])
        values, vectors = np.linalg.eigh(matrix[np.ix_(kept, kept)] / np.outer(roots, roots))
        if values[0] > 1e-7:
            found[np.ix_(kept, kept)] = (vectors / values) @ vectors.T / np.outer(roots, roots)
            break
        shares = (vectors[:, values <= 1e-7] ** 2).sum(axis=1)
        is_lost[kept[shares >= 0.05 * shares.max()]] = True
    return found, is_lost


def _after_margins(
    estimate: Estimate,
    places: np.ndarray,
    own: np.ndarray,
    carry: np.ndarray,
    slopes: np.ndarray,
    notes: list[str],
) -> Precision:
    """Each row's influence on the second step is its own, plus that through the first (Newey and
    McFadden 1994, section 6). That is a sandwich, and it serves as every kind."""
    margins = Margins(estimate.plan, estimate.flat)
    parts = list(map(_influence, margins.fits))
    first, at = np.hstack(parts)[-len(own) :], margins.places.ravel()
    is_known = np.isfinite(first).all(axis=0)
    first, at = first[:, is_known], at[is_known]
    influence = np.hstack([first, own + first @ (carry @ slopes[:, at]).T])
    covariances = dict.fromkeys(KINDS, influence.T @ influence)
    return Precision(np.concatenate([at, places]), covariances, tuple(notes))


def _influence(fit: MarginFit) -> np.ndarray:
    """Of each row on each estimate; NaN for one that has no standard error."""
    inverse, count = fit.precision.covariances["hessian"], len(fit.params)
    known = np.flatnonzero(np.isfinite(inverse.diagonal()))
    found = np.full((len(fit.sample), len(fit.estimates)), np.nan)

    def terms(at: np.ndarray) -> np.ndarray:
        return run_filter(fit.kernels, fit.sample, at[:count], fit.first_at(at, fit.first)).terms

    for j in known:  # the slope along a column of the inverse is the influence itself
        size = 1e-5 / np.sqrt(inverse[j, j])
        change = size * np.nan_to_num(inverse[j])
        found[:, j] = (terms(fit.estimates + change) - terms(fit.estimates - change)) / (2 * size)
    return found
