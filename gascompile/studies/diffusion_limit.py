"""Buccheri, Corsi, Flandoli and Livieri (2021), Figures 1 and 2, and a check of weak
convergence."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special, stats

from gascompile.api.model import CompiledModel, compile
from gascompile.data.arguments import parameter_array
from gascompile.display.maps import lines
from gascompile.evaluation.filtering import simulate_paths
from gascompile.studies.running import Run

OPTIONS = ("--replications",)
_STEPS = (4, 16, 64, 256)


def _relative_volatility(model: CompiledModel, nus: np.ndarray) -> pd.Series:
    """sqrt(C) / (alpha f), from the symbolic limit."""
    limit = model.limit()
    variance, symbols = limit.covariance[-1, -1], limit.symbols
    unit = variance.subs({symbols["alpha"]: 1, symbols["f"]: 1})
    return pd.Series(
        [float(unit.subs(symbols["nu"], nu)) ** 0.5 for nu in nus], pd.Index(nus, name="nu")
    )


def run(run: Run) -> None:
    nus = np.round(np.arange(4.2, 20.01, 0.2), 1)
    t_models = {"Beta-t": {"scaling": "2 * h**2"}, "t-GARCH": {"driver": "(y - mu)**2 - h"}}
    first = pd.DataFrame(
        {
            name: _relative_volatility(compile("student_t", **how), nus)
            for name, how in t_models.items()
        }
    )
    nus, root = np.round(np.arange(0.8, 6.01, 0.1), 1), {"sigma": "sqrt(f)"}
    ged_models = {"score": {"scaling": "2 * f**2"}, "GED-GARCH": {"driver": "(y - mu)**2"}}
    second = pd.DataFrame(
        {
            name: _relative_volatility(compile("ged", links=root, **how), nus)
            for name, how in ged_models.items()
        }
    )
    z2, z4 = (
        2 ** (k / nus) * special.gamma((k + 1) / nus) / special.gamma(1 / nus) for k in (2, 4)
    )
    second["GED-GARCH as printed"] = np.sqrt(1 - 2 * z2 + z4)
    run.table("figure1", first)
    run.table("figure2", second)
    run.headlines["Figure 1: sqrt(C) / (alpha f)"] = first.loc[[5, 6, 10]]
    run.headlines["Figure 2"] = second.loc[[1, 2, 4]]
    run.figure(
        "figures", lines({"Figure 1: Student t": first, "Figure 2: GED": second[second < 6]})
    )
    count = run.replications(100_000, 5000)
    tasks = [
        (case, n, count, run.rng(case, n)) for case in ("Beta-t-EGARCH", "Poisson") for n in _STEPS
    ]
    distances = pd.concat(run.map(_distance, tasks, "weak convergence")).pivot(
        index="steps", columns="law", values="ks"
    )
    run.table(
        "weak_convergence", distances, "Kolmogorov-Smirnov distance of the discrete model at time 1"
    )
    run.figure("weak_convergence", lines({"distance from the limit's law": distances}, zero=True))


def _distance(case: str, steps: int, count: int, rng: np.random.Generator) -> pd.DataFrame:
    if case == "Poisson":
        model, start = compile("poisson", links={"m": "f"}), 1.0
        sde = model.sde({"omega": 1.0, "theta": 1.0, "alpha": 0.5})
    else:
        model, start = compile("student_t", links={"h": "exp(2 * f)"}, scaling="unit"), 0.0
        sde = model.sde({"omega": 0.1, "theta": 1.0, "alpha": 0.3, "mu": 0.0, "nu": 6.0})
    params, x = parameter_array(model._facts, sde.discretize(1 / steps)), np.empty((steps + 1, 0))
    sizes = [min(5000, count - first) for first in range(0, count, 5000)]
    ends = np.concatenate(
        [
            simulate_paths(model._kernels, params, np.array([start]), x, n, rng).states[:, -1, 0]
            for n in sizes
        ]
    )
    laws = {case: sde.transition(1.0, start)}
    if case != "Poisson":  # with the Gaussian model's variance, 2 alpha^2
        laws[f"{case}, wrong law"] = stats.norm(laws[case].mean(), 0.3 * np.sqrt(-np.expm1(-2)))
    return pd.DataFrame(
        [
            {"steps": steps, "law": name, "ks": stats.kstest(ends, law.cdf).statistic}
            for name, law in laws.items()
        ]
    )
