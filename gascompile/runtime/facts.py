"""What the compiler tells the runtime about a model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Support:
    low: float
    high: float
    closed: tuple[bool, bool]
    discrete: bool
    inside: float  # a plain value
    constant: bool  # if not, the bounds above are wider than the true ones
    text: str


@dataclass(frozen=True)
class Coefficients:
    """Positions among the parameters. The score is scaled by the information to the -power."""

    omega: int
    alphas: list[int]
    betas: list[int]
    gammas: list[int]
    power: float | None


@dataclass(frozen=True)
class Facts:
    parameters: tuple[str, ...]
    states: tuple[str, ...]
    observations: tuple[str, ...]
    covariates: tuple[str, ...]
    moving: tuple[str, ...]
    lows: tuple[float, ...]
    highs: tuple[float, ...]
    guesses: tuple[float | None, ...]
    whole: tuple[str, ...]  # the parameters that bound a count
    supports: tuple[Support, ...]
    carried: tuple[int | None, ...]  # for each thing carried: the state it starts from
    past: tuple[tuple[int, int], ...]  # (observation, steps) of the last things carried
    lags: tuple[tuple[int, int], ...]  # those of them that the formulas use
    warm_up: int
    has_long_run: bool
    allows_gaps: bool
    smooth: bool
    kinked: tuple[int, ...]  # the parameters that place a kink
    lanes: int
    constraints: tuple[str, ...]
    domain: tuple[str, ...]
    static: tuple[str, ...]  # the states, then the parameters of the density and the links
    leading: tuple[bool, ...]  # the states that a static fit can tell apart
    linked: tuple[bool, ...]
    recursions: tuple[Coefficients | None, ...]
    regressors: tuple[str, ...]

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Facts:
        fields: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in data.items()
        }
        fields["supports"] = tuple(Support(**support) for support in data["supports"])
        fields["recursions"] = tuple(c and Coefficients(**c) for c in data["recursions"])
        return cls(**fields)

    def place_of(self, lag: tuple[int, int]) -> int:
        """Where a past observation is among the things carried."""
        return len(self.carried) - len(self.past) + self.past.index(lag)

    @property
    def conditioning_rows(self) -> int:
        return max((steps for _, steps in self.past), default=0)
