"""The shocks of an elliptical law: g(q), g(q) z and g(q) z z', for the standardised errors z.

They reach every formula that is quadratic in y but for functions of the quadratic form q.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product
from typing import Any

import sympy as sp

from gascompile.algebra.memo import memoised
from gascompile.algebra.tidy import tidy
from gascompile.expectation.result import Expectation
from gascompile.language import array_functions as whole
from gascompile.language.array_functions import Diag, Dot, Outer, Transpose, filled, scalar_factor
from gascompile.language.shapes import shape_of
from gascompile.language.symbols import Declared, kind_of
from gascompile.shaped.continuous.invariant import Invariant
from gascompile.shaped.continuous.linear import applied, linear_places, on_columns, slope_of
from gascompile.shaped.continuous.probing import multiple
from gascompile.shaped.continuous.shocks import is_shock
from gascompile.shaped.derivation.derived import Derived
from gascompile.shaped.formulas import calculus
from gascompile.shaped.formulas.nodes import (
    Defined,
    Summed,
    holds,
    inlined,
    reached,
    substituted,
    transformed,
    unit_vector,
)
from gascompile.shaped.laws.base import Unrecognised
from gascompile.shaped.laws.elliptical import Elliptical
from gascompile.shaped.laws.independent import Independent

Key = tuple[sp.Expr, int]  # a function of q, and a degree in z
Terms = dict[Key, sp.Expr]  # each is linear in z or in z z', as its degree says
ONE = sp.S.One


def _gathered(pairs: Iterable[tuple[Key, sp.Expr]]) -> Terms:
    found: Terms = defaultdict(lambda: sp.S.Zero)
    for key, x in pairs:
        found[key] += x
    return {key: x for key, x in found.items() if x != 0}


def margins_of(law: Elliptical, states: Sequence[Declared]) -> Independent:
    """Each element's own law, in a family that integrating elements out does not leave."""
    deviations = law.spreads
    if kind_of(law.matrix) != "correlation":
        deviations *= sp.sqrt(Diag(law.matrix))
        positive = Declared("deviation", "parameter", sp.S.Zero, shape=law.y.shape)
        deviations = Defined.of(positive.name, sp.Abs(deviations), positive)
    square = (law.y - law.centre) ** 2 / deviations**2
    each = inlined(law.radial.whole(law.radial.profile, ONE, square), lambda s: holds(s, law.y))
    return Independent(whole.Total(each, law.n), [law.y], states, normalize=True)


