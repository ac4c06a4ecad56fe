"""Blasques, Lucas and van Vlodrop (2020), Figures 5 and 6: the gain of t-GAS given the variance.

Each path has its own fits. The divergence is from the density given the true variance.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import pandas as pd
from scipy.interpolate import RectBivariateSpline

from gascompile.display.maps import lines
from gascompile.studies.processes import StochasticVolatility
from gascompile.studies.running import Run
from gascompile.studies.volatility import (
    RIVALS,
    against_truth,
    filtered_variance,
    refitted,
    relative,
)

OPTIONS = ("--tau", "--replications")
_LENGTH, _PER_TASK = 1000, 250
_TIME = np.arange(_LENGTH)
_PATHS = {
    "sine": 1 + 0.6 * np.cos(2 * np.pi * _TIME / 500),
    "fast sine": 1 + 0.6 * np.cos(2 * np.pi * _TIME / 100),
    "pulse": np.where(_TIME // 250 % 2, 1.6, 0.4),
    "sawtooth": 0.4 + 1.2 * (_TIME % 250) / 250,
}


@cache
def _divergence(tau: float) -> RectBivariateSpline:
    """The log of the divergence plus a floor, over 1 / nu and the log of the ratio of the squared
    scales."""
    tails, ratios = np.linspace(1e-5, 0.499, 41), np.linspace(-7, 7, 281)
    params = {"omega": 1.0, "alpha": 0.0, "beta": 0.0, "mu": 0.0}
    table = [
        against_truth("t-GAS", {**params, "nu": 1 / t}, tau).divergence(
            np.exp(ratios) / (1 - 2 * t), 1.0
        )
        for t in tails
    ]
    return RectBivariateSpline(tails, ratios, np.log(np.array(table) + 0.1))


def _divergences(tau: float, variances: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """For each time, the sum over these paths of each model's divergence."""
    returns, found = StochasticVolatility(tau).returns(variances, rng), {}
    for name in RIVALS:
        found[name] = np.full(returns.shape, np.nan)
        for i, (sample, params) in enumerate(refitted(name, returns)):
            f, tail = filtered_variance(name, sample, params), min(1 / params[-1], 0.499)
            ratios = np.log(f * (1 - 2 * tail) / variances[i])
            found[name][i] = np.exp(_divergence(tau).ev(np.full(len(f), tail), ratios)) - 0.1
    return pd.DataFrame(
        {**{name: values.sum(axis=0) for name, values in found.items()}, "time": _TIME}
    )


def _backwards(tau: float, last: float, count: int, rng: np.random.Generator) -> pd.DataFrame:
    # A Gaussian AR(1) runs backwards as it runs forwards.
    variances = np.array(
        [StochasticVolatility(tau).variances(_LENGTH, rng, last)[::-1] for _ in range(count)]
    )
    return _divergences(tau, variances, rng).tail(1).assign(tau=tau, v=last)


def _along(tau: float, shape: str, count: int, rng: np.random.Generator) -> pd.DataFrame:
    return _divergences(tau, np.tile(_PATHS[shape], (count, 1)), rng).assign(tau=tau, path=shape)


def _gains(
    run: Run,
    function: Callable[..., pd.DataFrame],
    cases: Sequence[tuple[float, object]],
    count: int,
    keys: list[str],
    label: str,
) -> pd.Series:
    tasks = [
        (*case, min(_PER_TASK, count - i), run.rng(label, *case, i))
        for case in cases
        for i in range(0, count, _PER_TASK)
    ]
    sums = pd.concat(run.map(function, tasks, label)).groupby(keys)[list(RIVALS)].sum()
    return relative(sums["t-GARCH"], sums["t-GAS"]).rename("relative_kl")


def run(run: Run) -> None:
    taus, levels = run.taus(3, 5, 4, 9), np.round(np.exp(np.linspace(-0.8, 0.8, run.size(9, 3))), 3)
    cases = [(float(tau), float(v)) for tau in taus for v in levels]
    given = _gains(
        run, _backwards, cases, run.replications(1000, 16), ["v", "tau"], "last variance"
    ).unstack()
    run.table(
        "given_variance",
        given,
        "Relative KL of t-GAS against t-GARCH, by the last variance and tau",
    )
    run.figure("given_variance", lines({"relative KL of t-GAS, for each tau": given}, zero=True))
    shapes = [(float(tau), shape) for tau in taus for shape in _PATHS]
    through = _gains(
        run, _along, shapes, run.replications(2500, 16), ["path", "time", "tau"], "fixed paths"
    ).unstack()
    run.table("through_time", through.reset_index())
    run.table(
        "by_path", through.groupby("path").mean(), "The same on fixed paths, averaged over time"
    )
    run.figure("through_time", lines({shape: through.loc[shape] for shape in _PATHS}, zero=True))
    run.figure(
        "variance_paths",
        lines({shape: pd.DataFrame({"v": v}).rename_axis("time") for shape, v in _PATHS.items()}),
    )
