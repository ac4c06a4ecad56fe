"""The quantities of a model that the runtime can ask for, row by row."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import sympy as sp

from gascompile.derivation.limit import Moments
from gascompile.expectation.result import Expectation
from gascompile.language.symbols import Declared

if TYPE_CHECKING:
    from gascompile.compiler.program import Program


class Quantity(NamedTuple):
    expressions: list[sp.Expr]
    arguments: tuple[sp.Symbol, ...] = ()  # what the columns of y stand for, if not observations
    shared: bool = False  # whether all rows take the arguments in the first


def _pairs(count: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(count) for j in range(count)]


def _arguments(program: Program) -> tuple[Declared, ...]:
    return tuple(Declared(f"_v{i}", "covariate") for i in range(len(program.dynamics.observations)))


def _cdf(program: Program) -> Quantity:
    values = _arguments(program)
    return Quantity([program.dynamics.law.cdf(i, v) for i, v in enumerate(values)], values)


def _quantile(program: Program) -> Quantity:
    """NaN marks a margin whose quantile the runtime must search for."""
    values = _arguments(program)
    found = [program.dynamics.law.quantile(i, v) for i, v in enumerate(values)]
    return Quantity([sp.nan if q is None else q for q in found], values)


def _moments(program: Program) -> Quantity:
    """The means, then the variances, which are infinite where the mean alone exists."""
    law = program.dynamics.law
    means = [law.expect(y) for y in law.observations]
    endless = [Expectation(sp.oo, mean.conditions).guarded() for mean in means]
    variances = [law.covariance(y, y) for y in law.observations]
    guarded = [v.guarded(otherwise) for v, otherwise in zip(variances, endless, strict=True)]
    return Quantity([*(mean.guarded() for mean in means), *guarded])


def _information(program: Program) -> Quantity:
    dynamics = program.dynamics
    pairs = _pairs(len(dynamics.states))
    return Quantity(
        [dynamics.information(i, j).guarded(sp.oo if i == j else sp.nan) for i, j in pairs]
    )


def _updates(program: Program) -> Quantity:
    """The score in each state, then each state's next value, then the mean of that."""
    recursion, count = program.recursion, len(program.dynamics.states)
    after = [*recursion.after_observed[:count], *recursion.after_missing[:count]]
    return Quantity([*program.dynamics.score, *after])


def _limit(moments: Moments) -> Quantity:
    """The drift, then the covariance by rows."""
    entries = [*moments.drift, *moments.covariance]
    return Quantity([Expectation(entry, moments.conditions).guarded() for entry in entries])


QUANTITIES: dict[str, Callable[[Program], Quantity]] = {
    "cdf": _cdf,
    "information": _information,
    "level": lambda program: _quantile(program)._replace(shared=True),
    "limit": lambda program: _limit(program.moments),
    "links": lambda program: Quantity(list(program.dynamics.model.links)),
    "logpdf": lambda program: Quantity([program.recursion.logpdf]),
    "moments": _moments,
    "quantile": _quantile,
    "score": lambda program: Quantity(program.dynamics.score),
    "state_limit": lambda program: _limit(program.state_moments),
    "updates": _updates,
}
