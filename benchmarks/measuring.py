"""Clocks, the record of a figure, and the data that the benchmarks share."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from arch.data import sp500

MODELS = Path(__file__).resolve().parents[1] / "examples" / "models"
T_GAS = {"omega": 0.02, "alpha": 0.1, "beta": 0.98, "mu": 0.05, "nu": 7.0}
# A child forked from this large process would inherit its peak memory, so a small one forks it.
_WATCH = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run(sys.argv[1:], stdout=subprocess.PIPE, text=True, check=True)
seconds = time.perf_counter() - start
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(json.dumps([seconds, peak / (1e6 if sys.platform == "darwin" else 1e3), done.stdout]))
"""


@dataclass(frozen=True)
class Figure:
    work: str
    value: float
    unit: str
    detail: str = ""

    def row(self) -> str:
        value = f"{self.value:.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"| {self.work} | {value} {self.unit} | {self.detail} |"


def returns() -> pd.Series:
    """5,030 daily S&P 500 returns, in percent."""
    return 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()


def clock(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def race(*rivals: Callable[[], object], rounds: int = 15) -> list[float]:
    """The best time of each, warm. They take turns, so a busy spell falls on all alike."""
    for rival in rivals:
        rival()
    repeats = [max(1, round(0.03 / clock(rival))) for rival in rivals]
    times = [
        [min(clock(rival) for _ in range(n)) for rival, n in zip(rivals, repeats, strict=True)]
        for _ in range(rounds)
    ]
    return np.min(times, axis=0).tolist()


def python(*arguments: object, cache: Path | None = None) -> tuple[float, float, str]:
    """The seconds, the peak megabytes and the output of a fresh Python process."""
    environment = os.environ | ({"GASCOMPILE_CACHE": str(cache)} if cache else {})
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    command = [sys.executable, "-c", _WATCH, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, megabytes, output = json.loads(done.stdout)
    return seconds, megabytes, output


def against(ours: float, theirs: float) -> str:
    return f"{duration(ours)} against {duration(theirs)}"


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"
