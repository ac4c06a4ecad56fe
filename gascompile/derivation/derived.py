"""Everything that is derived from a declaration, as one record."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from gascompile.algebra.sums import with_measures
from gascompile.derivation import faults, persistence
from gascompile.derivation.bridging import bridged
from gascompile.derivation.dynamics import Dynamics
from gascompile.derivation.equations import Derivation
from gascompile.derivation.limit import Moments, limit_moments
from gascompile.derivation.linear_form import LinearForm, linear_form
from gascompile.derivation.persistence import Constraint, LongRun
from gascompile.derivation.recursion import Recursion, recursion_of, static_recursion
from gascompile.errors import LimitError, needs_density
from gascompile.language.model import Model


@dataclass(frozen=True)
class DerivedModel:
    """The limit is derived when first asked for, so that a fit never waits for it."""

    dynamics: Dynamics
    recursion: Recursion
    static: Recursion  # with the states held constant
    long_run: LongRun
    constraints: list[Constraint]
    polynomials: list[tuple[str, list[sp.Expr]]]  # whose roots decide stationarity
    equations: Derivation

    @cached_property
    def moments(self) -> Moments:
        """Of the diffusion limit. Raises LimitError if there is none."""
        return self._limit_moments(with_sums=True)

    def _limit_moments(self, with_sums: bool) -> Moments:
        if self.dynamics.model.loss is not None:
            raise LimitError(needs_density("The continuous-time limit"))
        return limit_moments(self.dynamics, with_sums)

    @property
    def has_limit(self) -> bool:
        try:
            return bool(self.moments)
        except LimitError:
            return False

    @cached_property
    def state_moments(self) -> Moments:
        """Of the limit of the states alone, for parameters at which y has no variance."""
        return self._limit_moments(with_sums=False)

    @cached_property
    def linear_form(self) -> LinearForm:
        """For the smoother. Raises DataError if there is none."""
        return linear_form(self.dynamics, self.recursion)

    def limit(self, with_sums: bool) -> Moments:
        return self.moments if with_sums else self.state_moments

    def limit_conditions(self, with_sums: bool = True) -> list[str]:
        """What a path of the limit must satisfy, as text."""
        rules = *self.recursion.domain, *self.limit(with_sums).conditions
        return [*dict.fromkeys(map(str, rules))]


def derive(model: Model) -> DerivedModel:
    """Raises DeclarationError if the model's mathematics does not hold up."""
    dynamics = Dynamics(model)
    for theta, link in with_measures(model).links.items():
        faults.require_reachable(theta, link)
    faults.require_informative(dynamics)
    recursion = recursion_of(dynamics)
    if model.loss is not None:
        recursion = bridged(recursion)
    return DerivedModel(
        dynamics,
        recursion,
        static_recursion(dynamics),
        persistence.long_run(recursion),
        persistence.constraints(dynamics, recursion),
        persistence.stability_polynomials(recursion),
        Derivation(dynamics),
    )
