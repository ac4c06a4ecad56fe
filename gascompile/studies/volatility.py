"""What the optimality studies share: four zero-mean volatility models, none of them the truth."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from gascompile.api.model import CompiledModel, compile
from gascompile.data.sample import Sample, make_sample
from gascompile.estimation.estimate import make_setup
from gascompile.evaluation.filtering import long_run, run_filter
from gascompile.inference.many import fit_samples
from gascompile.optimality.optimality import Optimality
from gascompile.results.result import Result
from gascompile.runtime.machine_code import compiled
from gascompile.studies.harness import replicate, setups_of, tasks_of
from gascompile.studies.processes import Draw, StochasticVolatility
from gascompile.studies.running import Run

ZERO_MEAN = {"mu": 0.0}
RIVALS = ("t-GAS", "t-GARCH")
LEVELS = (0.01, 0.025, 0.05, 0.075, 0.1)
REGIONS = ("all", "top", "bottom")


@cache
def models() -> dict[str, CompiledModel]:
    return {
        "GARCH": compile("normal"),
        "t-GARCH": compile("student_t", driver="(y - mu)**2 - h"),
        "t-GAS": compile("student_t"),
        "log-GAS": compile("student_t", links={"h": "exp(f)"}),
    }


def against_truth(name: str, params: dict[str, float], tau: float) -> Optimality:
    return models()[name].optimality(params, "student_t", {"mu": 0.0, "nu": tau})


def experiment(
    run: Run,
    label: str,
    taus: Sequence[float],
    n: int,
    replications: int,
    scored_on: int,
    names: Sequence[str] = (),
) -> pd.DataFrame:
    """The harness for each tau, with the share of value-at-risk breaks among its scores."""
    setups = setups_of({name: models()[name] for name in names or models()}, ZERO_MEAN)
    parts = []
    for tau in taus:
        tasks = tasks_of(
            StochasticVolatility(tau),
            setups,
            n,
            replications,
            run.rng(label, tau),
            scored_on,
            Breaks(),
        )
        parts += [
            part.assign(tau=tau) for part in run.map(replicate, tasks, f"{label} tau {tau:g}")
        ]
    return pd.concat(parts, ignore_index=True)


def pseudo_true(run: Run, taus: Sequence[float], names: Sequence[str] = ()) -> pd.DataFrame:
    """Fits to one long path, scored on another; indexed by tau and model."""
    length = run.size(500_000, 20_000)
    return experiment(run, "pseudo-true", taus, length, 1, length, names).set_index(
        ["tau", "model"]
    )


def refitted(name: str, series: Iterable[np.ndarray]) -> list[tuple[Sample, np.ndarray]]:
    """Each series, with the model's estimates on it."""
    kernels = models()[name]._kernels
    samples = [make_sample(kernels, y) for y in series]
    fitted = fit_samples(make_setup(kernels, ZERO_MEAN), samples)
    return list(zip(samples, fitted.params, strict=True))


def fits_to_data(run: Run, returns: pd.Series) -> dict[str, Result]:
    """t-GAS and t-GARCH on the user's returns, each with a mean."""
    return {name: run.noted(name, models()[name].fit(returns)) for name in RIVALS}


def filtered_variance(name: str, sample: Sample, params: np.ndarray) -> np.ndarray:
    kernels = models()[name]._kernels
    first = long_run(kernels, params, sample.means)[0]
    return run_filter(kernels, sample, params, first).moving[:, 0]


def params_of(row: pd.Series, name: str) -> dict[str, float]:
    return {parameter: float(row[parameter]) for parameter in models()[name].parameters}


def relative(other: pd.Series, ours: pd.Series) -> pd.Series:
    """Above 0 where ours is the smaller loss, and at most 1 (Blasques, Lucas and van Vlodrop
    2020)."""
    return (other - ours) / np.maximum(other, ours)


class Breaks:
    """The share of returns under each value at risk: overall, and in the top and bottom tenth of
    v."""

    def __init__(self) -> None:
        self._tenths: np.ndarray | None = None

    def __call__(
        self, path: Draw, variance: np.ndarray, params: dict[str, float]
    ) -> dict[str, float]:
        assert path.variance is not None
        if self._tenths is None:
            self._tenths = np.quantile(path.variance, [0.1, 0.9])
        nu = params.get("nu", np.inf)
        edges = (
            special.stdtrit(nu, LEVELS) * np.sqrt(1 - 2 / nu)
            if nu < np.inf
            else special.ndtri(LEVELS)
        )
        counts, columns = np.zeros((3, len(edges))), (path.y, variance, path.variance)
        _count_breaks(
            *(np.ascontiguousarray(c[:, 0]) for c in columns), edges**2, self._tenths, counts
        )
        shares = counts / (len(variance) * np.array([[1.0], [0.1], [0.1]]))
        return {
            f"breaks_{region}_{p:g}": shares[i, j]
            for i, region in enumerate(REGIONS)
            for j, p in enumerate(LEVELS)
        }


@compiled(*["real[:]"] * 5, "out real[:, :]")
def _count_breaks(
    y: np.ndarray,
    variance: np.ndarray,
    truth: np.ndarray,
    squares: np.ndarray,
    tenths: np.ndarray,
    counts: np.ndarray,
) -> None:
    for t in range(y.size):
        if -y[t] * abs(y[t]) > squares[-1] * variance[t]:
            for j in range(squares.size):
                broken = 1.0 if y[t] * y[t] > squares[j] * variance[t] else 0.0
                counts[0, j] += broken
                counts[1, j] += broken * (truth[t] > tenths[1])
                counts[2, j] += broken * (truth[t] < tenths[0])
