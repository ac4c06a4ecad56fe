"""Files on disk between processes. Whatever is damaged or out of date reads as absent."""

from __future__ import annotations

import atexit
import hashlib
import math
import os
import re
import shutil
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from gascompile.errors import DataError
from gascompile.language.catalogue import shipped

DEFAULT_MEGABYTES = 500.0
_SEAL, _SEAL_SIZE = b"# sha256 ", 42  # an entry ends with this, its digest and a new line
_VERSION, _DRAFT = re.compile(r"[0-9a-f]{16}"), re.compile(r"[0-9a-f]{32}\.part")
# The parts of the package that decide what a kernel is.
_SOURCES = (
    *("language", "algebra", "expectation", "derivation", "ir", "programs", "passes"),
    *("backends", "optimise", "facts.py", "pipeline.py", "runtime"),
    *("shaped/formulas", "shaped/laws", "shaped/derivation", "shaped/compiling"),
    *("shaped/continuous", "shaped/signature.py", "shaped/kernels.py"),
)
_HOUR = 3600.0  # how closely the last use of an entry is recorded
_BLOCK = 4096  # the least room that a file takes
_SLACK = 0.01  # the share of its size that may be written to a cache before it is measured again


def digest(*parts: str | bytes) -> str:
    hasher = hashlib.sha256()
    for part in parts:
        data = part.encode("utf-8", "backslashreplace") if isinstance(part, str) else part
        hasher.update(len(data).to_bytes(8, "big") + data)
    return hasher.hexdigest()[:32]


@cache
def _toolchain() -> str:
    """Changes with anything that could change a kernel or its machine code."""
    import llvmlite
    import numpy

    from gascompile.backends.native.engine import processor

    package = Path(__file__).resolve().parents[1]
    files = [
        path
        for root in (*(package / name for name in _SOURCES), shipped("templates"))
        for path in ([root] if root.is_file() else sorted(root.rglob("*.*")))
        if path.suffix in (".py", ".ll", ".j2")
    ]
    versions = f"{sys.version_info[:2]} {llvmlite.__version__} {numpy.__version__}"
    return digest(versions, *processor(), *(path.read_bytes() for path in files))[:16]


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
    return (_scratch() if str(path).startswith("~") else path.absolute()) / _toolchain()


@cache
def _scratch() -> Path:
    """A private folder that lasts as long as the process."""
    path, owner = Path(tempfile.mkdtemp(prefix="gascompile-")), os.getpid()
    atexit.register(lambda: shutil.rmtree(path, True) if os.getpid() == owner else None)
    return path


def _sealed(data: bytes) -> bytes:
    return data + _SEAL + digest(data).encode() + b"\n"


def read_bytes(path: Path) -> bytes | None:
    try:
        with path.open("rb") as file:
            entry, used = file.read(), os.fstat(file.fileno()).st_mtime
    except (OSError, ValueError):
        return None
    if entry != _sealed(data := entry[:-_SEAL_SIZE]):
        return None
    if time.time() - used > _HOUR:
        with suppress(OSError):
            os.utime(path)
    return data


def read(path: Path) -> str | None:
    data = read_bytes(path)
    return None if data is None else data.decode()


def write(path: Path, content: str | bytes) -> bool:
    """Put the content there in one step, if the folder allows it."""
    data, limit = content.encode() if isinstance(content, str) else content, _limit()
    if read_bytes(path) == data:  # another process was quicker
        return True
    # Not tempfile, which hides a file from other users, and on Windows tries a folder that
    # cannot be written 2**31 times.
    name = uuid.uuid4()
    draft = path.with_name(f"{name.hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_sealed(data))
        os.replace(draft, path)
    except OSError:
        return False
    finally:
        with suppress(OSError):
            draft.unlink()
    # Measuring a large cache is slow, and processes share no count of what they have written. So
    # each write does it by chance, in proportion to its size.
    if name.time_low / 2**32 * _SLACK * limit < _room(len(data)) and folder() in path.parents:
        _trim(folder().parent, limit)
    return True


def _limit() -> float:
    text = os.environ.get("GASCOMPILE_CACHE_MB") or str(DEFAULT_MEGABYTES)
    with suppress(ValueError):
        if float(text) >= 0:
            return 1e6 * float(text)
    raise DataError(
        f"GASCOMPILE_CACHE_MB is {text!r}. Set it to a number of megabytes, or unset it."
    )


def _room(size: int) -> int:
    return _BLOCK * math.ceil(max(size, 1) / _BLOCK)


def _files(root: Path) -> Iterator[tuple[float, int, str]]:
    """The last use, room and path of each file in the folders of all versions. No link counts."""
    folders, versions = [str(root)], True
    for parent in folders:
        with suppress(OSError), os.scandir(parent) as entries:
            for entry in entries:
                with suppress(OSError):  # another process may have removed it
                    if entry.is_dir(follow_symlinks=False):
                        if not versions or _VERSION.fullmatch(entry.name):
                            folders.append(entry.path)
                    elif not versions and entry.is_file(follow_symlinks=False):
                        yield entry.stat().st_mtime, _room(entry.stat().st_size), entry.path
        versions = False


def _is_ours(path: Path, used: float) -> bool:
    """Whether it is an entry, or a draft that a process left when it was killed."""
    if _DRAFT.fullmatch(path.name):
        return time.time() - used > _HOUR
    if path.parent.name == "__pycache__" and path.suffix in (".nbi", ".nbc"):
        return True  # earlier versions kept numba's machine code here
    with suppress(OSError), path.open("rb") as file:
        file.seek(-_SEAL_SIZE, os.SEEK_END)
        return file.read().startswith(_SEAL)
    return False


def _trim(root: Path, limit: float) -> None:
    """Remove the entries that were used longest ago. A reader takes an entry whole or not at all,
    so no process is harmed."""
    files = list(_files(root))
    if sum(room for _, room, _ in files) <= limit:
        return
    ours = sorted((used, room, Path(p)) for used, room, p in files if _is_ours(Path(p), used))
    excess = sum(room for _, room, _ in ours) - limit
    for _, room, path in ours if excess > 0 else ():
        with suppress(OSError):
            path.unlink(missing_ok=True)
            excess -= room
            for parent in path.parents[: len(path.relative_to(root).parents) - 1]:
                parent.rmdir()  # which fails unless it is empty
        if excess <= -0.1 * limit:  # so that the next writes need not do this again
            break
