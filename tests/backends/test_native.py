"""The native back end against plain Python and numpy."""

import ast
import math
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.special import digamma

from gascompile.backends.native.values import OutsideSubset
from gascompile.parallel.interrupts import Interruptible
from gascompile.runtime.machine_code import compiled_kernel
from tests.backends.random_functions import in_python, random_source
from tests.support.routines import kernel

ENTRY = """
def entry(reals: "real[:, :]", whole: "integer[:, :]", out: "out real[:, :]", ints: "out integer[:, :]"):
    for start in range(0, len(out), {step}):
        t = start + {lanes}
        found = f(reals[t, 0], reals[t, 1], whole[t, 0], whole[t, 1], whole[t, 2] > 0)
        out[t, 0], out[t, 1], ints[t, 0], ints[t, 1], ints[t, 2] = found
"""  # noqa: E501


def agrees_with_python(seed):
    source, rng = random_source(seed), np.random.default_rng(seed)
    reals = rng.choice([*rng.normal(size=12), 0.0, 2.0, -3.0, np.inf, np.nan], (16, 2))
    whole = rng.choice([*range(-4, 5), 2**63 - 1, -(2**63)], (16, 3))
    with np.errstate(all="ignore"):
        f = in_python(source)
        rows = [f(*r, *w[:2], w[2] > 0) for r, w in zip(reals, whole, strict=True)]
    width = 4 + 4 * (seed % 2)
    for lanes, step in (("0", 1), (f"lane_numbers({width})", width)):
        out, ints = np.empty((16, 2)), np.empty((16, 3), np.int64)
        kernel(source + ENTRY.format(lanes=lanes, step=step), False)(reals, whole, out, ints)
        np.testing.assert_array_equal(out, [row[:2] for row in rows], source)
        np.testing.assert_array_equal(ints, [row[2:] for row in rows], source)


@pytest.mark.parametrize(
    "seed", [*range(24), *(pytest.param(s, marks=pytest.mark.full) for s in range(24, 90))]
)
def test_random_functions_agree_with_python_in_scalars_and_lanes(seed):
    agrees_with_python(seed)


def test_the_functions_of_math():
    unary = (
        "exp log log1p expm1 sqrt sin cos tan asin acos atan sinh cosh tanh asinh atanh erf erfc"
    )
    calls = [f"math.{name}(x)" for name in (*unary.split(), "gamma", "lgamma")]
    calls += [f"math.{name}(x, -y)" for name in ("pow", "atan2", "hypot", "copysign")]
    calls += ["math.acosh(y)", "x**y", "x**-3", "y**5 + math.pi", "2**y"]
    listed = ", ".join(calls)
    scalars = kernel(f"def f(x: 'real', y: 'real'): return {listed}")
    lanes = kernel(f"""
        def g(x, y): return {listed}
        def f(x: 'real', y: 'real', out: 'out real[:, :]'):
            v = lane_numbers(4)
            {", ".join(f"out[v, {i}]" for i in range(len(calls)))} = g(x / (v + 1), y)
    """)
    lanes(0.9, 1.7, out := np.empty((4, len(calls))))
    for i in range(4):
        want = eval(listed, {"math": math, "x": 0.9 / (i + 1), "y": 1.7})
        np.testing.assert_allclose([scalars(0.9 / (i + 1), 1.7), out[i]], [want] * 2, rtol=1e-14)
    assert np.isnan(scalars(-2.0, 0.5)).sum() == 10  # where Python would raise


def test_a_variable_widens_and_lanes_reduce():
    total = kernel("""
        def total(y: "real[:]", ends: "integer[:]"):
            stop, sums = ends[lane_numbers(4)], 0
            for t in range(lane_max(stop)):
                sums += digamma(y[min(t, stop - 1)]) if t < stop else 0
            return lane_max(-sums), lane_max(broadcast(broadcast(2, 4), 4))
    """)
    y = np.linspace(0.5, 3, 9)
    least = min(digamma(y[:end]).sum() for end in (1, 9, 3, 6))
    assert total(y, np.array([1, 9, 3, 6])) == (pytest.approx(-least, rel=1e-14), 2)


def test_lanes_do_not_share_a_functions_scratch_or_draws():
    run = kernel("""
        def marked(i):
            cells = np.zeros(4)
            cells[i] = 1.0
            return cells[0]
        def shifted(i, rng):
            return i + rng.random()
        def run(rng: "generator", out: "out real[:, :]"):
            v = lane_numbers(4)
            out[0, v], out[1, v] = marked(v), shifted(v, rng)
    """)
    run(np.random.default_rng(0), out := np.empty((2, 4)))
    want = [[1, 0, 0, 0], np.arange(4) + np.random.default_rng(0).random(4)]
    np.testing.assert_array_equal(out, want)