class OfElliptical(Invariant):
    """`outer` writes a formula of the law in the model's own observation, as a copula needs."""

    def __init__(
        self,
        derived: Derived,
        numbers: Iterator[int],
        law: Elliptical,
        outer: Callable[[sp.Expr], sp.Expr] = sp.S,
    ) -> None:
        super().__init__(derived, numbers)
        self.law, self.scale, self.n, self._outer = law, law.matrix, law.n, outer
        self._z = Declared("_z", "parameter", shape=(law.n,))
        self._zz = Declared("_zz", "parameter", shape=(law.n, law.n), kind="symmetric")
        self._errors = Defined.of("z", outer((law.y - law.centre) / law.spreads))
        self._q = Defined.of("q", whole.Quad(self._errors, law.matrix))
        self._keys: dict[Declared, Key] = {}

    def written(self, expr: sp.Expr) -> sp.Expr:
        terms = []
        for (g, degree), x in self._terms(expr).items():
            if (g, degree) == (ONE, 0):
                terms.append(x)
                continue
            power = (ONE, self._errors, Outer(self._errors, self._errors))[degree]
            meaning = self.law.radial.whole(g, self.n, self._q) * power
            s = self.symbol(meaning, (self.n,) * degree, "symmetric" if degree == 2 else None)
            self._keys[s] = g, degree
            terms.append(substituted(x, {self._z: s, self._zz: s}) if degree else s * x)
        return sp.Add(*terms)

    @memoised
    def _terms(self, node: sp.Expr) -> Terms:
        law = self.law
        if not holds(node, law.y):
            return {(ONE, 0): node}
        if node == law.y:
            return _gathered([((ONE, 0), law.centre), ((ONE, 1), law.spreads * self._z)])
        if isinstance(node, Defined):
            return self._terms(node.formula)
        if node.is_Add:
            return _gathered(pair for x in node.args for pair in self._terms(x).items())
        if node.is_Mul or (node.is_Pow and node.exp == 2):
            first, second = node.as_two_terms() if node.is_Mul else [node.base] * 2
            return self._product(sp.Mul, first, second)
        if isinstance(node, whole.Quad) and not holds(node.args[1], law.y):
            x, matrix = node.args
            return self._terms(Dot(x, whole.Solve(matrix, x)))
        if isinstance(node, Dot | Outer):
            return self._product(lambda a, b: applied(node, a, b), *node.args)
        if isinstance(node, whole.Stack):
            parts = list(map(self._terms, node.args))
            keys = dict.fromkeys(key for part in parts for key in part)
            return {key: applied(node, *(part.get(key, 0) for part in parts)) for key in keys}
        for i in linear_places(node):
            before, after = node.operands[:i], node.operands[i + 1 :]
            if not holds(sp.Tuple(*before, *after), law.y):
                terms = self._terms(node.args[i]).items()
                return {key: applied(node, *before, x, *after) for key, x in terms}
        return self._radial(node)

    def _radial(self, node: sp.Expr) -> Terms:
        """For a function of q. The form may have been written out, so its values identify it."""
        y, radial, spreads = self.law.y, self.law.radial, self.law.spreads
        q = Declared("_form", "parameter", sp.S.Zero)

        def rule(part: sp.Basic, _: Any) -> sp.Basic | None:
            if not holds(part, y):
                return part
            if isinstance(part, Defined):
                return transformed(part.formula, rule)
            if isinstance(part, sp.Expr) and calculus.degree(part, frozenset([y])) == 2:
                own = sp.Add(*(x for x in sp.Add.make_args(part) if holds(x, y)))
                for unit in dict.fromkeys([ONE] if shape_of(spreads) else [ONE, spreads**2]):
                    if not shape_of(own) and self._is_plain(own):
                        if ratio := multiple(self.derived, self._outer(own), unit * self._q):
                            return part - own + ratio * unit * q
            return None

        found = transformed(node, rule)
        is_mixed = calculus.array_functions_of(found, q) or not self._is_plain(found)
        if holds(found, y) or shape_of(found) or is_mixed:
            raise Unrecognised
        links = {self.derived.stable(x): x for x in self.derived.moving.values()}
        g = radial.twins.scalar(found.xreplace(links)).xreplace({radial.twins.scalar(q): radial.q})
        weight, g = sp.factor(g).as_independent(radial.q, as_Add=False)
        return {(g, 0): radial.whole(weight, self.n)}

    def _is_plain(self, expr: sp.Expr) -> bool:
        """Whether nothing else in it is random."""
        others = set(self.derived.observations) - {self.law.y}
        return not any(s in others or is_shock(s) for s in reached(expr))

    def _product(self, times: Callable[..., sp.Expr], first: sp.Expr, second: sp.Expr) -> Terms:
        pairs = []
        for ((g, i), a), ((h, j), b) in product(*(self._terms(x).items() for x in (first, second))):
            if i + j > 2:
                raise Unrecognised
            pairs.append(
                ((g * h, i + j), self._paired(times, a, b) if i == j == 1 else times(a, b))
            )
        return _gathered(pairs)

    def _paired(self, times: Callable[..., sp.Expr], a: sp.Expr, b: sp.Expr) -> sp.Expr:
        """A product of two formulas that are linear in z, as one that is linear in z z'."""
        z, zz, ranks = self._z, self._zz, (len(shape_of(a)), len(shape_of(b)))
        if ranks[0] == 0:
            return times(ONE, substituted(b, {z: Dot(zz, calculus.gradient(a, z))}))
        if ranks[1] == 0:
            return times(substituted(a, {z: Dot(zz, calculus.gradient(b, z))}), ONE)
        is_outer = len(shape_of(times(a, b))) == 2
        if ranks != (1, 1) or not (is_outer or times is sp.Mul):
            k = calculus.fresh_index(a, b)
            unit = unit_vector(k, self.n)
            a, b = substituted(a, {z: Dot(zz, unit)}), substituted(b, {z: unit})
            return Summed(times(a, b), k, self.n)
        left, right = slope_of(a, z), slope_of(b, z)
        if left is None or right is None:
            both = on_columns(a, z, Transpose(on_columns(b, z, zz)))
            return both if is_outer else Diag(both)
        if not is_outer:
            return left * right * Diag(zz)
        (u, left), (v, right) = scalar_factor(left), scalar_factor(right)
        both = ONE if left == right == 1 else Outer(filled(left, z.shape), filled(right, z.shape))
        return u * v * both * zz

    @memoised
    def _moment(self, g: sp.Expr, pairs: int) -> Expectation:
        """The mean of g(q) times a product of z's, over that of the product for a normal."""
        radial = self.law.radial
        found = radial.law.expect(g * radial.q**pairs)
        over = sp.Mul(*(radial.n + 2 * i for i in range(pairs)))
        return Expectation(tidy(found.value / over), found.conditions) if found.exists else found

    def _whole(self, found: Expectation) -> Expectation:
        value, *rules = (self.law.radial.whole(x, self.n) for x in (found.value, *found.conditions))
        return Expectation(value, tuple(rules))

    def mean(self, s: Declared) -> Expectation:
        g, degree = self._keys[s]
        if degree == 1:  # its variance will say whether it exists
            return Expectation(sp.S.Zero)
        found = self._whole(self._moment(g, degree // 2))
        return Expectation(found.value * (self.scale if degree else 1), found.conditions)

    def constant(self, s: Declared, t: Declared) -> Expectation:
        (g, i), (h, j) = self._keys[s], self._keys[t]
        if (i + j) % 2:
            return Expectation(sp.S.Zero)
        return self._whole(self._moment(g * h, (i + j) // 2))

    @memoised
    def stretch(self, s: Declared, t: Declared) -> sp.Expr:
        (g, i), (h, j) = self._keys[s], self._keys[t]
        means = self._moment(g, i // 2).value * self._moment(h, j // 2).value
        return self.law.radial.whole(tidy(self._moment(g * h, (i + j) // 2).value - means), self.n)
