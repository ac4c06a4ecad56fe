"""The states of a model with arrays, given the whole sample."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gascompile.data.arguments import require_memory
from gascompile.errors import DataError
from gascompile.evaluation.kalman import System
from gascompile.evaluation.smoothing import within_domain
from gascompile.language.symbols import Declared, kind_of, numeric_ends
from gascompile.notes import with_notes
from gascompile.results.smoothed import deviations_of
from gascompile.shaped.derivation.derived import Derived
from gascompile.shaped.derivation.scaling import POWERS
from gascompile.shaped.fitting.fit import Fit
from gascompile.shaped.results.tables import Elements, Table, paths_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_JOINT = 100  # elements whose scores are correlated; a row costs the cube of their number
_MOST_PANELS = 6


def smoothed_table(fit: Fit) -> Table:
    """A state that cannot be smoothed is left out, with a note."""
    plan, signature = fit.kernels.remembered("smoothable", _plan), fit.filter.signature
    by_name = {f.name: f for f in signature.states}
    notes = [f"{name} cannot be smoothed: {reason}." for name, reason in plan["left_out"].items()]
    if not plan["groups"]:
        raise DataError(f"{' '.join(notes)} Use `filtered`.")
    means, spreads = dict[str, np.ndarray](), dict[str, np.ndarray]()
    for group, chosen in plan["groups"]:
        states = [by_name[name] for name in chosen]
        mean, variances, own = _of_group(fit, [by_name[name] for name in group], states)
        deviations, more = deviations_of([f for f in chosen for _ in fit.first[f].flat], variances)
        notes += [*own, *more]
        edges = np.cumsum([fit.first[name].size for name in chosen])[:-1]
        for to, values in ((means, mean), (spreads, deviations)):
            for name, part in zip(chosen, np.split(values, edges, axis=1), strict=True):
                to[name] = part.reshape(-1, *fit.first[name].shape)
    elements = Elements([f for f in signature.states if f.name in means], fit.layout.axes)
    stds = ["{}_std{}{}".format(*name.partition("[")) for name in elements.names]
    values = np.hstack([elements.joined(means), elements.joined(spreads)])
    rows = np.maximum(np.arange(len(fit.filter.panel)) - fit.filter.skipped, 0)
    return with_notes(Table(values[rows], fit.filter.panel.times, [*elements.names, *stds]), notes)


def _plan(derived: Derived) -> dict[str, Any]:
    """Each group of states with correlated scores and those of it to smooth, and why others are
    not."""
    model, groups, left_out = derived.model, dict[tuple[str, ...], list[str]](), {}
    for f in derived.states:
        if f in model.update or f in model.driver:
            left_out[f.name] = "with arrays that needs the standard recursion, driven by the score"
        elif (information := derived.information(f)) is None:
            left_out[f.name] = "its information has no formula"
        elif model.scaling[f] in ("inverse", "inverse_sqrt") and any(
            g in model.update or g in model.driver for g in information.states
        ):
            left_out[f.name] = "its scaling mixes in the score of a state that cannot be"
        else:
            groups.setdefault(tuple(map(str, information.states)), []).append(f.name)
    return {"groups": list(groups.items()), "left_out": left_out}


def _of_group(
    fit: Fit, group: Sequence[Declared], states: Sequence[Declared]
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The smoothed elements, their variances, and notes."""
    rows, model = fit.filter.rows, fit.filter.signature.model
    owners = np.repeat([f.name for f in group], [fit.first[f.name].size for f in group])
    require_memory(4.0 * rows * len(owners) ** 2, "The smoother", "Fit fewer rows or series.")
    formulas = [f for f in states if not isinstance(model.scaling[f], str)]
    names = [f"{kind}.{f}" for kind in ("value", "score") for f in states]
    whole = {f"information.{group[0]}": np.zeros((rows, len(owners), len(owners)))}
    names += [*whole, *(f"scaling.{f}" for f in formulas)]
    found = fit.filter.checked(fit.values | whole, fit.first, *names)
    kept = np.flatnonzero(np.isin(owners, [f.name for f in states]))
    information = found[f"information.{group[0]}"].reshape(rows, len(owners), -1)[:, kept][
        ..., kept
    ]

    def joined(kind: str) -> np.ndarray:
        return np.hstack([found[f"{kind}.{f}"].reshape(rows, -1) for f in states])

    def coefficient(kind: str) -> np.ndarray:
        own = (getattr(fit.filter.signature.coefficients[f], kind)[0].name for f in states)
        pairs = zip(own, states, strict=True)
        return np.hstack([(fit.values[c] + 0 * fit.first[f.name]).ravel() for c, f in pairs])

    scaling = np.zeros_like(information)
    for f in states:
        own = np.flatnonzero(owners[kept] == f.name)
        if f in formulas:
            scaling[:, own, own] = found[f"scaling.{f}"].reshape(rows, -1)
        else:
            scaling[:, own] = _scaling(information, model.scaling[f])[:, own]
    # Each element of a symmetric state stands twice, so its mean and variance come out twice.
    response = coefficient("alphas")[:, None] * scaling
    betas, seen = coefficient("betas"), fit.filter.by_row["_seen"] > 0
    values, scores, ends = joined("value"), joined("score"), _ends(fit, states)
    is_joint = np.count_nonzero(information) > np.count_nonzero(information.diagonal(0, 1, 2))
    if is_joint and len(kept) > _MOST_JOINT:
        raise DataError(
            f"The smoother takes up to {_MOST_JOINT} elements with correlated scores, and "
            f"{states[0]} is among {len(kept)}. Fit fewer series."
        )
    variances, notes = np.empty_like(values), list[str]()
    for part in [slice(None)] if is_joint else [slice(i, i + 1) for i in range(len(kept))]:
        eye, (low, high) = np.eye(len(betas[part])), ends[:, part]
        transition = np.tile(np.diag(betas[part]), (rows, 1, 1))
        matrices = information[:, part, part], transition, response[:, part, part]
        system = System(values[:, part], scores[:, part], *matrices, eye, eye, seen)
        smoothed, own_notes = within_domain(
            system,
            lambda x, low=low, high=high: np.where((low < x) & (x < high), x, np.nan),  # type: ignore[misc]
        )
        values[:, part], variances[:, part] = (
            smoothed.states,
            smoothed.covariances.diagonal(0, 1, 2),
        )
        notes = notes or own_notes
    return values, variances, notes


