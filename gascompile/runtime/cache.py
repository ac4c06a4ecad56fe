"""Text on disk between processes. Whatever is damaged or out of date reads as absent."""

from __future__ import annotations

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
import uuid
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
def processor() -> str:
    """Changes with the instructions that machine code may use, which another processor may lack."""
    from llvmlite import binding
    from numba import config
    from numba.core.codegen import get_host_cpu_features

    name = binding.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    features = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return digest(binding.get_process_triple(), name, features)[:8]


@cache
def _toolchain() -> str:
    """Changes with anything that could change the generated code or its machine code."""
    import numba
    import numpy

    package = Path(__file__).resolve().parents[1]
    folders = [package / "language", package / "expectation", package / "compiler"]
    folders += [package / "algebra", package / "derivation"]
    files = [path for folder in folders for path in sorted(folder.rglob("*.py"))]
    files += [package / "facts.py"]
    files += sorted(p for p in shipped("templates").rglob("*") if p.suffix in (".py", ".j2"))
    runtime = ("integrals", "jit", "modules", "polling")
    files += [package / "runtime" / f"{name}.py" for name in runtime]
    versions = f"{sys.version_info[:2]} {numba.__version__} {numpy.__version__}"
    return digest(versions, processor(), *(path.read_bytes() for path in files))[:16]


def folder() -> Path:
    """Where this version keeps its files: GASCOMPILE_CACHE, else the user's cache folder.

    It may be another user's, which can be read and not written.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.join("~", ".cache")
    return _within(os.environ.get("GASCOMPILE_CACHE") or os.path.join(home, "gascompile"))


@cache
def _within(root: str) -> Path:
    path = Path(os.path.expanduser(root))
    # With no home to be found, the ~ would become a folder of that name.
    return scratch() if str(path).startswith("~") else path.absolute() / _toolchain()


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
    if read(path) == text:  # another process was quicker
        return True
    # Not tempfile, which hides a file from other users, and on Windows tries a folder that
    # cannot be written 2**31 times.
    draft = path.with_name(f"{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(f"{text}{_SEAL}{digest(text)}\n", encoding="utf-8", newline="\n")
        os.replace(draft, path)
    except OSError:
        return False
    finally:
        with suppress(OSError):
            draft.unlink()
    return True
