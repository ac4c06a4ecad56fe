"""A total of scalar log-densities, as in a panel or a factor model; or one of scalars alone."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import sympy as sp

from gascompile.algebra.derivatives import derivative
from gascompile.algebra.nodes import Draw, NumericalMean, symbols_of
from gascompile.algebra.tidy import tidy
from gascompile.errors import DeclarationError
from gascompile.expectation.law import Law as ScalarLaw
from gascompile.expectation.result import Expectation
from gascompile.expectation.univariate import measure_of
from gascompile.language.array_functions import Diag, Total, filled
from gascompile.language.symbols import Declared
from gascompile.shaped.formulas.calculus import array_functions_of
from gascompile.shaped.formulas.nodes import Defined, Random, WithSlopes, holds, transformed
from gascompile.shaped.laws.base import Block, Law, Mask, Unrecognised
from gascompile.shaped.laws.twins import Twins


class Independent(Law):
    """With `normalize`, the log-density may lack its constant."""

    form, has_margins = "independent elements", True

    def __init__(
        self,
        logpdf: sp.Expr,
        observations: Sequence[Declared],
        states: Sequence[Declared],
        normalize: bool = False,
    ) -> None:
        super().__init__(observations)
        self.shape, self.twins = observations[0].shape, Twins(states)
        if any(y.shape != self.shape for y in observations):
            raise Unrecognised
        self.element = self._per_element(logpdf) if self.shape else logpdf
        if array_functions_of(self.element, *observations):
            raise Unrecognised
        scalar, ys = self.twins.scalar(self.element), list(map(self.twins.scalar, observations))
        self.moving = list(self.twins.links)
        self.scalar = ScalarLaw(scalar, ys, self.twins.links, normalize)
        self.has_margins = len(observations) == len(self.shape) == 1

    def _per_element(self, expr: sp.Expr) -> sp.Expr:
        if expr.is_Add:
            return sp.Add(*map(self._per_element, expr.args))
        if isinstance(expr, Total) and expr.lengths == self.shape:
            return expr.args[0]
        factors = expr.args if expr.is_Mul else ()
        sums = [x for x in factors if holds(x, *self.observations)]
        sums = sums or [x for x in factors if x.has(Total)]
        if len(sums) == 1:
            return sp.Mul(*(self._per_element(x) if x is sums[0] else x for x in factors))
        if holds(expr, *self.observations):
            raise Unrecognised
        return expr / sp.Mul(*self.shape)

    def _whole(self, expr: sp.Expr) -> sp.Expr:
        return filled(self.twins.whole(expr), self.shape)

    @property
    def terms(self) -> sp.Expr:
        """Each element's log-density."""
        return self._whole(self.scalar.logpdf)

    def logpdf(self, mask: Mask = None) -> sp.Expr:
        return Total(self.terms * (1 if mask is None else mask), *self.shape)

    def marginal(self) -> Law:
        return self

    @cached_property
    def _information(self) -> list[list[Expectation]]:
        return [[self.scalar.information(a, b) for a in self.moving] for b in self.moving]

    def blocks(self, mask: Mask = None) -> list[Block] | None:
        if not all(entry.exists for row in self._information for entry in row):
            return None
        entries = [[self.twins.whole(tidy(e.value)) for e in row] for row in self._information]
        information = sp.Matrix(entries) * (1 if mask is None else mask)
        coordinates = tuple(self._whole(x) for x in self.moving)
        return [Block(coordinates, lambda d: list(information * sp.Matrix(d)), information)]

    def conditions(self) -> tuple[sp.Basic, ...]:
        rules = {rule for row in self._information for entry in row for rule in entry.conditions}
        return tuple(map(self.twins.whole, sorted(rules, key=str)))

    def draws(self) -> dict[Declared, sp.Expr] | None:
        def shared(node: sp.Basic, visit: Any) -> sp.Expr | None:
            """Several observations may use one random number, so it is drawn once and kept."""
            if not isinstance(node, Draw):
                return None
            return Defined.of("drawn", Random(node.func(*map(visit, node.args)), *self.shape))

        found: dict[Declared, sp.Expr] = {}
        for y, draw in zip(self.observations, self.scalar.draws, strict=True):
            earlier = {self.twins.of[z]: x for z, x in found.items()}
            formula = self.twins.whole(draw, earlier)
            if self.shape and len(self.observations) > 1:
                found[y] = filled(transformed(formula, shared), self.shape)
            else:
                found[y] = Random(formula, *self.shape)
        return found

    def mean(self, y: Declared) -> sp.Expr:
        return self._whole(self.scalar.expect(self.twins.scalar(y)).guarded())

    def variance(self, y: Declared) -> sp.Expr:
        twin = self.twins.scalar(y)
        return self._whole(self.scalar.covariance(twin, twin).guarded())

    def covariance(self, y: Declared) -> sp.Expr | None:
        return Diag(self.variance(y)) if len(self.shape) == 1 else None

    def _at(self, formula: sp.Expr | None, point: Declared, value: sp.Expr) -> sp.Expr | None:
        if formula is None:
            return None
        return filled(self.twins.whole(formula, {point: value}), self.shape)

    def cdf(self, y: Declared, value: sp.Expr) -> sp.Expr | None:
        point = Declared("_point", "covariate")
        return self._at(self.scalar.cdf(self.observations.index(y), point), point, value)

    def quantile(self, y: Declared, p: sp.Expr) -> sp.Expr | None:
        point = Declared("_p", "parameter", sp.S.Zero, sp.S.One)
        return self._at(self.scalar.quantile(self.observations.index(y), point), point, p)

    def pit(self) -> sp.Expr:
        """The cdf of the observation itself, with its derivatives. Where one has no formula, it is
        the integral of the score up to the observation."""
        (y,), (twin,) = self.observations, self.scalar.observations
        cdf, slopes = self.scalar.cdf(0, twin), []
        for theta in sorted((s for s in symbols_of(cdf) if s.role == "parameter"), key=str):
            try:
                slope = derivative(cdf, theta)
            except (DeclarationError, AttributeError):
                z = Declared("_below", "observed", twin.low, twin.high)
                weight, score = (
                    x.xreplace({twin: z}) for x in (self.scalar.logpdf, self.scalar.score(theta))
                )
                law = measure_of(weight, z)
                kinks = [sp.Min(kink, twin) for kink in law.kinks]
                slope = cdf * NumericalMean(score, law.func(weight, z, z.low, twin, False, kinks))
            slopes += [self.twins.whole(theta), self.twins.whole(slope)]
        value = WithSlopes(self._whole(cdf), *slopes)
        return Defined.of("u", value, Declared("u", "parameter", 0, 1, shape=y.shape))
