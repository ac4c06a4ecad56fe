"""Null hypotheses under which a test statistic is not chi-square (Davies 1987), nor a mixture."""

from __future__ import annotations

import numpy as np

from gascompile.data.sample import Sample
from gascompile.estimation.estimate import Setup, make_setup
from gascompile.inference.curvature import outer_along
from gascompile.inference.fit import Fit

_SINGULAR = 1e-10
_UNIDENTIFIED = (
    "Under the null hypothesis the data do not determine {}, so the statistic is not chi-square "
    "and this p-value may be far too small. To test whether a state moves, use movement_test()."
)
_UNIT_ROOT = (
    "Under the null hypothesis a state has a unit root. This p-value holds if the state is still "
    "strictly stationary, as in an integrated GARCH. For a random walk it is too small."
)


def about_unidentified(names: list[str]) -> list[str]:
    return [_UNIDENTIFIED.format(", ".join(names))] if names else []


def unidentified(setup: Setup, sample: Sample, null: np.ndarray) -> list[str]:
    """The setup's free parameters that mean nothing at the point `null`."""
    facts, plan = setup.kernels.facts, setup.plan
    # A start away from the long-run mean decays with beta, which hides this from the scores.
    idle = [
        plan.names[j]
        for c in facts.update.recursions
        if c and not null[[*c.alphas, *c.gammas]].any()
        for j in c.betas
        if plan.space.slots[j] >= 0 and (plan.space.slots[[*c.alphas, *c.gammas]] >= 0).any()
    ]
    return idle or _collinear(setup, sample, null)


def about_unit_root(wider: Setup, narrower: Setup) -> list[str]:
    """A note if it is the hypothesis that leaves no long-run mean."""
    if narrower.rule == "unconditional":
        return []
    before, after = (
        make_setup(setup.kernels, _of_model(setup)).rule for setup in (wider, narrower)
    )
    return [] if before == after else [_UNIT_ROOT]


def _of_model(setup: Setup) -> dict[str, float | str]:
    """The fixed values, without any that concern an estimated first state."""
    first = setup.plan.names[len(setup.kernels.facts.parameters) :]
    return {name: to for name, to in setup.fixed.items() if name not in first and to not in first}


def _collinear(setup: Setup, sample: Sample, point: np.ndarray) -> list[str]:
    """The free parameters along which the scores' outer product is singular at this point."""
    space = setup.plan.space
    at = setup.problem_of(sample).at(point[None]).run(with_outer=True)
    outer = outer_along(at.outers[0], space.basis)
    if at.values[0] == -np.inf or not np.isfinite(outer).all():
        return []
    scales = np.sqrt(np.where(outer.diagonal() > 0, outer.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(outer / np.outer(scales, scales))
    flat = (np.abs(vectors[:, values < _SINGULAR]) > 1e-3).any(axis=1)
    return [setup.plan.names[j] for j in space.leaders[flat]]


def about_other_model(larger: Fit, smaller: Fit) -> list[str]:
    """The same for two declarations: a further state that moves brings a persistence with it."""
    if _moving_states(larger) > _moving_states(smaller):
        return about_unidentified(["the persistence of the further state"])
    return []


def _moving_states(fit: Fit) -> int:
    return sum(
        c is None or bool(fit.params[[*c.alphas, *c.gammas]].any())
        for c in fit.kernels.facts.update.recursions
    )
