"""Buccheri, Corsi, Flandoli and Livieri (2021), Table 1: a diffusion estimated from its returns."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gascompile.api.model import compile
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
_PRINTED_DEVIATIONS = {
    "omega, GARCH": (0.0031, 0.0027, 0.0029, 0.0066, 0.0055, 0.0035),
    "omega, t-GARCH": (0.0013, 0.0013, 0.0030, 0.0029, 0.0054, 0.0083),
    "omega, Beta-t": (0.0013, 0.0012, 0.0009, 0.0008, 0.0007, 0.0006),
    "theta, GARCH": (0.4022, 0.3248, 0.2868, 0.1959, 0.2410, 0.2029),
    "theta, t-GARCH": (0.4098, 0.3409, 0.2874, 0.2755, 0.2907, 0.6639),
    "theta, Beta-t": (0.4231, 0.3450, 0.2893, 0.2140, 0.1577, 0.1199),
    "kappa, GARCH": (0.3902, 0.3878, 0.4219, 0.5681, 0.7637, 0.4645),
    "kappa, t-GARCH": (0.1211, 0.2325, 0.6075, 0.5099, 0.9492, 5.6790),
    "kappa, Beta-t": (0.0904, 0.0799, 0.0716, 0.0651, 0.0587, 0.0538),
    "nu, t-GARCH": (0.6019, 0.3456, 0.1891, 0.1273, 0.1046, 0.0087),
    "nu, Beta-t": (0.6806, 0.4057, 0.2251, 0.1493, 0.1245, 0.0193),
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


def _beside(printed: Mapping[str, tuple[float, ...]], ours: pd.DataFrame) -> dict[str, pd.Series]:
    """Each printed row, and then ours, from a table indexed by model and s."""
    rows = {}
    for row, values in printed.items():
        key, model = row.split(", ")
        found = ours.loc[model, key]
        rows[f"{row}: printed"] = pd.Series(values, _SPACINGS)[found.index]
        rows[f"{row}: ours"] = found
    return rows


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
    ratios = means["mse"].div(means.loc["GARCH", "mse"], level="s")
    table = _beside(_PRINTED, means.assign(mse=ratios))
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
    deviations = _beside(_PRINTED_DEVIATIONS, fits.groupby(["model", "s"]).std())
    run.table(
        "table1_deviations",
        pd.DataFrame(deviations).T.rename_axis("s"),
        "Standard deviations of the estimates across paths",
    )
    run.figure("kappa", lines({model: wide.filter(like=f"kappa, {model}") for model in _MODELS}))
