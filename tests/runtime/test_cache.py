"""The cache: quick when warm, and never stale or broken."""

import os
import subprocess
import sys

import pytest

from gascompile.language.catalogue import locate

PROGRAM = """
import sys, gascompile
model = gascompile.compile(sys.argv[1])
value = model.loglik([0.0], {"omega": 1, "alpha": 0, "beta": 0, "mu": 0})
kernel = model._kernels.module("likelihood")._loglik
print(round(value, 6), "sympy" in sys.modules, bool(kernel.stats.cache_misses))
"""
COLD, WARM = "-0.918939 True True", "-0.918939 False False"


def start(cache, model="normal", before=""):
    environment = {**os.environ, "GASCOMPILE_CACHE": str(cache)}
    command = [sys.executable, "-c", before + PROGRAM, str(model)]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def run(*arguments):
    return start(*arguments).communicate()[0].strip()


def test_two_processes_at_once_then_a_warm_one_then_damage(tmp_path):
    for process in [start(tmp_path), start(tmp_path)]:
        assert process.communicate()[0].startswith("-0.918939")
    run(tmp_path)  # the loser of the race may have dated the winner's machine code
    assert run(tmp_path) == WARM
    for path in tmp_path.rglob("*.*"):
        if path.is_file():
            path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert run(tmp_path) == COLD


@pytest.mark.full
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc", "likelihood.py", "*.json"])
def test_one_damaged_kind_of_file_is_rebuilt(tmp_path, pattern):
    assert run(tmp_path) == COLD
    for path in tmp_path.rglob(pattern):
        path.write_bytes(path.read_bytes().replace(b"0.5", b"0.7")[:-9])
    assert run(tmp_path).startswith("-0.918939")
    assert run(tmp_path) == WARM


@pytest.mark.full
def test_an_edited_declaration_or_a_new_numba_compiles_again(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(locate("normal").read_text())
    assert run(tmp_path, path) == COLD
    assert run(tmp_path, path, "import numba; numba.__version__ += '.1'") == COLD
    path.write_text(path.read_text().replace("{h: f}", "{h: 4 * f}"))
    assert run(tmp_path, path) == "-1.612086 True True"


@pytest.mark.full
def test_a_folder_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert run(tmp_path / "file" / "cache") == COLD
