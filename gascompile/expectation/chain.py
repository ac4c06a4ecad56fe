"""Observations one after another, each given those declared before it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import sympy as sp

from gascompile.algebra.derivatives import derivative
from gascompile.algebra.evaluate import evaluate
from gascompile.algebra.nodes import Numerical, symbols_of
from gascompile.algebra.probes import MILD, bounds, probe_values
from gascompile.algebra.separation import Symbols
from gascompile.algebra.signs import depends_on, is_zero
from gascompile.algebra.stable import stabilise
from gascompile.algebra.tidy import tidy
from gascompile.expectation.atoms import WithAtoms
from gascompile.expectation.checks import Checker
from gascompile.expectation.identities import Identities
from gascompile.expectation.result import NO_MEAN, Expectation, NoClosedForm, strongest
from gascompile.expectation.univariate import Univariate
from gascompile.language.symbols import Declared

Factor = Univariate | WithAtoms


class Chain:
    """Any joint law, as a product of conditional ones. One observation is the plainest case."""

    def __init__(
        self, logpdf: sp.Expr, observations: Sequence[Declared], varying: Symbols, checker: Checker
    ) -> None:
        self.logpdf, self.observations, self.checker = logpdf, tuple(observations), checker
        self.factors: list[Factor] = []
        self.identities: Identities | None = None
        rest = logpdf
        for i, y in reversed(list(enumerate(observations))):
            if i == 0:
                own, rest = rest, sp.S.Zero
            else:
                rest, own = sp.expand_mul(rest, deep=False).as_independent(y, as_Add=True)
            kind = WithAtoms if y.atoms_at else Univariate
            factor = kind(own, y, varying | frozenset(observations[:i]), checker)
            checker.require_real(factor.measure)
            self.factors.insert(0, factor)
            rest = stabilise(rest + self._log_mass(factor, rest, observations[:i]))
        self.log_mass = rest

    def _log_mass(self, factor: Factor, rest: sp.Expr, earlier: Sequence[Declared]) -> sp.Expr:
        """The factor's log-mass, in terms of the rest of the density where that is possible."""
        mass = factor.log_mass
        if earlier and factor.masses and self.checker.finds_zero(mass, factor.measure):
            factor.assume_log_mass(sp.S.Zero)
            return sp.S.Zero
        if not earlier or not mass.has(Numerical):
            return mass
        terms = [t for t in sp.Add.make_args(rest) if symbols_of(t) <= symbols_of(mass)]
        values = probe_values(symbols_of(mass), MILD)
        columns = np.array([evaluate(term, values) + np.zeros(MILD) for term in terms])
        target = evaluate(mass, values) + np.zeros(MILD)
        if 0 < len(terms) < MILD - 3 and np.isfinite([*columns, target]).all():
            weights = np.rint(np.linalg.lstsq(columns.T, target)[0]).ravel()
            guess = sp.Add(*[int(w) * term for w, term in zip(weights, terms, strict=True)])
            if np.allclose(weights @ columns, target, rtol=0, atol=1e-8) and is_zero(mass - guess):
                factor.assume_log_mass(guess)
                return guess
        for y in earlier:
            if y in symbols_of(mass) and not depends_on(mass, y):
                mass = mass.xreplace({y: sp.Rational(str(round(values[y][0], 2)))})
        return mass

    def assume_unit_mass(self) -> None:
        """Allow the methods that hold only for a density that is normalised as written."""
        self.identities = Identities(self.logpdf, self.observations)
        self.factors[0].assume_log_mass(sp.S.Zero)

    def expect(self, g: sp.Expr) -> Expectation:
        if len(self.factors) == 1:
            return self.factors[0].expect(g)
        conditions: list[sp.Basic] = []
        for factor in reversed(self.factors):
            found = factor.expect(g)
            if not found.exists:
                return NO_MEAN
            g = found.value
            conditions += [c for c in found.conditions if not c.has(*self.observations)]
        return Expectation(g, strongest(conditions))

    def information(self, a: sp.Symbol, b: sp.Symbol) -> Expectation | None:
        """The information by a way that is shorter than the mean of a product of scores."""
        if self.identities is None:
            return None
        identities, first = self.identities, self.factors[0]
        if len(self.factors) == 1:
            if isinstance(first, WithAtoms):
                return first.information(a, b)
            g = derivative(self.logpdf, a) * derivative(self.logpdf, b)
            return first.expect(g, lambda: identities.information(a, b))
        ends = sp.Tuple(*(end for y in self.observations for end in bounds(y)))
        if identities.smooth and not {a, b} & symbols_of(ends):
            curvature = derivative(derivative(self.logpdf, a), b)
            with suppress(NoClosedForm):
                if any(y.discrete for y in self.observations):
                    return Expectation(tidy(identities.information(a, b)))
            if not symbols_of(curvature) & identities.random:
                return Expectation(tidy(-curvature))
        return None

    def cdf(self, i: int, value: sp.Expr) -> sp.Expr:
        return self._on_average(i, self.factors[i].cdf(value))

    def masses(self, i: int) -> dict[sp.Expr, sp.Expr]:
        return {atom: self._on_average(i, mass) for atom, mass in self.factors[i].masses.items()}

    def _on_average(self, i: int, probability: sp.Expr) -> sp.Expr:
        """Over the observations before number i."""
        for factor in reversed(self.factors[:i]):
            probability = factor.expect_numerically(probability)
        return probability

    def quantile(self, i: int, p: sp.Expr) -> sp.Expr | None:
        """None where the margin is a mixture, whose quantile takes a search on the cdf."""
        quantile = self.factors[i].quantile(p)
        return None if symbols_of(quantile) & set(self.observations) else quantile

    def draws(self, numbers: Iterator[int]) -> list[sp.Expr]:
        """Each observation, in random numbers and in the observations before it."""
        return [factor.draw(numbers) for factor in self.factors]
