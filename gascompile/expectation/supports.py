"""Supports that move, and those that change their form with the sign of a parameter."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

import sympy as sp

from gascompile.algebra.kinks import resolved
from gascompile.algebra.nodes import Removable, is_numerical, symbols_of
from gascompile.algebra.probes import bounds
from gascompile.algebra.signs import is_zero
from gascompile.errors import DeclarationError
from gascompile.expectation.result import NO_MEAN, Expectation, strongest
from gascompile.language.symbols import Declared


def moving_ends(y: Declared, links: Collection[Declared]) -> list[Declared]:
    """The moving parameters that the ends of its support hold."""
    held = symbols_of(sp.Tuple(*bounds(y)))
    return sorted((s for s in held if s in links or s.role == "state"), key=str)


def support_rules(y: Declared, links: Collection[Declared]) -> list[sp.Basic]:
    """That y lies inside each end which moves and holds no constant parameter."""
    return [
        relation(y, end, evaluate=False)
        for relation, end in zip((sp.Ge, sp.Le), bounds(y), strict=True)
        if (held := {s for s in symbols_of(end) if s.role == "parameter"}) and held <= set(links)
    ]


def uncentred(y: Declared, theta: Declared) -> DeclarationError:
    fault = (
        "it is an integer, and has no score"
        if y.discrete
        else "the score does not have mean 0 unless the density falls to 0 there, and this does not"
    )
    return DeclarationError(
        f"The support of {y} depends on {theta}, which moves, so {fault}. "
        f"Keep {theta} constant or make it a covariate, and let another parameter move."
    )


def _has_cases(end: sp.Expr) -> bool:
    return bool(end.args) and end.has(sp.oo, -sp.oo)


def deciding_parameter(observations: Sequence[Declared]) -> Declared | None:
    """The one whose sign says whether the support has an end, as the shape of a GEV does."""
    ends = sp.Tuple(*(end for y in observations for end in bounds(y) if _has_cases(end)))
    if not ends:
        return None
    tested = symbols_of(sp.Tuple(*ends.atoms(sp.Rel)))
    if len(observations) == 1 and [s.role for s in tested] == ["parameter"]:
        (shape,) = tested
        sides = [_on_side(shape, side) for side in (1, -1)]
        if not any(resolved(ends.xreplace({shape: s})).has(sp.Piecewise) for s in sides if s):
            return shape
    raise DeclarationError(
        f"The end {ends[0]} of the support is infinite in some cases. That needs a model with one "
        "observation, and cases that the sign of one parameter decides, as xi > 0 does."
    )


def _on_side(shape: Declared, side: int) -> Declared | None:
    low, high = bounds(shape)
    low, high = (sp.Max(low, 0), high) if side > 0 else (low, sp.Min(high, 0))
    guess = shape.guess if shape.guess and low < shape.guess < high else None
    return Declared(shape.name, shape.role, low, high, guess=guess) if low < high else None


class BySign:
    """A law for each sign of `shape`, joined. `law_of` makes and checks one from the log-density,
    the observations and the links."""

    log_mass = sp.S.Zero

    def __init__(
        self,
        logpdf: sp.Expr,
        y: Declared,
        links: Mapping[Declared, sp.Expr],
        shape: Declared,
        law_of: Callable[[sp.Expr, list[Declared], dict[Declared, sp.Expr]], Any],
    ) -> None:
        self.logpdf, self.shape = logpdf, shape
        self.laws: dict[int, Any] = {}
        self._inward: dict[int, dict[Declared, Declared]] = {}
        for side in (1, -1):
            if twin := _on_side(shape, side):
                low, high = (resolved(end.xreplace({shape: twin})) for end in bounds(y))
                own = Declared(y.name, y.role, low, high, y.discrete, atoms_at=y.atoms_at)
                inward = self._inward[side] = {shape: twin, y: own}
                moved = {theta.xreplace(inward): g.xreplace(inward) for theta, g in links.items()}
                self.laws[side] = law_of(logpdf.xreplace(inward), [own], moved)

    def _out(self, side: int, expr: sp.Basic) -> sp.Basic:
        return expr.xreplace({twin: symbol for symbol, twin in self._inward[side].items()})

    def _each(self, find: Callable[[Any, Callable[[sp.Expr], sp.Expr]], Any]) -> dict[int, Any]:
        """`find` takes a side's law, and what writes an expression in that law's symbols."""
        return {
            side: find(law, lambda g, side=side: g.xreplace(self._inward[side]))  # type: ignore[misc]
            for side, law in self.laws.items()
        }

    def _by_case(self, values: Mapping[int, sp.Expr]) -> sp.Expr:
        """Kernels work out both cases, so each gets a shape of its own sign."""
        if len(values) == 1:
            return self._out(*next(iter(values.items())))
        above, below = (
            self._out(side, values[side]).xreplace({self.shape: side * sp.Abs(self.shape)})
            for side in (1, -1)
        )
        return sp.Piecewise((above, self.shape > 0), (below, True))

    def conditions(self, found: Mapping[int, Sequence[sp.Basic]]) -> tuple[sp.Basic, ...]:
        """Each side's, made to hold on the other side."""
        rules = []
        for side, conditions in found.items():
            for rule in (self._out(side, condition) for condition in conditions):
                own = side * self.shape > 0
                if rule is sp.false:
                    rule = ~own
                elif resolved(rule.xreplace(self._inward.get(-side, {}))) is not sp.true:
                    margin = sp.Piecewise((rule.gts - rule.lts, own), (1, True))
                    rule = sp.Gt(margin, 0, evaluate=False) if len(found) > 1 else rule
                rules.append(rule)
        return strongest(rules)

    def _joined(self, found: Mapping[int, Expectation]) -> Expectation:
        values = {side: mean.value for side, mean in found.items() if mean.exists}
        if not values:
            return NO_MEAN
        conditions = self.conditions({side: mean.conditions for side, mean in found.items()})
        if len(values) == 2 and not any(map(is_numerical, values.values())):
            common = self._out(1, values[1])
            if is_zero(common.xreplace(self._inward[-1]) - values[-1]):
                return Expectation(self._through_zero(common), conditions)
        return Expectation(self._by_case(values), conditions)

    def _through_zero(self, value: sp.Expr) -> sp.Expr:
        """A closed form in 1 / shape loses its digits near 0, where a search often passes."""
        weight, rest = value.as_independent(self.shape, as_Add=False)
        if not rest.xreplace({self.shape: sp.S.Zero}).has(sp.nan, sp.zoo):
            return value
        return weight * Removable(rest, self.shape, 0)

    def expect(self, g: sp.Expr) -> Expectation:
        g = g.xreplace({x: x.args[0] for x in g.atoms(Removable) if x.args[1] == self.shape})
        return self._joined(self._each(lambda law, inward: law.expect(inward(g))))

    def information(self, a: sp.Symbol, b: sp.Symbol) -> Expectation:
        return self._joined(self._each(lambda law, inward: law.information(inward(a), inward(b))))

    def cdf(self, i: int, value: sp.Expr) -> sp.Expr:
        return self._by_case(self._each(lambda law, _: law.cdf(i, value)))

    def quantile(self, i: int, p: sp.Expr) -> sp.Expr:
        return self._by_case(self._each(lambda law, _: law.quantile(i, p)))

    def masses(self, i: int) -> dict[sp.Expr, sp.Expr]:
        found = self._each(lambda law, _: law.masses(i))
        atoms = next(iter(found.values()))
        return {
            a: self._by_case({side: masses[a] for side, masses in found.items()}) for a in atoms
        }

    def draws(self, numbers: Iterator[int]) -> list[sp.Expr]:
        return [self._by_case(self._each(lambda law, _: law.draws[0]))]
