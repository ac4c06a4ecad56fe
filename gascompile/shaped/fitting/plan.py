"""What a fit is to estimate, and how."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gascompile.data import arguments
from gascompile.errors import DataError
from gascompile.language.symbols import Declared, kind_of
from gascompile.shaped.fitting.coordinates import Coordinates, Levels
from gascompile.shaped.fitting.filtering import Filter
from gascompile.shaped.fitting.first_states import FirstStates, by_state, estimated, resting_states
from gascompile.shaped.fitting.layout import Layout
from gascompile.shaped.fitting.limits import Limits

MOST_FREE_ENTRIES = 300  # of a constant matrix; a larger one is targeted


@dataclass(frozen=True)
class Options:
    """The arguments of a fit, as they were given."""

    fixed: Any = None
    guess: Any = None
    initial: Any = None
    starts: int = 0
    target: bool = True
    joint: bool = False

    @classmethod
    def read(
        cls, fixed: Any, guess: Any, initial: Any, starts: Any, target: Any, joint: Any
    ) -> Options:
        for name, flag in (("target", target), ("joint", joint)):
            if not isinstance(flag, bool | np.bool_):
                raise DataError(f"{name} is {flag!r}. Use True or False.")
        count = 0 if starts is None else arguments.whole(starts, "starts", 0)
        return cls(fixed, guess, initial, count, bool(target), bool(joint))


@dataclass(frozen=True)
class Plan:
    filter: Filter
    layout: Layout  # the parameters, then any estimated first states
    fixed: np.ndarray  # NaN for an element that is not
    ties: dict[int, int]
    first: FirstStates
    target: bool
    joint: bool

    @cached_property
    def limits(self) -> Limits:
        return Limits(self.filter, self.layout)

    @property
    def is_two_step(self) -> bool:
        return not self.joint and self.filter.kernels.facts["first_step"] is not None

    @cached_property
    def margins(self) -> tuple[str, ...]:
        """The parameters that a first step would settle."""
        step = self.filter.kernels.facts["first_step"]
        if step is None:
            return ()
        firsts = (f"initial_{f}" for f in step["states"])
        return (*step["names"].values(), *(name for name in firsts if name in self.layout.symbols))

    @cached_property
    def leaders(self) -> np.ndarray:
        """The element from which each takes its value, which is itself unless it is tied."""
        found = np.arange(self.layout.count)
        found[list(self.ties)] = list(self.ties.values())
        for _ in range(len(self.ties).bit_length()):
            found = found[found]
        if len(looped := np.intersect1d(found, list(self.ties))):
            name = self.layout.names[looped[0]]
            raise DataError(f"fixed ties {name} to itself; leave one parameter of the tie free.")
        return found

    @cached_property
    def held(self) -> np.ndarray:
        """The fixed values, with those that are tied to them."""
        return self.fixed[self.leaders]

    def is_untouched(self, name: str) -> bool:
        places = self.layout.places(name)
        is_tied = np.isin(places, [*self.ties, *self.ties.values()]).any()
        return bool(np.isnan(self.fixed[places]).all() and not is_tied)

    @cached_property
    def levelled_states(self) -> list[Declared]:
        """Those whose omega is found from a long-run mean."""
        found, facts = [], self.filter.kernels.facts
        for f, c in self.filter.signature.coefficients.items():
            betas = self.held[self.layout.slices[c.betas[0].name]]
            is_targeted = self.target and f.name in facts["moments"]
            is_plain = not (np.abs(betas) >= 1).any() and not (
                kind_of(f) == "zero_sum" and len(betas) > 1
            )
            if f.name in facts["driver_means"] and self.is_untouched(c.omega.name):
                found += [f] * (is_plain or is_targeted)
        return found

    @cached_property
    def levels(self) -> Levels:
        coefficients, means = (
            self.filter.signature.coefficients,
            self.filter.kernels.facts["driver_means"],
        )
        names = {
            (c.omega.name, c.betas[0].name, c.alphas[0].name): means[f.name]
            for f, c in coefficients.items()
            if f in self.levelled_states
        }
        return Levels.of(self.layout, names)

    @cached_property
    def moments(self) -> dict[str, Declared]:
        """Each parameter for which there is a sample moment, with the matrix that it estimates."""
        signature, facts = self.filter.signature, self.filter.kernels.facts
        found = {signature.coefficients[f].omega.name: f for f in self.levelled_states}
        found |= {
            s.name: s
            for s in signature.parameters
            if s.name not in found and self.is_untouched(s.name)
        }
        return {name: s for name, s in found.items() if s.name in facts["moments"]}

    @cached_property
    def targeted(self) -> tuple[str, ...]:
        return tuple(
            name
            for name, s in self.moments.items()
            if self.target
            and (s.role == "state" or len(self.layout.cells[name]) > MOST_FREE_ENTRIES)
        )

    def coordinates(self, levelled: np.ndarray) -> Coordinates:
        """Of a search over all that is free. Where only the correlations of a state matter, its
        long-run mean keeps a diagonal of ones."""
        layout, facts, multiples = self.layout, self.filter.kernels.facts["moments"], []
        slots = np.where(np.isnan(self.held), self.leaders, -1)
        for name, s in self.moments.items():
            places = layout.places(name)
            if name in self.targeted:
                slots[places] = -1 if facts[s.name]["is_known"] else places[0]
                multiples += [name] * (not facts[s.name]["is_known"])
            elif facts[s.name]["is_scaled"]:
                slots[places[layout.part(name, np.eye(layout.shapes[name][0])) > 0]] = -1
        return Coordinates(self.limits, self.levels, slots, levelled, tuple(multiples))

    @cached_property
    def free(self) -> int:
        """The number of parameters that the data give, the targeted ones included."""
        return replace(self, target=False).coordinates(np.ones(self.layout.count)).count

    def tied(self, values: np.ndarray) -> np.ndarray:
        """With the fixed values and the ties in force, and each zero sum."""
        found = np.where(np.isnan(self.held), values[self.leaders], self.held)
        for name in (name for name, s in self.layout.symbols.items() if kind_of(s) == "zero_sum"):
            places = self.layout.places(name)
            free = places[np.isnan(self.held[places])]
            found[free] -= found[places].sum() / max(len(free), 1)
        return found


def make_plan(filter: Filter, options: Options) -> Plan:
    signature, axes = filter.signature, filter.panel.axes
    asked = by_state(signature, options.initial)
    firsts = [
        f
        for f in signature.states
        if isinstance(rule := asked.get(f.name), str) and rule == "estimate"
    ]
    layout = Layout([*signature.parameters, *map(estimated, firsts)], axes)
    fixed, ties = layout.read(options.fixed, "fixed")
    plan = Plan(filter, layout, fixed, ties, FirstStates({}), options.target, options.joint)
    require_in_bounds(layout, fixed)
    arguments.require_memory(float(layout.count) * 60, "The fit", "Use fewer series.")
    # Small values of what is free show whether the fixed ones leave a long-run mean.
    trial = np.where(np.isnan(plan.held), 0.1 / max([1, *axes.lengths.values()]), plan.held)
    resting = resting_states(filter, layout.arrays(trial))
    return replace(plan, first=FirstStates.read(filter.kernels, axes, options.initial, resting))


def require_in_bounds(layout: Layout, flat: np.ndarray) -> None:
    """Those of the declaration. NaN passes."""
    for name, s in layout.symbols.items():
        values = flat[layout.slices[name]]
        for i in np.flatnonzero((values < float(s.low)) | (values > float(s.high)))[:1]:
            raise DataError(
                f"{layout.names[layout.slices[name].start + i]} is {values[i]:g}; keep it between "
                f"{float(s.low):g} and {float(s.high):g}."
            )