def test_overlapping_views_are_not_taken_to_be_distinct():
    shift = kernel("""
        def copy(source, target):
            for i in range(target.size):
                target[i] = source[i] + source[0]
        def shift(a: "out real[:]"):
            copy(a, a[1:])
            copy(a, a)
    """)
    shift(a := np.ones(40))
    np.testing.assert_array_equal(a, [2, *range(4, 43)])


def test_a_tree_needs_no_positions_or_contexts():
    (tree,) = ast.parse("def f(σ: 'real'):\n 'Doubles.'\n y = σ\n y += σ\n return y").body
    for node in ast.walk(tree):
        for name in {"ctx", "lineno", "end_lineno", "col_offset"} & vars(node).keys():
            delattr(node, name)
    assert compiled_kernel([tree])(4) == 8.0


def test_draws_are_numpys():
    draw = kernel("""
        def draw(rng: "generator", out: "out real[:, :]"):
            for t in range(len(out)):
                out[t, 0], out[t, 1] = rng.random(), rng.standard_normal()
                out[t, 2] = rng.standard_gamma(0.01 * t)
    """)
    for bits in (np.random.PCG64, np.random.MT19937):
        ours, theirs = np.random.Generator(bits(1)), np.random.Generator(bits(1))
        draw(ours, out := np.empty((500, 3)))
        for t, row in enumerate(out.tolist()):
            assert row == [
                theirs.random(),
                theirs.standard_normal(),
                theirs.standard_gamma(0.01 * t),
            ]
        assert ours.random() == theirs.random()
    for arguments in [(np.random.RandomState(0), out), (ours,), ()]:
        with pytest.raises(TypeError):
            draw(*arguments)


COPY = """
def copy(a: "real[:, :]", b: "out integer[:]", x: "real", n: "integer", on: "boolean"):
    b[0] = int(a[-1, -1] + x) + n + on
    return b[0] > 0
"""


def test_arguments_may_be_read_only_unaligned_or_numpys_scalars():
    a = np.frombuffer(b"\0" + np.arange(4.0).tobytes(), offset=1).reshape(2, 2)
    b, before = np.zeros(1, np.longlong), sys.getrefcount(a)
    assert kernel(COPY)(a, b, np.int64(10), np.int32(100), np.True_) is True
    assert b[0] == 114 and sys.getrefcount(a) == before


def test_a_strided_input_is_copied():
    strided, found = np.arange(6.0).reshape(2, 3).T, []
    for a in (strided, strided.copy()):
        out = np.zeros(1, np.int64)
        found.append((kernel(COPY)(a, out, 1.0, 1, True), out[0]))
    assert found[0] == found[1]


@pytest.mark.parametrize(
    ("place", "bad"),
    [
        (0, np.ones(4)),
        (0, np.ones((2, 2), np.float32)),
        (0, np.ones((2, 2), np.int64)),
        (0, np.ones((2, 2), np.complex128)),
        (0, np.ones((2, 2), np.dtype(float).newbyteorder())),
        (0, np.ones((2, 2), "datetime64[s]")),
        (0, [[1.0]]),
        (1, np.zeros(1, np.int32)),
        (1, np.zeros(1, np.uint64)),
        (1, np.zeros(4, np.int64)[::2]),
        (1, np.frombuffer(bytes(8), np.int64)),
        (2, "1"),
        (2, None),
        (3, 1.5),
        (3, 2**63),
        (4, np.ones(2)),
    ],
)
def test_a_bad_argument_is_refused_and_nothing_is_kept(place, bad):
    arguments = [np.ones((2, 2)), np.zeros(1, np.int64), 1.0, 1, True]
    arguments[place] = bad
    before = [sys.getrefcount(argument) for argument in arguments[:2]]
    with pytest.raises(TypeError, match=rf"Argument {place + 1} does not fit copy\(a: real"):
        kernel(COPY)(*arguments)
    assert [sys.getrefcount(argument) for argument in arguments[:2]] == before
    with pytest.raises(TypeError, match="takes 5 arguments, not 4"):
        kernel(COPY)(*arguments[1:])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a[0] = x", "must be marked `out`"),
        ("return a", "array cannot be returned"),
        ("return a[x]", "integer is needed, not real"),
        ("return a[0, 0]", "cannot take 2 indices"),
        ("return a[::2].size", "cannot have a step"),
        ("return z", "z is not defined"),
        ("return [x]", "List is not supported"),
        ("return x or 1.0", "need booleans"),
        ("return x // 2", "FloorDiv is not defined"),
        ("return math.exp(x, x)", "cannot take 2 arguments"),
        ("return abs(x, x)", "cannot take 2 arguments"),
        ("return digamma(x, x)", "cannot take 2 arguments"),
        ("return f(a, x)", "calls itself"),
        ("x = a", "no type holds both"),
        ("if x: return x", "no type holds both"),
        ("if lane_numbers(4): pass", "cannot depend on a vector"),
        ("x = lane_numbers(4) + lane_numbers(8)", "no type holds both"),
        ("return lane_numbers(4)", "cannot return a vector"),
        ("while x: b = np.empty(2)", "outside every loop"),
        ("for v in a: pass", "tuple is needed"),
        ("assert x", "Assert is not supported"),
    ],
)
def test_what_is_outside_the_subset_is_refused(line, message):
    with pytest.raises(OutsideSubset, match=message):
        kernel(f"def f(a: 'real[:]', x: 'real'):\n    {line}")


