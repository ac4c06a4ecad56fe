"""How a doubt travels with the figures that it bears on: as a note, and as a warning."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable
from typing import Any


def distinct(*groups: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(note for group in groups for note in group))


def with_notes(table: Any, *groups: Iterable[str]) -> Any:
    table.attrs["notes"] = distinct(*groups)
    return table


def notes_of(values: Any) -> tuple[str, ...]:
    """Those that a pandas table carries, as one from `read` does."""
    notes = getattr(values, "attrs", {}).get("notes", ()) if hasattr(values, "iloc") else ()
    return tuple(map(str, notes)) if isinstance(notes, list | tuple) else ()


def warn(*notes: str, category: type[Warning] = RuntimeWarning) -> None:
    """For figures that print without their notes. Each warning names the user's own line."""
    if not notes:
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("gascompile."):
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(note, category, stacklevel=level)
