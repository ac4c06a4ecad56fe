"""Start values for a custom update: those at which it is nearest to a standard recursion."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp

from gascompile.language.array_functions import filled
from gascompile.language.symbols import Declared
from gascompile.shaped.fitting.layout import Arrays
from gascompile.shaped.fitting.plan import Plan
from gascompile.shaped.formulas.calculus import pullback
from gascompile.shaped.formulas.nodes import reached, substituted
from gascompile.shaped.signature import SEEN

_ROWS = 120
_RECURSIONS = ((0.01, 0.98), (0.05, 0.96), (0.3, 0.9))  # each a gain and a persistence


def imitating(
    plan: Plan,
    states: Sequence[Declared],
    levels: Arrays,
    levelled: np.ndarray,
    is_free: np.ndarray,
) -> tuple[list[str], list[np.ndarray]]:
    """The parameters that only these updates hold, and a point for each of a few recursions. The
    least squares are over rows of the data, at states scattered around their levels."""
    from scipy.optimize import minimize

    filter, layout, row = plan.filter, plan.layout, plan.filter.kernels.derived.row()
    updates = {f: filled(substituted(row.updates[f], {SEEN: 1}), f.shape) for f in states}
    static, used = filter.kernels.facts["static"], reached(sp.Tuple(*updates.values()))
    own = [s for s in filter.signature.parameters if s in used and s.name not in static]
    places = layout.places(*(s.name for s in own))
    if not len(places := places[is_free[places]]):
        return [], []
    rng, rows = np.random.default_rng(0), filter.thinned(_ROWS).by_row
    values = layout.arrays(levelled) | levels | {k: v[rows["_seen"] > 0] for k, v in rows.items()}
    spreads, count = {}, int(rows["_seen"].sum())
    for f in states:
        score = filter.numbers(values)(row.scores[f], f.shape)
        spreads[f] = np.nan_to_num((score**2).mean(axis=0) ** -0.5, posinf=1.0)
    for f in states:
        noise = rng.uniform(-1, 1, (count, *spreads[f].shape))
        # A multiple of a definite matrix stays definite.
        scatter = levels[f.name] * noise[:, :1, :1] if len(f.shape) == 2 else spreads[f] * noise
        values[f.name] = levels[f.name] + 0.3 * scatter
    errors = {f: Declared(f"_error_{f}", "state", shape=f.shape) for f in states}
    slopes = pullback([(updates[f], errors[f]) for f in states], own)
    scores = {f: filter.numbers(values)(row.scores[f], f.shape) for f in states}

    def point(x: np.ndarray) -> np.ndarray:
        found = levelled.copy()
        found[places] = x
        return found

    def loss(x: np.ndarray, gain: float, persistence: float) -> tuple[float, np.ndarray]:
        numbers = filter.numbers(values | {s.name: layout.array(s.name, point(x)) for s in own})
        misses = {}
        for f in states:
            level, step = levels[f.name], gain * spreads[f] ** 2 * scores[f]
            wanted = level + persistence * (values[f.name] - level) + step
            misses[f] = np.nan_to_num((numbers(updates[f]) - wanted) / spreads[f])
        numbers = numbers.where({errors[f]: misses[f] / spreads[f] for f in states})
        found = {s.name: np.nan_to_num(numbers(slopes[s], s.shape)).sum(axis=0) for s in own}
        return sum((miss**2).sum() for miss in misses.values()) / 2, layout.gradient(found)[places]

    # Away from 0, where a product of two parameters has no slope.
    for s in (s for s in own if not layout.is_symmetric(s.name) and s.guess is None):
        shape, at = layout.shapes[s.name], layout.slices[s.name]
        nudge = layout.part(s.name, np.eye(*shape) if len(shape) == 2 else 1.0)
        levelled = levelled.copy()
        levelled[at] += 0.2 * nudge * (levelled[at] == 0) * is_free[at]
    lows, highs = (ends[places] for ends in plan.limits.bounds)
    margin = 1e-3 * np.where(np.isfinite(highs - lows), highs - lows, 1e-6)
    x, found = levelled[places], []
    for recursion in _RECURSIONS:
        bounds, options = np.transpose([lows + margin, highs - margin]), {"maxfun": 150}
        x = minimize(loss, x, recursion, "L-BFGS-B", True, bounds=bounds, options=options).x
        found.append(point(x))
    return [s.name for s in own], found
