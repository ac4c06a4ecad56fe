"""Which edges of the parameter space a null hypothesis lies on.

Close to the null the space is a cone, and a test's statistic is chi-bar-square (Chernoff 1954;
Self and Liang 1987; Andrews 2001). Lengths and angles are those of the scores' outer product.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gascompile.data.sample import Sample
from gascompile.estimation.estimate import Setup
from gascompile.inference.curvature import outer_along
from gascompile.inference.identification import about_unidentified

ON_EDGE = 0.05  # in standard errors
# The cosine between an edge's normal and the null's own directions. Near 0 the hypothesis sets the
# edge; near 1 a nuisance parameter does, which has no bearing on the test.
_TESTED, _UNRELATED = 0.1, 0.95
_MIDDLING = 0.02, 50.0  # a shape this far from its bound has not run to either end
_OUTSIDE = (
    "The null hypothesis breaks {}, which the estimates must keep, so the larger model does not "
    "nest it and this p-value means little."
)
_NUISANCE = (
    "Under the null hypothesis the estimates lie on an edge that is not being tested ({}). If the "
    "true values do too, this p-value is only approximate."
)


@dataclass(frozen=True)
class Cone:
    """The space around a null hypothesis, in coordinates in which the information is 1."""

    faces: np.ndarray  # the unit normal, pointing inwards, of each edge that the hypothesis sets
    score: np.ndarray  # without its part along the null's own directions
    errors: np.ndarray  # the standard error of each parameter
    density_only: bool  # whether the hypothesis leaves the dynamics free
    notes: tuple[str, ...]


def whitening(outer: np.ndarray) -> np.ndarray:
    """A matrix W with W outer W' = 1, without the directions that have no information."""
    scales = np.sqrt(np.where(outer.diagonal() > 0, outer.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(outer / np.outer(scales, scales))
    solid = values > 1e-13
    return (vectors[:, solid] / np.sqrt(values[solid])).T / scales


def cone_at(
    setup: Setup, sample: Sample, null: np.ndarray, near: np.ndarray, along: np.ndarray
) -> Cone | None:
    """`along` has a column for each direction in which the parameters may move under the null.
    The scores are taken at `near`, and the answer is None if they are not finite there."""
    space = setup.plan.space
    inside = (space.lows < null) & (null < space.highs)
    points = np.array([near, np.where(inside | (null == near), null, near)])
    at = setup.problem_of(sample).at(points).run(with_outer=True)
    outer = outer_along(at.outers[0], space.basis)
    if at.values[0] == -np.inf or not np.isfinite(outer).all():
        return None
    white = whitening(outer)
    own = _span(white @ outer @ along[space.leaders])
    errors = np.linalg.norm(space.basis @ white.T, axis=1)
    constraints = zip(
        setup.kernels.facts.update.constraints, at.slacks[1], at.normals[1], strict=True
    )
    faces: list[np.ndarray] = []
    broken, nuisance = [], []
    for text, slack, gradient in (*_bounds(setup, null), *constraints):
        normal = white @ (gradient @ space.basis)
        if not slack < ON_EDGE * (error := np.linalg.norm(normal)) or not error:
            continue
        normal, on_edge = normal / error, slack > -ON_EDGE * error - 1e-8
        if (cosine := np.linalg.norm(normal @ own)) > _TESTED:
            nuisance += [text] * bool(on_edge and cosine < _UNRELATED)
        elif not on_edge:
            broken.append(text)
        else:
            normal = (normal - own @ (normal @ own)) / np.sqrt(1 - cosine**2)
            # A coefficient that runs off with a shape seems close to its bound, on the far side.
            if all(-0.99 < normal @ face < 1 - 1e-9 for face in faces):
                faces.append(normal)
    notes = [
        note.format(", ".join(dict.fromkeys(texts)))
        for note, texts in ((_OUTSIDE, broken), (_NUISANCE, nuisance))
        if texts
    ]
    distances = np.minimum(near - space.lows, space.highs - near)
    lost = (_MIDDLING[0] < distances) & (distances < np.minimum(_MIDDLING[1], ON_EDGE * errors))
    if (lost := lost & space.shapes & inside).any():
        faces, notes = [], about_unidentified([setup.plan.names[j] for j in np.flatnonzero(lost)])
    score = white @ (at.gradients[0] @ space.basis)
    faces_array = np.reshape(faces, (len(faces), len(white)))
    dynamics = white @ outer[:, ~space.shapes[space.leaders]]
    lengths = [np.linalg.norm(part, axis=0) for part in (own.T @ dynamics, dynamics)]
    density_only = bool((lengths[0] >= 0.99 * lengths[1]).all())
    return Cone(faces_array, score - own @ (score @ own), errors, density_only, tuple(notes))


def _span(columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns with the same span."""
    lengths = np.linalg.norm(columns, axis=0)
    axes, sizes, _ = np.linalg.svd(columns[:, lengths > 0] / lengths[lengths > 0], False)
    return axes[:, sizes > 1e-8]


def _bounds(setup: Setup, null: np.ndarray) -> Iterator[tuple[str, float, np.ndarray]]:
    """The nearer end of each parameter's domain, shapes first: its text, slack and gradient.

    A shape such as nu is regular at infinity in 1 / nu. That lies nu / se(nu) of its own standard
    errors from 0, so the distance from the finite bound serves as the slack at the infinite one.
    """
    space, units = setup.plan.space, np.eye(len(null))
    for j in np.argsort(~space.shapes, kind="stable"):
        name, value = setup.plan.names[j], null[j]
        ends = [(space.lows[j], 1.0), (space.highs[j], -1.0)]
        if np.isinf(value):
            yield f"{name} = {value:g}", 0.0, -np.sign(value) * units[j]
            continue
        (end, inwards), (other, _) = sorted(ends, key=lambda pair: abs(value - pair[0]))
        slack = abs(value - end)
        if space.shapes[j] and np.isinf(other) and slack > _MIDDLING[1]:
            end, inwards = other, -inwards
        yield f"{name} = {end:g}", slack, inwards * units[j]
