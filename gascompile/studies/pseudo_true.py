"""Blasques, Koopman and Lucas (2014), Figures 2 and 3: the best that each wrong model can do."""

from __future__ import annotations

import pandas as pd

from gascompile.display.maps import lines
from gascompile.studies.running import Run
from gascompile.studies.volatility import pseudo_true

OPTIONS = ("--tau",)


def run(run: Run) -> None:
    fits = pseudo_true(run, run.taus(3, 5, 4, 6, 7, 8)).sort_index()
    run.table("fits", fits.drop(columns="replication").reset_index())
    by_model = {
        column: fits[column].unstack()
        for column in ("omega", "alpha", "beta", "nu", "kl", "rmse", "breaks_top_0.05")
    }
    gains = {
        f"relative {name} of t-GAS": pd.DataFrame(
            {
                f"against {other}": 1 - by_model[key]["t-GAS"] / by_model[key][other]
                for other in ("t-GARCH", "GARCH")
            }
        )
        for key, name in (("kl", "KL"), ("rmse", "RMSE"))
    }
    rows = {
        f"{key}, {model}": by_model[key][model]
        for key in ("alpha", "beta", "rmse", "breaks_top_0.05")
        for model in ("t-GAS", "t-GARCH")
    }
    rows |= {
        f"{title} {name}": values
        for title, table in gains.items()
        for name, values in table.items()
    }
    run.table(
        "summary", pd.DataFrame(rows).T.rename_axis("tau"), "Pseudo-true parameters and losses"
    )
    shown = {
        key: by_model[key].drop(columns="log-GAS").dropna(axis=1)
        for key in ("omega", "alpha", "beta", "nu")
    }
    run.figure("parameters", lines(shown))
    run.figure("relative_losses", lines(gains, zero=True))
