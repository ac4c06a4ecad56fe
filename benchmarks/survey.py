"""How often the search misses the best optimum, on a wide table of daily returns in percent.

Run it as `python -m benchmarks.survey RETURNS.csv`. Each series is fitted whole, and in windows
by `fit` and as a backtest's refits. The yardstick is the same fit with 20 random starts more.
"""

import sys
from itertools import product

import numpy as np
import pandas as pd

import gascompile
from gascompile.api.model import CompiledModel

MODELS = {
    "`normal`": ("normal", {}),
    "`student_t_scale`": ("student_t_scale", {}),
    "`student_t`, mean and log variance": ("student_t", {"links": {"mu": "m", "h": "exp(v)"}}),
}
WINDOWS = 250, 500
STARTS, MISS, EVERY = 20, 0.5, 150


def with_outliers(y: np.ndarray, window: int, rng: np.random.Generator) -> np.ndarray:
    """With one return of 50 standard deviations in every window."""
    y, rows = y.copy(), np.arange(rng.integers(window), len(y), window)
    y[rows] = 50 * y.std() * rng.choice([-1, 1], len(rows))
    return y


def shortfalls(model: CompiledModel, y: np.ndarray, window: int) -> pd.DataFrame:
    """By window, how far a fit and a refit end below the yardstick, and if the fit converged."""
    if window == len(y):
        fit = model.fit(y)
        gap = model.fit(y, starts=STARTS).loglikelihood - fit.loglikelihood
        return pd.DataFrame({"fit": [gap], "converged": fit.converged})
    refits, wider = (
        model.backtest(y, window, EVERY, starts=starts).params.iloc[::EVERY]
        for starts in (0, STARTS)
    )
    rows = []
    for origin in refits.index:
        part = y[origin - window : origin]
        fit = model.fit(part)
        refit, best = (model.loglik(part, table.loc[origin]) for table in (refits, wider))
        best = max(best, refit, fit.loglikelihood)
        rows.append((best - fit.loglikelihood, best - refit, fit.converged))
    return pd.DataFrame(rows, columns=["fit", "refit", "converged"])


def _row(label: str, found: pd.DataFrame) -> str:
    cells = []
    for gaps in (found["fit"], found["refit"].dropna()):
        misses = int((gaps > MISS).sum())
        cells.append(f"{misses} of {len(gaps):,} ({misses / len(gaps):.2%})")
    return f"| {label} | {' | '.join(cells)} | {1 - found['converged'].mean():.2%} |"


def main(path: str) -> None:
    table, rng, parts = pd.read_csv(path, index_col=0), np.random.default_rng(0), []
    print("| Model | Fits that miss | Refits that miss | Not converged |\n" + "| --- " * 4 + "|")
    for label, (name, changes) in MODELS.items():
        model = gascompile.compile(name, **changes)
        for outlier in (False, True):
            found = []
            for window, column in product((len(table), *WINDOWS), table):
                y = table[column].to_numpy()
                y = with_outliers(y, window, rng) if outlier else y
                found.append(shortfalls(model, y, window))
            parts.append(pd.concat(found))
            print(_row(label + ", with an outlier" * outlier, parts[-1]), flush=True)
    print(_row("All", pd.concat(parts)))


if __name__ == "__main__":
    main(sys.argv[1])
