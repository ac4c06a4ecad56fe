"""Every example and every code block of the manual runs, and prints what the page says.

A page's python blocks share a namespace, and its sh blocks a folder. A text block shows part of
what the block before it prints, with ... for whatever is left out. The README's bash block sets
up an environment, so .ci/run runs that one.
"""

import math
import os
import re
import runpy
import socket
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+\.\d+")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty folder with what a reader has: the sample prices and the shipped declarations."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for name in ("densities", "examples"):
        (tmp_path / name).symlink_to(ROOT / name)
    runpy.run_path(str(ROOT / "examples/data.py"))


def same_word(shown, printed):
    """The last digits of an estimate differ from one processor to another."""
    if NUMBER.fullmatch(shown) and NUMBER.fullmatch(printed):
        return math.isclose(float(shown), float(printed), rel_tol=2e-3)
    return shown == printed


def appears(line, output):
    words = line.removesuffix("...").split()
    rows = [row.split() for row in output.splitlines()]
    return any(len(row) >= len(words) and all(map(same_word, words, row)) for row in rows)


def shell(script):
    with socket.create_server(("127.0.0.1", 0)) as free:
        script = script.replace("8786", str(free.getsockname()[1]))
    done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, f"{script}\n{done.stderr}"
    return done.stdout


def quick_if_readme(page):
    return pytest.param(page, id=page.stem, marks=() if page.parent == ROOT else pytest.mark.full)


@pytest.mark.parametrize("page", [quick_if_readme(p) for p in PAGES if BLOCK.search(p.read_text())])
def test_the_code_of_a_page_runs(page, folder, capsys):
    namespace, output = {}, ""
    for kind, text in BLOCK.findall(page.read_text()):
        if kind == "python":
            exec(compile(text, str(page), "exec"), namespace)
            output = capsys.readouterr().out
        elif kind == "sh":
            output = shell(text)
        elif kind == "text":
            assert [line for line in text.splitlines() if not appears(line, output)] == [], output
        else:
            assert (page.name, kind) == ("README.md", "bash")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^)#]+)[^)]*\)", BLOCK.sub("", page.read_text()))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.full
@pytest.mark.parametrize("name", ["returns", "counts", "durations", "share"])
def test_an_example_fits_and_forecasts(name, folder):
    result = runpy.run_path(f"examples/{name}.py")["result"]
    assert result.converged
    forecast = result.forecast(1, quantiles=[0.05, 0.95]).iloc[0]
    assert forecast["q0.05"] < forecast["mean"] < forecast["q0.95"]


@pytest.mark.full
def test_the_catalogue_page_is_current():
    build = runpy.run_path(str(ROOT / "docs/build.py"))
    assert (ROOT / "docs/catalogue.md").read_text() == build["catalogue_page"]()


def test_the_page_of_published_models_is_current():
    build = runpy.run_path(str(ROOT / "docs/published.py"))
    assert (ROOT / "docs/published.md").read_text() == build["published_page"]()
