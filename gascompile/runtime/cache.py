"""Text on disk between processes. Whatever is damaged or out of date reads as absent."""

from __future__ import annotations

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from gascompile.language.catalogue import shipped

_SEAL = "# sha256 "


def digest(*parts: str | bytes) -> str:
    hasher = hashlib.sha256()
    for part in parts:
        data = part.encode("utf-8", "backslashreplace") if isinstance(part, str) else part
        hasher.update(len(data).to_bytes(8, "big") + data)
    return hasher.hexdigest()[:32]


@cache
def _toolchain() -> str:
    """Changes with anything that could change the generated code or its machine code."""
    import numba
    import numpy

    package = Path(__file__).resolve().parents[1]
    folders = [package / "language", package / "expectation", package / "compiler"]
    files = [path for folder in folders for path in sorted(folder.rglob("*.py"))]
    files += sorted(p for p in shipped("templates").rglob("*") if p.suffix in (".py", ".j2"))
    files += [package / "runtime" / name for name in ("facts.py", "integrals.py", "jit.py")]
    versions = f"{sys.version_info[:2]} {numba.__version__} {numpy.__version__}"
    return digest(versions, *(path.read_bytes() for path in files))[:16]


def folder() -> Path:
    """Where this version keeps its files: GASCOMPILE_CACHE, else the user's cache folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(os.path.join("~", ".cache"))
    return _writable(os.environ.get("GASCOMPILE_CACHE") or os.path.join(home, "gascompile"))


@cache
def _writable(root: str) -> Path:
    path = Path(root).absolute() / _toolchain()
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError:
        return scratch()
    return path


@cache
def scratch() -> Path:
    """A private folder that lasts as long as the process."""
    path, owner = Path(tempfile.mkdtemp(prefix="gascompile-")), os.getpid()
    atexit.register(lambda: shutil.rmtree(path, True) if os.getpid() == owner else None)
    return path


def read(path: Path) -> str | None:
    with suppress(OSError, ValueError):
        text, _, seal = path.read_text(encoding="utf-8").rpartition(_SEAL)
        if seal.strip() == digest(text):
            return text
    return None


def write(path: Path, text: str) -> bool:
    """Put the text there in one step, if the folder allows it."""
    text += "" if text.endswith("\n") else "\n"
    if read(path) == text:  # another process was quicker, and numba watches the file's date
        return True
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        handle, draft = tempfile.mkstemp(dir=path.parent, suffix=".part")
        with open(handle, "w", encoding="utf-8", newline="\n") as stream:
            stream.write(f"{text}{_SEAL}{digest(text)}\n")
        os.replace(draft, path)
    except OSError:
        return False
    return True
