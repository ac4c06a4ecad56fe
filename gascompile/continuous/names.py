"""What the limit calls its variables and coefficients, kept clear of the model's own names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from gascompile.facts import Facts


class Names(NamedTuple):
    """Those of a model with arrays, which has no `Facts`."""

    parameters: tuple[str, ...]
    states: tuple[str, ...]
    moving: tuple[str, ...]
    observations: tuple[str, ...]


def theta_name(facts: Facts | Names, beta: str) -> str:
    name = beta.replace("beta", "theta", 1)
    return name + "_" * (name in (*facts.parameters, *facts.states, *facts.moving))


def sum_names(facts: Facts | Names, summed: Sequence[str]) -> list[str]:
    several = len(facts.observations) > 1
    names = [f"x{facts.observations.index(y) + 1}" if several else "x" for y in summed]
    return [name + "_" * (name in facts.states) for name in names]
