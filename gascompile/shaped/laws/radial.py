"""The law of the quadratic form q of an elliptical density, in any dimension."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import count

import numpy as np
import sympy as sp

from gascompile.algebra.derivatives import derivative
from gascompile.algebra.evaluate import evaluate
from gascompile.algebra.nodes import symbols_of
from gascompile.algebra.probes import probe_values
from gascompile.algebra.stable import stabilise
from gascompile.algebra.tidy import tidy
from gascompile.expectation.checks import Checker
from gascompile.expectation.result import Expectation
from gascompile.expectation.univariate import Univariate
from gascompile.language.symbols import Declared
from gascompile.shaped.formulas.nodes import Random, holds
from gascompile.shaped.laws.twins import Twins

Q = Declared("q", "parameter", sp.S.Zero)
_Z, _POINT = Declared("_x", "observed"), Declared("_z", "covariate")


class Radial:
    """For a log-density that is `profile`, a formula in `Q`, plus a constant.

    Each method takes the dimension, which is less than `n` where elements are missing.
    """

    def __init__(self, profile: sp.Expr, n: sp.Expr, states: Sequence[Declared]) -> None:
        self.twins, self.moves = Twins(states), holds(profile, *states)
        self.twins.of[Q] = self.q = Declared("_q", "parameter", sp.S.Zero)
        self.profile, self.n = self.twins.scalar(profile), self.twins.scalar(n)
        if n.is_Integer:
            self._free_the_dimension()
        self.profile = stabilise(self.profile)
        self.checker = Checker([], {})
        weight = self.profile + (self.n / 2 - 1) * sp.log(self.q)
        self.law = Univariate(weight, self.q, frozenset(), self.checker)
        sphere = self.n / 2 * sp.log(sp.pi) - sp.loggamma(self.n / 2)
        self.normalised = self.profile - stabilise(self.law.log_mass) - sphere
        self.w = tidy(-2 * derivative(self.profile, self.q))

    def _free_the_dimension(self) -> None:
        """Where a fixed shape has hidden it: the normal's profile is the same in any dimension, and
        a power of a linear function falls by a half with each. `is_consistent` checks that."""
        logs = [x for x in self.profile.atoms(sp.log) if x.has(self.q)]
        inner = logs[0].args[0] if len(logs) == 1 else self.profile
        if derivative(inner, self.q).has(self.q):
            return
        n = self.twins.scalar(Declared("_n", "size", sp.S.One))
        if logs:
            power = derivative(self.profile.xreplace({logs[0]: _POINT}), _POINT)
            if derivative(self.profile - power * logs[0], self.q).expand() != 0:
                return
            self.profile = sp.expand(power - (n - self.n) / 2) * logs[0]
        self.n = n

    def whole(self, expr: sp.Basic, n: sp.Expr, q: sp.Expr = Q) -> sp.Expr:
        return self.twins.whole(expr, {self.q: q, **({self.n: n} if self.n.is_Symbol else {})})

    def _mean(self, g: sp.Expr, over: sp.Expr) -> Expectation:
        found = self.law.expect(g)
        return Expectation(tidy(found.value / over), found.conditions)

    @cached_property
    def of_location(self) -> Expectation:
        """The information of the location, over the inverse of the scale."""
        return self._mean(self.w**2 * self.q, self.n)

    @cached_property
    def of_scale(self) -> Expectation:
        """E[(w q)^2] / (n (n + 2)), which is 1 for the normal."""
        return self._mean((self.w * self.q) ** 2, self.n * (self.n + 2))

    @cached_property
    def of_tails(self) -> tuple[list[Declared], list[Expectation], list[list[Expectation]]]:
        """The profile's moving parameters; the covariance of each one's score with that of the
        scale, per unit of trace(inverse(S) dS); and their information. All by Bartlett's
        identity."""
        moving = list(self.twins.links)
        crosses = [self._mean(derivative(self.w, a) * self.q, -2 * self.n) for a in moving]
        scores = [derivative(self.normalised, a) for a in moving]
        minus = sp.S.NegativeOne
        return (
            moving,
            crosses,
            [[self._mean(derivative(s, a), minus) for a in moving] for s in scores],
        )

    @cached_property
    def spread(self) -> Expectation:
        """The covariance over the scale."""
        return self._mean(self.q, self.n)

    def draw(self, n: sp.Expr) -> sp.Expr:
        return Random(self.whole(self.law.draw(count(11)), n))

    @cached_property
    def is_consistent(self) -> bool:
        """Whether integrating an element out leaves the same family, as for the normal and the
        t."""
        if not self.n.is_Symbol:
            return False
        points = probe_values(symbols_of(self.normalised) - {self.n, self.q}, 4)
        points = {s: values[:, None] for s, values in points.items()}
        step, grid = 0.02, np.arange(-1000, 1001) * 0.02
        for n, q in ((1, 0.3), (1, 4.0), (2, 1.1), (6, 9.0)):
            fewer = evaluate(self.normalised, {**points, self.n: n, self.q: q})
            at = {**points, self.n: n + 1, self.q: q + np.sinh(grid) ** 2}
            ratios = np.exp(evaluate(self.normalised, at) - fewer) * np.cosh(grid) * step
            if not np.allclose(ratios.sum(axis=-1), 1, rtol=1e-6, atol=0):
                return False
        return True

    @cached_property
    def _margin(self) -> Univariate:
        weight = self.profile.xreplace({self.n: sp.S.One, self.q: _Z**2})
        return Univariate(weight, _Z, frozenset(), self.checker)

    def cdf(self, z: sp.Expr) -> sp.Expr:
        """Of one element with scale 1, in a consistent family."""
        return self.twins.whole(self._margin.cdf(_POINT), {_POINT: z})

    def quantile(self, p: sp.Expr) -> sp.Expr:
        return self.twins.whole(self._margin.quantile(_POINT), {_POINT: p})
