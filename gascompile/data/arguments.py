"""Parameters, states, counts and seeds as users give them, checked and turned into arrays."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gascompile.errors import DataError
from gascompile.facts import Facts


def number(value: Any, name: str, finite: bool = True) -> float:
    try:
        found = math.nan if isinstance(value, str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        found = math.nan
    if math.isnan(found) or (finite and math.isinf(found)):
        raise DataError(f"{name} is {value!r}; give a finite number.")
    return found


def positive(value: Any, name: str) -> float:
    if (found := number(value, name)) <= 0:
        raise DataError(f"{name} is {value}; give a number above 0.")
    return found


def whole(value: Any, name: str, least: int = 1) -> int:
    if not (found := number(value, name)).is_integer() or found < least:
        raise DataError(f"{name} is {value}; give a whole number, {least} or more.")
    return int(found)


def probabilities(values: Any, name: str = "A quantile") -> tuple[float, ...]:
    listed = [values] if isinstance(values, numbers.Real) else list(values)
    found = tuple(dict.fromkeys(number(value, name) for value in listed))
    if outside := [p for p in found if not 0 < p < 1]:
        raise DataError(f"{name} is {outside[0]:g}; give a probability between 0 and 1, like 0.05.")
    return found


def generator(rng: Any) -> np.random.Generator:
    try:
        if isinstance(rng, np.random.RandomState) and np.lib.NumpyVersion(np.__version__) < "2.2.0":
            rng = rng.randint(2**31, size=8)
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise DataError(
            f"The seed is {rng!r}; give a whole number, 0 or more, or a numpy Generator."
        ) from None


def spawned(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    """Independent generators, also from one that was seeded the old way, as a RandomState is."""
    try:
        return rng.spawn(count)
    except TypeError:
        return np.random.default_rng(rng.integers(2**63, size=4)).spawn(count)


def require_memory(cells: float, what: str, remedy: str) -> None:
    """Refuse at once what would take more than half of the machine's memory."""
    try:
        available = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        available = 16 * 1024**3
    if 8 * cells > available / 2:
        raise DataError(f"{what} would need {8 * cells / 1e9:,.0f} GB of memory. {remedy}")


def known_names(given: Iterable[Any], valid: Sequence[str], kind: str = "parameter") -> None:
    for name in given:
        if name not in valid:
            raise DataError(f"There is no {kind} {name}. The model has: {', '.join(valid)}.")


def by_name(values: Any, names: Sequence[str], kind: str = "parameter") -> dict[str, Any]:
    """A mapping or a Series as a dict; a plain sequence is taken in the order of `names`."""
    values = values._asdict() if hasattr(values, "_asdict") else values
    if hasattr(values, "items"):
        return {getattr(key, "name", key): value for key, value in values.items()}
    if np.ndim(values) == 1 and len(values) == len(names):
        return dict(zip(names, values, strict=True))
    raise DataError(f"Give each {kind} by name, in a dict or a Series: {', '.join(names)}.")


def parameter_array(facts: Facts, params: Any, density_only: bool = False) -> np.ndarray:
    """With `density_only`, the coefficients of the recursion may be left out."""
    names = facts.parameters
    given = by_name(params, names)
    known_names(given, (*names, *(name for name in first_names(facts) if name in given)))
    if density_only:
        spare = zip(names, map(inside, facts.lows, facts.highs), strict=True)
        given = {name: value for name, value in spare if name not in facts.static} | given
    if missing := [name for name in names if name not in given]:
        raise DataError(f"No value is given for {', '.join(missing)}. Give: {', '.join(names)}.")
    require_whole(facts, given)
    return np.array([number(given[name], name) for name in names])


def require_whole(facts: Facts, values: Mapping[str, Any]) -> None:
    """A density has mass 1 only where the bounds of its counts are whole numbers."""
    for name in facts.integers:
        value = values.get(name, "")
        if isinstance(value, str) or not number(value, name).is_integer():
            raise DataError(
                f"{name} bounds a count, so it is a whole number and cannot be estimated. Give it "
                f"a whole value (in a fit, with fixed= or --fix), or declare it as a covariate."
            )


def first_names(facts: Facts) -> tuple[str, ...]:
    """What the first states are called when they are estimated."""
    return tuple(f"initial_{state}" for state in facts.states)


def inside(low: float, high: float) -> float:
    """A plain value of an interval."""
    if math.isfinite(low) and math.isfinite(high):
        return (low + high) / 2
    return low + 1 if math.isfinite(low) else high - 1 if math.isfinite(high) else 0.0


def require_in_bounds(facts: Facts, values: Mapping[str, float]) -> None:
    for name, low, high in zip(facts.parameters, facts.lows, facts.highs, strict=True):
        if name in values and not low <= values[name] <= high:
            raise DataError(f"{name} is {values[name]:g}; keep it between {low:g} and {high:g}.")


def state_array(facts: Facts, f: Any, what: str = "f") -> np.ndarray:
    """One number for every declared state, or one for each state, in order or by name. A fast
    part, a slope or a season that is left out is 0."""
    declared = facts.update.declared_states
    if isinstance(f, str) or (not hasattr(f, "items") and np.ndim(f) == 0):
        return np.where(np.arange(len(facts.states)) < declared, number(f, what), 0.0)
    given = dict.fromkeys(facts.states[declared:], 0.0) | by_name(f, facts.states, "state")
    known_names(given, facts.states, "state")
    if missing := [name for name in facts.states if name not in given]:
        raise DataError(f"{what} has no value for {', '.join(missing)}; give one for each state.")
    return np.array([number(given[name], f"{what} of {name}") for name in facts.states])


def outside_domain(facts: Facts, params: np.ndarray, where: str) -> DataError:
    """The error for a model that has left its domain, with the cause where it is plain."""
    require_in_bounds(facts, dict(zip(facts.parameters, params, strict=False)))
    rules = f"it needs {', '.join(facts.domain)}, and " if facts.domain else "it needs "
    return DataError(
        f"The model leaves its domain {where}: {rules}finite states. "
        "Check the parameters and the first state."
    )
