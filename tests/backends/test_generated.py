"""The generated package as text: current, the same every time, clean, and free-standing."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import gascompile
from gascompile.io.package import package_folder, write_package

ROOT = Path(__file__).resolve().parents[2]
COMMANDS = [
    line.removeprefix("gascompile ")
    for line in (ROOT / "generated" / "README.md").read_text().splitlines()
    if line.startswith("gascompile ")
]


def python(*args, **options):
    return subprocess.run([sys.executable, *args], capture_output=True, text=True, **options)


@pytest.mark.parametrize("command", COMMANDS)
def test_the_committed_output_is_current(cli, command):
    done = cli(*shlex.split(command), "--out", ROOT / "generated", "--check")
    assert done.exit_code == 0, done.stderr


def test_check_fails_on_a_stale_package_and_writing_mends_it(cli, tmp_path):
    assert cli("normal").exit_code == 0
    path = tmp_path / "generated" / "normal" / "filtering.py"
    path.write_text(path.read_text().replace("beta * f", "f"))
    assert cli("normal", "--check").exit_code == 1
    assert (cli("normal").exit_code, cli("normal", "--check").exit_code) == (0, 0)


def test_routines_that_a_model_no_longer_needs_go(cli, tmp_path):
    assert cli("poisson", "--name", "mine", "--out", ".").exit_code == 0
    (tmp_path / "mine" / "_copy.py").write_bytes((tmp_path / "mine" / "_support.py").read_bytes())
    assert "_quadrature.py" in os.listdir(tmp_path / "mine")
    assert cli("normal", "--name", "mine", "--out", ".").exit_code == 0
    assert sorted(p.stem for p in tmp_path.glob("mine/_*")) == ["__init__", "_copy", "_inputs"]


def test_the_filter_reads_like_the_paper():
    text = (ROOT / "generated" / "student_t" / "filtering.py").read_text()
    assert "        s = " in text and "f = omega + beta * f + alpha * s\n" in text
    assert text.count("def ") == 2


def test_a_users_own_file_is_not_replaced(cli, tmp_path):
    (tmp_path / "normal").mkdir()
    (tmp_path / "normal" / "filtering.py").write_text("mine = 1\n")
    assert cli("normal", "--out", ".").exit_code == 1
    assert os.listdir(tmp_path / "normal") == ["filtering.py"]


def test_the_bytes_do_not_depend_on_the_hash_seed(tmp_path):
    texts = []
    for seed in "12":
        model, out = ROOT / "examples/models/location_scale.py", tmp_path / seed
        done = python(
            "-m",
            "gascompile",
            model,
            "--out",
            out,
            env={**os.environ, "PYTHONHASHSEED": seed},
            cwd=ROOT,
        )
        assert done.returncode == 0, done.stderr
        texts.append({path.name: path.read_bytes() for path in out.rglob("*.py")})
    assert texts[0] == texts[1] != {}


def test_it_runs_without_gascompile_or_sympy():
    program = """
import sys
sys.modules.update(dict.fromkeys(["gascompile", "sympy", "pandas", "jinja2"]))
from generated import normal
print(normal.loglik([0.0], [1, 0, 0, 0]))
"""
    assert float(python("-c", program, cwd=ROOT).stdout) == pytest.approx(-0.9189385332)


def test_awkward_names_stay_apart_from_the_templates_own():
    from sympy import exp, log, pi

    t, np_, lam = (gascompile.parameter(name) for name in ("t", "np", "lambda"))
    x, h, total = (
        gascompile.observed("x"),
        gascompile.parameter("math", low=0),
        gascompile.state("total"),
    )
    logpdf = -log(2 * pi * h) / 2 - (x - t - np_ * lam) ** 2 / (2 * h)
    model = gascompile.compile(gascompile.Model(logpdf, {h: exp(total)}))
    params = {"omega": 0, "alpha": 0, "beta": 0, "t": 1, "np": 2, "lambda": 3}
    assert model.loglik([7.0, 7.0], params) == pytest.approx(2 * -0.9189385332)


@pytest.mark.full
def test_every_shipped_model_generates_clean_code(tmp_path):
    for name in (*gascompile.catalogue(), *gascompile.catalogue(examples=True)):
        write_package(
            package_folder(tmp_path, None, name), gascompile.compile(name)._kernels.package()
        )
    done = python(
        "-m",
        "ruff",
        "check",
        "--config",
        ROOT / "pyproject.toml",
        "--output-format",
        "concise",
        tmp_path,
    )
    assert done.returncode == 0, done.stdout
