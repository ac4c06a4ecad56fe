"""Whether one local search is enough: an optimum is clear, or other starts may beat it."""

from __future__ import annotations

import numpy as np

from gascompile.estimation.optima import DISTINCT, Optima
from gascompile.estimation.space import Space
from gascompile.facts import Facts

# A gain this many standard errors above 0 leaves no room for a rival optimum. A fast state needs
# more than a persistent one, since a slow component may hide behind it.
_CLEAR_IF_PERSISTENT, _CLEAR, _PERSISTENT = 3.0, 5.0, 0.8
# The outer product over the Hessian is 1 for a true model. Outliers raise it, and make rivals.
_MOST_MISFIT = 3.0
# An error over what it would be with the rest known. Past this, the scores are nearly collinear,
# as on one thin ridge of many.
_MOST_INFLATION = 100.0


def doubtful_states(facts: Facts, space: Space, optima: Optima) -> np.ndarray:
    """For each problem and state, whether its coefficients may have a better optimum."""
    doubtful = np.empty((len(optima.values), len(facts.states)), dtype=bool)
    if not space.basis.size or None in facts.update.recursions or False in facts.search.identified:
        doubtful[:] = bool(space.basis.size)
        return doubtful
    plain = optima.converged & (optima.misfits < _MOST_MISFIT)
    plain &= (optima.errors**2 * (optima.roots**2).sum(axis=2)).max(axis=1) < _MOST_INFLATION**2
    if np.count_nonzero(optima.binding):
        plain &= ~optima.binding.any(axis=1)
    for i, c in enumerate(filter(None, facts.update.recursions)):
        clear = plain
        if (slot := space.slots[c.alphas[0]]) >= 0:
            is_persistent = sum(optima.params[:, j] for j in c.betas) > _PERSISTENT
            least = np.where(is_persistent, _CLEAR_IF_PERSISTENT, _CLEAR) * optima.errors[:, slot]
            clear = plain & (optima.params[:, c.alphas[0]] > least)
        doubtful[:, i] = ~clear
    return doubtful


def are_rugged(optima: Optima) -> np.ndarray:
    """Whether outliers or a limit shape each best optimum, or some search rose above it."""
    has_peaks = optima.rivals is not None and optima.rivals.peaks > optima.values + DISTINCT
    return (optima.misfits > _MOST_MISFIT) | has_peaks | ~optima.converged


def are_plain(facts: Facts, space: Space, optima: Optima) -> np.ndarray:
    """Whether each optimum is clear, with every parameter determined and no shape near an end."""
    logged = np.isfinite(space.box[2])
    distances = np.abs(optima.params[:, space.leaders] - space.box[2])
    precise = (distances > 3 * optima.errors)[:, logged].all(axis=1)
    clear = optima.converged & ~doubtful_states(facts, space, optima).any(axis=1)
    return clear & precise
