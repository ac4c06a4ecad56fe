"""Blasques, Lucas and van Vlodrop (2020), Figures 7 and 8, and (2017), Figures 8 and 9: whether an
update makes its own observation more likely."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gascompile.display.maps import lines, maps
from gascompile.evaluation.conditional import Conditional
from gascompile.optimality.optimality import likelihood_gain
from gascompile.studies.processes import StochasticVolatility
from gascompile.studies.running import Run
from gascompile.studies.volatility import (
    RIVALS,
    filtered_variance,
    fits_to_data,
    models,
    params_of,
    pseudo_true,
    refitted,
)

OPTIONS = ("--tau", "--replications", "DATA")
_STATES, _RETURNS = np.linspace(0.4, 2.4, 41), np.linspace(0, 4, 61)
_PER_TASK, _LEAST_ALPHA = 250, 1e-4


def run(run: Run) -> None:
    if run.settings.data is not None:
        _through_time(run, run.settings.data)
    _score_shapes(run)
    taus = run.taus(3, 5, 9)
    fits, shares, improved = pseudo_true(run, taus, RIVALS), {}, {}
    for tau in taus:
        y = (
            StochasticVolatility(tau)
            .draw(run.size(500_000, 20_000), run.rng("shares", tau))
            .y[:, 0]
        )
        for name in RIVALS:
            model, params = models()[name], params_of(fits.loc[tau, name], name)
            measures = model.optimality(params)
            shares[name, tau] = (
                1 - measures.local_improvement(y, model.filter(y, params)["f"]).mean()
            )
            improved[f"{name}, tau = {tau:g}"] = measures.map(
                "local_improvement", _RETURNS, _STATES
            )
    run.table(
        "no_improvement",
        pd.Series(shares).unstack().rename_axis("tau"),
        "Share of updates with no local improvement",
    )
    run.figure("improvement_maps", maps(improved))
    count, probabilities = run.replications(10_000, 32), {}
    for tau in taus:
        tasks = [
            (tau, min(_PER_TASK, count - i), run.rng("cpli", tau, i))
            for i in range(0, count, _PER_TASK)
        ]
        sums = (
            pd.concat(run.map(_weighted, tasks, f"cpli tau {tau:g}"))
            .groupby(["model", "f", "y"])
            .sum()
        )
        for name in RIVALS:
            probabilities[f"{name}, tau = {tau:g}"] = (sums["improved"] / sums["weight"])[
                name
            ].unstack()
    long = pd.concat(
        {name: table.stack() for name, table in probabilities.items()}, names=["model"]
    )
    run.table("probability_maps", long.rename("cpli").reset_index())
    run.figure("probability_maps", maps(probabilities))


def _score_shapes(run: Run) -> None:
    y, nus, f = np.linspace(0, 8, 161), np.linspace(2.2, 20, 90), 4.0

    def step(name: str, nu: float) -> pd.Series:
        params = {"omega": 0.0, "alpha": 1e-3, "beta": 1.0, "mu": 0.0, "nu": nu}
        return (models()[name].news_impact(f, params, y)["f"] - f) / 1e-3

    shapes = pd.DataFrame(
        {
            **{f"t-GAS, nu = {nu}": step("t-GAS", nu) for nu in (3, 5, 9)},
            "t-GARCH": step("t-GARCH", 5),
        }
    )
    agree = [step("t-GAS", nu) * shapes["t-GARCH"] >= 0 for nu in nus]
    run.table("score_shapes", shapes)
    run.figure("score_shapes", lines({"the scaled score at f = 4": shapes}, zero=True))
    run.figure(
        "sign_regions",
        maps({"red: the updates differ in sign": pd.DataFrame(agree, pd.Index(nus, name="nu"))}),
    )


def _kernel(grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    width = max(values.std(), 0.05) * len(values) ** (-1 / 6)
    return np.exp(-0.5 * ((grid[:, None] - values) / width) ** 2) / width


def _weighted(tau: float, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Over these estimates: the density of (f, |y|) under each, and the same where it improves."""
    series, parts = [StochasticVolatility(tau).draw(1000, rng).y for _ in range(count)], []
    f, y = (axis.reshape(-1, 1) for axis in np.meshgrid(_STATES, _RETURNS, indexing="ij"))
    for name in RIVALS:
        kernels = models()[name]._kernels
        weight, improved = np.zeros((2, len(f)))
        for sample, params in refitted(name, series):
            if params[1] >= _LEAST_ALPHA:
                variance = filtered_variance(name, sample, params)
                across = _kernel(_STATES, variance), _kernel(_RETURNS, np.abs(sample.y[:, 0]))
                density = np.einsum("it,jt->ij", *across).ravel()
                gain = likelihood_gain(
                    Conditional(kernels, params, f, np.empty((len(f) + 1, 0))), y
                )
                weight, improved = weight + density, improved + density * (gain > 0)
        parts.append(
            pd.DataFrame(
                {"model": name, "f": f[:, 0], "y": y[:, 0], "weight": weight, "improved": improved}
            )
        )
    return pd.concat(parts)


def _through_time(run: Run, returns: pd.Series) -> None:
    draws = run.size(2000, 50)
    found = {
        name: result.improvements(draws, run.rng(name))
        for name, result in fits_to_data(run, returns).items()
    }
    run.table(
        "through_time",
        pd.concat(
            {name: t.rename_axis("time") for name, t in found.items()}, names=["model"]
        ).reset_index(),
    )
    means = pd.DataFrame(
        {name: table.dropna()[["li", "cpli"]].mean() for name, table in found.items()}
    )
    run.table("on_data", means.rename_axis("mean"), "On the data")
    smooth = {
        key: pd.DataFrame({n: t[key].astype(float).rolling(60).mean() for n, t in found.items()})
        for key in ("li", "cpli")
    }
    run.figure(
        "through_time",
        lines({f"{key.upper()}, mean of 60 rows": table for key, table in smooth.items()}, 1),
    )
