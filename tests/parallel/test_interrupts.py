"""Ctrl-C stops any long call within two seconds, and leaves the process usable."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")

# Runs each call that it is sent, with n = 1 to compile it and then at a size that takes minutes.
PROGRAM = """
import signal, sys, time, weakref
from concurrent.futures import ThreadPoolExecutor
import numpy as np, pandas as pd, gascompile

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
t_gas, counts = gascompile.compile("student_t"), gascompile.compile("negative_binomial")
params = {"omega": 0.02, "alpha": 0.08, "beta": 0.98, "mu": 0, "nu": 7}
large = {"omega": 1.0, "alpha": 0.05, "beta": 0.9, "a": 0.1}
y = t_gas.simulate(params, 100_000, rng=0)["y"].to_numpy()
exec(sys.argv[1])
for call in sys.stdin:
    before = repr(eval(call, globals() | {"n": 1}))
    try:
        print("started", flush=True)
        eval(call, globals() | {"n": 1000})
        print("finished", flush=True)
    except KeyboardInterrupt:
        print("stopped", flush=True)
    for _ in range(10):
        used = time.process_time()
        time.sleep(0.2)
        if idle := time.process_time() - used < 0.02:
            break
    print(idle, repr(eval(call, globals() | {"n": 1})) == before, flush=True)
"""


@contextmanager
def child(*arguments, **settings):
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, *arguments], text=True, **pipes, **settings) as process:
        try:
            yield process
        finally:
            process.kill()


def interrupt(process, after=0.5):
    """The next line of output, which must come within two seconds."""
    time.sleep(after)
    process.send_signal(signal.SIGINT)
    sent, line = time.monotonic(), process.stdout.readline()
    assert time.monotonic() - sent < 2
    return line.strip()


def assert_stops(calls, setup=""):
    with child("-c", PROGRAM, setup) as process:
        for call in calls:
            print(call, file=process.stdin, flush=True)
            assert process.stdout.readline() == "started\n", call
            assert interrupt(process) == "stopped", call
            assert process.stdout.readline() == "True True\n", call


def test_kernels_and_threads_stop():
    assert_stops(
        [
            "counts.simulate(large, 500 * n, rng=0)",
            "t_gas.backtest(y[: 100 * n + 200], min(n * n, 50_000) + 250, workers=2).log_score",
            "t_gas.diffusion(params).simulate(n**3, 0.5, 2, rng=0, keep='ends', workers=2).states",
        ]
    )


@pytest.mark.full
def test_every_kind_of_long_call_stops():
    setup = """
fit, pool = t_gas.fit(y), ThreadPoolExecutor(2)
counted = counts.fit(counts.simulate(large, 200, rng=0)["y"])
wide = pd.DataFrame(np.tile(y[:, None], 200))
# Its information is a sum at each step, which no table of one state can hold.
summed = gascompile.compile("negative_binomial", links={"m": "exp(f)", "a": "exp(g)"})
held = dict.fromkeys(summed.parameters, 0.01) | {"omega_f": 9.0, "omega_g": -2.0}
visits = np.tile(counts.simulate(large, 300, rng=0)["y"].to_numpy() // 3, 1000)
"""
    calls = [
        "summed.loglik(visits[: 300 * n], held)",
        "counted.forecast(3, paths=200 * n, rng=0)",
        "t_gas.fit_many(wide.iloc[: 300 * n, : n + 1], workers=2)",
        "fit.bootstrap(n + 1, rng=0, executor=pool)",
        "gascompile.monte_carlo((t_gas, params), [t_gas], 100 * n, 64, 0, workers=2)",
    ]
    assert_stops(calls, setup)


def test_a_kernel_in_closed_form_raises_what_the_handler_raises(t_gas):
    """One pass over many rows, with no integral in it. Its arrays are let go."""
    program = """
import signal, sys, numpy as np, gascompile
from gascompile.evaluation.conditional import Conditional, held

def law(rows):
    kernels, params = gascompile.compile("student_t")._kernels, np.array([0, 0, 0, 0, 3.3])
    return Conditional(kernels, params, np.ones((rows, 1)), held(np.empty(0), rows))

def handler(*_):
    raise TimeoutError

law(1).quantile(np.full((1, 1), 0.1))
signal.signal(signal.SIGINT, handler)
many, levels, out = law(10**7), np.full((10**7, 1), 0.01), np.zeros((10**7, 1))
kernel, references = many.kernels.kernel("pointwise", "quantile"), sys.getrefcount(out)
try:
    print("started", flush=True)
    kernel(levels, many.x.copy(), many.params, many.carried, out)
except TimeoutError:
    is_partial = out[0, 0] < 0, out[-1, 0] == 0
print(*is_partial, sys.getrefcount(out) == references, flush=True)
"""
    with child("-c", program) as process:
        assert process.stdout.readline() == "started\n"
        assert interrupt(process, 0.1) == "True True True"


@pytest.mark.full
def test_a_command_stops_while_it_compiles_and_works_afterwards(tmp_path, returns):
    returns[:300].to_csv(data := tmp_path / "a.csv")
    start = (
        "import signal; signal.signal(2, signal.default_int_handler); import gascompile.__main__"
    )
    command = "-c", start, "fit", "normal", str(data)
    settings = {"env": {**os.environ, "GASCOMPILE_CACHE": str(tmp_path)}, "stderr": subprocess.PIPE}
    with child(*command, **settings) as process:
        while not any(tmp_path.rglob("facts.json")):
            assert process.poll() is None
            time.sleep(0.05)
        assert interrupt(process, 0.05) == ""
        assert process.wait() == 1 and process.stderr.read().endswith("Aborted!\n")
    with child(*command, **settings) as process:
        assert "Log-likelihood" in process.stdout.read()
