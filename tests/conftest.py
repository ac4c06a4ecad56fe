import os
import shutil
import tempfile
from pathlib import Path

import pytest

import gascompile

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="also run the tests marked full")


def pytest_configure(config):
    """One empty cache for the whole run, which parallel workers and child processes inherit."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if "GASCOMPILE_CACHE" not in os.environ:
        folder = os.environ["GASCOMPILE_CACHE"] = tempfile.mkdtemp(prefix="gascompile-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--full"):
        config.hook.pytest_deselected(
            items=[item for item in items if item.get_closest_marker("full")]
        )
        items[:] = [item for item in items if not item.get_closest_marker("full")]


@pytest.fixture(scope="session")
def shared():
    """The folder of reference values and real data, which is not part of the project."""
    if not SHARED.is_dir():
        pytest.skip("../shared is absent")
    return SHARED


@pytest.fixture(scope="session")
def returns():
    """The S&P 500 returns that arch ships, in percent."""
    import numpy as np
    from arch.data import sp500

    return (100 * np.log(sp500.load()["Adj Close"]).diff().dropna()).rename("return")


@pytest.fixture(scope="session")
def t_gas():
    return gascompile.compile("student_t")


@pytest.fixture(scope="session")
def garch():
    return gascompile.compile("normal")


@pytest.fixture(scope="session")
def t_garch():
    return gascompile.compile("student_t", driver="(y - mu)**2 - h")


@pytest.fixture(scope="session")
def fitted(t_gas, returns):
    return t_gas.fit(returns)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command line in an empty folder; an unexpected exception is a failure."""
    from click.testing import CliRunner

    from gascompile.cli import main

    monkeypatch.chdir(tmp_path)
    return lambda *args: CliRunner().invoke(main, list(map(str, args)), catch_exceptions=False)
