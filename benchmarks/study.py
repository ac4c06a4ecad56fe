"""The finite-sample study for one tau: 1,000 samples, four models, each scored on 500,000 rows."""

import tempfile
from collections.abc import Iterator

from benchmarks.measuring import Figure, python


def run() -> Iterator[Figure]:
    study = "-m", "gascompile", "study", "finite-sample", "--tau", 5, "--workers", 2, "--out"
    with tempfile.TemporaryDirectory() as folder:
        python(*study, f"{folder}/warm-up", "--quick")
        seconds, megabytes, _ = python(*study, f"{folder}/full")
    yield Figure("`study finite-sample`, one tau, two cores", seconds, "s")
    yield Figure("The same", megabytes, "MB")
