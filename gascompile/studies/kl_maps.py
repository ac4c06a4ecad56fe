"""Blasques, Koopman and Lucas (2014), Figures 4 and 5: where an update lowers the divergence."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gascompile.display.maps import maps
from gascompile.studies.running import Run
from gascompile.studies.volatility import RIVALS, against_truth, params_of, pseudo_true

OPTIONS = ("--tau",)
_TRUE_VARIANCE = 1.2


def run(run: Run) -> None:
    taus = run.taus(3)
    fits = pseudo_true(run, taus, RIVALS)
    states, y = np.linspace(0.4, 2.4, run.size(61, 11)), np.linspace(-6, 6, run.size(241, 41))
    shares = {}
    for kind, across in (
        ("realised_kl", {"y": y, "true_f": _TRUE_VARIANCE}),
        ("expected_kl", {"true_f": states}),
    ):
        tables = {
            f"{name}, tau = {tau:g}": against_truth(
                name, params_of(fits.loc[tau, name], name), tau
            ).map(kind, f=states, **across)
            for tau in taus
            for name in RIVALS[::-1]
        }
        long = pd.concat({name: table.stack() for name, table in tables.items()}, names=["model"])
        run.table(kind, long.rename(kind).reset_index())
        run.figure(kind, maps(tables, signed=True))
        shares[f"share with {kind} < 0"] = {
            name: (table < 0).mean(axis=None) for name, table in tables.items()
        }
        shares[f"worst {kind}"] = {name: table.max(axis=None) for name, table in tables.items()}
    run.table("summary", pd.DataFrame(shares).rename_axis("model"), "Over the grid of each map")
