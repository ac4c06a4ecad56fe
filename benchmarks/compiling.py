"""Deriving each catalogue density, and compiling and fitting two large models."""

import statistics
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd
from statsmodels.datasets import co2

import gascompile
from benchmarks.measuring import MODELS, Figure, python, race

_DERIVE = """
import sys, time, sympy, gascompile.pipeline
gascompile.compile
start = time.perf_counter()
gascompile.compile(sys.argv[1]).derivation.method
print(time.perf_counter() - start)
"""


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        times = {
            density: float(python("-c", _DERIVE, density, cache=folder / density)[2])
            for density in gascompile.catalogue()
        }
        slowest = max(times, key=times.__getitem__)
        yield Figure("The slowest derivation", times[slowest], "s", f"`{slowest}`")
        median = statistics.median(times.values())
        yield Figure("The median derivation", median, "s", f"{len(times)} densities")
        monthly = co2.load_pandas().data.resample("MS").mean()
        yield from _large("A five-dimensional t", "five_dimensional_t", _five_series(), folder)
        yield from _large("A monthly seasonal model", "trend_seasonal", monthly, folder)


def _five_series() -> pd.DataFrame:
    model = gascompile.compile(MODELS / "five_dimensional_t.py")
    values = {"omega": 0.01, "alpha": 0.05, "beta": 0.97, "nu": 7.0}
    params = {name: values.get(name.split("_")[0], 0.0) for name in model.parameters}
    return model.simulate(params, 2500, rng=0)[list(model.observations)]


def _large(label: str, stem: str, y: pd.DataFrame, folder: Path) -> Iterator[Figure]:
    path, data = MODELS / f"{stem}.py", folder / f"{stem}.csv"
    y.to_csv(data)
    columns = [f"--column={name}" for name in y]
    cold = python("-m", "gascompile", "fit", path, data, *columns, cache=folder / stem)[0]
    yield Figure(f"{label}: `gascompile fit` with an empty cache", cold, "s")
    (warm,) = race(partial(lambda m: m.fit(y).std_err, gascompile.compile(path)), rounds=2)
    yield Figure("The same, a warm fit", warm, "s", f"{len(y):,} rows")
