"""The conditional mean and the noise of one step of the running sums and the states.

The recipe is that of Buccheri, Corsi, Flandoli and Livieri (2021), as in `derivation.limit`.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from itertools import count
from typing import Any, NamedTuple

import sympy as sp

from gascompile.continuous.names import Names, sum_names
from gascompile.errors import DeclarationError, LimitError
from gascompile.expectation.result import strongest
from gascompile.language import array_functions as whole
from gascompile.language.array_functions import filled
from gascompile.language.functions import expit
from gascompile.language.shapes import Shape, shape_of
from gascompile.language.symbols import Declared, expect, kind_of, score
from gascompile.shaped.continuous.elliptical import OfElliptical, margins_of
from gascompile.shaped.continuous.invariant import OfMatrixF, OfWishart
from gascompile.shaped.continuous.linear import linear_part, linear_places
from gascompile.shaped.continuous.probing import agree
from gascompile.shaped.continuous.shocks import OfElements, Shocks
from gascompile.shaped.continuous.small_steps import require_small_steps
from gascompile.shaped.derivation.derived import Derived
from gascompile.shaped.formulas.nodes import (
    Defined,
    WithSlopes,
    holds,
    reached,
    substituted,
    transformed,
)
from gascompile.shaped.laws.base import Law, Unrecognised
from gascompile.shaped.laws.elliptical import Copula, Elliptical
from gascompile.shaped.laws.independent import Independent
from gascompile.shaped.laws.joint import Sequential
from gascompile.shaped.laws.matrices import MatrixF, Wishart
from gascompile.shaped.signature import SEEN


class Step(NamedTuple):
    """Of one variable, per observation. What has no formula is None."""

    change: sp.Expr  # in the observations
    drift: sp.Expr | None
    noise: sp.Expr | None  # linear in the shocks
    conditions: tuple[sp.Basic, ...]


class _Infinite(Exception):
    """A shock has no variance at any parameters."""


def _shocks_of(derived: Derived, law: Law, numbers: Iterator[int]) -> list[Shocks]:
    """A copula has two sets, which are not independent."""
    if isinstance(law, Copula):
        latent = OfElliptical(
            derived, numbers, law.law, lambda x: substituted(x, {law.inner: law.z})
        )
        return [latent, *(_shocks_of(derived, law.margins, numbers) if law.margins else ())]
    ways: dict[type, Any] = {Independent: OfElements, Elliptical: OfElliptical}
    ways |= {Wishart: OfWishart, MatrixF: OfMatrixF}
    return [ways[type(law)](derived, numbers, law)] if type(law) in ways else []


@cache
def moments_of(derived: Derived, with_sums: bool = True) -> Moments:
    """Raises LimitError where the model has no limit."""
    return Moments(derived, with_sums)


class Moments:
    """`steps` has the running sums, and then the states."""

    def __init__(self, derived: Derived, with_sums: bool) -> None:
        self.derived, model, signature = derived, derived.model, derived.signature
        _require_markov(derived)
        self._numbers = numbers = count(1)
        self.copulas = [law for law in derived.laws if isinstance(law, Copula)]
        self.is_joint = not self.copulas  # whether the covariances of all shocks are known
        self.families = [x for law in derived.laws for x in _shocks_of(derived, law, numbers)]
        self._joint = self.families
        self.names = Names(
            *(tuple(map(str, symbols)) for symbols in (signature.parameters, signature.states)),
            *(tuple(map(str, symbols)) for symbols in (model.links, signature.observations)),
        )
        self.steps: dict[Declared, Step] = {}
        self.sums: dict[Declared, Declared] = {}  # the observation of each
        for y in derived.observations if with_sums else ():
            kind = "covariance" if kind_of(y) in ("covariance", "correlation") else None
            x = Declared(sum_names(self.names, [y.name])[0], "state", shape=y.shape, kind=kind)
            try:
                self.steps[x], self.sums[x] = self._of_sum(y), y
            except _Infinite:
                continue
        for f in derived.states:
            try:
                self.steps[f] = self._of_state(f)
            except _Infinite:
                raise LimitError(
                    f"The update of {f} has no finite variance under this density, so there is no "
                    "diffusion limit. Drive it by the score, or by a bounded function of the "
                    "observation."
                ) from None
        require_small_steps(derived, {f: self.steps[f].drift for f in model.update})
        self.is_closed = self.is_joint and all(x.noise is not None for x in self.steps.values())
        if not self.is_closed and derived.draws is None:
            raise LimitError(
                "The moments of this model's update have no formula, and its density has no known "
                "form from which to draw, so the limit cannot be found. Use an elliptical density, "
                "a Wishart or independent elements."
            )
        rules = [rule for step in self.steps.values() for rule in step.conditions]
        self.conditions = strongest([*rules, *map(derived.written, model.require)])

    @property
    def doubts(self) -> list[str]:
        """Of the variables whose `conditions` are not known."""
        is_bounded = all(isinstance(law, Sequential) for law in self.derived.laws)
        bounded = [x for x, y in self.sums.items() if y.low.is_finite and y.high.is_finite]
        unknown = [v.name for v, x in self.steps.items() if x.noise is None and v not in bounded]
        if is_bounded or not unknown:
            return []
        return [
            f"The variance of a step of {', '.join(unknown)} has no formula, so nothing checks "
            "that it is finite. The limit holds only if it is."
        ]

    def used(self, family: Shocks, *formulas: sp.Expr | None) -> list[Declared]:
        """Its shocks in these formulas, or else in any noise."""
        noises = formulas or [step.noise for step in self.steps.values()]
        present = reached(sp.Tuple(*(x for x in noises if x is not None)))
        return [s for s in family.meanings if s in present]

    def _latent(self, expr: sp.Expr) -> sp.Expr:
        for law in self.copulas:
            known = dict.fromkeys([law.z, self.derived.stable(law.z)], law.inner)
            expr = substituted(expr, known)
        return expr

    @cached_property
    def _marginal(self) -> list[Shocks]:
        """Any function of one element has a mean and a variance under that element's own law."""
        law, *others = self.derived.laws
        if others or not isinstance(law, Elliptical) or not law.has_margins:
            return []
        try:
            return [OfElements(self.derived, self._numbers, margins_of(law, self.derived.states))]
        except DeclarationError:  # the scalar engine cannot check it
            return []

    def _split(self, expr: sp.Expr) -> Step:
        """Its `drift` is the mean of the formula."""
        with suppress(Unrecognised):
            return self._split_by(self._joint, expr)
        with suppress(Unrecognised):
            step = self._split_by(self._marginal, expr)
            self.families, self.is_joint = [*self._joint, *self._marginal], False
            return step
        return Step(expr, None, None, ())

    def _split_by(self, families: list[Shocks], expr: sp.Expr) -> Step:
        found = self._latent(expr)
        for family in families:
            found = family.written(found)
        if holds(found, *self.derived.observations, *(law.inner for law in self.copulas)):
            raise Unrecognised
        owners = {s: family for family in families for s in self.used(family, found)}
        noise = linear_part(found, owners)
        means = {s: family.mean(s) for s, family in owners.items()}
        parts = [*means.values(), *(family.constant(s, s) for s, family in owners.items())]
        if not all(part.exists for part in parts):
            raise _Infinite
        mean = substituted(found, {s: filled(x.value, s.shape) for s, x in means.items()})
        return Step(
            expr, _without_zeros(mean), noise, tuple(c for x in parts for c in x.conditions)
        )

    def _of_sum(self, y: Declared) -> Step:
        step, law = self._split(y), self.derived.law_of(y)
        if isinstance(law, Sequential):  # a rank is 1 and the number of others that come first
            w, ones = filled(law.log_worths, y.shape), whole.Filled(1, *y.shape)
            beaten = expit(whole.Outer(ones, w) - whole.Outer(w, ones))
            return step._replace(drift=sp.S.Half + whole.Dot(beaten, ones))
        return step._replace(drift=law.mean(y)) if step.drift is None else step

    def _of_state(self, f: Declared) -> Step:
        derived, row = self.derived, self.derived.row()
        known = {SEEN: sp.S.One} | {ahead: x for x, ahead in derived.signature.ahead.items()}
        change = _without_slopes(substituted(row.updates[f], known)) - f
        own = derived.signature.coefficients.get(f)
        step = self._split(row.drivers[f] if own else substituted(row.updates[f], known))
        mean = self._without_scores(f)
        if mean is None and step.drift is not None:
            links = [
                x - k * f for x in derived.moving.values() for k in (1, 0) if x.shape == f.shape
            ]
            plain = [sp.S.Zero, f, *links] if own else []
            mean = next((x for x in plain if agree(derived, step.drift, x)), step.drift)
        noise = step.noise
        if own and mean is not None:
            mean = own.next_state([mean], [f], derived.model.regressors.get(f, ()))
        if own and noise is not None:
            noise *= own.alphas[0]
        return Step(change, None if mean is None else mean - f, noise, step.conditions)

    def in_scores(self, f: Declared) -> tuple[sp.Expr, dict[Declared, Declared]] | None:
        """Its driver or update, if only scaled scores make that random and they enter linearly;
        and the state of each symbol that stands for one."""
        derived, model = self.derived, self.derived.model
        given = derived.written(model.update.get(f, model.driver.get(f, score(f))))
        states = sorted((x.args[0] for x in given.atoms(score)), key=str)
        symbols = {Declared(f"s_{g}", "parameter", shape=g.shape): g for g in states}
        given = given.xreplace({score(g): s for s, g in symbols.items()})
        scalings = [model.scaling[g] for g in states if not isinstance(model.scaling[g], str)]
        # Margins beside a law that is not their copula are only a quasi-likelihood.
        is_quasi = set(states) & set(derived.margin_states) and not self.copulas
        if (
            given.has(expect)
            or holds(sp.Tuple(given, *scalings), *derived.observations)
            or is_quasi
        ):
            return None
        try:
            linear_part(given, symbols)
        except Unrecognised:
            return None
        return given, symbols

    def _without_scores(self, f: Declared) -> sp.Expr | None:
        """The mean of such a driver or update, since a score has mean 0."""
        if (found := self.in_scores(f)) is None:
            return None
        return _without_zeros(substituted(found[0], dict.fromkeys(found[1], 0)))

    @cached_property
    def domain(self) -> sp.Expr:
        """Finite only at states where the density and the moments are."""
        derived = self.derived
        terms = [x for x in sp.Add.make_args(derived.row().logpdf) if holds(x, *derived.states)]
        terms = [x for x in terms if not holds(x, *derived.observations)]
        terms += [whole.Logdet(f) for f in derived.states if kind_of(f) == "covariance"]
        for rule in self.conditions:
            terms.append(whole.Total(sp.Piecewise((0, rule), (sp.nan, True)), *shape_of(rule)))
        return sp.Add(derived.fault, *(sp.Abs(x, evaluate=False) for x in terms))

    @cached_property
    def gaussian(self) -> tuple[dict[Declared, sp.Expr], list[Declared]]:
        """Where `is_closed`: each noise as a formula in standard normal arrays, and those."""
        normals: list[Declared] = []

        def new(shape: Shape) -> Declared:
            normals.append(Declared(f"_w{len(normals)}", "parameter", shape=shape))
            return normals[-1]

        shocks = {
            s: Defined.of(s.name, filled(x, s.shape), s)
            for family in self.families
            for s, x in family.gaussian(self.used(family), new).items()
        }
        return {v: substituted(step.noise, shocks) for v, step in self.steps.items()}, normals


def _without_slopes(expr: sp.Expr) -> sp.Expr:
    """Those of a cdf may take integrals, and only a gradient needs them."""
    return transformed(
        expr, lambda x, visit: visit(x.args[0]) if isinstance(x, WithSlopes) else None
    )


def _without_zeros(expr: sp.Expr) -> sp.Expr:
    """An array of zeros as the number, which sums and products then lose."""

    def rule(node: sp.Basic, visit: Any) -> sp.Basic | None:
        is_zero = any(visit(node.args[i]) == 0 for i in linear_places(node))
        return sp.S.Zero if is_zero else node if node.is_Symbol else None

    return transformed(expr, rule)


def _require_markov(derived: Derived) -> None:
    signature = derived.signature
    if signature.lags:
        raise LimitError(
            f"A model with {signature.lags[0]} has no limit: it is not Markov in its states. Leave "
            "past observations out."
        )
    if any(map(signature.is_indexed, signature.states)):
        raise LimitError(
            f"The labels in {', '.join(map(str, signature.labels))} choose which elements move, "
            "and they have no law of their own, so there is no diffusion limit. Simulate the model "
            "itself on a schedule of labels."
        )
