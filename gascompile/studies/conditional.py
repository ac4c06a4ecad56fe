"""Blasques, Lucas and van Vlodrop (2020), Figures 5 and 6: the gain of t-GAS given the variance.

The divergence is from the density given the true variance. In Figure 5 each path is filtered at the
pseudo-true parameters, and at the estimates from a sample of its own. In Figure 6 each is fitted.
"""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd
from scipy.interpolate import RectBivariateSpline

from gascompile.data.sample import Sample, make_sample
from gascompile.display.maps import lines
from gascompile.studies.processes import StochasticVolatility
from gascompile.studies.running import Run
from gascompile.studies.volatility import (
    RIVALS,
    against_truth,
    filtered_variance,
    models,
    params_of,
    pseudo_true,
    refitted,
    relative,
)

OPTIONS = ("--tau", "--replications")
_LENGTH, _PER_TASK = 1000, 250
_PANELS = ("pseudo-true", "estimated")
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


def _divergences(
    name: str, sample: Sample, params: np.ndarray, tau: float, truth: np.ndarray
) -> np.ndarray:
    """On the last rows of the sample, which have the true variances `truth`."""
    f, tail = filtered_variance(name, sample, params)[-len(truth) :], min(1 / params[-1], 0.499)
    ratios = np.log(f * (1 - 2 * tail) / truth)
    return np.exp(_divergence(tau).ev(np.full(len(f), tail), ratios)) - 0.1


def _backwards(
    tau: float,
    levels: np.ndarray,
    best: dict[str, np.ndarray],
    count: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """For each last variance, the sum over `count` paths of each model's last divergence."""
    process, rows = StochasticVolatility(tau), []
    samples = [process.draw(_LENGTH, rng).y for _ in range(count)]
    estimates = {name: [params for _, params in refitted(name, samples)] for name in RIVALS}
    for last in levels:
        sums = {panel: dict.fromkeys(RIVALS, 0.0) for panel in _PANELS}
        for i in range(count):
            # A Gaussian AR(1) runs backwards as it runs forwards.
            variances = process.variances(_LENGTH, rng, last)[::-1]
            y = process.returns(variances, rng)
            for name in RIVALS:
                sample = make_sample(models()[name]._kernels, y)
                for panel, params in zip(_PANELS, (best[name], estimates[name][i]), strict=True):
                    sums[panel][name] += _divergences(name, sample, params, tau, variances[-1:])[0]
        rows += [{"parameters": panel, "v": last, "tau": tau, **sums[panel]} for panel in _PANELS]
    return pd.DataFrame(rows)


def _along(tau: float, shape: str, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """For each time, the sum over `count` paths of each model's divergence."""
    returns = StochasticVolatility(tau).returns(np.tile(_PATHS[shape], (count, 1)), rng)
    sums = {
        name: sum(_divergences(name, *fit, tau, _PATHS[shape]) for fit in refitted(name, returns))
        for name in RIVALS
    }
    return pd.DataFrame({**sums, "time": _TIME, "tau": tau, "path": shape})


def _batches(count: int) -> list[tuple[int, int]]:
    return [(i, min(_PER_TASK, count - i)) for i in range(0, count, _PER_TASK)]


def _gains(parts: list[pd.DataFrame], keys: list[str]) -> pd.DataFrame:
    """The relative divergence for each value of `keys`, with a column for each tau."""
    sums = pd.concat(parts).groupby([*keys, "tau"])[list(RIVALS)].sum()
    return relative(sums["t-GARCH"], sums["t-GAS"]).unstack()


def _given_the_last_variance(run: Run, taus: list[float]) -> None:
    levels = np.round(np.exp(np.linspace(-0.8, 0.8, run.size(9, 3))), 3)
    fits, tasks = pseudo_true(run, taus, RIVALS), []
    for tau in taus:
        best = {n: np.array([*params_of(fits.loc[tau, n], n).values()]) for n in RIVALS}
        tasks += [
            (tau, levels, best, size, run.rng("backwards", tau, i))
            for i, size in _batches(run.replications(1000, 16))
        ]
    given = _gains(run.map(_backwards, tasks, "backwards"), ["parameters", "v"])
    for panel, file in zip(_PANELS, ("given_variance_pseudo_true", "given_variance"), strict=True):
        headline = f"Relative KL of t-GAS against t-GARCH by last variance and tau, {panel}"
        run.table(file, given.loc[panel], headline)
    shown = {f"relative KL by tau, {panel} parameters": given.loc[panel] for panel in _PANELS}
    run.figure("given_variance", lines(shown, zero=True))


def run(run: Run) -> None:
    taus = [float(tau) for tau in run.taus(3, 5, 4, 9)]
    _given_the_last_variance(run, taus)
    tasks = [
        (tau, shape, size, run.rng("fixed paths", tau, shape, i))
        for tau in taus
        for shape in _PATHS
        for i, size in _batches(run.replications(2500, 16))
    ]
    through = _gains(run.map(_along, tasks, "fixed paths"), ["path", "time"])
    run.table("through_time", through.reset_index())
    run.table(
        "by_path", through.groupby("path").mean(), "The same on fixed paths, averaged over time"
    )
    run.figure("through_time", lines({shape: through.loc[shape] for shape in _PATHS}, zero=True))
    run.figure(
        "variance_paths",
        lines({shape: pd.DataFrame({"v": v}).rename_axis("time") for shape, v in _PATHS.items()}),
    )
