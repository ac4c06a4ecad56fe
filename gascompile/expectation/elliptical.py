"""Several observations whose density depends on them through one quadratic form.

With q = (y - m)' A (y - m), every mean of a polynomial in y times a function of q reduces to means
under the law of q alone. A copula is such a law once each margin's quantile is the variable.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property

import numpy as np
import sympy as sp

from gascompile.algebra.derivatives import derivative
from gascompile.algebra.evaluate import evaluate
from gascompile.algebra.kinks import degree_in
from gascompile.algebra.memo import memoised
from gascompile.algebra.nodes import GammaDraw, LogMass, NormalDraw, rebuilt, symbols_of
from gascompile.algebra.probes import bounds
from gascompile.algebra.separation import Symbols, monomials
from gascompile.algebra.signs import is_zero, sign_of
from gascompile.algebra.stable import stabilise
from gascompile.algebra.symmetric import inverse, triangular_factors
from gascompile.algebra.tidy import tidy
from gascompile.expectation.chain import Chain
from gascompile.expectation.checks import Checker
from gascompile.expectation.exact import OnePiece
from gascompile.expectation.result import Expectation, NoClosedForm, weighted_sum
from gascompile.expectation.standard_forms import StandardForm, unchanged, unwrapped, variable_like
from gascompile.expectation.univariate import Univariate, measure_of
from gascompile.language.functions import normal_quantile, t_quantile
from gascompile.language.symbols import Declared

Q = Declared("_q", "parameter", sp.S.Zero, sp.oo)


class Elliptical:
    """Raises NoClosedForm if the density is not of this kind."""

    def __init__(
        self, logpdf: sp.Expr, observations: Sequence[Declared], varying: Symbols, checker: Checker
    ) -> None:
        self.logpdf, self.observations = logpdf, tuple(observations)
        self.varying, self.checker = varying, checker
        self.margins: list[StandardForm] = []
        for y in observations:
            self.margins.append(_on_the_line(logpdf, y))
            logpdf = self.margins[-1].log_weight
        self.x = [margin.z for margin in self.margins]
        self.size = len(self.x)
        self._line_logpdf = logpdf = _without_zero_terms(logpdf, self.x)
        self._read_quadratic(_quadratic_in(logpdf, frozenset(self.x)))
        self.profile = self._in_q(logpdf)
        if symbols_of(self.profile) & set(self.x):
            raise NoClosedForm
        half = sp.Rational(self.size, 2)
        self.radial = Univariate(self.profile + (half - 1) * sp.log(Q), Q, varying, checker)
        sphere = half * sp.log(sp.pi) - sp.loggamma(half)
        pivots = triangular_factors(self.precision)[1]
        self.log_mass = self.radial.log_mass + sphere - sp.Add(*map(sp.log, pivots)) / 2

    def _read_quadratic(self, form: sp.Expr) -> None:
        gradient = [derivative(form, x) for x in self.x]
        matrix = sp.Matrix([[tidy(derivative(s, x) / 2) for x in self.x] for s in gradient])
        corner = sign_of(matrix[0, 0]) or self._ordinary_sign(matrix[0, 0])
        if not corner or any(is_zero(entry) for entry in matrix.diagonal()):
            raise NoClosedForm
        self.precision = matrix if corner > 0 else -matrix
        self.scale = inverse(self.precision)
        at_origin = sp.Matrix([s.xreplace(dict.fromkeys(self.x, sp.S.Zero)) for s in gradient])
        self.centre = _centre(form, self.x, gradient) or [
            tidy(entry) for entry in self.scale * at_origin / (-2 if corner > 0 else 2)
        ]

    def _ordinary_sign(self, entry: sp.Expr) -> int:
        """A density needs a definite matrix, so a diagonal entry cannot change its sign."""
        values = evaluate(entry, self.checker.points(symbols_of(entry)))
        return int(np.nan_to_num(np.sign(np.ravel(values)[:1].sum())))

    def _in_q(self, expr: sp.Expr) -> sp.Expr:
        """`expr` with each multiple of the quadratic form, plus a constant, written in Q."""
        random, at_centre = frozenset(self.x), dict(zip(self.x, self.centre, strict=True))
        deviations = sp.Matrix(self.x) - sp.Matrix(self.centre)
        form = (deviations.T * self.precision * deviations)[0]

        @cache
        def visit(node: sp.Basic) -> sp.Basic:
            if not symbols_of(node) & random:
                return node
            if node.is_Add:
                plain = [term for term in node.args if degree_in(term, random) is not None]
                rest = [visit(term) for term in node.args if term not in plain]
                return sp.Add(replaced(sp.Add(*plain)), *rest)
            return replaced(node) if degree_in(node, random) == 2 else rebuilt(node, visit)

        def replaced(part: sp.Expr) -> sp.Expr:
            if degree_in(part, random) != 2:
                return part
            first = self.x[0]
            weight = tidy(derivative(derivative(part, first), first) / 2 / self.precision[0, 0])
            constant = tidy(part.xreplace(at_centre))
            return constant + weight * Q if is_zero(part - constant - weight * form) else part

        return visit(expr)

    def assume_unit_mass(self) -> None:
        """Nothing here relies on it."""

    @cached_property
    def _chain(self) -> Chain:
        return Chain(self._line_logpdf, self.x, self.varying, self.checker)

    def expect(self, g: sp.Expr, shortcut: Callable[[], sp.Expr] | None = None) -> Expectation:
        held = [i for i, y in enumerate(self.observations) if y in symbols_of(g)]
        if len(held) == 1 and self.x[held[0]] != self.observations[held[0]]:
            return self._copula_margin(held[0], g)
        for margin in self.margins:
            g = margin.pull(g)
        shift = {x: x + m for x, m in zip(self.x, self.centre, strict=True)}
        terms = monomials(self._in_q(g).xreplace(shift), frozenset([*self.x, Q]))
        try:
            found = weighted_sum(self._monomial(key, c) for key, c in terms.items())
        except NoClosedForm:
            return (self._margin(held[0]) if len(held) == 1 else self._chain).expect(g)
        return Expectation(tidy(found.value), found.conditions)

    def _copula_margin(self, i: int, g: sp.Expr) -> Expectation:
        y, margin = self.observations[i], self.margins[i]
        if degree_in(g, frozenset([y])) is not None and self._is_uniform(i):
            terms = monomials(g, frozenset([y]))
            return Expectation(sp.Add(*[c / (sp.degree(k, y) + 1) for k, c in terms.items()]))
        return self._margin(i).expect(margin.pull(g))

    def _is_uniform(self, i: int) -> bool:
        return is_zero(self._margin(i).cdf(self.x[i]) - self.margins[i].forward)

    def _monomial(self, key: sp.Expr, weight: sp.Expr) -> tuple[sp.Expr, Expectation]:
        radial, polynomial = key.as_independent(*self.x, as_Add=False)
        if degree_in(polynomial, frozenset(self.x)) is None:
            raise NoClosedForm
        indices = [i for i, x in enumerate(self.x) for _ in range(sp.degree(polynomial, x))]
        mean = self.radial.expect(radial * Q ** sp.Rational(len(indices), 2))
        if len(indices) % 2:  # zero by symmetry, where the mean exists at all
            return weight, Expectation(sp.S.Zero, mean.conditions)
        sphere = sp.Mul(*[self.size + 2 * j for j in range(len(indices) // 2)])
        return weight * self._pairings(indices) / sphere, mean

    def _pairings(self, indices: list[int]) -> sp.Expr:
        """The mean of the product of these coordinates under a normal law (Isserlis 1918)."""
        if not indices:
            return sp.S.One
        first, rest = indices[0], indices[1:]
        return sp.Add(
            *[
                self.scale[first, j] * self._pairings(rest[:n] + rest[n + 1 :])
                for n, j in enumerate(rest)
            ]
        )

    def information(self, a: sp.Symbol, b: sp.Symbol) -> Expectation | None:
        if any({a, b} & symbols_of(margin.forward) for margin in self.margins):
            return None
        k, of_profile = self.size, derivative(self.profile, Q)
        (shift_a, stretch_a), (shift_b, stretch_b) = self._derivatives(a), self._derivatives(b)
        trace_a, trace_b = tidy(stretch_a.trace()), tidy(stretch_b.trace())
        cross = tidy(
            sp.Add(*[stretch_a[i, j] * stretch_b[j, i] for i in range(k) for j in range(k)])
        )
        # A score is its mean given q, plus parts of degree 1 and 2 in the direction of y - m.
        own_a, own_b = (
            derivative(self.profile, theta) + of_profile * Q * trace / k
            for theta, trace in ((a, trace_a), (b, trace_b))
        )
        parts = [
            (sp.S.One, own_a * own_b),
            (4 * tidy((shift_a.T * self.precision * shift_b)[0]) / k, Q * of_profile**2),
            (2 * tidy(cross - trace_a * trace_b / k) / (k * (k + 2)), (Q * of_profile) ** 2),
        ]
        found = weighted_sum((c, self.radial.expect(g)) for c, g in parts if not is_zero(c * g))
        return Expectation(tidy(found.value), found.conditions)

    @memoised
    def _derivatives(self, theta: sp.Symbol) -> tuple[sp.Matrix, sp.Matrix]:
        """The derivative of the centre, and the inverse of A times the derivative of A."""
        shift = sp.Matrix([derivative(m, theta) for m in self.centre])
        of_precision = self.precision.applyfunc(lambda entry: tidy(derivative(entry, theta)))
        return shift, (self.scale * of_precision).applyfunc(tidy)

    @cached_property
    def _mixing(self) -> tuple[sp.Expr, sp.Expr | None] | None:
        """(c, b) if c q is half a chi-square, over a Gamma variable with shape b if b is given."""
        exact, form = self.radial.exact, self.radial.form
        if not isinstance(exact, OnePiece) or degree_in(form.backward, frozenset([Q])) != 1:
            return None
        piece = exact.piece
        if piece.map.p != 1 or piece.a != sp.Rational(self.size, 2) or piece.map.exponential:
            return None
        return tidy(piece.map.c * form.backward / Q), piece.b if piece.map.kind == "odds" else None

    @memoised
    def _margin(self, i: int) -> Univariate:
        x = self.x[i]
        square = (x - self.centre[i]) ** 2 / self.scale[i, i]
        if self._mixing is None:
            r = variable_like(Q, sp.S.Zero, sp.oo)
            others = self.profile.xreplace({Q: square + r}) + (self.size - 3) * sp.log(r) / 2
            log_weight = LogMass(measure_of(others, r))
        elif self._mixing[1] is None:
            log_weight = -self._mixing[0] * square
        else:
            log_weight = -(self._mixing[1] + sp.S.Half) * sp.log(1 + self._mixing[0] * square)
        return Univariate(log_weight, x, self.varying, self.checker)

    def margin_logpdf(self, i: int, value: sp.Expr) -> sp.Expr:
        """That of variable i on the line, which is not y for a copula."""
        margin = self._margin(i)
        return (margin.log_weight - margin.log_mass).xreplace({self.x[i]: value})

    def cdf(self, i: int, value: sp.Expr) -> sp.Expr:
        y = self.observations[i]
        inside = self._margin(i).cdf(self.margins[i].backward.xreplace({y: value}))
        if y == self.x[i]:
            return inside
        inside = value if self._is_uniform(i) else inside
        return sp.Piecewise((0, value <= y.low), (1, value >= y.high), (inside, True))

    def quantile(self, i: int, p: sp.Expr) -> sp.Expr | None:
        return self.margins[i].forward.xreplace({self.x[i]: self._margin(i).quantile(p)})

    def draws(self, numbers: Iterator[int]) -> list[sp.Expr]:
        normals = [NormalDraw(next(numbers)) for _ in self.x]
        if self._mixing is None:
            radius = sp.sqrt(self.radial.draw(numbers) / sp.Add(*[n**2 for n in normals]))
        else:
            c, b = self._mixing
            radius = 1 / sp.sqrt(2 * c * (1 if b is None else GammaDraw(next(numbers), b)))
        lower, pivots = triangular_factors(self.scale)
        spread = lower * sp.Matrix([sp.sqrt(d) * n for d, n in zip(pivots, normals, strict=True)])
        return [
            margin.forward.xreplace({margin.z: m + radius * deviation})
            for margin, m, deviation in zip(self.margins, self.centre, spread, strict=True)
        ]


def _on_the_line(logpdf: sp.Expr, y: Declared) -> StandardForm:
    start = unchanged(logpdf, y)
    if y.discrete:
        raise NoClosedForm
    if bounds(y) == (-sp.oo, sp.oo):
        return start
    changes = [form for form in unwrapped(start) if bounds(form.z) == (-sp.oo, sp.oo)]
    changes.sort(key=lambda form: not isinstance(form.backward, (normal_quantile, t_quantile)))
    if not changes or symbols_of(sp.Tuple(*bounds(y))):
        raise NoClosedForm
    return changes[0]


def _without_zero_terms(logpdf: sp.Expr, variables: list[Declared]) -> sp.Expr:
    """The log-density without the terms that cancel, as a copula's margins do."""
    terms = monomials(stabilise(logpdf), frozenset(variables))
    if not any(key != 1 and is_zero(c) for key, c in terms.items()):
        return logpdf
    return sp.Add(*[key * c for key, c in terms.items() if not is_zero(c)])