def _scaling(information: np.ndarray, rule: Any) -> np.ndarray:
    power = float(POWERS[rule.removeprefix("diagonal_")])
    eye = np.eye(information.shape[1])
    sizes, axes = np.linalg.eigh(information * eye if rule.startswith("diagonal_") else information)
    is_informed = (sizes > 1e-13 * sizes[:, -1:]) | (power == 0)
    powers = np.where(is_informed, sizes, 1.0) ** power * is_informed
    return axes * powers[:, None] @ axes.swapaxes(1, 2)


def _ends(fit: Fit, states: Sequence[Declared]) -> np.ndarray:
    """Of each element: those of the parameter that the state itself is, or 0 below a variance."""
    links, ends = fit.filter.signature.model.links, []
    for f in states:
        own = next((numeric_ends(s) for s, link in links.items() if link == f), (-np.inf, np.inf))
        ends.append(np.repeat(np.array(own)[:, None], fit.first[f.name].size, axis=1))
        if kind_of(f) == "covariance":
            ends[-1][0, :: len(fit.first[f.name]) + 1] = 0.0
    return np.hstack(ends)


def smoothed_picture(fit: Fit, labels: Sequence[str] | None) -> Figure:
    """The first few elements, or those with these labels."""
    from gascompile.display.smoothing import paths

    table = smoothed_table(fit)
    count = table.shape[1] // 2
    own = [name.partition("[")[2][:-1].split(",") for name in table.columns[:count]]
    chosen = [i for i in range(count) if labels is None or set(own[i]) <= set(labels)]
    if not chosen:
        raise DataError(f"No smoothed element has the labels {labels}. See `smoothed` for them.")
    states = [f for f in fit.filter.signature.states if f"{f}_std" in map(_stem, table.columns)]
    elements = Elements(states, fit.layout.axes)
    filtered = paths_of(fit.filter, fit.values, fit.first, *elements.asked("value"))
    before, values, lines = elements.joined(filtered, "value."), table.to_numpy(), {}
    for i in chosen[: _MOST_PANELS if labels is None else None]:
        mean, reach = values[:, i], 1.96 * values[:, count + i]
        lines[table.columns[i]] = before[:, i], mean, mean - reach, mean + reach
    return paths(table.iloc[:, :0], lines)


def _stem(name: str) -> str:
    return name.partition("[")[0]
