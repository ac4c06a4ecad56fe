"""The cache: quick when warm, and never stale or broken."""

import ast
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from gascompile import DataError
from gascompile.io.package import write_package
from gascompile.language.catalogue import locate
from gascompile.runtime import cache
from gascompile.runtime.machine_code import cached_kernel

PROGRAM = """
import sys, gascompile
model = gascompile.compile(sys.argv[1])
value = model.loglik([0.0], {"omega": 1, "alpha": 0, "beta": 0, "mu": 0})
print(round(value, 6), "sympy" in sys.modules, "gascompile.backends.native.units" in sys.modules)
print("numba" * ("numba" in sys.modules))
"""
COLD, WARM = "-0.918939 True True", "-0.918939 False False"


def start(folder, model="normal", before=""):
    environment = {**os.environ, "GASCOMPILE_CACHE": str(folder)}
    command = [sys.executable, "-c", before + PROGRAM, str(model)]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def run(*arguments):
    return start(*arguments).communicate()[0].strip()


def test_two_processes_at_once_then_a_warm_one_then_damage(tmp_path):
    for process in [start(tmp_path), start(tmp_path)]:
        assert process.communicate()[0].startswith("-0.918939")
    assert run(tmp_path) == WARM
    for path in tmp_path.rglob("*.*"):
        if path.is_file():
            path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert run(tmp_path) == COLD


@pytest.mark.full
@pytest.mark.parametrize("pattern", ["support/*", "*.json"])
def test_one_damaged_kind_of_file_is_rebuilt(tmp_path, pattern):
    assert run(tmp_path) == COLD
    for path in tmp_path.rglob(pattern):
        path.write_bytes(path.read_bytes().replace(b"0.5", b"0.7")[:-9])
    assert run(tmp_path).startswith("-0.918939")
    assert run(tmp_path) == WARM


@pytest.mark.full
def test_an_edited_declaration_or_a_new_llvmlite_compiles_again(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(locate("normal").read_text())
    assert run(tmp_path, path) == COLD
    assert run(tmp_path, path, "import llvmlite; llvmlite.__version__ += '.1'") == COLD
    path.write_text(path.read_text().replace("{h: f}", "{h: 4 * f}"))
    assert run(tmp_path, path) == "-1.612086 True True"


@pytest.mark.full
def test_a_folder_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert run(tmp_path / "file" / "cache") == COLD


def test_the_folder_follows_the_home_and_the_processor(tmp_path):
    def folder(change=""):
        program = f"""
from llvmlite import binding
{change}
from gascompile.runtime import cache
print(cache.folder())"""
        environment = {"GASCOMPILE_CACHE": "~/kept", "HOME": tmp_path, "USERPROFILE": tmp_path}
        command = [sys.executable, "-c", program]
        return Path(subprocess.check_output(command, env=os.environ | environment).decode().strip())

    ours, generic = folder(), folder("binding.get_host_cpu_features = binding.FeatureMap")
    assert ours.parent == generic.parent == tmp_path / "kept" and ours != generic


@pytest.mark.full
@pytest.mark.skipif(os.name != "posix", reason="needs modes")
def test_other_users_can_read_the_cache(tmp_path):
    assert run(tmp_path, "normal", "import os; os.umask(0o022)") == COLD
    modes = {(path.is_dir(), path.stat().st_mode & 0o777) for path in tmp_path.rglob("*")}
    assert modes == {(True, 0o755), (False, 0o644)}
    # Modes do not bind root, so another user's rights are staged.
    read_only = f"""
import os, sys
def refuse(event, args):
    writes = event == "os.mkdir" or (event == "open" and args[2] & (os.O_WRONLY | os.O_RDWR))
    if writes and str(args[0]).startswith({str(tmp_path)!r}):
        raise PermissionError
sys.addaudithook(refuse)
"""
    assert run(tmp_path, "normal", read_only) == WARM
    for path in tmp_path.rglob("*.*"):
        if path.suffix != ".json":
            path.unlink()
    assert run(tmp_path, "normal", read_only) == COLD


def test_an_unwritable_folder_is_tried_once(tmp_path, monkeypatch):
    """On Windows, tempfile takes a PermissionError for a name that is in use."""

    def refuse(*arguments, **keywords):
        tries.append(arguments)
        raise PermissionError(13, "Access is denied")

    tries = []
    monkeypatch.setattr(tempfile, "TMP_MAX", 50)
    staged = {"name": "nt", "open": refuse, "mkdir": refuse}
    monkeypatch.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | staged))
    monkeypatch.setattr(Path, "mkdir", refuse)
    assert not cache.write(tmp_path / "entry", "text")
    with pytest.raises(DataError, match="cannot be written"):
        write_package(tmp_path / "model", {"__init__.py": ""})
    assert len(tries) == 2


