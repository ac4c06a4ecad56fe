"""One model fitted to many series, a batch to a task."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gascompile.errors import DataError
from gascompile.inference.estimation import Setup, fault_of
from gascompile.inference.search.problems import problems_of
from gascompile.inference.search.strategy import search
from gascompile.runtime.parallel import run_tasks
from gascompile.runtime.sample import Sample, as_floats, covariate_rows, is_real_line, make_sample

_ROWS_PER_TASK = 160_000


class Fitted(NamedTuple):
    """A row for each series. One that cannot be fitted has NaN, and its reason in `faults`."""

    params: np.ndarray
    values: np.ndarray
    converged: np.ndarray
    faults: list[str]


def batch_size(rows: int, count: int) -> int:
    """Series to a task. It does not depend on the workers, so neither do the results."""
    return max(1, min(_ROWS_PER_TASK // max(rows, 1), 256, max(8, count // 8)))


def fit_samples(
    setup: Setup, samples: Sequence[Sample | str], warm: np.ndarray | None = None
) -> Fitted:
    """A string stands for a series that was refused, and says why."""
    faults = [sample if isinstance(sample, str) else fault_of(setup, sample) for sample in samples]
    usable = [i for i, fault in enumerate(faults) if not fault]
    params = np.full((len(samples), len(setup.plan.names)), np.nan)
    values, converged = np.full(len(samples), np.nan), np.zeros(len(samples), dtype=bool)
    if usable:
        chosen = [sample for i in usable if isinstance(sample := samples[i], Sample)]
        problems = setup.started(problems_of(setup.kernels, chosen, in_lanes=True))
        optima = search(problems, setup.plan, warm)
        params[usable], values[usable], converged[usable] = (
            optima.params,
            optima.values,
            optima.converged,
        )
    for i in np.flatnonzero(values == -np.inf):
        params[i], values[i], faults[i] = (
            np.nan,
            np.nan,
            "No start values keep the model in its domain.",
        )
    return Fitted(params, values, converged, faults)


def joined(parts: Sequence[Fitted]) -> Fitted:
    params, values, converged, faults = zip(*parts, strict=True)
    reasons = [fault for part in faults for fault in part]
    return Fitted(np.vstack(params), np.hstack(values), np.hstack(converged), reasons)


def _fit_columns(setup: Setup, columns: np.ndarray, index: Any, x: np.ndarray | None) -> Fitted:
    samples: list[Sample | str] = []
    facts = setup.kernels.facts
    # One check for the whole batch, since Python's share of the work is what threads cannot split.
    sound = np.isfinite(columns).all(axis=1) & (x is None and is_real_line(facts.supports[0]))
    no_covariates = np.empty((len(index) + 1, 0))
    for column, is_sound in zip(columns, sound.tolist(), strict=True):
        if is_sound:
            samples.append(Sample(column[:, None], no_covariates, index, facts.conditioning_rows))
            continue
        # Series start and end on different dates, and the rows outside are not gaps.
        seen = (
            np.flatnonzero(column == column)
            if np.isnan(column[[0, -1]]).any()
            else (0, len(column) - 1)
        )
        rows = slice(seen[0], seen[-1] + 1) if len(seen) else slice(None)
        try:
            samples.append(
                make_sample(
                    setup.kernels, column[rows], None if x is None else x[rows], index[rows]
                )
            )
        except DataError as error:
            samples.append(str(error))
    return fit_samples(setup, samples)


def fit_many(
    setup: Setup, frame: Any, x: Any, workers: int | None, executor: Executor | None
) -> pd.DataFrame:
    facts = setup.kernels.facts
    if len(facts.observations) > 1:
        raise DataError(
            "fit_many takes a column for each series, so it needs a model of one observation."
        )
    frame = frame if isinstance(frame, pd.DataFrame) else pd.DataFrame(frame)
    if frame.empty:
        raise DataError("There are no observations. Give a table with a column for each series.")
    covariates = (
        covariate_rows(facts, x, len(frame), frame.index)[:-1]
        if facts.covariates or x is not None
        else None
    )
    columns = as_floats(frame.T, "The table", copy=False)
    size = batch_size(len(frame), len(columns))
    tasks = [
        (setup, columns[i : i + size], frame.index, covariates)
        for i in range(0, len(columns), size)
    ]
    fitted = joined(run_tasks(_fit_columns, tasks, workers, executor, "Fitting"))
    table = pd.DataFrame(fitted.params, index=frame.columns, columns=list(setup.plan.names))
    return table.assign(
        loglikelihood=fitted.values, converged=fitted.converged, error=fitted.faults
    )
