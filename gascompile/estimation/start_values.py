"""Start values for the coefficients of any recursion, from a static fit.

Each start aims at the same behaviour: the state returns to its static value with some
persistence, and moves by some share (the gain) of a Newton step on each observation.
"""

from __future__ import annotations

import numpy as np

from gascompile.data.arguments import inside
from gascompile.estimation.ascent import Space
from gascompile.estimation.static import StaticFit
from gascompile.evaluation.conditional import Conditional
from gascompile.evaluation.filtering import carried_from
from gascompile.facts import Facts

# (persistence, gain), the likeliest first.
USUAL = np.array([(0.98, 0.07), (0.93, 0.03), (0.9, 0.35), (0.5, 0.12)])
FURTHER = np.array([(0.995, 0.01), (0.99, 0.7), (0.7, 0.7), (0.0, 0.05), (-0.5, 0.02), (0.9, 1e-4)])
_FOLLOWER_GAIN = 0.3  # for a state that shares its link with an earlier one


def start_values(
    facts: Facts, static: StaticFit, space: Space, given: np.ndarray, aims: np.ndarray
) -> np.ndarray:
    """Shape (problems, aims, parameters). `given` is NaN but for held and guessed values."""
    count, k = len(static.params), len(facts.states)
    params = np.empty((count, len(aims), len(given)))
    params[:] = [*map(_plain, facts.lows, facts.highs), *[0.0] * (len(given) - len(facts.lows))]
    params[:, :, [facts.parameters.index(name) for name in facts.static[k:]]] = static.params[
        :, None, k:
    ]
    if len(given) > len(facts.parameters):
        params[:, :, -k:] = static.params[:, None, :k]
    known = given == given
    params[:, :, known] = given[known]
    persistence, gain = _targets(facts, aims)
    unknown = (
        ~known
        & [name not in facts.static for name in facts.parameters + facts.states][: len(given)]
    )
    for i, c in enumerate(facts.update.recursions):
        if c is None or c.power is None:
            continue
        step = gain[:, i] * np.maximum(static.information[:, i, None], 1e-300) ** (c.power - 1)
        for position, value in (
            (c.alphas[0], step),
            *((b, persistence[:, i]) for b in c.betas[:1]),
        ):
            if unknown[position]:
                params[:, :, position] = value
        if unknown[c.omega]:
            params[:, :, c.omega] = static.params[:, i, None] * (
                1 - params[:, :, c.betas].sum(axis=2)
            )
        unknown[[c.omega, *c.alphas, *c.betas, *c.gammas]] = False
    for c in filter(None, facts.update.recursions):
        unknown[[*c.alphas[1:], *c.betas[1:], *c.gammas]] = False
    if unknown.any():
        for item in range(count):
            _match(facts, static, item, space, params[item], np.flatnonzero(unknown), aims)
    return tied(params, space)


def tied(params: np.ndarray, space: Space) -> np.ndarray:
    """`params` with each tied parameter at the value of the first one in its slot."""
    free = np.flatnonzero(space.slots >= 0)
    if len(free) > space.basis.shape[1]:
        leaders = space.leaders[space.slots[free]]
        params[..., free] = np.clip(params[..., leaders], *space.box[:2, space.slots[free]])
    return params


def _plain(low: float, high: float) -> float:
    return (
        0.0
        if low < 0 < high
        else min(inside(low, high), low + 0.1)
        if low > -np.inf
        else high - 0.1
    )


def _targets(facts: Facts, aims: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Persistence and gain by aim and state. A second component is the faster one."""
    identified, linked = np.array(facts.search.identified), np.array(facts.search.linked)
    persistence = np.where(identified, aims[:, :1], 0.85 * aims[:, :1])
    return persistence, aims[:, 1:] * np.where(identified, 1.0, _FOLLOWER_GAIN * linked)


def _match(
    facts: Facts,
    static: StaticFit,
    item: int,
    space: Space,
    params: np.ndarray,
    unknown: np.ndarray,
    aims: np.ndarray,
) -> None:
    """Fit the unknown coefficients so that the update comes close to each aim, by Gauss-Newton."""
    rows, k, c = static.problems, len(facts.states), len(facts.covariates)
    start, stop = rows.rows[item]
    y, x, centre = rows.y[start:stop], rows.x[start : stop + 1].copy(), static.params[item, :k]
    x[-1] = x[0]
    information = static.information[item]
    unit = 1 / np.sqrt(np.where(information > 0, information, information.max()))
    # States around the static one, so that persistence can be told from the constant.
    offsets = 0.1 * unit * np.random.default_rng(0).choice([-1.0, 1.0], (len(y), k))
    carried = carried_from(facts, centre + offsets)
    for lag, values in zip(facts.layout.lags, x[:-1, c:].T, strict=True):
        carried[:, facts.layout.place_of(lag)] = values
    n, lows, highs = len(facts.parameters), space.lows[unknown], space.highs[unknown]

    # The mean must be right above all; the shape of the response is a matter of taste.
    weights = np.concatenate([1 / unit, 10 / unit])

    def response(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score, and the update's shock beside its mean."""
        law = Conditional(rows.kernels, point[:n].copy(), carried, x[:, :c])
        score, after, mean = law.updates(y)
        return score, np.hstack(
            [after - mean, mean] if facts.update.allows_missing else [after] * 2
        )

    def derivative(point: np.ndarray, current: np.ndarray, j: int) -> np.ndarray:
        moved, step = point.copy(), 1e-6 * (abs(point[j]) or min(1.0, unit.min()))
        step *= 1 if point[j] + step < space.highs[j] else -1
        moved[j] += step
        return ((response(moved)[1] - current) * weights / step).ravel()

    # A standard recursion is linear in its coefficients, so one Jacobian serves every aim.
    standard = {j for r in facts.update.recursions if r for j in (r.omega, *r.alphas, *r.betas)}
    linear, design = standard.issuperset(unknown.tolist()), None
    for point, persistence, gain in zip(params, *_targets(facts, aims), strict=True):
        for _ in range(4):
            score, current = response(point)
            level = centre + persistence * offsets
            shock = gain * score * unit**2
            aim = np.hstack([shock, level] if facts.update.allows_missing else [level + shock] * 2)
            if design is None or not linear:
                design = np.transpose([derivative(point, current, j) for j in unknown])
            misfit = ((aim - current) * weights).ravel()
            size = np.abs(design).sum(axis=1)  # a row that no coefficient moves decides nothing
            usable = np.isfinite(misfit) & (size > 0) & (size < np.inf)
            if not usable.any():
                break
            least, most = 0.98 * (lows - point[unknown]), 0.98 * (highs - point[unknown])
            used = design[usable]
            change = _bounded_least_squares(used, misfit[usable], least, most)
            point[unknown] += change
            exact = linear and ((least < change) & (change < most)).all()
            if exact or np.abs(used @ change).max() < 1e-3:
                break


def _bounded_least_squares(
    design: np.ndarray, misfit: np.ndarray, lows: np.ndarray, highs: np.ndarray
) -> np.ndarray:
    """Each coefficient that passes a bound is put there, and the rest are fitted again."""
    scales = np.linalg.norm(design, axis=0)
    change, free = np.zeros(len(scales)), scales > 0
    while free.any():
        rest = misfit - design[:, ~free] @ change[~free]
        change[free] = (
            np.linalg.lstsq(design[:, free] / scales[free], rest, rcond=1e-5)[0] / scales[free]
        )
        if not (outside := free & ((change < lows) | (change > highs))).any():
            break
        change, free = np.clip(change, lows, highs), free & ~outside
    return change
