"""The files that a command reads or writes, which none of its outputs may replace."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from gascompile.errors import DataError

# A path, and the argument or flag that gave it.
Named = tuple[str, str]
_files: ContextVar[tuple[Sequence[Named], Sequence[Named]]] = ContextVar("files", default=((), ()))


@contextmanager
def protecting(inputs: Sequence[Named], outputs: Sequence[Named]) -> Iterator[None]:
    """Refuse bad outputs before any long work, and guard the inputs against any write within."""
    token = _files.set((inputs, outputs))
    try:
        for path, _ in outputs:
            require_replaceable(path)
            _require_writable(path)
        yield
    finally:
        _files.reset(token)


def require_replaceable(path: str | os.PathLike[str]) -> None:
    """Whatever writes a file asks this first."""
    inputs, outputs = _files.get()
    for other, flag in inputs:
        if os.path.isfile(_resolved(other)) and _same_file(path, other):
            raise DataError(
                f"{path} is an input of this command ({flag}), and would be replaced. "
                "Choose another name for the output."
            )
    if len(flags := [flag for other, flag in outputs if _same_file(path, other)]) > 1:
        raise DataError(
            f"{' and '.join(flags)} name the same file, {path}. Give each output its own name."
        )


def _resolved(path: str | os.PathLike[str]) -> str:
    return os.path.realpath(os.path.expanduser(path))


def _same_file(first: str | os.PathLike[str], second: str | os.PathLike[str]) -> bool:
    """Through links and `~`, and for files yet to be made. A device or a pipe is no file."""
    first, second = _resolved(first), _resolved(second)
    try:
        return os.path.samefile(first, second) and not _is_stream(first)
    except OSError:
        (folder, name), (other_folder, other) = os.path.split(first), os.path.split(second)
        named_alike = name != "" and os.path.normcase(name) == os.path.normcase(other)
        return named_alike and _same_file(folder, other_folder)


def _is_stream(path: str) -> bool:
    return not (os.path.isfile(path) or os.path.isdir(path))


def _require_writable(path: str) -> None:
    given, target = os.path.expanduser(path), _resolved(path)
    if os.path.isdir(given) or not os.access(
        given if os.path.exists(given) else os.path.dirname(target), os.W_OK
    ):
        raise DataError(
            f"{path} cannot be written: it is a folder or read-only, or its folder is missing or "
            "read-only. Choose another path."
        )
    if target.endswith(".py") and os.path.isfile(target):
        raise DataError(
            f"{path} is Python source, which a declaration may import, and would be replaced. "
            "Choose another name for the output."
        )
