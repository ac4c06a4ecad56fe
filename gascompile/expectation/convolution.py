"""Counts that are each a shared count plus one of their own, all independent.

Their probability is a finite sum over the shared count, as in an INAR or a bivariate Poisson. The
parts give the mass, the moments and the draws with no sum inside another.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy as sp

from gascompile.algebra.nodes import LogMass, Summands, holds_sums, symbols_of
from gascompile.algebra.separation import Symbols
from gascompile.expectation.chain import Chain
from gascompile.expectation.checks import Checker
from gascompile.expectation.result import Expectation, NoClosedForm
from gascompile.expectation.univariate import Univariate
from gascompile.language.symbols import Declared


class Convolution:
    """Raises NoClosedForm if the density is not of this kind."""

    def __init__(
        self, logpdf: sp.Expr, observations: Sequence[Declared], varying: Symbols, checker: Checker
    ) -> None:
        self.logpdf, self.observations = logpdf, tuple(observations)
        self.varying, self.checker = varying, checker
        sums = [t for t in sp.Add.make_args(logpdf) if isinstance(t, LogMass)]
        are_counts = all(y.discrete and (y.low, y.high) == (0, sp.oo) for y in observations)
        if len(sums) != 1 or not isinstance(sums[0].measure, Summands) or not are_counts:
            raise NoClosedForm
        self.terms = terms = sums[0].measure
        ends = set(terms.high.args if isinstance(terms.high, sp.Min) else [terms.high])
        self.limit = sp.Min(*(ends - set(observations)), sp.oo)
        others = symbols_of(sp.Tuple(self.limit, terms.low))
        if not ends >= set(observations) or others & set(observations) or terms.low != 0:
            raise NoClosedForm
        self.shared = Declared("_shared", "observed", sp.S.Zero, self.limit, discrete=True)
        self.own = {
            y: Declared(f"_{y}", "observed", sp.S.Zero, discrete=True) for y in observations
        }
        self.in_parts = {y: u + self.shared for y, u in self.own.items()}
        joint = logpdf - sums[0] + terms.log_weight
        joint = sp.expand_mul(joint.xreplace({terms.variable: self.shared, **self.in_parts}))
        parts = [self.shared, *self.own.values()]
        if any(len(symbols_of(term) & set(parts)) > 1 for term in sp.Add.make_args(joint)):
            raise NoClosedForm
        self.weights = {part: joint.as_independent(part, as_Add=True)[1] for part in parts}
        self.parts = Chain(joint, parts, varying, checker)
        self.log_mass = self.parts.log_mass

    def assume_unit_mass(self) -> None:
        self.parts.assume_unit_mass()

    def _last_of(self, observations: Sequence[Declared]) -> Univariate:
        """The law of the last of these, given the others and no further observation."""
        weight, k = self.logpdf, self.terms.variable
        if len(observations) < len(self.observations):
            held = {self.shared: k, **{self.own[y]: y - k for y in observations}}
            terms = sp.Add(*[self.weights[part] for part in held]).xreplace(held)
            last = sp.Min(self.limit, *observations)
            weight = LogMass(self.terms.func(terms, k, 0, last, True))
        return Univariate(weight, observations[-1], self.varying, self.checker)

    def expect(self, g: sp.Expr) -> Expectation:
        if not holds_sums(g):
            return self.parts.expect(g.xreplace(self.in_parts))
        for count in range(len(self.observations), 0, -1):
            g = self._last_of(self.observations[:count]).expect_numerically(g)
        return Expectation(g)

    def information(self, a: sp.Symbol, b: sp.Symbol) -> None:
        """There is no way shorter than the mean of a product of scores."""

    def cdf(self, i: int, value: sp.Expr) -> sp.Expr:
        return self._last_of([self.observations[i]]).cdf(value)

    def quantile(self, i: int, p: sp.Expr) -> sp.Expr:
        return self._last_of([self.observations[i]]).quantile(p)

    def draws(self, numbers: Iterator[int]) -> list[sp.Expr]:
        shared, *own = self.parts.draws(numbers)
        return [shared + draw for draw in own]
