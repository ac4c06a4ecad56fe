"""Whole processes, from the shell to the exit."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from arch.data import sp500

from benchmarks.measuring import Figure, against, python

_COMMAND = "-c", "from gascompile.cli import main; main()"  # what the installed script does
_ARCH_SCRIPT = """
import sys
import numpy as np, pandas as pd
from arch import arch_model
prices = pd.read_csv(sys.argv[1], index_col=0, parse_dates=True)["Adj Close"]
print(arch_model(100 * np.log(prices).diff().dropna(), dist="t").fit(disp="off").summary())
"""


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder, times = Path(name), []
        sp500.load().to_csv(data := folder / "sp500.csv")
        fit = *_COMMAND, "fit", "student_t", data, "--prices"
        for attempt in range(5):
            rivals = fit, fit, ("-c", _ARCH_SCRIPT, data)
            times.append([python(*rival, cache=folder / str(attempt))[0] for rival in rivals])
    cold, warm, script = np.min(times, axis=0)
    rivals = (*_COMMAND, "--help"), ("-c", "pass")
    helping, bare = np.min([[python(*rival)[0] for rival in rivals] for _ in range(30)], axis=0)
    unit = "× an arch script's time"
    yield Figure("`gascompile fit`, warm", warm / script, unit, against(warm, script))
    yield Figure("The same with an empty cache", cold / script, unit, against(cold, script))
    unit = "× bare Python's time"
    yield Figure("`gascompile --help`", helping / bare, unit, against(helping, bare))
