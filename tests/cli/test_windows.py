"""What differs on Windows, as far as it can be staged on any system."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import click
import pytest

from gascompile.cli import main
from gascompile.language.catalogue import locate


def test_a_name_that_the_pipe_cannot_encode_is_escaped(cli, returns):
    returns[:300].to_csv("a.csv")
    Path("éμ.py").write_text(locate("normal").read_text())
    done = subprocess.run(
        [sys.executable, "-m", "gascompile", "fit", "éμ.py", "a.csv"],
        env={**os.environ, "PYTHONIOENCODING": "cp1252:surrogateescape"},
        capture_output=True,
        check=True,
    )
    assert done.stdout.decode("cp1252").startswith("é\\u03bc")


def test_a_checkout_with_crlf_is_up_to_date(cli):
    cli("normal")
    for path in Path("generated", "normal").iterdir():
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert cli("normal", "--check").exit_code == 0
    path.write_bytes(path.read_bytes() + b"x = 1\r\n")
    assert path.name in cli("normal", "--check").stderr


def test_a_star_in_a_formula_is_no_pattern(cli, monkeypatch, capsys):
    Path("h=1 and f").touch()
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**{**vars(os), "name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["gascompile", "derive", "normal", "--link", "h=1*f"])
    with pytest.raises(SystemExit, match="0"):
        main()
    assert "1/(2 h[t]^2)" in capsys.readouterr().out
