"""Euler-Maruyama paths of the limit of `student_t`."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from arch import arch_model

import gascompile
from benchmarks.measuring import T_GAS, Figure, duration, python, race

_MANY_PATHS = f"""
import gascompile
sde = gascompile.compile("student_t").diffusion({T_GAS}, step=1 / 252)
sde.simulate(1.0, 1e-4, paths=100_000, rng=0, keep="ends")
"""


def run() -> Iterator[Figure]:
    sde = gascompile.compile("student_t").diffusion(T_GAS, step=1 / 252)
    steps, peer_steps = 1_000_000, 20_000
    ours, normals, peer = race(
        partial(sde.simulate, 1.0, 1e-4, paths=100, rng=0, workers=1),
        partial(np.random.default_rng(0).standard_normal, (steps, 2)),
        partial(arch_model(None, dist="t").simulate, [0, 0.02, 0.1, 0.88, 7], peer_steps, 0),
    )
    ours, normals, peer = ours / steps, normals / steps, peer / peer_steps
    unit, detail = "× numpy's time for the normals", f"{ours * 1e9:.3g} ns against"
    work = "An Euler-Maruyama step, one core"
    yield Figure(work, ours / normals, unit, f"{detail} {normals * 1e9:.3g} ns")
    yield Figure("The same", peer / ours, "× arch's speed", f"{detail} {duration(peer)}")
    seconds, megabytes, _ = python("-c", _MANY_PATHS)
    work = "100,000 paths of 10,000 steps, keeping the ends"
    yield Figure(work, megabytes, "MB", duration(seconds))
