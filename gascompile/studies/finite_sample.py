"""Blasques, Lucas and van Vlodrop (2020), Figures 1 to 4, and (2017), Figure 10: fits on 1,000
observations, beside the pseudo-true parameters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gascompile.display.maps import boxes, contest, lines, scatters
from gascompile.studies.running import Run
from gascompile.studies.volatility import (
    LEVELS,
    REGIONS,
    RIVALS,
    experiment,
    fits_to_data,
    pseudo_true,
    relative,
)

OPTIONS = ("--tau", "--replications", "DATA")
_LENGTH = 1000
_OTHERS = ("GARCH", "t-GARCH", "log-GAS")
_PARAMETERS = ("long-run f", "alpha", "beta", "nu")
_HIGH_VOLATILITY, _OUTLIERS = 0.8, 5
# A row of the summary: a figure for each tau.
_Rows = dict[str, dict[float, float]]


def run(run: Run) -> None:
    if run.settings.data is not None:
        _on_data(run, run.settings.data)
    taus, count = run.taus(3, 5, 9), run.replications(1000, 40)
    fits = experiment(run, "finite-sample", taus, _LENGTH, count, run.size(500_000, 10_000))
    run.table("fits", fits)
    best = pseudo_true(run, taus).sort_index()
    rows = _relative_losses(run, fits, best) | _breaks(run, fits, best)
    by_tau = fits.groupby("tau")
    rows["share of fits that converged"] = by_tau["converged"].mean().to_dict()
    rows["share of filters that left their domain"] = (
        fits["rmse"].isna().groupby(fits["tau"]).mean().to_dict()
    )
    run.table(
        "summary",
        pd.DataFrame(rows).T.rename_axis("tau"),
        "t-GAS against the others (above 0: t-GAS is better)",
    )
    if not (run.settings.taus or run.settings.quick):
        # Figure 10 has two more columns, whose fits need no long path to be scored on.
        fits = pd.concat([fits, experiment(run, "estimates", (4, 7), _LENGTH, count, 10, RIVALS)])
        best = pd.concat([best, pseudo_true(run, (4, 7), RIVALS)])
    _estimates(run, fits, best)


def _relative_losses(run: Run, fits: pd.DataFrame, best: pd.DataFrame) -> _Rows:
    """Figure 3."""
    losses, marks = {}, {}
    rows: _Rows = {}
    for tau, own in fits.groupby("tau"):
        for key, name in (("kl_predictive", "KL"), ("rmse", "RMSE")):
            wide, panel = (
                own.pivot(index="replication", columns="model", values=key),
                f"relative {name}, tau = {tau:g}",
            )
            losses[panel] = pd.DataFrame({m: relative(wide[m], wide["t-GAS"]) for m in _OTHERS})
            marks[panel] = relative(best.loc[tau, key], best.loc[(tau, "t-GAS"), key])
            for model, values in losses[panel].items():
                against = f"relative {name} against {model}"
                rows.setdefault(f"median {against}", {})[tau] = values.median()
                rows.setdefault(f"pseudo-true {against}", {})[tau] = marks[panel][model]
                rows.setdefault(f"share above 0, {against}", {})[tau] = (values.dropna() > 0).mean()
    run.figure("relative_losses", boxes(losses, marks, 2))
    return rows


def _breaks(run: Run, fits: pd.DataFrame, best: pd.DataFrame) -> _Rows:
    """Figure 4: its right panel, and then its left."""
    rows: _Rows = {}
    means = fits.groupby(["tau", "model"]).mean()
    for file, suffix, shares in (
        ("breaks", "", means),
        ("breaks_pseudo_true", ", pseudo-true", best),
    ):
        panels = {}
        for tau in shares.index.unique("tau"):
            own = shares.loc[tau]
            for region in REGIONS:
                excess = {
                    m: [own.loc[m, f"breaks_{region}_{p:g}"] - p for p in LEVELS] for m in RIVALS
                }
                panels[f"breaks less p: {region}, tau = {tau:g}"] = pd.DataFrame(
                    excess, pd.Index(LEVELS, name="p")
                )
            for region in REGIONS[1:]:
                for model in RIVALS:
                    row = f"5% breaks in the {region} tenth of v, {model}{suffix}"
                    rows.setdefault(row, {})[tau] = own.loc[model, f"breaks_{region}_0.05"]
        run.table(file, pd.concat(panels, names=["panel"]).reset_index())
        run.figure(file, lines(panels, 3, zero=True))
    return rows


def _estimates(run: Run, fits: pd.DataFrame, best: pd.DataFrame) -> None:
    """Figures 1 and 10. The paper's omega is the long-run variance."""
    fits, best = (
        table.assign(**{_PARAMETERS[0]: table["omega"] / (1 - table["beta"])}).sort_index()
        for table in (fits.set_index(["tau", "replication", "model"]), best)
    )
    taus = sorted(fits.index.unique("tau"))

    def panels(parameters: Sequence[str], shown: Sequence[float]) -> tuple[dict, dict]:
        pairs = {f"{p}, tau = {tau:g}": (tau, p) for p in parameters for tau in shown}
        clouds = {
            name: fits.loc[tau, p].unstack()[list(RIVALS)] for name, (tau, p) in pairs.items()
        }
        return clouds, {name: best.loc[tau, p] for name, (tau, p) in pairs.items()}

    run.figure("alphas", scatters(*panels(["alpha"], [5 if 5 in taus else taus[0]])))
    clouds, marks = panels(_PARAMETERS, taus)
    run.figure("estimates", scatters(clouds, marks, len(taus)))
    spread = {
        (name, model): {"pseudo-true": marks[name][model], **values.quantile([0.025, 0.5, 0.975])}
        for name, cloud in clouds.items()
        for model, values in cloud.items()
    }
    run.table("estimates", pd.DataFrame(spread).T.rename_axis(["panel", "model"]))


def _on_data(run: Run, returns: pd.Series) -> None:
    """Figure 2. The paper picks its outliers and its periods of high volatility by eye."""
    results = fits_to_data(run, returns)
    paths = {name: result.filtered for name, result in results.items()}
    volatility = pd.DataFrame({name: np.sqrt(path["h"]) for name, path in paths.items()})
    seen = returns.notna().to_numpy()
    gain = (paths["t-GAS"]["loglik"] - paths["t-GARCH"]["loglik"]).where(seen)
    high = (volatility["t-GAS"] > volatility["t-GAS"].quantile(_HIGH_VOLATILITY)).to_numpy()
    sizes = (
        np.abs(returns.to_numpy() - results["t-GAS"].params["mu"]) / volatility["t-GAS"].to_numpy()
    )
    outliers = np.argsort(-sizes)[:_OUTLIERS]
    table = volatility.assign(gain=gain, high=high, outlier=np.isin(np.arange(len(gain)), outliers))
    run.table("volatility", table.rename_axis("time"))
    distance = (volatility["t-GAS"] - volatility["t-GARCH"]).abs()
    means = {
        name: {
            "gain in log score": gain[rows].mean(),
            "gap between volatilities": distance[rows].mean(),
        }
        for name, rows in (("top fifth of volatility", high), ("other rows", ~high))
    }
    run.table(
        "on_data", pd.DataFrame(means).rename_axis("mean"), "t-GAS against t-GARCH on the data"
    )
    names = (
        "filtered volatility (shaded: its top fifth; arrows: the largest standardised returns)",
        "log score of t-GAS less that of t-GARCH",
    )
    run.figure("volatility", contest(volatility, gain, high, outliers, names))
