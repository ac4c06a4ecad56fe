"""Blasques, Koopman and Lucas (2014), Figures 4 and 5: where an update lowers the divergence."""

from __future__ import annotations

from collections import defaultdict
from functools import partial
from itertools import product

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


def _axes(y: np.ndarray, f: np.ndarray, shape: tuple[int, int]) -> list[np.ndarray]:
    """The paper's axes hold 99% of each model's own simulated path."""
    low, high = np.quantile(f, [(1 - _MASS) / 2, (1 + _MASS) / 2])
    reach = np.quantile(np.abs(y), _MASS)
    return [reach * np.linspace(-1, 1, shape[1]), np.linspace(low, high, shape[0])]


def run(run: Run) -> None:
    taus, shape = run.taus(3), (run.size(61, 11), run.size(241, 41))
    fits = pseudo_true(run, taus, RIVALS)
    run.table("fits", fits[["omega", "alpha", "beta", "nu"]].reset_index())
    states, outliers = np.linspace(0.4, 2.4, shape[0]), np.linspace(-20, 20, shape[1])
    tables: dict[str, dict[str, pd.DataFrame]] = defaultdict(dict)
    shares = {}
    for tau, name in product(taus, RIVALS[::-1]):
        process, rng = StochasticVolatility(tau), run.rng("axes", tau)
        y = process.returns(v := process.variances(run.size(500_000, 20_000), rng), rng)
        label, params = f"{name}, tau = {tau:g}", params_of(fits.loc[tau, name], name)
        f = models()[name].filter(y, params)["f"].to_numpy()
        measures, (across, up) = against_truth(name, params, tau), _axes(y, f, shape)
        realised = partial(measures.map, "realised_kl")
        tables["realised_kl"][label] = realised(across, up, _TRUE_VARIANCE)
        tables["realised_kl_wide"][label] = realised(outliers, states, _TRUE_VARIANCE)
        tables["expected_kl"][label] = measures.map("expected_kl", f=states, true_f=states)
        newton = against_truth(name, params | {"omega": 0.0, "beta": 1.0}, tau)
        for truth in _TRUE_VARIANCES:
            near = np.abs(np.log(v / truth)) < _NEARBY
            unpulled = newton.map("realised_kl", across, up, truth)
            shares[f"true v = {truth:g}, {label}"] = {
                "area": (realised(across, up, truth) < 0).mean(axis=None),
                "area, with no pull to the mean": (unpulled < 0).mean(axis=None),
                "updates on the path": np.mean(measures.realised_kl(y[near], f[near], truth) < 0),
            }
    _report(run, tables)
    run.table(
        "improving_shares",
        pd.DataFrame(shares).T.sort_index().rename_axis("case"),
        "Share with realised_kl < 0, by the way of counting",
    )


def _report(run: Run, tables: dict[str, dict[str, pd.DataFrame]]) -> None:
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
