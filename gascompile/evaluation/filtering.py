"""Running the recursion: over data, or forward with random draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gascompile.data.arguments import outside_domain, require_memory
from gascompile.data.sample import Sample
from gascompile.errors import DataError
from gascompile.facts import Facts
from gascompile.runtime.kernels import Kernels


@dataclass(frozen=True)
class Filtered:
    carried: np.ndarray  # (T + 1, the states and then their memory)
    moving: np.ndarray  # (T, moving parameters)
    terms: np.ndarray  # each row's log-density; 0 where the row does not count


@dataclass(frozen=True)
class Simulated:
    y: np.ndarray  # (paths, n, observations)
    states: np.ndarray  # (paths, n + 1, states)
    moving: np.ndarray  # (paths, n, moving parameters)


def long_run(
    kernels: Kernels, params: np.ndarray, means: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The solution of f = E[f'], which is not finite if there is none, and its Jacobian."""
    facts = kernels.facts
    state = np.full(len(facts.states), np.nan)
    jacobian = np.zeros((len(facts.states), len(facts.parameters)))
    if facts.update.has_long_run:
        kernels.kernel("long_run")(params, means, state, jacobian)
    return state, jacobian


def run_filter(kernels: Kernels, sample: Sample, params: np.ndarray, first: np.ndarray) -> Filtered:
    facts, rows = kernels.facts, len(sample)
    carried = np.empty((rows + 1, facts.layout.width))
    moving, terms = np.empty((rows, len(facts.moving))), np.zeros(rows)
    kernel = kernels.kernel("filter", "moving", "terms")
    row = kernel(sample.y, sample.x, params, first, carried, moving, terms)
    if row < 0 and np.isnan(terms).any():
        row = int(np.argmax(np.isnan(terms)))
    if row >= rows > 0:
        raise no_root(f"at row {sample.label(row - rows)}")
    if row >= 0:
        raise outside_domain(facts, params, f"at row {sample.label(row)}")
    return Filtered(carried, moving, terms)


def no_root(where: str) -> DataError:
    return DataError(
        f"The implicit step has no root {where}: no u in the model's domain solves "
        "u = f + alpha * s(u). Use a smaller alpha that is not negative, or a link that has no "
        "edge, such as exp(f)."
    )


def carried_from(facts: Facts, states: np.ndarray) -> np.ndarray:
    """Everything that the recursion carries, as it is before a first row with these states."""
    carried = np.zeros((*states.shape[:-1], facts.layout.width))
    for i, source in enumerate(facts.layout.initial_sources):
        if source is not None:
            carried[..., i] = states[..., source]
    for i, (column, _) in enumerate(facts.layout.past, facts.layout.first_past):
        carried[..., i] = facts.supports[column].inside
    return carried


def simulate_paths(
    kernels: Kernels,
    params: np.ndarray,
    start: np.ndarray,
    x: np.ndarray,
    paths: int,
    rng: np.random.Generator,
    burn_in: int = 0,
    earlier: np.ndarray | None = None,
) -> Simulated:
    """Paths with a step for each row of x but the last, from everything carried in `start`.

    Long memory goes on from the `earlier` rows of a filter, of which the last is `start`.
    """
    facts, n = kernels.facts, len(x) - 1
    widths = len(facts.observations), len(facts.states), len(facts.moving)
    require_memory(2.0 * paths * n * sum(widths), "The simulation", "Ask for fewer rows or paths.")
    y, moving = np.empty((paths, n, widths[0])), np.empty((paths, n, widths[2]))
    states = np.empty((paths, n + 1, widths[1]))
    kernel = kernels.kernel("simulate")
    earlier = start[None] if earlier is None else earlier
    further = [earlier[-facts.layout.remembered :]] if facts.layout.remembered else []
    row = kernel(params, start, x, rng, burn_in, *further, y, states, moving)
    if row >= n > 0:
        raise no_root(f"at step {row - n + 1} of a simulated path")
    if row < 0 and not np.isfinite(y).all():
        row = int(np.argwhere(~np.isfinite(y))[0, 1])
    if row >= 0:
        raise outside_domain(facts, params, f"at step {row + 1} of a simulated path")
    return Simulated(y, states, moving)
