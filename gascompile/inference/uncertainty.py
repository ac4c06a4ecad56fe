"""Parameter uncertainty by simulation: the parametric bootstrap, and bands around the filter."""

from __future__ import annotations

from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from gascompile.data.arguments import require_memory, spawned
from gascompile.data.sample import Sample, make_sample
from gascompile.errors import DataError
from gascompile.estimation.estimate import Setup
from gascompile.evaluation.filtering import carried_from, run_filter, simulate_paths
from gascompile.evaluation.tables import table
from gascompile.inference.draws import parameter_draws
from gascompile.inference.fit import Fit
from gascompile.inference.many import Fitted, batch_size, fit_samples, joined
from gascompile.optimality.optimality import likelihood_gain
from gascompile.parallel.tasks import run_tasks


def _refit(
    setup: Setup,
    estimates: np.ndarray,
    first: np.ndarray,
    like: Sample,
    seeds: list[np.random.Generator],
) -> Fitted:
    """Fits to simulated series that have the missing rows and the covariates of the real one."""
    kernels, facts = setup.kernels, setup.kernels.facts
    params, start = estimates[: len(facts.parameters)], carried_from(facts, first)
    samples: list[Sample | str] = []
    for rng in seeds:
        try:
            y = simulate_paths(kernels, params, start, like.x, 1, rng, facts.layout.burn_in).y[0]
            x = like.x[:-1] if facts.covariates else None
            samples.append(make_sample(kernels, np.where(np.isnan(like.y), np.nan, y), x))
        except DataError as error:
            samples.append(str(error))
    return fit_samples(setup, samples)


def bootstrap(
    fit: Fit,
    replications: int,
    rng: np.random.Generator,
    workers: int | None,
    executor: Executor | None,
) -> pd.DataFrame:
    like = Sample(fit.sample.y[: fit.fitted_rows], fit.sample.x[: fit.fitted_rows + 1])
    # A generator takes about a kilobyte.
    require_memory(200.0 * replications, "The bootstrap", "Ask for fewer replications.")
    seeds, size = spawned(rng, replications), batch_size(len(like), replications)
    tasks = [
        (fit.setup, fit.estimates, fit.first, like, seeds[i : i + size])
        for i in range(0, replications, size)
    ]
    fitted = joined(run_tasks(_refit, tasks, workers, executor, "Bootstrapping"))
    frame = pd.DataFrame(fitted.params, columns=list(fit.setup.plan.names))
    return frame.assign(loglikelihood=fitted.values, converged=fitted.converged)


def bands(fit: Fit, level: float, draws: int, rng: np.random.Generator) -> pd.DataFrame:
    """Quantiles of the paths filtered at draws of the parameters (Blasques, Koopman, Lasak and
    Lucas 2016)."""
    facts, k = fit.kernels.facts, len(fit.kernels.facts.states)
    names, paths = [*facts.states, *facts.moving], []
    require_memory(2.0 * draws * len(fit.sample) * len(names), "The bands", "Ask for fewer draws.")
    for estimates in parameter_draws(fit, draws, rng):
        with suppress(DataError):
            first = fit.first_at(estimates, fit.first)
            path = run_filter(fit.kernels, fit.sample, estimates[: len(facts.parameters)], first)
            paths.append(np.hstack([path.carried[:-1, :k], path.moving]))
    if len(paths) < draws / 4:
        raise DataError(
            "Most draws of the parameters leave the model's domain. Use bootstrap instead."
        )
    lower, upper = np.quantile(paths, [(1 - level) / 2, (1 + level) / 2], axis=0)
    columns = [f"{name}_{end}" for name in names for end in ("lower", "upper")]
    return table(
        fit.sample.index, (columns, np.stack([lower, upper], axis=2).reshape(len(lower), -1))
    )


def improvements(fit: Fit, draws: int, rng: np.random.Generator) -> pd.DataFrame:
    """Local improvements (Blasques, Lucas and van Vlodrop 2020) at the filtered states."""
    candidates, law, y = parameter_draws(fit, draws, rng), fit.conditional, fit.sample.y
    others = (replace(law, params=estimates[: len(fit.params)]) for estimates in candidates)
    share = sum(likelihood_gain(other, y) > 0 for other in others) / len(candidates)
    gain = np.where(fit.sample.counted, likelihood_gain(law, y), np.nan)
    columns = {"gain": gain, "li": gain > 0, "cpli": np.where(np.isnan(gain), np.nan, share)}
    return pd.DataFrame(columns, index=fit.sample.index)
