"""Shocks whose law no rotation changes, once a scale matrix is taken out.

Their covariances are then a few constants times products of that matrix. A vector is uncorrelated
with the rest, and a matrix's trace with its part of trace 0.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import sympy as sp

from gascompile.expectation.result import Expectation, positive
from gascompile.language import array_functions as whole
from gascompile.language.array_functions import Dot, Outer, Transpose, filled, scalar_factor
from gascompile.language.symbols import Declared
from gascompile.shaped.continuous.probing import agree
from gascompile.shaped.continuous.shocks import Normals, Shocks, mixed
from gascompile.shaped.derivation.derived import Derived
from gascompile.shaped.formulas.low_rank import correlated
from gascompile.shaped.formulas.nodes import Defined, Root, holds, transformed
from gascompile.shaped.laws.base import trace_of
from gascompile.shaped.laws.matrices import MatrixF, Wishart
from gascompile.shaped.laws.twins import Twins


class Invariant(Shocks):
    """With C the scale, two vectors have the covariance `constant` * C. Two matrices have
    `constant` * (C[i,l] C[j,m] + C[i,m] C[j,l]) + `stretch` * C[i,j] C[l,m]. Where one is a
    scalar, the first term and that factor of the second are absent."""

    n: sp.Expr

    def stretch(self, s: Declared, t: Declared) -> sp.Expr:
        raise NotImplementedError

    def covariance(self, s: Declared, t: Declared, a: sp.Expr, b: sp.Expr) -> sp.Expr:
        if not s.shape:
            return a * b * self.stretch(s, t)
        (a, left), (b, right) = scalar_factor(a), scalar_factor(b)
        both = 1 if left == right == 1 else Outer(filled(left, s.shape), filled(right, s.shape))
        return a * b * self.constant(s, t).value * both * self.scale

    def by_element(self, s: Declared, t: Declared, scale: str) -> tuple[str, str, sp.Expr]:
        first, second = "ij"[: len(s.shape)], "lm"[: len(t.shape)]

        def at(indices: str) -> sp.Expr:
            return Declared(f"{scale}[{','.join(indices)}]", "parameter") if indices else sp.S.One

        if len(first) == 1 or len(second) == 1:
            return first, second, self.constant(s, t).value * at("il")
        value = self.stretch(s, t) * at(first) * at(second)
        if first and second:
            value += self.constant(s, t).value * (at("il") * at("jm") + at("im") * at("jl"))
        return first, second, value

    def gaussian(self, used: Sequence[Declared], normals: Normals) -> dict[Declared, sp.Expr]:
        n, root = self.n, Root(self.scale)
        scalars, vectors, matrices = ([s for s in used if len(s.shape) == k] for k in range(3))

        def constant(s: Declared, t: Declared) -> sp.Expr:
            return self.constant(s, t).value

        def of_traces(s: Declared, t: Declared) -> sp.Expr:
            return self.stretch(s, t) + (2 * constant(s, t) / n if s.shape and t.shape else 0)

        def traceless() -> sp.Expr:
            square = normals((n, n))
            both = (square + Transpose(square)) / sp.sqrt(2)
            return both - sp.sqrt(2) * trace_of(square) / n * whole.Identity(n)

        found = mixed(vectors, constant, lambda: normals((n,)))
        found = {s: correlated(self.scale, Defined.of("inner", x)) for s, x in found.items()}
        found |= mixed([*scalars, *matrices], of_traces, lambda: normals(()))
        for s, part in mixed(matrices, constant, traceless).items():
            inner = Defined.of("inner", part + found[s] * whole.Identity(n), s)
            found[s] = Dot(Dot(root, inner), Transpose(root))
        return found


class OfWishart(Invariant):
    """The observation itself."""

    def __init__(self, derived: Derived, numbers: Iterator[int], law: Wishart) -> None:
        super().__init__(derived, numbers)
        self.law, self.scale, self.n = law, law.scale, law.n

    def _symbol(self, meaning: sp.Expr) -> Declared:
        return self.symbol(meaning, self.law.y.shape, "symmetric")

    def written(self, expr: sp.Expr) -> sp.Expr:
        return transformed(expr, self._rule)

    def _rule(self, node: sp.Basic, visit: Any) -> sp.Basic | None:
        return self._symbol(node) if node == self.law.y else None

    def mean(self, s: Declared) -> Expectation:
        return Expectation(self.law.mean(self.law.y))

    def constant(self, s: Declared, t: Declared) -> Expectation:
        return Expectation(self.law.degrees)

    def stretch(self, s: Declared, t: Declared) -> sp.Expr:
        return sp.S.Zero


class OfMatrixF(OfWishart):
    """Also V inverse(V + y) V, a matrix beta variable, in which the score is linear."""

    law: MatrixF

    def _rule(self, node: sp.Basic, visit: Any) -> sp.Basic | None:
        y, v = self.law.y, self.scale
        if isinstance(node, whole.Inverse) and holds(node, y):
            terms = sp.Add.make_args(node.args[0])
            weight = scalar_factor(sp.Add(*(term for term in terms if holds(term, y))))[0]
            if not holds(weight, y) and agree(self.derived, node.args[0], weight * (v + y)):
                beta, inverse = self._symbol(Dot(v, Dot(whole.Inverse(v + y), v))), whole.Inverse(v)
                return Dot(inverse, Dot(beta, inverse)) / weight
        return super()._rule(node, visit)

    def _count(self, *shocks: Declared) -> int:
        """How many are the observation itself."""
        return sum(self.meanings[s] == self.law.y for s in shocks)

    def _needs(self, spare: int) -> tuple[sp.Basic, ...]:
        twins = Twins()
        return (twins.whole(positive(twins.scalar(self.law.others - self.n - spare))),)

    def mean(self, s: Declared) -> Expectation:
        k, nu = self.law.degrees, self.law.others
        if self._count(s):
            return Expectation(self.law.mean(self.law.y), self._needs(1))
        return Expectation(nu / (k + nu) * self.scale)

    def _both(self, s: Declared, t: Declared) -> tuple[sp.Expr, sp.Expr]:
        """Those of the beta give the information, and Cov(y, score) is the slope of the mean. Those
        of y follow from the inverse Wishart that mixes it (von Rosen 1988)."""
        k, nu = self.law.degrees, self.law.others
        if self._count(s, t) == 0:
            a = k * nu / ((k + nu) * (k + nu - 1) * (k + nu + 2))
            return a, -2 * a / (k + nu)
        p = nu - self.n
        if self._count(s, t) == 1:
            return -k / ((p - 1) * (k + nu)), sp.S.Zero
        a = k * (k + p - 1) / (p * (p - 1) * (p - 3))
        return a, 2 * a / (p - 1)

    def constant(self, s: Declared, t: Declared) -> Expectation:
        return Expectation(self._both(s, t)[0], self._needs(3) if self._count(s, t) else ())

    def stretch(self, s: Declared, t: Declared) -> sp.Expr:
        return self._both(s, t)[1]
