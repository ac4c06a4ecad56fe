"""The harness, going on after an interruption, and a real cluster."""

import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest

import gascompile

TRUTH = ("student_t", {"omega": 0.05, "alpha": 0.08, "beta": 0.95, "mu": 0.0, "nu": 6.0})


def experiment(**options):
    return gascompile.monte_carlo(
        TRUTH, ["student_t", "normal"], 1500, 70, 0, scored_on=20_000, **options
    )


def test_the_harness_scores_the_true_model_best():
    table = experiment(workers=1)
    pd.testing.assert_frame_equal(table, experiment(workers=2), check_exact=True)
    medians = table.groupby("model").median()
    # Twice the divergence of a right model, times n, is about chi-square with 5 degrees.
    assert (
        2 < 2 * 1500 * medians.loc["student_t", "kl"] < 10 < 2 * 1500 * medians.loc["normal", "kl"]
    )
    assert medians.loc["student_t", "nu"] == pytest.approx(6, rel=0.1)


def test_other_truths(garch):
    sde = garch.sde({"omega": 0.05, "theta": 0.05, "alpha": 0.1, "mu": 0.0})
    assert gascompile.monte_carlo(sde, "normal", 3000, 4, 0)["rmse"].between(0.1, 0.6).all()
    path = gascompile.StochasticVolatility(5).draw(20_000, np.random.default_rng(0), scored=True)
    assert 0.005 < path.logpdf - path.predictive < 0.03


@pytest.mark.full
def test_a_study_goes_on_and_keeps_to_its_settings(cli, tmp_path):
    command = "study", "finite-sample", "--quick", "--tau", 5, "--out", "out"
    first = cli(*command).stdout
    kept, lost = sorted((tmp_path / "out" / "tasks").glob("finite-sample*"))
    lost.write_bytes(lost.read_bytes()[:100])
    written = kept.stat().st_mtime_ns
    assert cli(*command).stdout == first and kept.stat().st_mtime_ns == written
    refused = cli(*command, "--seed", 1)
    assert refused.exit_code == 1 and "seed was 0" in refused.stderr


@pytest.mark.full
def test_a_cluster_gives_the_same_numbers_though_a_worker_dies(cli, t_gas, returns):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=0, **local) as cluster, Client(cluster) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]

        def kill_one_at_work():
            while not all(client.processing().values()):
                time.sleep(0.01)
            workers[0].kill()

        try:
            client.wait_for_workers(2, timeout=120)
            killer = threading.Thread(target=kill_one_at_work, daemon=True)
            killer.start()
            pd.testing.assert_frame_equal(
                experiment(executor=client.get_executor(pure=False)), experiment(), check_exact=True
            )
            assert workers[0].wait(10) != 0
            returns[:1600].to_csv("returns.csv")
            arguments = "backtest", "student_t", "returns.csv", "--json"
            assert (
                cli(*arguments, "--scheduler", cluster.scheduler_address).stdout
                == cli(*arguments).stdout
            )
        finally:
            for worker in workers:
                worker.kill()


@pytest.mark.full
def test_an_unreachable_scheduler(cli):
    with socket.socket() as closed:  # bound, so that no one else has the port, and not listening
        closed.bind(("127.0.0.1", 0))
        done = cli("study", "qaml", "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert done.exit_code == 1 and "No Dask scheduler answers" in done.stderr
