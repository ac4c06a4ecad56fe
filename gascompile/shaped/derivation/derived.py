"""Everything that is derived from a declaration with arrays."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from gascompile.algebra.memo import memoised
from gascompile.algebra.signs import sign_of
from gascompile.algebra.stable import log_of
from gascompile.errors import DeclarationError
from gascompile.language import array_functions as whole
from gascompile.language.array_functions import scalar_factor
from gascompile.language.functions import expit
from gascompile.language.model import Model
from gascompile.language.shapes import shape_of
from gascompile.language.symbols import Declared, expect, kind_of, score
from gascompile.shaped.derivation import scaling
from gascompile.shaped.derivation.missing import masked_formula
from gascompile.shaped.formulas import calculus
from gascompile.shaped.formulas.low_rank import cheapened
from gascompile.shaped.formulas.nodes import (
    Defined,
    holds,
    inlined,
    reached,
    stabilised,
    substituted,
    transformed,
)
from gascompile.shaped.formulas.numeric import Numbers, probes
from gascompile.shaped.laws.base import Block, Law, Mask, Unrecognised
from gascompile.shaped.laws.independent import Independent
from gascompile.shaped.laws.joint import laws_of
from gascompile.shaped.laws.twins import Twins
from gascompile.shaped.signature import SEEN, Signature

Formulas = Mapping[Declared, sp.Expr]


class Row(NamedTuple):
    """What one row does. The score of a row that is not `SEEN` counts as 0 in the updates."""

    logpdf: sp.Expr
    scores: Formulas
    scaled: Formulas  # of the states that use theirs
    drivers: Formulas  # what alpha multiplies, in a standard recursion
    updates: Formulas


class Derived:
    """Raises DeclarationError if the model's mathematics does not hold up."""

    def __init__(self, model: Model) -> None:
        self.model, self.signature = model, Signature(model)
        self.states, self.observations = self.signature.states, self.signature.observations
        self.moving = {
            theta: Defined.of(theta.name, stabilised(link), theta)
            for theta, link in model.links.items()
        }
        self._check_links()
        self.margins = self._margins()
        self.logpdf = self.written(model.logpdf)
        self.laws = laws_of(self.logpdf, self.observations, self.states, self.margins, self.probes)
        self._check_updates()

    def __reduce__(self) -> tuple[type, tuple[Model]]:
        return Derived, (self.model,)

    def written(self, formula: sp.Expr) -> sp.Expr:
        """A formula of the declaration, with each moving parameter standing for its link."""
        known: dict[sp.Basic, sp.Expr] = dict(self.moving)
        if formula.has(whole.Pit):
            known[whole.Pit(self.observations[0])] = self._pit
        return formula.xreplace(known)

    @cached_property
    def _pit(self) -> sp.Expr:
        assert self.margins is not None
        return self.margins.pit()

    @memoised
    def probes(self, n: int, count: int = 8) -> Numbers:
        """Points that keep `require`."""
        symbols = {*self.model._symbols, *self.signature.parameters} - set(self.moving)
        points = probes(symbols, n, 8 * count)
        kept = np.ones(points.count, dtype=bool)
        for rule in self.model.require:
            kept &= points(rule.gts - rule.lts).reshape(points.count, -1).min(axis=1) > 0
        rows = np.argsort(~kept, kind="stable")[: min(count, kept.sum()) or count]
        values = {s: v[rows] if np.ndim(v) else v for s, v in points.values.items()}
        return Numbers(values, points.rng)

    def _check_links(self) -> None:
        for theta, link in self.moving.items():
            self._check_kind(theta, link.formula, "link")

    def _check_kind(self, owner: Declared, formula: sp.Expr, what: str) -> None:
        if kind_of(owner) not in ("covariance", "correlation"):
            return
        values = self.probes(3)(formula, owner.shape)
        values = values[np.isfinite(values).all(axis=(1, 2))]
        if not np.allclose(values, values.swapaxes(1, 2), rtol=1e-8, atol=1e-10):
            raise DeclarationError(
                f"The {what} of {owner} is not symmetric, as its kind must be. Declare each "
                'symmetric matrix in it with kind="covariance", or average it with its transpose.'
            )
        if kind_of(owner) == "correlation" and not np.allclose(values.diagonal(0, 1, 2), 1):
            raise DeclarationError(
                f"The {what} of {owner} has no diagonal of ones, as a correlation matrix must. "
                "Put it through correlation()."
            )

    def _check_updates(self) -> None:
        row = self.row()
        for f in self.states:
            if f in self.model.update or f in self.model.driver:
                formula = row.drivers.get(f, row.updates[f])
                self._check_kind(f, substituted(formula, {SEEN: 1}), "driver or update")
            if f not in self.model.update and row.drivers[f] == 0:
                raise DeclarationError(
                    f"The score of {f} is 0, so it would never move. Check its link."
                )

    def _margins(self) -> Independent | None:
        if self.model.margins is None:
            return None
        try:
            return Independent(self.written(self.model.margins), self.observations, self.states)
        except Unrecognised:
            raise DeclarationError(
                "margins must be the total of one log-density for each element, as "
                "total(-log(2*pi*h)/2 - (y - mu)**2/(2*h)) is."
            ) from None

    @cached_property
    def margin_states(self) -> tuple[Declared, ...]:
        return tuple(f for f in self.states if self.margins and holds(self.margins.element, f))

    @cached_property
    def margin_symbols(self) -> set[Declared]:
        """All that the first step of a fit settles."""
        updates = [self.row().updates[f] for f in self.margin_states]
        return set(reached(sp.Tuple(self.margins.element, *updates))) if self.margins else set()

    def law_of(self, y: Declared) -> Law:
        return next(law for law in self.laws if y in law.observations)

    def stable(self, expr: sp.Expr) -> sp.Expr:
        """In the form that is differentiated and compiled: log(h) is v where h is exp(v)."""
        links = set(self.moving.values())
        chosen = {s for s in links if not s.shape or s.formula.has(expit)}

        def rule(node: sp.Basic, _: Any) -> sp.Basic | None:
            if isinstance(node, sp.log) and node.args[0] in links:
                if isinstance(link := node.args[0].formula, sp.exp):
                    return whole.filled(log_of(link), node.args[0].shape)
            return None

        return transformed(stabilised(inlined(cheapened(expr), chosen.__contains__)), rule)

    def blocks(self, f: Declared, mask: Mask = None) -> list[Block] | None:
        """Those of the laws that give the state its score; None if one has no known information."""
        laws = [self.margins] if self.margins and f in self.margin_states else self.laws
        found = [law.blocks(mask) for law in laws]
        return None if None in found else [block for blocks in found for block in blocks or ()]

    @memoised
    def information(self, f: Declared, mask: Mask = None) -> scaling.Information | None:
        """That of the state's group."""
        peers = [g for g in self.states if (g in self.margin_states) == (f in self.margin_states)]
        if (blocks := self.blocks(f, mask)) is None:
            return None
        return next(group for group in scaling.groups_of(peers, blocks) if f in group.states)

    @memoised
    def row(self, mask: Mask = None) -> Row:
        logpdf = self.stable(self.logpdf if mask is None else self.laws[0].logpdf(mask))
        found = calculus.pullback([(logpdf, 1)], self.states)
        if self.margins:
            margins = (
                self.written(self.model.margins) if mask is None else self.margins.logpdf(mask)
            )
            found |= calculus.pullback([(self.stable(margins), 1)], self.margin_states)
        scores = {f: scaling.as_state(f, found[f]) for f in self.states}
        named = {f: _named(f"score_{f}", x, f) for f, x in scores.items()}
        scaled: dict[Declared, sp.Expr] = {}

        def s(f: Declared) -> sp.Expr:
            if f not in scaled:
                scaled[f] = self._scaled(f, named, mask)
            return scaled[f] if scaled[f].is_Symbol else _named(f"s_{f}", scaled[f], f)

        def formula(given: sp.Expr, f: Declared, seen: sp.Expr) -> sp.Expr:
            given = self._with_means(self.written(given))
            given = given if mask is None else masked_formula(given, f, self.observations[0], mask)
            known = {
                x: seen * whole.filled(s(x.args[0]), x.args[0].shape) for x in given.atoms(score)
            }
            return substituted(self.stable(given), known)

        drivers, updates = {}, {f: formula(x, f, SEEN) for f, x in self.model.update.items()}
        for f, c in self.signature.coefficients.items():
            drivers[f] = formula(self.model.driver.get(f, score(f)), f, sp.S.One)
            ahead = map(self.signature.ahead.get, self.model.regressors.get(f, ()))
            updates[f] = c.next_state([SEEN * drivers[f]], [f], list(ahead))
        return Row(logpdf, scores, scaled, drivers, {f: updates[f] for f in self.states})

    def _scaled(self, f: Declared, scores: Formulas, mask: Mask) -> sp.Expr:
        rule = self.model.scaling[f]
        if rule == "unit" or not isinstance(rule, str):
            return scores[f] * (1 if rule == "unit" else self.stable(self.written(rule)))
        if (information := self.information(f, mask)) is None:
            raise scaling.cannot_scale(f, rule)
        found = information.scaled(f, rule, scores)
        if information.elementwise is not None and not found.has(sp.Piecewise):
            # Score over information often cancels, as to (y - mu)**2 - h.
            found = Twins().tidied(inlined(found, set(scores.values()).__contains__))
        return self.stable(found)

    def _with_means(self, formula: sp.Expr) -> sp.Expr:
        def mean(g: sp.Expr) -> sp.Expr:
            law = self.margins or self.laws[0]
            is_plain = not g.has(score) and not calculus.array_functions_of(g, *self.observations)
            if not (isinstance(law, Independent) and is_plain):
                raise DeclarationError(
                    "In a model with arrays, expect() takes a formula in one element of "
                    "independent observations, without score(). Write this mean out."
                )
            return law.twins.whole(law.scalar.expect(law.twins.scalar(g)).guarded())

        return formula.replace(expect, mean)

    @cached_property
    def fault(self) -> sp.Expr:
        """0 while the moving parameters are in their domains, and NaN once one is not."""
        terms = []
        for theta, link in self.moving.items():
            for gap in (link - theta.low, theta.high - link):
                if gap.is_finite and not _is_positive(gap.xreplace({link: link.formula})):
                    ends = theta.low, theta.high
                    value = Defined.of(theta.name, whole.filled(link.formula, theta.shape))
                    inside = sp.And(value > ends[0], value < ends[1])
                    terms.append(sp.Piecewise((0, inside), (sp.nan, True)))
        return sp.Add(*(whole.Total(x, *shape_of(x)) for x in dict.fromkeys(terms)))

    @cached_property
    def draws(self) -> dict[Declared, sp.Expr] | None:
        """Each observation, as a symbol that stands for its draw."""
        found = [law.draws() for law in self.laws]
        if None in found:
            return None
        pairs = (pair for draws in found for pair in (draws or {}).items())
        return {y: Defined.of(y.name, self.stable(draw), y) for y, draw in pairs}

    @memoised
    def driver_mean(self, f: Declared) -> int | None:
        """The mean of its driver over the state itself: 0 as for a score, 1 as for an outer
        product, or None. A simulation says, where a covariance state has a diagonal of ones. Where
        nothing can be drawn, 0 is taken on trust."""
        driver = self.model.driver.get(f, score(f))
        if calculus.degree(driver.replace(score, lambda _: SEEN), frozenset([SEEN])) == 1:
            if driver.replace(score, lambda _: sp.S.Zero) == 0 and not holds(
                driver, *self.observations
            ):
                return 0
        if self.draws is None:
            return 0
        points, candidates = self.probes(3), {0, 1}
        for i in range(min(2, points.count)):
            values = {s: v[i] if np.ndim(v) else v for s, v in points.values.items()}
            many = Numbers({**values, SEEN: np.ones(3000)}, np.random.default_rng(i))
            drawn = many.where({y: many(x) for y, x in self.draws.items()})(self.row().drivers[f])
            # Heavy tails skew the ratio, so the bar is high. An uncentred driver is far past it.
            mean, bar = drawn.mean(axis=0), 7 * drawn.std(axis=0) / np.sqrt(3000) + 1e-9
            candidates -= {c for c in candidates if (np.abs(mean - c * values[f]) > bar).any()}
        return min(candidates, default=None)

    def is_positive(self, f: Declared) -> bool:
        """Whether it is a covariance matrix, or is itself a parameter that must be positive."""
        own = [theta for theta, link in self.model.links.items() if link == f]
        return kind_of(f) == "covariance" or any(theta.low == 0 for theta in own)

    def own_weight(self, f: Declared) -> float | None:
        """The c for which its driver is the rest less c times the state, if its form shows one."""
        driver = inlined(self.row().drivers[f], lambda s: s.name == f"s_{f}" or s.formula == f)
        parts = [
            scalar_factor(term) for term in sp.Add.make_args(sp.expand_mul(driver, deep=False))
        ]
        weight = sp.cancel(sp.Add(*(weight for weight, rest in parts if rest == f)))
        return -float(weight) if weight.is_Number and weight.is_negative else None


def _named(name: str, x: sp.Expr, f: Declared) -> sp.Expr:
    """A matrix is better left in line than stored."""
    return x if len(f.shape) == 2 or x.is_Number else Defined.of(name, x)


def _is_positive(gap: sp.Expr) -> bool:
    return sign_of(Twins().scalar(gap), strict=True) == 1
