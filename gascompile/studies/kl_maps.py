"""Blasques, Koopman and Lucas (2014), Figures 4 and 5: where an update lowers the divergence."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gascompile.display.maps import maps
from gascompile.studies.processes import StochasticVolatility
from gascompile.studies.running import Run
from gascompile.studies.volatility import RIVALS, against_truth, models, params_of, pseudo_true

OPTIONS = ("--tau",)
_TRUE_VARIANCE = 1.2
_TRUE_VARIANCES = (0.8, _TRUE_VARIANCE, 1.6)
_MASS = 0.99
_NEARBY = 0.02  # in log v


def run(run: Run) -> None:
    taus = run.taus(3)
    fits = pseudo_true(run, taus, RIVALS)
    run.table("fits", fits[["omega", "alpha", "beta", "nu"]].reset_index())
    states = np.linspace(0.4, 2.4, run.size(61, 11))
    tables: dict[str, dict[str, pd.DataFrame]] = {}
    shares = {}
    for tau in taus:
        process, rng = StochasticVolatility(tau), run.rng("axes", tau)
        v = process.variances(run.size(500_000, 20_000), rng)
        y = process.returns(v, rng)
        for name in RIVALS[::-1]:
            label, params = f"{name}, tau = {tau:g}", params_of(fits.loc[tau, name], name)
            measures = against_truth(name, params, tau)
            f = models()[name].filter(y, params)["f"].to_numpy()
            # The paper's axes hold 99% of each model's own simulated path.
            low, high = np.quantile(f, [(1 - _MASS) / 2, (1 + _MASS) / 2])
            across = np.linspace(-1, 1, run.size(241, 41))
            axes = {
                "y": across * np.quantile(np.abs(y), _MASS),
                "f": np.linspace(low, high, len(states)),
            }
            found = {
                "realised_kl": measures.map("realised_kl", true_f=_TRUE_VARIANCE, **axes),
                "realised_kl_wide": measures.map(
                    "realised_kl", 20 * across, states, _TRUE_VARIANCE
                ),
                "expected_kl": measures.map("expected_kl", f=states, true_f=states),
            }
            for kind, table in found.items():
                tables.setdefault(kind, {})[label] = table
            newton = against_truth(name, params | {"omega": 0.0, "beta": 1.0}, tau)
            for truth in _TRUE_VARIANCES:
                near = np.abs(np.log(v / truth)) < _NEARBY
                changes = {
                    "area": measures.map("realised_kl", true_f=truth, **axes),
                    "area, with no pull to the mean": newton.map(
                        "realised_kl", true_f=truth, **axes
                    ),
                    "updates on the path": measures.realised_kl(y[near], f[near], truth),
                }
                shares[f"true v = {truth:g}, {label}"] = {
                    k: np.mean(np.asarray(c) < 0) for k, c in changes.items()
                }
    summary = {}
    for kind, by_model in tables.items():
        long = pd.concat({name: table.stack() for name, table in by_model.items()}, names=["model"])
        run.table(kind, long.rename(kind).reset_index())
        run.figure(kind, maps(by_model, signed=True))
        summary[f"share with {kind} < 0"] = {
            n: (t < 0).mean(axis=None) for n, t in by_model.items()
        }
        summary[f"worst {kind}"] = {n: t.max(axis=None) for n, t in by_model.items()}
    run.table("summary", pd.DataFrame(summary).rename_axis("model"), "Over the grid of each map")
    run.table(
        "improving_shares",
        pd.DataFrame(shares).T.sort_index().rename_axis("case"),
        "Share with realised_kl < 0, by the way of counting",
    )
