"""Everything that is derived from a declaration with arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from gascompile.algebra.memo import memoised
from gascompile.algebra.nodes import Draw, Numerical, Removable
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
from gascompile.shaped.derivation.drivers import apart_from_scores, has_mean
from gascompile.shaped.derivation.missing import masked_formula
from gascompile.shaped.formulas import calculus
from gascompile.shaped.formulas.low_rank import cheapened
from gascompile.shaped.formulas.nodes import (
    Defined,
    holds,
    inlined,
    nodes_in,
    reached,
    stabilised,
    substituted,
    transformed,
)
from gascompile.shaped.formulas.numeric import Numbers, probes
from gascompile.shaped.formulas.spelling import respelled
from gascompile.shaped.laws.base import SUM_SLACK, Block, Law, Mask, Unrecognised
from gascompile.shaped.laws.independent import Independent
from gascompile.shaped.laws.joint import laws_of
from gascompile.shaped.laws.mass import weighted_sample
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
    mask: Mask


class Derived:
    """Raises DeclarationError if the model's mathematics does not hold up."""

    def __init__(self, model: Model) -> None:
        self.model, self.signature = model, Signature(model)
        self.states, self.observations = self.signature.states, self.signature.observations
        self.moving = {
            theta: Defined.of(theta.name, stabilised(respelled(link)), theta)
            for theta, link in model.links.items()
        }
        self._check_links()
        self.margins = self._margins()
        self.logpdf = self.written(model.logpdf)
        self.laws = laws_of(
            self.logpdf, self.observations, self.states, self.margins, self.probes, model.normalize
        )
        if model.normalize:
            self.logpdf = sp.Add(*(law.logpdf() for law in self.laws))
        self._check_updates()

    def __reduce__(self) -> tuple[type, tuple[Model]]:
        return Derived, (self.model,)

    def written(self, formula: sp.Expr) -> sp.Expr:
        """A formula of the declaration, with each moving parameter standing for its link."""
        known: dict[sp.Basic, sp.Expr] = dict(self.moving)
        if formula.has(whole.Pit):
            known[whole.Pit(self.observations[0])] = self._pit
        return respelled(formula).xreplace(known)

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
            has_formula = not isinstance(self.model.scaling[f], str)
            if f in self.model.update or f in self.model.driver or has_formula:
                formula = row.drivers.get(f, row.updates[f])
                self._check_kind(f, substituted(formula, {SEEN: 1}), "driver or update")
            if f not in self.model.update and self._is_zero(row, f):
                raise DeclarationError(
                    f"The score of {f} is 0, so it would never move. Check its link."
                )

    def _is_zero(self, row: Row, f: Declared) -> bool:
        """Also by cancellation, where a scaling would blow the rounding errors up. The probes may
        miss a branch, and an integral is dear."""
        unsure = sp.Piecewise | sp.Heaviside | sp.sign | sp.Max | sp.Min | Numerical
        if f in self.model.driver or any(isinstance(x, unsure) for x in nodes_in(row.scores[f])):
            return bool(row.drivers[f] == 0)
        return all((np.abs(self.probes(n)(row.scores[f], f.shape)) < 1e-13).all() for n in (3, 5))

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
            if isinstance(node, Numerical | Removable):  # these hold only symbols
                return node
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

        drivers, updates = (
            {},
            {
                f: self._formula(x, f, mask, lambda g: SEEN * s(g))
                for f, x in self.model.update.items()
            },
        )
        for f, c in self.signature.coefficients.items():
            drivers[f] = self._formula(self.model.driver.get(f, score(f)), f, mask, s)
            ahead = map(self.signature.ahead.get, self.model.regressors.get(f, ()))
            updates[f] = c.next_state([SEEN * drivers[f]], [f], list(ahead))
        return Row(logpdf, scores, scaled, drivers, {f: updates[f] for f in self.states}, mask)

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

    def _formula(
        self, given: sp.Expr, f: Declared, mask: Mask, scaled: Callable[[Declared], sp.Expr]
    ) -> sp.Expr:
        """A driver or an update of the state, with `scaled` for each score."""
        given = self.written(given).replace(expect, partial(self._mean, scaled=scaled, mask=mask))
        if mask is not None and f not in self.model.update:  # an update sees y only in scores
            given = masked_formula(given, f, self.observations[0], mask)
        return _with_scores(self.stable(given), scaled)

    def _mean(self, g: sp.Expr, scaled: Callable[[Declared], sp.Expr], mask: Mask) -> sp.Expr:
        ys, shape = self.observations, shape_of(g)
        g = _with_scores(g, scaled if mask is None else self.row().scaled.__getitem__)
        g = inlined(substituted(g, {SEEN: 1}), lambda symbol: holds(symbol, *ys))
        laws = [law for law in self.laws if holds(g, *law.observations)]
        if not laws:
            return whole.filled(g, shape)
        law = self.margins or self._marginal(laws[0])
        if len(laws) > 1 or not isinstance(law, Independent) or calculus.array_functions_of(g, *ys):
            raise DeclarationError(
                "In a model with arrays, expect() takes a formula that works element by element, "
                "in observations whose elements each have a known law. Write this mean out."
            )
        if not (found := law.scalar.expect(law.twins.scalar(g))).exists:
            raise DeclarationError(f"{g} has no mean under this density. Change the expect().")
        return whole.filled(law.twins.whole(found.guarded()), shape)

    @memoised
    def _marginal(self, law: Law) -> Law | None:
        return law.marginal()

    @cached_property
    def fault(self) -> sp.Expr:
        """NaN where `fault_of_links` is, or where the elements do not have the sum that their law
        needs; else 0."""
        found = self.fault_of_links
        for law in (law for law in self.laws if law.total is not None):
            gap = SEEN * (whole.Total(law.observations[0], *law.observations[0].shape) - law.total)
            found += sp.Piecewise((0, gap**2 < SUM_SLACK**2), (sp.nan, True))
        return found

    @cached_property
    def fault_of_links(self) -> sp.Expr:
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
        pairs = (
            (y, _renumbered(x, i)) for i, own in enumerate(found) for y, x in (own or {}).items()
        )
        return {y: Defined.of(y.name, self.stable(draw), y) for y, draw in pairs}

    @cached_property
    def _samples(self) -> list[Numbers]:
        """Many rows at each of a few points, where a covariance state has a diagonal of ones."""
        points, found = self.probes(3), list[Numbers]()
        elements = max(np.prod(points.lengths(s.shape)) for s in (*self.states, *self.observations))
        parts = nodes_in(sp.Tuple(*(self.draws or {}).values()))
        is_searched = any(isinstance(x, Numerical) for x in parts)  # each draw takes a quadrature
        count = int(np.clip(2e6 / elements, 200, 1500 if is_searched else 12_000))
        for i in range(points.count):
            point, rng = points.at(i), np.random.default_rng(i)
            squares = [f for f in self.states if kind_of(f) == "covariance"]
            values = point.values | {f: point(whole.Correlation(f))[0] for f in squares}
            trials = [law.total for law in self.laws if law.total in values]
            point = Numbers(values | dict.fromkeys(trials, 5.0), rng)
            many = point.where({SEEN: np.ones(count)})
            if not np.isfinite(point(self.logpdf + self.fault_of_links)).all():
                continue
            if self.draws is not None:
                found.append(many.where({y: many(x) for y, x in self.draws.items()}))
            elif self.laws[0].total is not None:
                break
            elif sample := weighted_sample(self.logpdf, self.observations, point):
                weights = np.exp(sample[1] - sample[1].max())
                worth = min(count, int(weights.sum() ** 2 / (weights**2).sum()) // 2)
                rows = rng.choice(len(weights), worth, p=weights / weights.sum())
                drawn = {y: x[rows] for y, x in sample[0].items()}
                found.append(point.where({SEEN: np.ones(worth), **drawn}))
            if len(found) == 2:
                break
        return found

    def _unscored(self, f: Declared, mask: Mask = None) -> sp.Expr:
        """Its driver without the terms whose form shows a mean of 0, which would hide a small
        mean in their noise."""
        rest = apart_from_scores(self.model.driver.get(f, score(f)), *self.observations)[1]
        return self._formula(rest, f, mask, lambda g: self.row(mask).scaled[g])

    @memoised
    def driver_mean(self, f: Declared) -> int | None:
        """The mean of its driver over the state itself: 0 as for a score, 1 as for an outer
        product, or None. A simulation says."""
        if (rest := self._unscored(f)) == 0:
            return 0
        drawn = [(rows(rest, f.shape), rows.values[f]) for rows in self._samples]
        means = (c for c in (0, 1) if drawn and all(has_mean(x, c * own) for x, own in drawn))
        return next(means, None)

    def can_mask(self, f: Declared) -> bool:
        """Whether, with an element missing, its driver ignores that element and keeps mean 0. It
        does not if it picks y[0], or has the length written as a number."""
        if self._unscored(f) == 0:
            return True
        (y,), mask = self.observations, self.signature.mask
        rest = self._unscored(f, mask)
        for rows, missing in zip(self._samples, (0, -1), strict=False):
            seen = np.ones(rows.lengths(y.shape))
            seen[missing] = len(seen) == 1
            others = np.where(seen, rows.values[y], np.roll(rows.values[y], 1, axis=0))
            drawn = rows.where({mask: seen})(rest, f.shape)
            again = rows.where({mask: seen, y: others})(rest, f.shape)
            if not (np.allclose(drawn, again, equal_nan=True) and has_mean(drawn, 0)):
                return False
        return True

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


def _with_scores(formula: sp.Expr, scaled: Callable[[Declared], sp.Expr]) -> sp.Expr:
    states = sorted((x.args[0] for x in formula.atoms(score)), key=str)
    return substituted(formula, {score(f): whole.filled(scaled(f), f.shape) for f in states})


def _renumbered(draw: sp.Expr, law: int) -> sp.Expr:
    """Each law numbers its random numbers from 1, and independent laws must not share them."""

    def rule(node: sp.Basic, visit: Any) -> sp.Basic | None:
        if not isinstance(node, Draw):
            return None
        return node.func(node.args[0] + 100 * law, *map(visit, node.args[1:]))

    return transformed(draw, rule) if law else draw


def _named(name: str, x: sp.Expr, f: Declared) -> sp.Expr:
    """A matrix is better left in line than stored."""
    return x if len(f.shape) == 2 or x.is_Number else Defined.of(name, x)


def _is_positive(gap: sp.Expr) -> bool:
    return sign_of(Twins().scalar(gap), strict=True) == 1