def _quadratic_in(expr: sp.Expr, random: Symbols) -> sp.Expr:
    """The first sum of terms that is a quadratic in all the variables."""
    pending = [expr]
    for node in pending:
        plain = sp.Add(*[t for t in sp.Add.make_args(node) if degree_in(t, random) is not None])
        if degree_in(plain, random) == 2 and symbols_of(plain) >= random:
            return plain
        pending += [arg for arg in node.args if isinstance(arg, sp.Expr) and arg not in pending]
    raise NoClosedForm


def _centre(form: sp.Expr, variables: list[Declared], gradient: list[sp.Expr]) -> list[sp.Expr]:
    """The centre, if the form is written in deviations from it; else an empty list."""
    centre = dict.fromkeys(variables, sp.S.Zero)
    for node in form.atoms(sp.Add):
        held = symbols_of(node) & set(variables)
        if len(held) == 1 and degree_in(node, frozenset(held)) == 1:
            x = next(iter(held))
            root = tidy(-node.xreplace({x: sp.S.Zero}) / derivative(node, x))
            centre[x] = max(centre[x], root, key=lambda m: (m != 0, sp.default_sort_key(m)))
    flat = all(is_zero(entry.xreplace(centre)) for entry in gradient)
    return list(centre.values()) if flat else []