@pytest.mark.parametrize("shape", [(2**25, 2**30), (2**32, 2**32), (-1, -1)])
def test_too_large_an_array_is_a_memory_error(shape):
    fill = kernel("""
        def inner(rows, columns):
            a = np.zeros((rows, columns))
            add_outer(a, 0, a)
            return a.size
        def fill(rows: "integer", columns: "integer", reached: "out boolean[:]"):
            size = inner(rows, columns)
            reached[0] = True
            return size
    """)
    with pytest.raises(MemoryError):
        fill(*shape, reached := np.zeros(1, bool))
    assert not reached[0]
    assert fill(0, 5, reached) == 0 and fill(3, 5, reached) == 15 and reached[0]


# Neither loop alone counts enough rounds to look at the clock.
ENDLESS = """
def inner(flags):
    for i in range(100):
        poll(1)
        flags[0] = digamma(flags[0] + 9.0)
def endless(flags: "out real[:]", rounds: "integer"):
    for _ in range(rounds):
        inner(flags)
    flags[1] = 1.0
"""


def test_a_thread_is_interrupted_while_others_run_the_same_kernel():
    endless, tasks, flags = kernel(ENDLESS), Interruptible(), np.zeros(2)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(tasks.run, endless, flags, 10**8)
        while not flags[0]:
            time.sleep(0.01)
        endless(other := np.zeros(2), 10)
        tasks.interrupt()
        assert isinstance(running.exception(timeout=10), KeyboardInterrupt)
    assert (flags[1], other[1]) == (0, 1)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_signal_handler_runs_and_what_it_raises_comes_out():
    def handler(*_):
        calls.append(flags[0])
        if len(calls) == 2:
            raise LookupError
        signal.setitimer(signal.ITIMER_REAL, 0.01)

    endless, calls, flags = kernel(ENDLESS), [], np.zeros(2)
    before = signal.signal(signal.SIGALRM, handler)
    try:
        with pytest.raises(LookupError):
            signal.setitimer(signal.ITIMER_REAL, 0.05)
            endless(flags, 10**8)
    finally:
        signal.signal(signal.SIGALRM, before)
    assert calls[1] > 0 and flags[1] == 0


def test_threads_compile_at_once():
    def add(n):
        barrier.wait()
        return kernel(f"def f(x: 'real'): return softplus(x) + {n}")(0.0)

    barrier = threading.Barrier(4)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(add, [1, 1, 2, 3]))
    np.testing.assert_allclose(found, np.log(2) + np.array([1, 1, 2, 3]), rtol=1e-15)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forking_and_ending_while_a_thread_compiles_without_numba_or_sympy():
    program = """
import ast, itertools, os, sys, threading, time
from gascompile.runtime.machine_code import compiled_kernel
def add(n):
    return compiled_kernel(ast.parse(f"def f(x: 'real'): return int(expit(x)) + {n}").body)(99.0)
add(0)
threading.Thread(target=lambda: list(map(add, itertools.count(9))), daemon=True).start()
for n in range(4):
    time.sleep(0.01)
    if not (child := os.fork()):
        os._exit(add(n))
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), end=" ")
print({"numba", "sympy"} & set(sys.modules))
"""
    output = subprocess.check_output([sys.executable, "-c", program], text=True, timeout=60)
    assert output.strip() == "1 2 3 4 set()"
