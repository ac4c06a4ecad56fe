"""The three covariances of the estimates, and which parameters have none."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gascompile.estimation.ascent import maximise
from gascompile.estimation.estimate import Estimate
from gascompile.inference.curvature import kinked_curvatures, smooth_curvatures
from gascompile.inference.sandwich import loss_curvatures
from gascompile.optimise.coordinates import HORIZON
from gascompile.runtime.machine_code import compiled

KINDS = ("robust", "hessian", "opg")
_SINGULAR = 1e-11
_FLAT = 1e-5
_FAR = 50.0  # a shape this far from its bound, and with no precision, counts as infinite
# About the 99% point of the likelihood ratio for "the state moves", whose beta is a free nuisance.
_EVIDENCE_OF_MOVEMENT = 9.5


@dataclass(frozen=True)
class Precision:
    """Covariances by kind, over all parameters, with NaN where there is none, and the reasons."""

    covariances: dict[str, np.ndarray]
    notes: tuple[str, ...]


def precision_of(found: Estimate) -> Precision:
    space, names = found.setup.plan.space, found.setup.plan.names
    optimum, flat = found.optimum, np.zeros(len(names), dtype=bool)
    matrices = np.zeros((len(KINDS), len(names), len(names)))
    is_regular = (
        not np.count_nonzero(optimum.binding) and optimum.hessians.shape[1] == found.setup.free
    )
    if not (
        is_regular and _fill_regular(optimum.hessians[0], optimum.roots[0], space.slots, matrices)
    ):
        matrices, flat = _any_covariances(found)
    covariances = dict(zip(KINDS, matrices, strict=True))
    has_loss = found.setup.kernels.loss is not None
    errors = np.sqrt(covariances["robust" if has_loss else "hessian"].diagonal())
    still = _weak_gains if has_loss else _constant_states
    reasons = [*_at_limits(found, errors), *still(found, errors)]
    without = space.slots < 0
    for positions, _ in reasons:
        without[positions] = True
    if np.count_nonzero(flat) and (flat := flat & ~without).any():
        listed = ", ".join(name for name, is_flat in zip(names, flat, strict=True) if is_flat)
        what = "loss" if has_loss else "likelihood"
        text = f"The {what} is flat along {listed}: the data do not determine them separately."
        reasons.append(([], text))
    if np.count_nonzero(without := without | flat | (errors == 0)):
        matrices[:, without] = matrices[:, :, without] = np.nan
    return Precision(covariances, tuple(text for _, text in reasons))


@compiled("real[:, :]", "real[:, :]", "integer[:]", "out real[:, :, :]")
def _fill_regular(
    hessian: np.ndarray, root: np.ndarray, slots: np.ndarray, out: np.ndarray
) -> bool:
    """The covariances of each kind by a short way, which numpy's calls would make a tenth of a
    fit. False unless the Hessian is known, and nothing is nearly flat."""
    n = len(root)
    work, sizes = np.zeros((3, n, n)), np.empty(n)
    for i in range(n):
        for j in range(n):
            work[1, i, j] = -hessian[i, j]
            for k in range(n):
                work[2, i, j] += root[i, k] * root[j, k]
        sizes[i] = work[2, i, i]
    for kind in range(1, 3):  # invert by Gauss-Jordan elimination
        for k in range(n):
            pivot = work[kind, k, k]
            if not pivot > 0.0:
                return False
            work[kind, k, k] = 1.0
            for j in range(n):
                work[kind, k, j] /= pivot
            for i in range(n):
                weight = work[kind, i, k]
                if i != k:
                    work[kind, i, k] = 0.0
                    for j in range(n):
                        work[kind, i, j] -= weight * work[kind, k, j]
    misfit, column = 0.0, np.empty(n)
    for k in range(n):
        column[:] = 0.0
        for i in range(n):
            for j in range(n):
                column[i] += work[1, i, j] * root[j, k]
        for i in range(n):
            misfit += column[i] * root[i, k]
            for j in range(n):
                work[0, i, j] += column[i] * column[j]
        if not (misfit < 1e4 and work[2, k, k] * sizes[k] < 1e8):
            return False
    for kind in range(3):
        for i in range(slots.size):
            for j in range(slots.size):
                if min(slots[i], slots[j]) >= 0:
                    out[kind, i, j] = work[kind, max(slots[i], slots[j]), min(slots[i], slots[j])]
    return True


def _any_covariances(found: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """Those of each kind, over what is curved and keeps the limits, and the flat parameters."""
    directions, flat = _directions(found)
    if found.setup.kernels.loss:
        directions, hessian, outer = loss_curvatures(found, directions)
    elif found.setup.kernels.facts.search.smooth or not directions.size:
        hessian, outer = smooth_curvatures(found, directions)
    else:
        directions, hessian, outer = kinked_curvatures(found, directions)
    values, vectors = np.linalg.eigh(hessian)
    if not (curved := values > _FLAT).all():
        lengths = np.linalg.norm(directions, axis=1)
        flat |= np.linalg.norm(directions @ vectors[:, ~curved], axis=1) > 0.05 * lengths
    axes, values = directions @ vectors[:, curved], values[curved]
    outer = vectors[:, curved].T @ outer @ vectors[:, curved]
    spread = axes / values
    if found.setup.kernels.loss:  # the other kinds take the curvature for the variance of the score
        robust = spread @ outer @ spread.T
        np.fill_diagonal(robust, np.maximum(robust.diagonal(), 0.0))
        return np.array([robust, robust * np.nan, robust * np.nan]), flat
    opg = axes @ np.linalg.solve(outer + 1e-300 * np.eye(len(outer)), axes.T)
    return np.array([spread @ outer @ spread.T, spread @ axes.T, opg]), flat


def _directions(found: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """Steps of about one standard error that keep the binding limits, and the flat parameters."""
    optimum, basis = found.optimum, found.setup.plan.space.basis
    root = optimum.roots[0]
    scales = np.sqrt((root * root).sum(axis=1))
    root, allowed = root / scales[:, None], np.eye(len(scales))
    if optimum.binding[0].any():
        normals = optimum.normals[0, optimum.binding[0]] / scales
        _, sizes, rows = np.linalg.svd(normals / np.linalg.norm(normals, axis=1)[:, None])
        allowed = rows[np.count_nonzero(sizes > 1e-9) :].T
        allowed[np.abs(allowed) < 1e-12] = 0.0
        root = allowed.T @ root
    values, vectors = np.linalg.eigh(root @ root.T)
    axes, solid = basis @ allowed @ vectors, values > _SINGULAR
    flat = (np.abs(axes[:, ~solid]) > 1e-3).any(axis=1)
    return (basis @ (1 / scales))[:, None] * axes[:, solid] / np.sqrt(values[solid]), flat


def _at_limits(found: Estimate, errors: np.ndarray) -> list[tuple[list[int], str]]:
    plan, binding, n = found.setup.plan, found.optimum.binding[0], found.setup.free
    space, reasons = plan.space, []
    if not (np.count_nonzero(binding) or np.count_nonzero(errors > _FAR / 2)):
        return []
    for j, (name, slot, value) in enumerate(
        zip(plan.names, space.slots, found.params, strict=True)
    ):
        if slot < 0:
            continue
        ends = space.box[:2, slot]
        for side, (end, other) in enumerate((ends, ends[::-1])):
            distance = abs(value - other)
            runs_off = (
                space.shapes[j] and np.isinf(end) and _FAR < distance < min(2 * errors[j], np.inf)
            )
            capped = binding[side * n + slot] and np.isinf(end)
            if runs_off or capped:
                where = "ran to its cap" if capped else _interior(distance)
                text = f"{name} {where} ({value:.4g}): the data can hardly tell it from infinity"
                reasons.append(
                    ([j], f"{text}, so a simpler density may do. It has no standard error.")
                )
            elif binding[side * n + slot]:
                reasons.append(
                    ([j], f"{name} is at its bound of {end:g}, so it has no standard error.")
                )
    constraints = found.setup.kernels.facts.update.constraints
    for i in np.flatnonzero(binding[2 * n :]):
        pinned = np.flatnonzero(space.basis @ np.abs(found.optimum.normals[0, 2 * n + i]))
        text = (
            f"The estimates are at the bound set by {constraints[i]}; standard errors hold "
            "it there."
        )
        reasons.append((list(pinned) if len(pinned) == 1 else [], text))
    return reasons


def _interior(distance: float) -> str:
    """The search caps a shape only once it is far from its bound."""
    return "has a weak maximum" + " short of its cap" * bool(distance > HORIZON)


def _constant_states(found: Estimate, errors: np.ndarray) -> list[tuple[list[int], str]]:
    """States whose alpha is about 0, so that nothing identifies their beta."""
    facts, plan = found.setup.kernels.facts, found.setup.plan
    slots, reasons = plan.space.slots, []
    for state, c in zip(facts.states, facts.update.recursions, strict=True):
        if not c or c.gammas or not c.betas or slots[c.betas[0]] < 0:
            continue
        if any(abs(found.params[j]) > 5 * errors[j] > 0 for j in c.alphas):
            continue
        still, space = found.params.copy(), plan.space.holding([*c.alphas, *c.betas])
        if any(still[j] != 0 and (slots[j] < 0 or np.sum(slots == slots[j]) > 1) for j in c.alphas):
            continue
        still[c.omega] /= 1 - still[c.betas].sum()
        still[[*c.alphas, *c.betas]] = 0.0
        restricted = maximise(found.problem, still[None], space, 1e-4).values[0]
        if 2 * (found.optimum.values[0] - restricted) < _EVIDENCE_OF_MOVEMENT:
            alpha, beta, omega = (plan.names[j] for j in (c.alphas[0], c.betas[0], c.omega))
            text = (
                f"{alpha} is about 0: there is no clear evidence that {state} moves, so {beta} "
                f"means little, and neither it nor {omega} has a standard error."
            )
            reasons.append(([c.omega, *c.betas], text))
    return reasons


def _weak_gains(found: Estimate, errors: np.ndarray) -> list[tuple[list[int], str]]:
    """As `_constant_states`, for a loss, which has no likelihood ratio to judge by."""
    facts, plan, reasons = found.setup.kernels.facts, found.setup.plan, []
    for state, c in zip(facts.states, facts.update.recursions, strict=True):
        if c and c.betas and not c.gammas and plan.space.slots[c.betas[0]] >= 0:
            if all(abs(found.params[j]) < 2 * errors[j] for j in c.alphas):
                alpha, beta, omega = (plan.names[j] for j in (c.alphas[0], c.betas[0], c.omega))
                text = (
                    f"{alpha} is within two standard errors of 0: there is no clear evidence that "
                    f"{state} moves, so {beta}, {omega} and their standard errors mean little."
                )
                reasons.append((list[int](), text))
    return reasons
