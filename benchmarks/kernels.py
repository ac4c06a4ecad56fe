"""What each pass over the data costs, and the vector instructions that it runs."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import gascompile
from benchmarks.measuring import T_GAS, Figure, race, returns
from gascompile.data.sample import make_sample
from gascompile.estimation.problems import Evaluation, problems_of
from gascompile.runtime.machine_code import assembly

_SERIES = 8
_PASSES = {
    "none": ("The value", Evaluation.run_values),
    "gradient": ("With the gradient", Evaluation.run),
    "hessian": ("With the Hessian and the outer product", Evaluation.run_hessians),
}


def packed_arithmetic(text: str) -> str:
    """The x86 instructions of a kernel that do arithmetic on its widest vector registers."""
    register = "zmm" if "%zmm" in text else "ymm"
    found = Counter(re.findall(rf"v(fn?m|mul|add|div)\w*pd\s.*%{register}", text))
    found["fm"] += found.pop("fnm", 0)
    names = {"fm": "vfmadd…pd", "mul": "vmulpd", "add": "vaddpd", "div": "vdivpd"}
    counts = [f"{found[key]} `{name}`" for key, name in names.items() if found[key]]
    return f"{', '.join(counts)} on `{register}`" if counts else "scalar"


def run() -> Iterator[Figure]:
    kernels, y = gascompile.compile("student_t")._kernels, returns()
    problems = problems_of(kernels, [make_sample(kernels, y)] * _SERIES).starting("unconditional")
    params = np.tile(list(T_GAS.values()), (_SERIES, 1))
    for what, (label, way) in _PASSES.items():
        for lanes in (False, True):
            at = Evaluation(replace(problems, in_lanes=lanes), params)
            items = np.arange(_SERIES if lanes else 1)
            (seconds,) = race(partial(way, at, items), rounds=10)
            detail = packed_arithmetic(assembly(kernels.functions("batch", "given", what, lanes)))
            work = f"{label}, {'series in lanes' if lanes else 'one series'}"
            yield Figure(work, 1e9 * seconds / len(items) / len(y), "ns a row", detail)
