"""Monte Carlo experiments: simulate from a truth, fit several models, and score them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from gascompile.api.comparing import named_models
from gascompile.api.model import scalar_model
from gascompile.data import arguments
from gascompile.data.sample import Sample, make_sample
from gascompile.errors import DataError
from gascompile.estimation.estimate import Setup, make_setup
from gascompile.estimation.first_state import first_state
from gascompile.evaluation.conditional import Conditional
from gascompile.evaluation.likelihood import loglik
from gascompile.inference.many import fit_samples
from gascompile.parallel.tasks import run_tasks
from gascompile.studies.processes import NO_ARRAYS, Draw, Process, process_of

# Takes the path that is scored on, and a fit's variances and parameters; gives further columns.
Measure = Callable[[Draw, np.ndarray, dict[str, float]], dict[str, float]]
_REPLICATIONS_PER_TASK = 32


def monte_carlo(
    truth: Any,
    models: Any,
    n: int,
    replications: int = 100,
    rng: Any = None,
    *,
    scored_on: int | None = None,
    fixed: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Simulate from a truth, fit each model to each sample, and score the fits on a further path.

    Parameters
    ----------
    truth : tuple, Result, Diffusion or StochasticVolatility
        A tuple is (model, params) or (model, params, initial). It can have no covariates.
    models : list or dict
        Whatever `compile` takes, without vectors or matrices; a dict's keys name them.
    n, replications : int
        The rows in each sample, and the number of samples.
    scored_on : int, optional
        The rows of the one path on which every fit is scored; `n` by default.
    fixed : dict, optional
        As for a fit. Each entry applies to the models that have the parameter.
    rng, workers, executor
        A seed or Generator; the number of threads; or an executor to use in their place.

    Returns
    -------
    DataFrame
        A row for each `replication` and `model`: the fit's `loglikelihood` and `converged`, its
        scores, and its estimates. `log_score` is the mean log-density, and `rmse` the error of the
        filtered variance. `kl` and `kl_predictive` are the divergences per row from the true
        density given the true state and given past data alone; they are NaN for a diffusion.
    """
    tasks = tasks_of(
        process_of(truth),
        setups_of(models, fixed),
        n,
        replications,
        arguments.generator(rng),
        scored_on,
    )
    return pd.concat(
        run_tasks(replicate, tasks, workers, executor, "Replicating"), ignore_index=True
    )


def setups_of(models: Any, fixed: Mapping[str, Any] | None) -> dict[str, Setup]:
    compiled = {
        name: scalar_model(model, NO_ARRAYS) for name, model in named_models(models).items()
    }
    if not compiled:
        raise DataError("Give at least one model to fit.")
    arguments.known_names(
        fixed or (), [*dict.fromkeys(p for m in compiled.values() for p in m.parameters)]
    )
    return {
        name: make_setup(
            model._kernels, {p: v for p, v in (fixed or {}).items() if p in model.parameters}
        )
        for name, model in compiled.items()
    }


def tasks_of(
    process: Process,
    setups: dict[str, Setup],
    n: int,
    replications: int,
    rng: np.random.Generator,
    scored_on: int | None,
    measure: Measure | None = None,
) -> list[tuple[Any, ...]]:
    n, count = arguments.whole(n, "n", 10), arguments.whole(replications, "replications")
    scoring, *seeds = arguments.spawned(rng, count + 1)
    path = process.draw(
        n if scored_on is None else arguments.whole(scored_on, "scored_on"), scoring, scored=True
    )
    size = _REPLICATIONS_PER_TASK
    return [
        (process, setups, n, first, seeds[first : first + size], path, measure)
        for first in range(0, count, size)
    ]


def replicate(
    process: Process,
    setups: dict[str, Setup],
    n: int,
    first: int,
    seeds: list[np.random.Generator],
    path: Draw,
    measure: Measure | None,
) -> pd.DataFrame:
    series, rows = [process.draw(n, rng).y for rng in seeds], []
    for name, setup in setups.items():
        scorer = _Scorer(setup, path, measure)
        fitted = fit_samples(setup, [make_sample(setup.kernels, y) for y in series])
        for i, params in enumerate(fitted.params):
            estimates = dict(zip(setup.plan.names, params.tolist(), strict=True))
            outcome = {"loglikelihood": fitted.values[i], "converged": fitted.converged[i]}
            rows.append(
                {
                    "replication": first + i,
                    "model": name,
                    **outcome,
                    **scorer(params, estimates),
                    **estimates,
                }
            )
    return pd.DataFrame(rows).sort_values("replication", kind="stable")


class _Scorer:
    """Scores one model's fits on the path. A filter that leaves its domain there scores NaN."""

    def __init__(self, setup: Setup, path: Draw, measure: Measure | None) -> None:
        self.kernels, self.path, self.measure = setup.kernels, path, measure
        self.sample: Sample = make_sample(setup.kernels, path.y)
        self.carried = np.empty((len(self.sample) + 1, self.kernels.facts.layout.width))

    def __call__(self, params: np.ndarray, estimates: dict[str, float]) -> dict[str, float]:
        kernels, sample, path = self.kernels, self.sample, self.path
        scores = dict.fromkeys(("log_score", "kl", "kl_predictive", "rmse"), np.nan)
        if not np.isfinite(params).all():
            return scores
        state = first_state(kernels, params, None, sample.means, sample)[0]
        if kernels.kernel("filter")(sample.y, sample.x, params, state, self.carried) >= 0:
            return scores
        own = loglik(kernels, sample, params, state) / sample.nobs
        variance = Conditional(kernels, params, self.carried[:-1], sample.x).moments()[1]
        errors = (variance - path.variance)[sample.conditioning_rows :].ravel()
        figures = (
            own,
            path.logpdf - own,
            path.predictive - own,
            np.sqrt(np.einsum("i,i", errors, errors) / errors.size),
        )
        return dict(zip(scores, figures, strict=True)) | (
            self.measure(path, variance, estimates) if self.measure else {}
        )
