"""The shocks of a law: functions of the observation in which the updates are linear.

The limit needs only their means and covariances. Normal variables with the same covariances then
give its noise as a formula, whatever the sizes, and no covariance of the states is formed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import sympy as sp

from gascompile.algebra.memo import memoised
from gascompile.algebra.tidy import tidy
from gascompile.expectation.result import Expectation
from gascompile.language.array_functions import Diag, filled
from gascompile.language.shapes import Shape, shape_of
from gascompile.language.symbols import Declared
from gascompile.shaped.derivation.derived import Derived
from gascompile.shaped.formulas.calculus import array_functions_of
from gascompile.shaped.formulas.nodes import Defined, holds, inlined, reached, transformed
from gascompile.shaped.laws.base import Unrecognised
from gascompile.shaped.laws.independent import Independent

Normals = Callable[[Shape], sp.Expr]  # gives new standard normal variables


class Shocks:
    """Those of one law. `meanings` says what each symbol stands for, before it is centred."""

    scale: sp.Expr = sp.S.One  # the matrix that their covariances hold

    def __init__(self, derived: Derived, numbers: Iterator[int]) -> None:
        self.derived, self._numbers = derived, numbers
        self.meanings: dict[Declared, sp.Expr] = {}

    def symbol(self, meaning: sp.Expr, shape: Shape, kind: str | None = None) -> Declared:
        for s in (s for s, known in self.meanings.items() if known == meaning):
            return s
        s = Declared(f"dM{next(self._numbers)}", "parameter", shape=shape, kind=kind)
        self.meanings[s] = meaning
        return s

    def written(self, expr: sp.Expr) -> sp.Expr:
        """With shocks in place of the law's observations. Raises Unrecognised."""
        raise NotImplementedError

    def mean(self, s: Declared) -> Expectation:
        raise NotImplementedError

    def constant(self, s: Declared, t: Declared) -> Expectation:
        """What the covariance of two shocks takes from the law. It is 0 if they have none."""
        raise NotImplementedError

    def covariance(self, s: Declared, t: Declared, a: sp.Expr, b: sp.Expr) -> sp.Expr:
        """That of a * s and b * t, for vectors or scalars."""
        raise NotImplementedError

    def by_element(self, s: Declared, t: Declared, scale: str) -> tuple[str, str, sp.Expr]:
        """The indices of an element of each, and the covariance of those elements, in which the
        law's matrix goes by the name `scale`."""
        raise NotImplementedError

    def gaussian(self, used: Sequence[Declared], normals: Normals) -> dict[Declared, sp.Expr]:
        """Centred normal variables with the covariances of these shocks."""
        raise NotImplementedError


def mixed(
    used: Sequence[Declared],
    covariance: Callable[[Declared, Declared], sp.Expr],
    unit: Callable[[], sp.Expr],
) -> dict[Declared, sp.Expr]:
    """Independent `unit`s times Cholesky's factor, which has a zero column at a zero pivot."""
    rows: dict[Declared, list[sp.Expr]] = {s: [] for s in used}
    units = [unit() for _ in used]
    for j, s in enumerate(used):
        rests = [covariance(s, t) - sp.Add(*map(sp.Mul, rows[s], rows[t])) for t in used[j:]]
        pivot = Defined.of("pivot", rests[0])
        is_null = sp.Le(pivot, Defined.of("least", covariance(s, s) / 10**13), evaluate=False)
        scale = Defined.of("weight", sp.Piecewise((0, is_null), (1 / sp.sqrt(pivot), True)))
        for t, rest in zip(used[j:], rests, strict=True):
            rows[t].append(Defined.of("factor", rest * scale))
    return {s: sp.Add(*map(sp.Mul, rows[s], units)) for s in used}


class OfElements(Shocks):
    """Any functions of one element, whose moments the scalar engine finds."""

    def __init__(self, derived: Derived, numbers: Iterator[int], law: Independent) -> None:
        super().__init__(derived, numbers)
        self.law = law
        self._links = {derived.stable(x): x for x in derived.moving.values()}
        self._links |= {x.formula: x for x in derived.moving.values() if x.formula.args}

    def written(self, expr: sp.Expr) -> sp.Expr:
        ys = self.law.observations
        coefficients = [p for p in self.derived.signature.parameters if not self._is_static(p)]

        def rule(node: sp.Basic, visit: Any) -> sp.Basic | None:
            if not holds(node, *ys):
                return node
            if isinstance(node, Defined) or array_functions_of(node, *ys):
                return None
            if node.is_Add or node.is_Mul:
                inside = node.func(*(x for x in node.args if holds(x, *ys)))
                if inside != node:
                    return node.func(*(x for x in node.args if not holds(x, *ys)), visit(inside))
                if node.is_Add and holds(node, *coefficients):
                    return None
            if not isinstance(node, sp.Expr) or self._is_foreign(node):
                raise Unrecognised
            meaning = inlined(node, lambda s: holds(s, *ys)).xreplace(self._links)
            return self.symbol(meaning, self.law.shape)

        return transformed(expr, rule)

    def _is_static(self, p: Declared) -> bool:
        return holds(self.derived.logpdf, p)

    def _is_foreign(self, node: sp.Expr) -> bool:
        """Whether it holds another law's observation, or spreads a scalar one over an array."""
        others = set(self.derived.observations) - set(self.law.observations)
        is_spread = shape_of(node) != self.law.shape
        return is_spread or any(s in others or is_shock(s) for s in reached(node))

    def _whole(self, found: Expectation) -> Expectation:
        if not found.exists:
            return found
        whole = self.law.twins.whole
        return Expectation(whole(tidy(found.value)), tuple(map(whole, found.conditions)))

    @memoised
    def mean(self, s: Declared) -> Expectation:
        return self._whole(self.law.scalar.expect(self.law.twins.scalar(self.meanings[s])))

    @memoised
    def constant(self, s: Declared, t: Declared) -> Expectation:
        pair = (self.law.twins.scalar(self.meanings[x]) for x in sorted((s, t), key=str))
        return self._whole(self.law.scalar.covariance(*pair))

    def covariance(self, s: Declared, t: Declared, a: sp.Expr, b: sp.Expr) -> sp.Expr:
        value = a * b * self.constant(s, t).value
        return Diag(filled(value, s.shape)) if s.shape else value

    def by_element(self, s: Declared, t: Declared, scale: str) -> tuple[str, str, sp.Expr]:
        return "", "", self.constant(s, t).value

    def gaussian(self, used: Sequence[Declared], normals: Normals) -> dict[Declared, sp.Expr]:
        return mixed(used, lambda s, t: self.constant(s, t).value, lambda: normals(self.law.shape))


def is_shock(s: sp.Symbol) -> bool:
    return s.name.startswith("dM") and s.name[2:].isdigit()
