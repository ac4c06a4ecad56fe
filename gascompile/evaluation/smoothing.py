"""The states of a model given the whole sample."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gascompile.data.arguments import require_memory
from gascompile.data.sample import Sample
from gascompile.evaluation.conditional import Conditional
from gascompile.evaluation.kalman import Smoothed, System, smoothed

if TYPE_CHECKING:
    from gascompile.derivation.derived import DerivedModel


def smooth(law: Conditional, sample: Sample) -> tuple[Smoothed, list[str]]:
    """`law` is that of each row, given those before it. Also gives the notes."""
    # The states stand still until the lags are known, so those rows share the first one's values.
    first = int(np.flatnonzero(np.isnan(law.carried).any(axis=1)).max(initial=-1)) + 1
    law = replace(law, carried=law.carried[first:], x=law.x[first:])
    system = _system(law, sample.y[first:], sample.counted[first:])
    found, notes = within_domain(system, partial(moving_at, law))
    if system.has_lags and not system.seen.all() and not law.kernels.facts.update.parts:
        notes.append(
            "With lags or long memory, the smoother's uncertainty is too small around missing rows."
        )
    places = np.maximum(np.arange(len(sample)) - first, 0)
    return Smoothed(found.states[places], found.covariances[places]), notes


def within_domain(
    system: System, moving: Callable[[np.ndarray], np.ndarray]
) -> tuple[Smoothed, list[str]]:
    """Where the scaling changes fast, as in a GARCH, P is far from settled, and a row's values can
    be impossible. Such a row takes those of the standardised smoother."""

    def impossible(found: Smoothed) -> tuple[np.ndarray, np.ndarray]:
        variances = found.covariances.diagonal(0, 1, 2)
        is_outside = np.isnan(moving(found.states)).any(axis=1)
        return is_outside, is_outside | is_negative(variances).any(axis=1)

    found, notes = smoothed(system), []
    outside, failed = impossible(found)
    if failed.any():
        other = smoothed(system, standardised=True)
        mended = failed & ~impossible(other)[1]
        found.covariances[mended] = other.covariances[mended]
        found.states[mended & outside] = other.states[mended & outside]
        if mended.any():
            notes.append(
                f"The smoother's variance was below 0, or its state outside the domain, in "
                f"{mended.sum()} rows. Those values come from smoothing in units of the state's "
                "standard deviation. A link that steadies the information, as exp(f) does for a "
                "variance, smooths better."
            )
        if left := np.count_nonzero(outside & ~mended):
            notes.append(f"The smoothed states are outside the model's domain in {left} rows.")
    return found, notes


def is_negative(variances: np.ndarray) -> np.ndarray:
    """By more than rounding."""
    return variances < -1e-9 * np.abs(variances).max(axis=0)


def _system(law: Conditional, y: np.ndarray, seen: np.ndarray) -> System:
    facts, rows = law.kernels.facts, len(y)
    k, width = len(facts.states), facts.layout.first_past
    form = law.kernels.remembered("linear_form", _places)
    require_memory(12.0 * rows * width**2, "The smoother", "Fit fewer rows.")
    d = len(form["followed"])
    shapes = {"transition": (width, width), "response": (width, d), "information": (d, d)}
    shapes["step"] = d, d
    values = iter(law.linear_form(sum(len(form[name]) for name in shapes)).T)
    matrices = {name: np.zeros((rows, *shape)) for name, shape in shapes.items()}
    for name, matrix in matrices.items():
        for i, j in form[name]:
            matrix[:, i, j] = next(values)
    loadings, sources = np.zeros((width, d)), np.zeros((width, k))
    loadings[tuple(np.transpose(form["loadings"]))] = 1.0
    for i, source in enumerate(facts.layout.initial_sources[:width]):
        sources[i] = np.arange(k) == source
    scores = law.score(y)[:, form["followed"]]
    step = matrices.pop("step")
    if own := [form["followed"].index(i) for i in facts.update.implicit]:
        # The scores after the step, and their variance, are the Kalman filter's v / F and 1 / F.
        rest = np.nan_to_num(law.implicit_steps(y) - (step @ scores[..., None])[:, own, 0])
        scores[:, own] += (np.linalg.pinv(step[:, own][:, :, own]) @ rest[..., None])[..., 0]
        matrices["information"] @= np.linalg.inv(np.eye(d) + step @ matrices["information"])
    weights = np.zeros((width, facts.layout.remembered))
    for i, place, count in form["sums"]:
        lags = np.arange(1, count)
        weights[i, 1:count] = np.cumprod((lags - 1 + law.params[place]) / lags)
    structure = {"loadings": loadings, "sources": sources, "seen": seen, "weights": weights[:, 1:]}
    sums = tuple(i for i, _, _ in form["sums"])
    return System(law.carried[:, :k], scores, **matrices, **structure, sums=sums)


def moving_at(law: Conditional, states: np.ndarray) -> np.ndarray:
    """The moving parameters with other states in each row; NaN outside the domain."""
    carried = law.carried.copy()
    carried[:, : states.shape[1]] = states
    return replace(law, carried=carried).moving()


def _places(derived: DerivedModel) -> dict[str, Any]:
    return {name: list(value) for name, value in derived.linear_form._asdict().items()}
