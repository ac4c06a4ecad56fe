"""Buccheri, Corsi, Flandoli and Livieri (2021), Table 1: a diffusion estimated from its returns."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gascompile.api.compiling import compile
from gascompile.api.qaml import qaml
from gascompile.display.maps import lines
from gascompile.studies.running import Run

OPTIONS = ("--replications",)
_SPACINGS = (50, 100, 200, 400, 800, 1600)
_TRUTH = {"omega": 0.01, "theta": 0.2, "alpha": 2.5 / np.sqrt(2), "mu": 0.0}  # kappa is 2.5
_TAILS = ["alpha <= beta", "nu >= 4.001"]
_MODELS = {
    "GARCH": ("normal", {}),
    "t-GARCH": ("student_t", {"driver": "(y - mu)**2 - h", "require": _TAILS}),
    "Beta-t": ("student_t", {"scaling": "2 * h**2", "require": _TAILS}),
}
_PRINTED = {
    "omega, GARCH": (0.0113, 0.0119, 0.0123, 0.0133, 0.0140, 0.0131),
    "omega, t-GARCH": (0.0123, 0.0128, 0.0126, 0.0143, 0.0146, 0.0124),
    "omega, Beta-t": (0.0119, 0.0122, 0.0129, 0.0135, 0.0142, 0.0143),
    "theta, GARCH": (0.51, 0.48, 0.48, 0.48, 0.50, 0.48),
    "theta, t-GARCH": (0.50, 0.53, 0.62, 0.59, 0.65, 0.70),
    "theta, Beta-t": (0.53, 0.53, 0.67, 0.61, 0.70, 0.74),
    "kappa, GARCH": (2.288, 2.277, 2.220, 1.782, 1.754, 1.743),
    "kappa, t-GARCH": (2.735, 2.829, 2.777, 3.349, 4.097, 12.178),
    "kappa, Beta-t": (2.487, 2.435, 2.354, 2.204, 1.985, 1.803),
    "nu, t-GARCH": (11.44, 8.59, 6.11, 4.84, 4.28, 4.00),
    "nu, Beta-t": (12.57, 9.54, 6.84, 5.40, 4.75, 4.02),
    "mse, t-GARCH": (0.973, 0.971, 0.949, 0.907, 0.986, 0.991),
    "mse, Beta-t": (0.974, 0.972, 0.951, 0.882, 0.874, 0.937),
}


def _one_path(n: int, spacings: tuple[int, ...], rng: np.random.Generator) -> pd.DataFrame:
    """n returns at each spacing, from one Euler path with steps of 1 / 20,000."""
    dt, finest, rows = 1 / 20_000, spacings[0], []
    path = (
        compile("normal")
        .sde(_TRUTH)
        .simulate(n * spacings[-1] * dt, dt, initial=0.05, rng=rng, keep=finest, workers=1)
    )
    for s in spacings:
        kept = slice(0, n * s // finest + 1, s // finest)
        returns, v = np.diff(path.x[0, kept, 0]), path.states[0, kept, 0][:-1]
        for label, (name, changes) in _MODELS.items():
            first = float(np.mean(returns[:20] ** 2) / (s * dt))
            found = qaml(
                returns, s * dt, compile(name, **changes), fixed={"mu": 0.0}, initial=first
            )
            f = found.variance.to_numpy()
            losses = {"mse": np.mean((f - v) ** 2), "log_mse": np.mean(np.log(f / v) ** 2)}
            rows.append(
                {
                    "s": s,
                    "model": label,
                    **found.params,
                    **losses,
                    "converged": found.result.converged,
                }
            )
    return pd.DataFrame(rows)


def run(run: Run) -> None:
    spacings = _SPACINGS[: run.size(6, 3)]
    tasks = [
        (run.size(20_000, 4000), spacings, run.rng(i)) for i in range(run.replications(1000, 4))
    ]
    fits = pd.concat(
        dict(enumerate(run.map(_one_path, tasks, "paths"))), names=["path"]
    ).reset_index("path")
    run.table("fits", fits)
    means = fits.groupby(["model", "s"]).mean()
    ours = {}
    for row in _PRINTED:
        key, model = row.split(", ")
        ours[row] = means.loc[model, key] / (means.loc["GARCH", key] if key == "mse" else 1)
    table: dict[str, pd.Series] = {}
    for row, printed in _PRINTED.items():
        table |= {
            f"{row}: printed": pd.Series(printed, _SPACINGS)[list(spacings)],
            f"{row}: ours": ours[row],
        }
    by_path = fits.set_index(["s", "path", "model"])["mse"].unstack()
    for model in ("t-GARCH", "Beta-t"):
        table[f"median mse ratio, {model}: ours"] = (
            (by_path[model] / by_path["GARCH"]).groupby("s").median()
        )
        table[f"log mse ratio, {model}: ours"] = (
            means.loc[model, "log_mse"] / means.loc["GARCH", "log_mse"]
        )
    wide = pd.DataFrame(table).rename_axis("s")
    run.table(
        "table1", wide.T.rename_axis("s"), "Table 1 (the truth: omega 0.01, theta 0.2, kappa 2.5)"
    )
    run.figure("kappa", lines({model: wide.filter(like=f"kappa, {model}") for model in _MODELS}))
