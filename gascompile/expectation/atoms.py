"""The law of one observation that has point masses beside its density."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np
import sympy as sp

from gascompile.algebra.branches import EQUALITIES
from gascompile.algebra.derivatives import derivative
from gascompile.algebra.evaluate import evaluate
from gascompile.algebra.gammas import exp_of
from gascompile.algebra.kinks import parts_holding, resolved
from gascompile.algebra.nodes import NumericalMean, UniformDraw, symbols_of
from gascompile.algebra.separation import Symbols, monomials
from gascompile.algebra.signs import sign_of
from gascompile.algebra.stable import log_of, stabilise, unfold
from gascompile.algebra.tidy import tidy
from gascompile.errors import DeclarationError
from gascompile.expectation.checks import TOLERANCE, Checker, must_be_positive
from gascompile.expectation.identities import Identities
from gascompile.expectation.result import NO_MEAN, Expectation, NoClosedForm, numerical_nodes
from gascompile.expectation.univariate import Univariate, measure_of
from gascompile.language.functions import Special
from gascompile.language.symbols import Declared

_REST = Declared("_rest", "covariate", sp.S.Zero, sp.S.One)  # the probability of no atom


def without_atoms(y: Declared) -> Declared:
    return Declared(y.name, y.role, y.low, y.high) if y.atoms_at else y


def off_atoms(g: sp.Expr, y: Declared) -> sp.Expr:
    """g where y is on none of its atoms, in `without_atoms(y)`."""
    if not y.atoms_at:
        return g
    return resolved(_unequal(g, y, y.atoms_at).xreplace({y: without_atoms(y)}))


def _on_atom(g: sp.Expr, y: Declared, atom: sp.Expr) -> sp.Expr:
    return _unequal(g, y, tuple(a for a in y.atoms_at if a != atom)).xreplace({y: atom})


def _unequal(g: sp.Expr, y: Declared, values: tuple[sp.Expr, ...]) -> sp.Expr:
    """g with each test for one of these values failed."""
    tests = [
        test
        for test in parts_holding(g, y)
        if isinstance(test, EQUALITIES)
        if any(sp.expand((test.args[0] - test.args[1]).xreplace({y: v})) == 0 for v in values)
    ]
    return g.xreplace({t: isinstance(t, sp.Ne) if t.is_Relational else sp.S.Zero for t in tests})


def _is_finite(x: sp.Expr) -> bool:
    """The infinite ends of an integral do not count."""
    outside = x.xreplace({node: sp.Dummy() for node in numerical_nodes(x)})
    return not outside.has(sp.nan, sp.zoo, sp.oo, -sp.oo)


def _in_the_tails(probability: sp.Expr) -> sp.Expr:
    """Through its logarithm, where that has a routine which keeps the digits of a small one."""
    log = log_of(probability)
    return sp.exp(log) if log.has(Special) else probability


def _multiplied_out(x: sp.Expr) -> sp.Expr:
    """Over one denominator, a term that vanishes in a tail would become one that overflows."""
    groups: dict[sp.Expr, sp.Expr] = {}
    for term, number in monomials(x, symbols_of(x)).items():
        weight, tail = (number * term).as_independent(sp.exp, _REST, as_Add=False)
        groups[tail] = groups.get(tail, sp.S.Zero) + weight
    return sp.Add(*[tidy(weight) * tail for tail, weight in groups.items()])


class _OverTheRest(Identities):
    """Integrals of the density between the atoms, whose mass is known to be `probability`."""

    mass = _REST

    def __init__(self, log_weight: sp.Expr, y: Declared, probability: sp.Expr) -> None:
        super().__init__(log_weight, [y])
        self.probability = probability

    def slope(self, integral: sp.Expr, theta: sp.Symbol) -> sp.Expr:
        through_mass = derivative(integral, _REST) * derivative(self.probability, theta)
        return derivative(integral, theta) + through_mass

    def information(self, a: sp.Symbol, b: sp.Symbol) -> sp.Expr:
        return super().information(a, b) + derivative(derivative(self.probability, a), b)


class WithAtoms:
    """As a `Univariate`. `density` is the law of y given that it is on no atom."""

    def __init__(self, log_weight: sp.Expr, y: Declared, varying: Symbols, checker: Checker):
        self.log_weight, self.y, self.checker = log_weight, y, checker
        self._logs = {atom: stabilise(_on_atom(log_weight, y, atom)) for atom in y.atoms_at}
        for atom, log in self._logs.items():
            if not _is_finite(log):
                raise DeclarationError(
                    f"The log-density has no finite value at the atom {atom} of {y}. Give the log "
                    f"of its probability, as in Piecewise((log(p), Eq({y}, {atom})), (..., True))."
                )
            if any(sign_of(d, strict=True) == -1 for d in (atom - y.low, y.high - atom)):
                raise DeclarationError(
                    f"The atom {atom} of {y} lies outside its support, from {y.low} to {y.high}. "
                    "Move the atom, or widen the support with low= and high=."
                )
        weight = stabilise(off_atoms(log_weight, y))
        self.density = Univariate(weight, without_atoms(y), varying, checker)
        self.measure = self.density.measure
        parts = [sp.exp(log) for log in (*self._logs.values(), self.density.log_mass)]
        self.log_mass = self._total = sp.log(sp.Add(*parts))
        self.masses = {atom: sp.exp(log - self._total) for atom, log in self._logs.items()}
        self._rest = sp.exp(self.density.log_mass - self._total)
        self._identities: _OverTheRest | None = None
        self._means: dict[sp.Expr, Expectation] = {}

    def assume_log_mass(self, log_mass: sp.Expr) -> None:
        """The density then has whatever probability the atoms leave, with no integral."""
        plain = {atom: exp_of(unfold(log - log_mass)) for atom, log in self._logs.items()}
        rest = 1 - sp.Add(*plain.values())
        self.masses = {atom: _in_the_tails(mass) for atom, mass in plain.items()}
        self._total, self._rest = log_mass, _in_the_tails(rest)
        self._identities = _OverTheRest(self.density.log_weight - log_mass, self.density.y, rest)

    def _at_atoms(self, g: sp.Expr) -> sp.Expr:
        return sp.Add(*[mass * _on_atom(g, self.y, atom) for atom, mass in self.masses.items()])

    def as_integrand(self, g: sp.Expr) -> sp.Expr:
        """What has the same mean under `measure` as g has under the whole law."""
        return self._at_atoms(g) + self._rest * off_atoms(g, self.y)

    def expect(self, g: sp.Expr) -> Expectation:
        if self.y not in symbols_of(g):
            return Expectation(g)
        if g not in self._means:
            self._means[g] = self._expect(g, lambda known: known.expect(off_atoms(g, self.y)))
        return self._means[g]

    def information(self, a: sp.Symbol, b: sp.Symbol) -> Expectation:
        g = derivative(self.log_weight, a) * derivative(self.log_weight, b)
        return self._expect(g, lambda known: known.information(a, b))

    def _expect(self, g: sp.Expr, by_identities: Callable[[Identities], sp.Expr]) -> Expectation:
        on, off = self._at_atoms(g), off_atoms(g, self.y)
        if not _is_finite(on):
            return NO_MEAN
        if self._identities and not self.density.exact and self.density.y in symbols_of(off):
            with suppress(NoClosedForm):
                value = _multiplied_out(by_identities(self._identities)).xreplace(
                    {_REST: self._rest}
                )
                measure = measure_of(self.density.log_weight, self.density.y, off)
                if self.checker.confirms(Expectation(value / self._rest), off, measure):
                    return Expectation(sp.powsimp(on, combine="exp") + value)
        found = self.density.expect(off)
        return Expectation(on + self._rest * found.value, found.conditions)

    def expect_numerically(self, g: sp.Expr) -> sp.Expr:
        if self.y not in symbols_of(g):
            return g
        off = off_atoms(g, self.y)
        mean = NumericalMean(off, measure_of(self.density.log_weight, self.density.y, off))
        return self._at_atoms(g) + self._rest * mean

    @cached_property
    def _uncensored(self) -> tuple[Univariate, sp.Expr] | None:
        """An exact law that the density is a stretch of, as a Tobit's is of a normal, and its mass.

        One with a mass above 1 is of no use: the stretch may lie where its cdf has no digits.
        """
        y, weight = self.density.y, self.density.log_weight
        on_the_line = not any(y in symbols_of(x) for x in must_be_positive(weight))
        lows = [-sp.oo] * on_the_line + [sp.S.Zero] * (sign_of(y.low) in (0, 1)) + [y.low]
        for low in () if self.density.exact else dict.fromkeys(lows):
            if (wide := Declared(y.name, y.role, low)) != y:
                law = Univariate(
                    weight.xreplace({y: wide}), wide, self.density.varying, self.checker
                )
                if law.exact:
                    log_mass = tidy(law.log_mass - self._total)
                    logs = evaluate(log_mass, self.checker.points(symbols_of(log_mass)))
                    if np.all(np.abs(logs) < TOLERANCE) and sign_of(log_mass) == 0:
                        return law, sp.S.One
                    return (law, sp.exp(log_mass)) if np.all(logs < 0) else None
        return None

    def _before_the_support(self, law: Univariate) -> sp.Expr:
        return sp.S.Zero if law.y.low == self.y.low else law.cdf(self.y.low)

    def _between_atoms(self, value: sp.Expr) -> sp.Expr:
        """The probability of at most a value of the support, and no atom."""
        if not self._uncensored:
            return self._rest * self.density.cdf(value)
        law, mass = self._uncensored
        return mass * (law.cdf(value) - self._before_the_support(law))

    def _reaching(self, p: sp.Expr) -> sp.Expr:
        """The inverse of `_between_atoms`."""
        if not self._uncensored:
            return self.density.quantile(_clipped(p / self._rest, 0, 1))
        law, mass = self._uncensored
        found = law.quantile(_clipped(self._before_the_support(law) + p / mass, 0, 1))
        return _clipped(found, self.y.low, self.y.high)

    def cdf(self, value: sp.Expr) -> sp.Expr:
        y = self.y
        below = [(0, value < y.low)] if y.low.is_finite else []
        above = [(1, value >= y.high)] if y.high.is_finite else []
        steps = [mass * sp.Heaviside(value - atom, 1) for atom, mass in self.masses.items()]
        return sp.Piecewise(*below, *above, (self._between_atoms(value) + sp.Add(*steps), True))

    def _below(self, atom: sp.Expr) -> sp.Expr:
        """The probability of less than an atom."""
        if atom in (self.y.low, self.y.high):
            return sp.S.Zero if atom == self.y.low else 1 - self.masses[atom]
        others = [m * sp.Heaviside(atom - a, 0) for a, m in self.masses.items() if a != atom]
        return self._between_atoms(atom) + sp.Add(*others)

    def quantile(self, p: sp.Expr) -> sp.Expr:
        cases, passed = [], sp.S.Zero
        for atom, mass in self.masses.items():
            excess = p - self._below(atom)
            tests = [sp.Gt(excess, 0, evaluate=False)] * (atom != self.y.low)
            tests += [sp.Le(excess, mass, evaluate=False)] * (atom != self.y.high)
            cases.append((atom, sp.And(*tests)))
            if atom != self.y.high:
                passed += mass if atom == self.y.low else mass * sp.Heaviside(excess, 0)
        return sp.Piecewise(*cases, (self._reaching(p - passed), True))

    def draw(self, numbers: Iterator[int]) -> sp.Expr:
        uniform = UniformDraw(next(numbers))
        if not self.density.exact:
            return self.quantile(uniform)
        cases, total = [], sp.S.Zero
        for atom, mass in self.masses.items():
            total += mass
            cases.append((atom, uniform < total))
        return sp.Piecewise(*cases, (self.density.draw(numbers), True))


def _clipped(x: sp.Expr, low: sp.Expr | int, high: sp.Expr | int) -> sp.Expr:
    x = sp.Max(x, low, evaluate=False) if sp.S(low).is_finite else x
    return sp.Min(x, high, evaluate=False) if sp.S(high).is_finite else x
