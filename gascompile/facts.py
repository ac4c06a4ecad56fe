"""What a derivation tells the rest of the package, as plain data that loads without sympy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol


@dataclass(frozen=True)
class Support:
    """The values that one observation can take."""

    low: float
    high: float
    closed: tuple[bool, bool]
    discrete: bool
    inside: float  # a plain value
    constant: bool  # if not, the bounds above are wider than the true ones
    text: str
    atoms: tuple[float | None, ...] = ()  # None for one that a covariate places
    moves: bool = False  # whether a search moves an end, as it changes the parameters


@dataclass(frozen=True)
class Signature:
    """A model's names, in the order of its arrays, and their domains."""

    parameters: tuple[str, ...]
    states: tuple[str, ...]
    moving: tuple[str, ...]  # the parameters of the density that follow the states
    observations: tuple[str, ...]
    covariates: tuple[str, ...]
    regressors: tuple[str, ...]  # the covariates that enter a standard recursion
    static: tuple[str, ...]  # the states, then the parameters of the density and the links
    lows: tuple[float, ...]  # of each parameter
    highs: tuple[float, ...]
    integers: tuple[str, ...]  # the parameters that bound a count
    supports: tuple[Support, ...]
    domain: tuple[str, ...]  # what must hold in every row, as text

    @property
    def discrete(self) -> list[bool]:
        """Whether each observation is a count."""
        return [support.discrete for support in self.supports]


@dataclass(frozen=True)
class Layout:
    """The vector that is carried from row to row: the states, their lags, then past values of y."""

    initial_sources: tuple[int | None, ...]  # for each entry, the state that it starts from
    past: tuple[tuple[int, int], ...]  # (observation, steps) of the last entries
    lags: tuple[tuple[int, int], ...]  # those of them that the formulas use
    remembered: int = 0  # how many rows of it long memory needs to go on

    @property
    def width(self) -> int:
        return len(self.initial_sources)

    @property
    def first_past(self) -> int:
        return self.width - len(self.past)

    def place_of(self, lag: tuple[int, int]) -> int:
        return self.first_past + self.past.index(lag)

    @property
    def conditioning_rows(self) -> int:
        return max((steps for _, steps in self.past), default=0)

    @property
    def burn_in(self) -> int:
        """The steps that a simulation discards, so that its past values are typical ones."""
        return 200 + 20 * self.conditioning_rows if self.past else 0


@dataclass(frozen=True)
class StandardRecursion:
    """Where a state's coefficients are among the parameters, in lists that can index an array."""

    omega: int
    alphas: list[int]  # of the driver and its lags, and then of any leverage
    betas: list[int]
    gammas: list[int]
    power: float | None  # the driver is the score times the information to the -power


@dataclass(frozen=True)
class Parts:
    """The states that `components`, `trend` and `seasonal` add to a declared one, by position."""

    owner: int
    coefficients: dict[str, int]  # their places, by the names that they have with one owner
    power: float | None  # as in a standard recursion
    fast: int | None
    slope: int | None
    seasons: tuple[int, ...]
    turn: tuple[tuple[float, ...], ...]  # the matrix that moves the seasons on by a row
    period: float

    @property
    def states(self) -> list[int]:
        return [i for i in (self.fast, self.slope, *self.seasons) if i is not None]


@dataclass(frozen=True)
class Update:
    """What is known of the update of the states."""

    recursions: tuple[StandardRecursion | None, ...]  # None for a state with a custom update
    has_long_run: bool
    allows_missing: bool
    constraints: tuple[str, ...]  # what estimates must satisfy, as text, in the order of the slacks
    stationarity: int = 0  # how many of them, the last ones, keep the recursion stationary
    parts: tuple[Parts, ...] = ()
    first_rule: str = "unconditional"  # the default for the first state, where it can be met
    implicit: tuple[int, ...] = ()  # the states whose step is
    long_memory: tuple[tuple[int, int], ...] = ()  # each state that has it, and the place of its d

    @property
    def declared_states(self) -> int:
        """How many; the parts come after them."""
        return len(self.recursions) - sum(len(parts.states) for parts in self.parts)


@dataclass(frozen=True)
class SearchHints:
    """What a search for the estimates needs to know of the likelihood."""

    guesses: tuple[float | None, ...]  # as declared, for each parameter
    smooth: bool
    kinked: tuple[int, ...]  # the parameters that place a kink
    identified: tuple[bool, ...]  # for each state, whether a static fit can tell it from the others
    linked: tuple[bool, ...]  # for each state, whether a link uses it
    # For each part of a mixture whose weights a filter sets, the parameters that only it has.
    regimes: tuple[tuple[int, ...], ...] = ()


@dataclass(frozen=True)
class Facts(Signature):
    """The signature, and what filtering and fitting need besides."""

    layout: Layout
    update: Update
    search: SearchHints

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Facts:
        """The inverse of `dataclasses.asdict`, also after a round trip through JSON."""
        recursions = [c and StandardRecursion(**c) for c in data["update"]["recursions"]]
        parts = [_record(Parts, entry) for entry in data["update"]["parts"]]
        return _record(
            cls,
            data,
            supports=[_record(Support, support) for support in data["supports"]],
            layout=_record(Layout, data["layout"]),
            update=_record(Update, data["update"], recursions=recursions, parts=parts),
            search=_record(SearchHints, data["search"]),
        )


def _record(kind: type, data: dict[str, Any], **parts: Any) -> Any:
    return kind(**{name: _with_tuples(value) for name, value in (data | parts).items()})


def _with_tuples(value: Any) -> Any:
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


class Series(Protocol):
    """The columns of the data that a table of forecasts is about."""

    @property
    def observations(self) -> tuple[str, ...]: ...

    @property
    def discrete(self) -> Sequence[bool]: ...