def test_a_kernel_is_made_only_if_no_sound_entry_is_there(tmp_path):
    def make():
        made.append(1)
        return ast.parse("def f(x: 'real'): return 2.0 * expit(x)").body

    path, made = tmp_path / "kernel", []
    assert cached_kernel(path, make)(0.0) == cached_kernel(path, make)(0.0) == len(made) == 1
    sound = path.read_bytes()
    flipped = [sound[:i] + bytes([sound[i] ^ 1]) + sound[i + 1 :] for i in (0, 700, len(sound) - 2)]
    for count, damaged in enumerate([b"", sound[:-1], sound[:300], sound + b"\0", *flipped], 2):
        path.write_bytes(damaged)
        assert cached_kernel(path, make)(0.0) == 1.0
        assert len(made) == count and path.read_bytes() == sound


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GASCOMPILE_CACHE", str(tmp_path))
    return cache.folder()


def aged(path, days):
    os.utime(path, (time.time() - 86400 * days,) * 2)
    return path


def test_the_entries_used_longest_ago_make_room(own_cache, monkeypatch):
    other = own_cache.with_name("0" * 16)
    paths = [other / "model" / "kernel", *(own_cache / "model" / f"{i}" for i in range(9))]
    for i, path in enumerate(paths):
        cache.write(path, bytes(100_000))
        aged(path, 20 - i)
    assert cache.read_bytes(paths[1]) == bytes(100_000)
    monkeypatch.setenv("GASCOMPILE_CACHE_MB", "0.6")
    cache.write(own_cache / "new", bytes(100_000))
    assert [path for path in paths if path.exists()] == [paths[1], *paths[-3:]]
    assert (own_cache / "new").exists() and not other.exists()


def test_making_room_spares_what_gascompile_did_not_write(own_cache, tmp_path, monkeypatch):
    cache.write(copy := tmp_path / "copies" / "entry", "sealed, but in no version's folder")
    (own_cache / "__pycache__").mkdir(parents=True)
    spared = [tmp_path / "notes.txt", own_cache / "notes.txt", own_cache / "empty"]
    draft, stale = (own_cache / f"{digit * 32}.part" for digit in "01")
    gone = [stale, own_cache / "__pycache__" / "old.nbc"]
    for path in [*spared, *gone]:
        path.write_text("" if path.name == "empty" else "words " * 2000)
        aged(path, 9)
    draft.touch()
    if os.name == "posix":
        (own_cache / "link").symlink_to(copy.parent)
    monkeypatch.setenv("GASCOMPILE_CACHE_MB", "0")
    cache.write(own_cache / "entry", "text")
    assert all(path.exists() for path in [*spared, draft, copy])
    assert not any(path.exists() for path in [*gone, own_cache / "entry"])


@pytest.mark.parametrize("size", ["big", "-1", "nan"])
def test_a_size_that_is_no_size_is_refused(own_cache, monkeypatch, size):
    monkeypatch.setenv("GASCOMPILE_CACHE_MB", size)
    with pytest.raises(DataError, match="number of megabytes"):
        cache.write(own_cache / "entry", "text")
