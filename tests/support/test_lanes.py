"""The branch-free log and exp against numpy's, and that LLVM vectorises them."""

import platform
import re

import numpy as np
import pytest
from numba import njit

from templates.support.lanes import lane_exp, lane_log

SPECIAL = [0.0, -0.0, 1.0, -1.0, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1.7e308, -1.7e308]


@njit(error_model="numpy", fastmath={"contract"})
def both(x, logs, exps):
    for i in range(x.size):
        logs[i] = lane_log(x[i])
        exps[i] = lane_exp(x[i])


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
    both(x, logs, exps)
    with np.errstate(all="ignore"):
        for got, want in [(logs, np.log(x)), (exps, np.exp(x))]:
            finite = np.isfinite(want)
            np.testing.assert_array_equal(got[~finite], want[~finite])
            np.testing.assert_array_max_ulp(got[finite], want[finite], 2)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 instructions")
def test_a_loop_over_lanes_is_vectorised():
    both(np.ones(8), np.empty(8), np.empty(8))
    assembly = both.inspect_asm(both.signatures[0])
    assert re.search("divpd", assembly)  # the division in the log
    assert re.search(r"psllq\s+\$52", assembly)  # the scaling in the exp
