"""How time and memory grow with ten times the work."""

import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import gascompile
from benchmarks.fitting import panel
from benchmarks.measuring import T_GAS, Figure, against, python, race

_FIT = """
import sys, numpy, gascompile
gascompile.compile("student_t").fit(numpy.load(sys.argv[1])[: int(sys.argv[2])]).std_err
"""


def run() -> Iterator[Figure]:
    model = gascompile.compile("student_t")
    y, frame = model.simulate(T_GAS, 10_000_000, rng=0)["y"].to_numpy(), panel(1000, 2500)
    sde = model.diffusion(T_GAS, step=1 / 252)
    cases = {
        "A log-likelihood, 10 million rows": (lambda n: model.loglik(y[:n], T_GAS), len(y)),
        "A fit, a million rows": (lambda n: model.fit(y[:n]).std_err, 1_000_000),
        "`fit_many`, 1,000 series": (lambda n: model.fit_many(frame.iloc[:, :n], workers=1), 1000),
        "10,000 paths": (lambda n: sde.simulate(1, 1e-3, n, keep="ends", workers=1), 10_000),
    }
    unit = "× the time of a tenth"
    for name, (work, size) in cases.items():
        large, small = race(partial(work, size), partial(work, size // 10), rounds=5)
        yield Figure(name, large / small, unit, against(large, small))

    tracemalloc.start()
    model.loglik(y, T_GAS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield Figure("Memory of a log-likelihood, 10 million rows", peak / 1e6, "MB")

    large, small = (_peak_of_fit(rows) for rows in (10_000_000, 1_000_000))
    detail = f"{large:.3g} MB against {small:.3g} MB"
    yield Figure("A fit, 10 million rows", large / small, "× the memory of a tenth", detail)

    (large, memory, _), (small, less, _) = _read_and_fit(y), _read_and_fit(y[:1_000_000])
    work = "`gascompile fit`, a file of 10 million rows"
    yield Figure(work, large / small, unit, against(large, small))
    detail = f"{memory:.0f} MB against {less:.0f} MB"
    yield Figure("The same", memory / less, "× the memory of a tenth", detail)


def _peak_of_fit(rows: int) -> float:
    """The megabytes by which it raises a process's peak, the kernels' own memory included."""
    with tempfile.TemporaryDirectory() as folder:
        y = gascompile.compile("student_t").simulate(T_GAS, rows, rng=0)["y"].to_numpy()
        np.save(path := Path(folder, "y.npy"), y)
        return python("-c", _FIT, path, rows)[1] - python("-c", _FIT, path, 1000)[1]


def _read_and_fit(y: np.ndarray) -> tuple[float, float, str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "returns.csv")
        times = pd.date_range("2000-01-01", periods=len(y), freq="min", name="time")
        pd.Series(y.round(6), times, name="return").to_csv(path)
        return min(python("-m", "gascompile", "fit", "student_t", path) for _ in range(2))
