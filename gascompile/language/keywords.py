"""The keywords that vary a standard recursion, such as `leverage` and `seasonal`, checked."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

from gascompile.errors import DeclarationError
from gascompile.language.declaration import Declaration
from gascompile.language.symbols import Declared

DEFAULTS: dict[str, Any] = {
    "implicit": False,
    "fractional": None,
    "leverage": False,
    "components": 1,
    "ar": 0,
    "trend": False,
    "seasonal": None,
}
MAX_AR = 24
MAX_FRACTIONAL = 5000
MAX_SEASONS = 60
MAX_HARMONICS = MAX_SEASONS // 2


def read(
    asked: Mapping[str, Any], states: Sequence[Declared], standard: Sequence[Declared]
) -> dict[str, Any]:
    """Each keyword as a plain value, or as a read-only mapping by the names of states."""
    found: dict[str, Any] = {}
    for name, value in asked.items():
        if not isinstance(value, Mapping) or name == "ar":
            found[name] = _plain(name, value)
            if found[name] != DEFAULTS[name] and name != "ar" and not standard:
                raise _needs_standard(name, "every state has an update")
            continue
        by_name = {str(f): _plain(name, item) for f, item in value.items()}
        for f in by_name:
            if f not in map(str, states):
                known = ", ".join(map(str, states))
                raise DeclarationError(f"{name} names {f}, which is no state. The states: {known}.")
            if f not in map(str, standard):
                raise _needs_standard(name, f"{f} has an update")
        kept = {f.name: by_name[f.name] for f in states if f.name in by_name}
        kept = {f: item for f, item in kept.items() if item != DEFAULTS[name]}
        found[name] = MappingProxyType(kept) if kept else DEFAULTS[name]
    return found


def of_state(model: Declaration, name: str, f: Declared) -> Any:
    """A keyword's value for one state. A plain value is for every standard recursion."""
    value = getattr(model, name)
    if isinstance(value, Mapping):
        return value.get(f.name, DEFAULTS[name])
    return DEFAULTS[name] if f in model.update else value


def in_use(model: Declaration) -> list[str]:
    """The keywords that are not at their defaults."""
    return [name for name, default in DEFAULTS.items() if getattr(model, name) != default]


def as_data(model: Declaration) -> dict[str, Any]:
    """The keywords in use, as JSON gives them back."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {f: plain(item) for f, item in value.items()}
        return list(value) if isinstance(value, tuple) else value

    return {name: plain(getattr(model, name)) for name in in_use(model)}


def _needs_standard(name: str, reason: str) -> DeclarationError:
    return DeclarationError(
        f"{name} applies to the standard recursion, and {reason}. Write the term into the update."
    )


def _plain(name: str, value: Any) -> Any:
    if value is None or value is False:
        return DEFAULTS[name]
    convert, expected = _READERS[name]
    if (found := convert(value)) is None:
        raise DeclarationError(f"{name}={value!r} cannot be used. Give {expected}.")
    return found


def _whole(low: int, high: int) -> Callable[[Any], int | None]:
    def convert(value: Any) -> int | None:
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        return int(value) if is_number and low <= value <= high and value == int(value) else None

    return convert


def _flag(value: Any) -> bool | None:
    return bool(value) if isinstance(value, numbers.Integral) and value in (0, 1) else None


def _season(value: Any) -> int | tuple[float, int] | None:
    if not isinstance(value, tuple | list):
        return _whole(2, MAX_SEASONS)(value)
    if len(value) != 2 or not isinstance(value[0], numbers.Real) or not math.isfinite(value[0]):
        return None
    period = float(value[0])
    harmonics = _whole(1, min(MAX_HARMONICS, int(period // 2)))(value[1])
    return None if harmonics is None else (period, harmonics)


_READERS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "implicit": (_flag, "True or False"),
    "fractional": (
        _whole(2, MAX_FRACTIONAL),
        f"the number of scores to remember, 2 to {MAX_FRACTIONAL}",
    ),
    "leverage": (_flag, "True or False"),
    "components": (_whole(1, 2), "1 or 2"),
    "ar": (_whole(0, MAX_AR), f"the number of lags, 0 to {MAX_AR}"),
    "trend": (_flag, "True or False"),
    "seasonal": (
        _season,
        f"a whole period of 2 to {MAX_SEASONS} rows, or any period and its harmonics, as in "
        f"(365.25, 3). There can be up to half as many harmonics as rows, and {MAX_HARMONICS}",
    ),
}
