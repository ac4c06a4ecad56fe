"""Blasques, Lucas and van Vlodrop (2020), Figures 1, 3 and 4: fits on 1,000 observations."""

from __future__ import annotations

import pandas as pd

from gascompile.display.maps import boxes, lines, scatters
from gascompile.studies.running import Run
from gascompile.studies.volatility import LEVELS, REGIONS, RIVALS, experiment, relative

OPTIONS = ("--tau", "--replications")


def run(run: Run) -> None:
    taus = run.taus(3, 5, 9)
    fits = experiment(
        run, "finite-sample", taus, 1000, run.replications(1000, 40), run.size(500_000, 10_000)
    )
    run.table("fits", fits)
    losses, clouds, breaks = {}, {}, {}
    rows: dict[str, dict[float, float]] = {}
    for tau in taus:
        own = fits[fits["tau"] == tau].set_index(["replication", "model"])
        for key, name in (("kl_predictive", "KL"), ("rmse", "RMSE")):
            wide = own[key].unstack()
            table = pd.DataFrame(
                {m: relative(wide[m], wide["t-GAS"]) for m in ("GARCH", "t-GARCH", "log-GAS")}
            )
            losses[f"relative {name}, tau = {tau:g}"] = table
            for model, median in table.median().items():
                rows.setdefault(f"median relative {name} against {model}", {})[tau] = median
        means = own.groupby("model").mean()
        for model in RIVALS:
            clouds[f"{model}, tau = {tau:g}"] = own.xs(model, level="model")[["alpha", "beta"]]
            rows.setdefault(f"5% breaks in the top tenth of v, {model}", {})[tau] = means.loc[
                model, "breaks_top_0.05"
            ]
        for region in REGIONS:
            excess = {
                m: [means.loc[m, f"breaks_{region}_{p:g}"] - p for p in LEVELS] for m in RIVALS
            }
            breaks[f"breaks less p: {region}, tau = {tau:g}"] = pd.DataFrame(
                excess, pd.Index(LEVELS, name="p")
            )
        rows.setdefault("share of fits that converged", {})[tau] = own["converged"].mean()
        rows.setdefault("share of filters that left their domain", {})[tau] = (
            own["rmse"].isna().mean()
        )
    run.table(
        "summary",
        pd.DataFrame(rows).T.rename_axis("tau"),
        "t-GAS against the others (above 0: t-GAS is better)",
    )
    run.table("breaks", pd.concat(breaks, names=["panel"]).reset_index())
    run.figure("estimates", scatters(clouds, 2))
    run.figure("relative_losses", boxes(losses, 2))
    run.figure("breaks", lines(breaks, 3, zero=True))
