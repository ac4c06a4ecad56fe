"""A Dask cluster on loopback that fails: one clear error, and no endless wait."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster

import gascompile
from gascompile.parallel.tasks import run_tasks

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
WITHOUT = "import sys; sys.modules['gascompile'] = None"
needs_signals = pytest.mark.skipif(os.name != "posix", reason="freezes a process")


@pytest.fixture
def start(tmp_path):
    """Starts `dask NAME` after some lines of Python. The processes end with the test."""
    with ExitStack() as stack:

        def start(name, *arguments, before=""):
            program = f"{before}\nfrom distributed.cli.dask_{name} import main\nmain()"
            command = [sys.executable, "-c", program, "--host=127.0.0.1", "--no-dashboard"]
            command += ["--dashboard-address=127.0.0.1:0", *arguments]
            process = subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


@pytest.fixture
def client(start):
    """Of a scheduler without gascompile, which needs none."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    process = start("scheduler", f"--port={port}", before=WITHOUT)
    client = Client(f"tcp://127.0.0.1:{port}", timeout=60, set_as_default=False)
    client.process, client.address = process, client.scheduler.address
    yield client
    process.kill()
    client.close()


@pytest.fixture
def worker(start, client):
    def worker(before=""):
        known = set(client.nthreads())
        process = start("worker", client.address, "--nthreads=1", "--no-nanny", before=before)
        while not set(client.nthreads()) - known:
            assert process.poll() is None
            time.sleep(0.05)
        return process

    return worker


def patience(seconds):
    return dask.config.set({"gascompile.patience": seconds})


def test_a_long_task_goes_on_but_a_dead_worker_is_an_error(client, worker):
    process = worker()
    with patience(2):
        assert run_tasks(time.sleep, [(4,)], executor=client) == [None]
        with pytest.raises(ZeroDivisionError):
            run_tasks(divmod, [(1, 0)], executor=client)
        threading.Timer(0.5, process.kill).start()
        with pytest.raises(gascompile.GascompileError, match="no live worker for 2 seconds"):
            run_tasks(time.sleep, [(60,)], executor=client.get_executor())


@pytest.mark.full
def test_a_study_goes_on_after_its_last_worker_is_killed(cli, client, worker):
    study = "study", "finite-sample", "--quick", "--tau", 5, "--replications", 130, "--out"
    expected, process, killed = cli(*study, "alone").stdout, worker(), []

    def kill_after_one_task():
        while not any(Path("out").glob("tasks/*.npz")):
            time.sleep(0.005)
        process.kill()
        killed.append(time.monotonic())

    threading.Thread(target=kill_after_one_task, daemon=True).start()
    failed = cli(*study, "out", "--scheduler", client.address)
    assert time.monotonic() - killed[0] < 60
    assert failed.exit_code == 1 and f"dask worker {client.address}" in failed.stderr
    kept = {path: path.stat().st_mtime_ns for path in Path("out").glob("tasks/*.npz")}
    assert 0 < len(kept) < len(list(Path("alone").glob("tasks/*.npz")))
    worker()
    assert cli(*study, "out", "--scheduler", client.address).stdout == expected
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


@pytest.mark.full
def test_a_worker_without_this_gascompile_is_an_error(client, worker, tmp_path):
    for name in ("edited", "old"):
        root = Path(gascompile.__file__).parent
        shutil.copytree(root, tmp_path / name / "gascompile", ignore=lambda *_: ["__pycache__"])
        if (root.parent / "templates").is_dir():
            shutil.copytree(root.parent / "templates", tmp_path / name / "templates")
    with open(tmp_path / "edited/gascompile/errors.py", "a") as file:
        file.write("# edited\n")
    (tmp_path / "old/gascompile/parallel/cluster.py").write_text("")
    for before, words in {
        WITHOUT: "lacks gascompile",
        "import gascompile; gascompile.version.__version__ = '0.0.9'": "another version.*0.0.9",
        "import sys; sys.path.insert(0, 'edited')": "another version.*source",
        "import sys; sys.path.insert(0, 'old')": "another version",
    }.items():
        process = worker(before)
        with pytest.raises(gascompile.GascompileError, match=words):
            run_tasks(abs, [(-1,)], executor=client)
        process.kill()


@pytest.mark.full
@needs_signals
@pytest.mark.parametrize(
    ("victim", "how", "words"),
    [
        ("scheduler", "SIGKILL", "scheduler has stopped"),
        ("scheduler", "SIGSTOP", "does not answer"),
        ("worker", "SIGSTOP", "no live worker"),
    ],
)
def test_a_process_that_dies_or_freezes(client, worker, victim, how, words):
    process = {"worker": worker(), "scheduler": client.process}[victim]
    threading.Timer(0.5, process.send_signal, [getattr(signal, how)]).start()
    with patience(2), pytest.raises(gascompile.GascompileError, match=words):
        run_tasks(time.sleep, [(60,)] * 3, executor=client)


@pytest.mark.full
def test_a_nanny_may_take_its_time_to_restart_a_worker(tmp_path):
    def die_once(mark):
        if not mark.exists():
            mark.touch()
            os._exit(1)
        return "done"

    with LocalCluster(n_workers=1, **LOOPBACK) as cluster, Client(cluster) as client:
        assert run_tasks(die_once, [(tmp_path / "died",)], executor=client) == ["done"]
