"""The branch-free log and exp against numpy's, and that they run in vector lanes."""

import ast
import platform
import re

import numpy as np
import pytest

from gascompile.runtime.machine_code import assembly
from tests.support.routines import kernel

SPECIAL = [0.0, -0.0, 1.0, -1.0, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1.7e308, -1.7e308]
BOTH = """
def both(x: "real[:]", logs: "out real[:]", exps: "out real[:]"):
    for start in range(0, x.size, 4):
        i = min(start + lane_numbers(4), x.size - 1)
        logs[i] = lane_log(x[i])
        exps[i] = lane_exp(x[i])
"""


def test_within_two_units_in_the_last_place():
    rng = np.random.default_rng(0)
    x = np.concatenate(
        [
            SPECIAL,
            [709.78, 709.79, -745.1, -745.2],
            np.exp(rng.uniform(-744, 709, 50_000)),
            rng.uniform(-750, 715, 50_000),
            1 + rng.normal(size=50_000) * 10 ** rng.uniform(-12, 0, 50_000),
        ]
    )
    logs, exps = np.empty_like(x), np.empty_like(x)
    kernel(BOTH)(x, logs, exps)
    with np.errstate(all="ignore"):
        for got, want in [(logs, np.log(x)), (exps, np.exp(x))]:
            finite = np.isfinite(want)
            np.testing.assert_array_equal(got[~finite], want[~finite])
            np.testing.assert_array_max_ulp(got[finite], want[finite], 2)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 instructions")
def test_lanes_use_packed_instructions():
    text = assembly(ast.parse(BOTH).body)
    assert re.search("divpd", text)  # the division in the log
    assert re.search(r"psllq\s+\$52", text)  # the scaling in the exp
