"""The law of one observation: its means, distribution function, quantiles and draws."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from types import MappingProxyType

import sympy as sp

from gascompile.algebra.kinks import bends_of, kinks_of, resolved
from gascompile.algebra.nodes import (
    LogMass,
    Measure,
    NumericalCdf,
    NumericalMean,
    NumericalQuantile,
    UniformDraw,
    symbols_of,
)
from gascompile.algebra.separation import Symbols, separate
from gascompile.algebra.signs import sign_of
from gascompile.algebra.stable import stabilise
from gascompile.expectation.checks import Checker
from gascompile.expectation.exact import ExactLaw, recognise
from gascompile.expectation.identities import Identities
from gascompile.expectation.result import NO_MEAN, Expectation, NoClosedForm, weighted_sum
from gascompile.expectation.standard_forms import (
    StandardForm,
    simplest,
    standardised,
    unchanged,
    unwrapped,
)
from gascompile.language.symbols import Declared


def measure_of(log_weight: sp.Expr, y: Declared, g: sp.Expr = sp.S.Zero) -> Measure:
    """The measure, cut wherever the weight or g has a kink, and where g turns far away."""
    kinks = [] if y.discrete else kinks_of(sp.Tuple(log_weight, g), y)
    kinks += [] if y.discrete else [bend for bend in bends_of(g, y) if bend not in kinks]
    inside = [
        kink
        for kink in kinks
        if sign_of(kink - y.low) in (1, None) or not y.low.is_finite
        if sign_of(y.high - kink) in (1, None) or not y.high.is_finite
    ]
    return Measure(log_weight, y, y.low, y.high, y.discrete, inside)


class Univariate:
    """The law of `y` that is proportional to exp(log_weight).

    `varying` are the symbols that change from one step to the next.
    """

    masses: Mapping[sp.Expr, sp.Expr] = MappingProxyType({})  # of its atoms

    def __init__(self, log_weight: sp.Expr, y: Declared, varying: Symbols, checker: Checker):
        self.log_weight, self.y, self.checker = log_weight, y, checker
        self.varying = varying - {y}
        self.identities: Identities | None = None
        self.measure = measure_of(log_weight, y)
        self.form, self.exact = self._standard_form()
        self._means: dict[sp.Expr, Expectation] = {}

    def _standard_form(self) -> tuple[StandardForm, ExactLaw | None]:
        start = unchanged(self.log_weight, self.y)
        if self.y.discrete:
            return start, None
        first = standardised(start, self.varying)
        forms = [first]
        if exact := self._confirmed(first):
            return first, exact
        for change in unwrapped(first):
            forms.append(form := standardised(change, self.varying))
            if exact := self._confirmed(form):
                return form, exact
        return min(forms, key=lambda form: len(symbols_of(form.log_weight) & self.varying)), None

    def _confirmed(self, form: StandardForm) -> ExactLaw | None:
        """The exact law, if there is one and quadrature finds the same mass."""
        exact = recognise(form.log_weight, form.z)
        if exact is None:
            return None
        difference = exact.log_mass + form.log_constant - LogMass(self.measure)
        return exact if self.checker.finds_zero(difference, self.measure) else None

    @cached_property
    def log_mass(self) -> sp.Expr:
        mass = self.exact.log_mass if self.exact else LogMass(self._standard_measure())
        return mass + self.form.log_constant

    def assume_log_mass(self, log_mass: sp.Expr) -> None:
        """Allow the methods that need the weight's mass as a formula."""
        self.identities = Identities(self.log_weight - log_mass, [self.y])

    def as_integrand(self, g: sp.Expr) -> sp.Expr:
        """What has the same mean under `measure` as g has under the law."""
        return g

    def _standard_measure(self, g: sp.Expr = sp.S.Zero) -> Measure:
        return measure_of(self.form.log_weight, self.form.z, g)

    def expect(self, g: sp.Expr, shortcut: Callable[[], sp.Expr] | None = None) -> Expectation:
        """The mean of g by the first method that quadrature confirms.

        `shortcut` is another way to a closed form, which may raise NoClosedForm.
        """
        if self.y not in symbols_of(g):
            return Expectation(g)
        if g not in self._means:
            self._means[g] = self._first_confirmed(g, shortcut)
        return self._means[g]

    def _first_confirmed(self, g: sp.Expr, shortcut: Callable[[], sp.Expr] | None) -> Expectation:
        measure = measure_of(self.log_weight, self.y, g)
        ways: list[Callable[[], Expectation]] = [lambda: self._separated(g, closed=True)]
        if shortcut:
            ways.append(lambda: Expectation(shortcut()))
        if identities := self.identities:
            ways.append(lambda: Expectation(identities.expect(g)))
        for way in ways:
            with suppress(NoClosedForm):
                found = way()
                found = Expectation(simplest(found.value), found.conditions)
                if self.checker.confirms(found, g, measure):
                    return found
        if self.checker.diverges(g, measure):
            return NO_MEAN
        if not self.y.discrete:
            found = self._separated(g, closed=False)
            if self.checker.confirms(found, g, measure):
                return found
        return Expectation(self.expect_numerically(g))

    def expect_numerically(self, g: sp.Expr) -> sp.Expr:
        return self._numerical(self.form.pull(g)).value

    def _separated(self, g: sp.Expr, closed: bool) -> Expectation:
        if closed and not self.exact:
            raise NoClosedForm
        z = self.form.z
        terms = separate(resolved(self.form.pull(g)), frozenset([z]), self.varying)
        return weighted_sum((c, self._of_part(part, closed)) for c, part in terms.items())

    def _of_part(self, part: sp.Expr, closed: bool) -> Expectation:
        if self.form.z not in symbols_of(part):
            return Expectation(part)
        try:
            if self.exact:
                found = self.exact.expect(part)
                return Expectation(simplest(found.value), found.conditions)
        except NoClosedForm:
            if closed:
                raise
        return self._numerical(part)

    def _numerical(self, part: sp.Expr) -> Expectation:
        weight, rest = part.as_independent(self.form.z, as_Add=False)
        return Expectation(weight * NumericalMean(stabilise(rest), self._standard_measure(rest)))

    def cdf(self, value: sp.Expr) -> sp.Expr:
        """The probability of at most `value`, which may lie outside the support."""
        y = self.y
        if y.discrete:
            return NumericalCdf(value, self.measure)
        z = self.form.backward.xreplace({y: value})
        inside = self.exact.cdf(z) if self.exact else NumericalCdf(z, self._standard_measure())
        below = [(0, value <= y.low)] if y.low.is_finite else []
        above = [(1, value >= y.high)] if y.high.is_finite else []
        return sp.Piecewise(*below, *above, (inside, True))

    def quantile(self, p: sp.Expr) -> sp.Expr:
        z = self.exact.quantile(p) if self.exact else NumericalQuantile(p, self._standard_measure())
        return self.form.forward.xreplace({self.form.z: z})

    def draw(self, numbers: Iterator[int]) -> sp.Expr:
        if self.exact:
            return self.form.forward.xreplace({self.form.z: self.exact.draw(numbers)})
        return self.quantile(UniformDraw(next(numbers)))
