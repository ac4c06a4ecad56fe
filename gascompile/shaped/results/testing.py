"""Tests of restrictions on a fit with arrays, and its bootstrap."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gascompile.data.arguments import spawned
from gascompile.errors import DataError
from gascompile.inference.hypotheses import TestResult, chi_square_test
from gascompile.parallel.tasks import run_tasks
from gascompile.shaped.fitting.estimate import estimate
from gascompile.shaped.fitting.filtering import Filter
from gascompile.shaped.fitting.fit import Estimate, Fit
from gascompile.shaped.fitting.plan import Options, Plan
from gascompile.shaped.results.ahead import Ahead

_REGULAR = (
    "This p-value holds if the larger model nests the smaller away from any bound, and leaves no "
    "parameter unidentified, as alpha = 0 leaves beta."
)
_NO_MAXIMUM = (
    "A fit in two steps is no maximum of the likelihood. Refit with joint=True, or use wald_test."
)


def options_of(plan: Plan) -> Options:
    """Those that would make this plan again."""
    names = plan.layout.names
    fixed: dict[str, Any] = {names[i]: plan.fixed[i] for i in np.flatnonzero(~np.isnan(plan.fixed))}
    fixed |= {names[a]: names[b] for a, b in plan.ties.items()}
    rules = plan.first.rules
    initial = {f: plan.first.given[f] if rule == "given" else rule for f, rule in rules.items()}
    return Options(fixed, None, initial, 0, plan.target, plan.joint)


def restricted(found: Estimate, restrictions: Any) -> Estimate:
    options, names = options_of(found.plan), found.plan.layout.names
    values, ties = found.plan.layout.read(restrictions, "fixed")
    more: dict[str, Any] = {names[i]: values[i] for i in np.flatnonzero(~np.isnan(values))}
    more |= {names[a]: names[b] for a, b in ties.items()}
    initial = {f: rule for f, rule in options.initial.items() if str(rule) != "unconditional"}
    return estimate(
        found.plan.filter, replace(options, fixed=options.fixed | more, initial=initial)
    )


def likelihood_ratio(a: Estimate, b: Estimate) -> TestResult:
    smaller, larger = sorted((a, b), key=lambda found: found.plan.free)
    ours, theirs = (list(found.plan.filter.panel.y.values()) for found in (a, b))
    is_same = len(ours) == len(theirs) and a.plan.filter.nobs == b.plan.filter.nobs
    if not (
        is_same
        and all(np.array_equal(*pair, equal_nan=True) for pair in zip(ours, theirs, strict=True))
    ):
        raise DataError("The two fits are to different data. Fit both to the same rows.")
    if a.plan.is_two_step or b.plan.is_two_step:
        raise DataError(_NO_MAXIMUM)
    gain, df = (
        Fit.of(larger).loglikelihood - Fit.of(smaller).loglikelihood,
        larger.plan.free - smaller.plan.free,
    )
    if not df or gain < -0.01:
        raise DataError(
            "The larger model must have more parameters and no lower a likelihood, so one of these "
            "does not nest the other. Use aic."
        )
    failed = ["A search did not converge."] * (not (a.converged and b.converged))
    return chi_square_test("Likelihood ratio", max(2 * gain, 0.0), df, [*failed, _REGULAR])


def wald(
    found: Estimate, restrictions: Any, places: np.ndarray, covariance: np.ndarray
) -> TestResult:
    layout = found.plan.layout
    values, ties = layout.read(restrictions, "fixed")
    tested = [*np.flatnonzero(~np.isnan(values)).tolist(), *ties]
    if not tested:
        raise DataError("Give a restriction, as in {'mu': 0}.")
    column = {place: j for j, place in enumerate(places.tolist())}
    for place in (place for place in (*tested, *ties.values()) if place not in column):
        raise DataError(
            f"{layout.names[place]} has no standard error (see notes). Use lr_test instead."
        )
    weights = np.zeros((len(tested), len(places)))
    for row, place in zip(weights, tested, strict=True):
        row[column[place]] = 1.0
        row[[column[ties[place]]] if place in ties else []] = -1.0
    departures = weights @ found.flat[places] - np.nan_to_num(values[tested])
    spread = weights @ covariance @ weights.T
    roots = np.sqrt(spread.diagonal()) + 1e-300
    scaled, z = spread / np.outer(roots, roots), departures / roots
    statistic = z @ np.linalg.pinv(scaled, 1e-10, hermitian=True) @ z
    df = int(np.linalg.matrix_rank(scaled, 1e-10, hermitian=True))
    return chi_square_test("Wald", statistic, df, [_REGULAR])


def _refit(found: Estimate, rng: np.random.Generator) -> list[float]:
    fit, filter = Fit.of(found), found.plan.filter
    panel, signature, skipped = filter.panel, filter.signature, filter.skipped
    lags = {s.name: panel.y[s.source.name][skipped - s.steps] for s in signature.all_lags}
    x = {name: values[skipped:] for name, values in panel.x.items()}
    ahead = Ahead(filter.kernels, panel.axes, filter.constants | fit.values | fit.first | lags, x)
    try:
        drawn = ahead.drawn(filter.rows, 1, rng, *(f"value.{name}" for name in panel.y))
        y = {
            k: np.concatenate([v[:skipped], drawn[f"value.{k}"][0]]) + 0 * v
            for k, v in panel.y.items()
        }
        again = estimate(
            Filter(filter.kernels, filter.constants, replace(panel, y=y)), options_of(found.plan)
        )
        return [*again.flat, Fit.of(again).loglikelihood, again.converged]
    except DataError:
        if not filter.kernels.facts["can_draw"]:
            raise
        return [*[np.nan] * (len(found.flat) + 1), False]


def bootstrap(
    found: Estimate,
    count: int,
    rng: np.random.Generator,
    workers: int | None,
    executor: Executor | None,
) -> pd.DataFrame:
    tasks = [(found, seed) for seed in spawned(rng, count)]
    rows = run_tasks(_refit, tasks, workers, executor, "Bootstrapping")
    frame = pd.DataFrame(rows, columns=[*found.plan.layout.names, "loglikelihood", "converged"])
    return frame.astype({"converged": bool})
