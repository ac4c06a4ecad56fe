"""The score, its information and scaling, and the update of each state, with their means.

Expressions here may hold both the states and the moving parameters. Drivers and updates hold a
placeholder for each scaled score, so that what is linear in the scores stays in sight.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import sympy as sp

from gascompile.algebra.cases import for_a_condition, substituted
from gascompile.algebra.derivatives import derivative
from gascompile.algebra.kinks import degree_in
from gascompile.algebra.memo import memoised
from gascompile.algebra.nodes import MatrixScaled, symbols_of
from gascompile.algebra.signs import is_zero
from gascompile.algebra.sums import with_measures
from gascompile.algebra.tidy import size, tidy
from gascompile.derivation.leverage import Leverage, leverage_of, owners
from gascompile.derivation.links import Links
from gascompile.derivation.mixtures import with_mean_of_shares
from gascompile.derivation.scaling import POWERS, Scaler, varies_by_case
from gascompile.errors import DeclarationError
from gascompile.expectation.law import Law
from gascompile.expectation.loss import Loss
from gascompile.expectation.result import Expectation, numerical_nodes, strongest, weighted_sum
from gascompile.language.coefficients import Coefficients, all_of, by_state
from gascompile.language.declaration import Declaration, with_role
from gascompile.language.expansion import expanded
from gascompile.language.model import Model
from gascompile.language.parts import Part, coefficient, parts_of
from gascompile.language.symbols import Declared, expect, score


class Split(NamedTuple):
    """An expression as known + sum of weight * scaled score + rest, where only rest holds y."""

    known: sp.Expr
    weights: dict[int, sp.Expr]
    rest: sp.Expr


class _Formula(NamedTuple):
    """A driver or an update, with each expect() worked out, and the means that this took."""

    value: sp.Expr
    relied_on: dict[str, Expectation]


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Each part is a function of the model alone, worked out when it is first asked for."""

    declared: Model

    def __reduce__(self) -> tuple[type, tuple[Model]]:
        return Dynamics, (self.declared,)

    @cached_property
    def model(self) -> Declaration:
        """The declaration, with its keywords' lags and parts written in, and sums as measures."""
        return with_measures(expanded(self.declared))

    @cached_property
    def declared_states(self) -> tuple[Declared, ...]:
        """The first of `states`. Only these have scaled scores of their own."""
        return with_role(self.declared, "state")

    @cached_property
    def parts(self) -> Mapping[Declared, Part]:
        """The rest of `states`."""
        return MappingProxyType({part.state: part for part in parts_of(self.declared)})

    @cached_property
    def observations(self) -> tuple[Declared, ...]:
        return with_role(self.model, "observed")

    @cached_property
    def states(self) -> tuple[Declared, ...]:
        return with_role(self.model, "state")

    @cached_property
    def covariates(self) -> tuple[Declared, ...]:
        return with_role(self.model, "covariate")

    @cached_property
    def lags(self) -> tuple[Declared, ...]:
        return with_role(self.model, "lag")

    @cached_property
    def coefficients(self) -> Mapping[Declared, Coefficients]:
        return MappingProxyType(by_state(self.declared))

    @cached_property
    def parameters(self) -> tuple[Declared, ...]:
        declared = [s for s in with_role(self.model, "parameter") if s not in self.model.links]
        idle = {coefficient(self.declared, "leverage", f) for f in self.coefficients}
        idle -= {coefficient(self.declared, "leverage", f) for f in self._with_leverage}
        return (*(c for c in all_of(self.declared) if c not in idle | {*declared}), *declared)

    @cached_property
    def scalings(self) -> tuple[str | sp.Expr, ...]:
        return tuple(self.model.scaling[f] for f in self.states)

    @cached_property
    def links(self) -> Links:
        return Links(self.model.links)

    @cached_property
    def law(self) -> Law:
        model = self.model
        if model.loss is not None:
            return Loss(model.logpdf, self.observations, model.links)
        return Law(model.logpdf, self.observations, model.links, model.normalize, model.require)

    @cached_property
    def scaler(self) -> Scaler:
        def rank_bound(block: tuple[int, ...]) -> int:
            return len({theta for i in block for theta in self._jacobian[i]})

        count = len(self.declared_states)
        return Scaler(count, self._needed_information, rank_bound, self.law.checker)

    @cached_property
    def _placeholders(self) -> tuple[Declared, ...]:
        """A symbol for each scaled score."""
        return tuple(Declared(f"_s{i}", "observed") for i in range(len(self.states)))

    def _scores_in(self, expr: sp.Expr) -> list[int]:
        return [i for i, s in enumerate(self._placeholders) if s in symbols_of(expr)]

    @cached_property
    def _jacobian(self) -> tuple[dict[Declared, sp.Expr], ...]:
        """For each state, the derivatives in it of the moving parameters, where they are not 0."""

        def column(f: Declared) -> dict[Declared, sp.Expr]:
            found = {theta: self.links.derivative(theta, f) for theta in self.model.links}
            if f in symbols_of(self.law.logpdf):
                found[f] = sp.S.One
            return {theta: entry for theta, entry in found.items() if entry != 0}

        return tuple(map(column, self.states))

    def by_chain_rule(self, i: int, of: dict[Declared, sp.Expr] | None = None) -> sp.Expr:
        """The derivative in state i, from those in the moving parameters (the scores if None)."""
        column = self._jacobian[i]
        parts = of or {theta: self.law.score(theta) for theta in column}
        return sp.Add(*[_distributed(entry, parts[theta]) for theta, entry in column.items()])

    def derivative_in_state(self, expr: sp.Expr, i: int) -> sp.Expr:
        return tidy(self.by_chain_rule(i, {s: derivative(expr, s) for s in self._jacobian[i]}))

    @cached_property
    def score(self) -> tuple[sp.Expr, ...]:
        own = {f: self._shortest(self.by_chain_rule(i)) for i, f in enumerate(self.declared_states)}
        parts = [own[part.owner] if part.is_linked else sp.S.Zero for part in self.parts.values()]
        return (*own.values(), *parts)

    def _shortest(self, expr: sp.Expr) -> sp.Expr:
        neat = tidy(expr, [*self.model.links, *self.states])
        # Pulled apart, (y / s)**k would overflow sooner, and share nothing with the density.
        powers = any(not power.exp.is_Number for power in expr.atoms(sp.Pow))
        return expr if powers or size(neat) > size(expr) + 2 else neat

    @memoised
    def information(self, i: int, j: int) -> Expectation:
        if i > j:
            return self.information(j, i)
        if part := self.parts.get(self.states[j]):
            owner = self.states.index(part.owner)
            return self.information(i, owner) if part.is_linked else Expectation(sp.S.Zero)
        found = weighted_sum(
            (entry * other, self.law.information(a, b))
            for a, entry in self._jacobian[i].items()
            for b, other in self._jacobian[j].items()
        )
        vanishes = i != j and found.exists and is_zero(found.value)
        return Expectation(sp.S.Zero if vanishes else tidy(found.value), found.conditions)

    def information_name(self, i: int, j: int) -> str:
        pair = ", ".join(dict.fromkeys(self.states[n].name for n in sorted((i, j))))
        return "information" if len(self.states) == 1 else f"information[{pair}]"

    def _needed_information(self, i: int, j: int) -> sp.Expr:
        found = self.information(i, j)
        if not found.exists:
            raise DeclarationError(
                f"The information of {self.states[i]} is infinite, so the score cannot be scaled "
                "by it. Use scaling='unit' or a formula."
            )
        return found.value

    @memoised
    def scaled_score(self, i: int) -> sp.Expr:
        if part := self.parts.get(self.states[i]):
            return self.scaled_score(self.states.index(part.owner)) if part.is_linked else sp.S.Zero
        scaling = self.scalings[i]
        if isinstance(found := self.scaler.apply(scaling, i, self.score), MatrixScaled):
            return found
        row = enumerate(self.scaler.row(scaling, i))
        terms = [_distributed(weight, self.by_chain_rule(j)) for j, weight in row if weight != 0]
        return self._shortest(sp.Add(*terms))

    def safe_score(self, i: int) -> sp.Expr:
        """The scaled score, and 0 on rows that leave the state with no information."""
        return self.where_informed(i, self.scaled_score(i))

    def where_informed(self, i: int, value: sp.Expr, otherwise: sp.Expr = sp.S.Zero) -> sp.Expr:
        """`value`, but `otherwise` on rows where the scaling of state i would divide by 0."""
        found, scaling = self.scaled_score(i), self.scalings[i]
        if not isinstance(scaling, str) or scaling not in POWERS or isinstance(found, MatrixScaled):
            return value
        block = (i,) if scaling.startswith("diagonal") else self.scaler.block(i)
        information = self.scaler.trace(block)
        if value == otherwise or not varies_by_case(information):
            return value
        is_uninformed = sp.Eq(for_a_condition(information), 0, evaluate=False)
        return sp.Piecewise((otherwise, is_uninformed), (value, True))

    def _with_means(self, expr: sp.Expr) -> _Formula:
        scores = dict(zip(self._placeholders, map(score, self.states), strict=True))
        relied_on: dict[str, Expectation] = {}

        def worked_out(g: sp.Expr) -> sp.Expr:
            found, name = self.mean(g), f"E[{g.xreplace(scores)}]"
            if not found.exists:
                raise DeclarationError(
                    f"{name} does not exist under this density. Take a lower moment."
                )
            relied_on.update({**self._scaled_by(self.split(g).rest), name: found})
            return found.value

        named = expr.xreplace({call: s for s, call in scores.items()})
        return _Formula(named.replace(expect, worked_out), relied_on)

    def _scaled_by(self, expr: sp.Expr) -> dict[str, Expectation]:
        """The entries of the information that decide the scaled scores in `expr`, by name."""
        needs = (self.scaler.needs(self.scalings[i], i) for i in self._scores_in(expr))
        pairs = dict.fromkeys(pair for found in needs for pair in found)
        return {self.information_name(*pair): self.information(*pair) for pair in pairs}

    @cached_property
    def _formulas(self) -> dict[Declared, _Formula]:
        drivers = {f: self.model.driver.get(f, score(f)) for f in self.coefficients}
        return {f: self._with_means(expr) for f, expr in {**self.model.update, **drivers}.items()}

    @cached_property
    def drivers(self) -> Mapping[Declared, sp.Expr]:
        """What each standard recursion multiplies by alpha, with placeholders for scaled scores."""
        return MappingProxyType({f: self._formulas[f].value for f in self.coefficients})

    @cached_property
    def updates(self) -> Mapping[Declared, sp.Expr]:
        """The user's own updates, with placeholders for scaled scores."""
        return MappingProxyType(
            {f: self._formulas[f].value + self.addition(f) for f in self.model.update}
        )

    @cached_property
    def _with_leverage(self) -> list[Declared]:
        if not self.model.leverage:
            return []
        return owners(self.model, self.law, dict(zip(self.states, self.score, strict=True)))

    @cached_property
    def leverages(self) -> tuple[Leverage, ...]:
        return tuple(map(self._leverage, self._with_leverage))

    def _leverage(self, f: Declared) -> Leverage:
        fast = [p.state for p in self.parts.values() if (p.owner, p.kind) == (f, "fast")]
        places = f, (*fast, f)[0], coefficient(self.declared, "leverage", f)
        driver = self.drivers[f]
        return leverage_of(places, self.law, driver, self.for_the_law(driver), self.mean)

    def addition(self, f: Declared) -> sp.Expr:
        """What `leverage` adds to the update of f, with mean 0. `updates` include theirs, and a
        standard recursion has it beside its coefficients."""
        return sp.Add(*(found.term for found in self.leverages if found.state == f))

    @cached_property
    def relied_on(self) -> Mapping[str, Expectation]:
        """The expectations that the recursion relies on, by the names that report them."""
        formulas = self._formulas.values()
        found = {name: mean for formula in formulas for name, mean in formula.relied_on.items()}
        found |= {name: mean for term in self.leverages for name, mean in term.relied_on.items()}
        return MappingProxyType(found | self._scaled_by(sp.Tuple(*(x.value for x in formulas))))

    @cached_property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """What must hold for the recursion to be finite."""
        return strongest(c for found in self.relied_on.values() for c in found.conditions)

    def with_scores(self, expr: sp.Expr) -> sp.Expr:
        """`expr` with the scaled scores written out."""
        held = self._scores_in(expr)
        return expr.xreplace({self._placeholders[i]: self.scaled_score(i) for i in held})

    def scores_held(self, expr: sp.Basic) -> dict[Declared, tuple[str, sp.Expr]]:
        """For each placeholder in `expr`, the name and the safe value of its scaled score."""
        held = {self._placeholders[i]: self.safe_score(i) for i in self._scores_in(expr)}
        return {s: (self.with_names(s).name, value) for s, value in held.items()}

    def with_names(self, expr: sp.Expr) -> sp.Expr:
        """`expr` with s, or s_f, for each scaled score."""
        names = [f"s_{f.name}" if len(self.declared_states) > 1 else "s" for f in self.states]
        return expr.xreplace(dict(zip(self._placeholders, map(sp.Symbol, names), strict=True)))

    def split(self, expr: sp.Expr) -> Split:
        random = frozenset([*self._placeholders, *self.observations])
        if not symbols_of(expr) & random:
            return Split(expr, {}, sp.S.Zero)
        if degree_in(expr, random) == 1 and not symbols_of(expr) & set(self.observations):
            known = expr.xreplace(dict.fromkeys(self._placeholders, sp.S.Zero))
            weights = {i: derivative(expr, self._placeholders[i]) for i in self._scores_in(expr)}
            return Split(known, weights, sp.S.Zero)
        if not expr.is_Add:
            return Split(sp.S.Zero, {}, expr)
        parts = [self.split(term) for term in expr.args]
        indices = sorted({i for part in parts for i in part.weights})
        return Split(
            sp.Add(*[part.known for part in parts]),
            {i: sp.Add(*[part.weights.get(i, 0) for part in parts]) for i in indices},
            sp.Add(*[part.rest for part in parts]),
        )

    def for_the_law(self, expr: sp.Expr) -> sp.Expr:
        """`expr` as the law takes it: in y and the moving parameters, and linear in any score."""
        held = self._scores_in(expr)
        written = {self._placeholders[i]: self.explicit_score(i) for i in held}
        return self.links.in_parameters(expr.xreplace(written))

    def explicit_score(self, i: int) -> sp.Expr:
        if not isinstance(self.scaled_score(i), MatrixScaled):
            return self.scaled_score(i)
        return sp.Add(*map(sp.Mul, self.scaler.row(self.scalings[i], i), self.score))

    def mean(self, expr: sp.Expr) -> Expectation:
        """The conditional mean of an expression with placeholders. A score's is 0, and so is
        that of an `addition`."""
        centred = {coefficient(self.declared, "leverage", f) for f in self._with_leverage}
        terms = [term for term in sp.Add.make_args(expr) if centred.isdisjoint(term.args)]
        known, _, rest = self.split(sp.Add(*terms) if centred else expr)
        if rest == 0:
            return Expectation(known)
        found = self._mean_by_case(rest)
        total = known + found.value
        if found.exists and is_zero(substituted(total, self.model.links)):
            total = sp.S.Zero
        return Expectation(total, found.conditions)

    def _mean_by_case(self, expr: sp.Expr) -> Expectation:
        """A scaled score is 0 where its state has no information, and so has other means there."""
        held = self._scores_in(expr)
        return self._mean_given(
            expr, [i for i in held if self.safe_score(i) != self.scaled_score(i)]
        )

    def _law_mean(self, expr: sp.Expr) -> Expectation:
        """An integral inside is a plain number to the law, which would else take the variable of
        that integral for its own when it looks for kinks."""
        inner = [n for n in numerical_nodes(expr) if symbols_of(n).isdisjoint(self.observations)]
        names = {
            node: Declared(
                f"inner{i}_", "covariate" if symbols_of(node) & self.law.varying else "parameter"
            )
            for i, node in enumerate(inner)
        }
        found = self.law.expect(expr.xreplace(names))
        back = {name: node for node, name in names.items()}
        return Expectation(
            found.value.xreplace(back), tuple(c.xreplace(back) for c in found.conditions)
        )

    def _mean_given(self, expr: sp.Expr, doubtful: list[int]) -> Expectation:
        if not doubtful:
            g = self.for_the_law(expr)
            return with_mean_of_shares(self.law, g, self._law_mean(g))
        i, *rest = doubtful
        usual, uninformed = (
            self._mean_given(g, rest)
            for g in (expr, expr.xreplace({self._placeholders[i]: sp.S.Zero}))
        )
        both = weighted_sum([(sp.S.One, usual), (sp.S.One, uninformed)])
        return Expectation(self.where_informed(i, usual.value, uninformed.value), both.conditions)


def _distributed(factor: sp.Expr, expr: sp.Expr) -> sp.Expr:
    """The product, term by term, so that powers of one parameter cancel."""
    static, moving = factor.as_independent(*_bare_symbols(factor, expr), as_Add=False)
    return static * sp.Add(*[moving * term for term in sp.Add.make_args(expr)])


def _bare_symbols(factor: sp.Expr, expr: sp.Expr) -> list[sp.Symbol]:
    """The symbols that are factors, to some power, of both `factor` and every term of `expr`."""

    def bases(product: sp.Expr) -> set[sp.Expr]:
        return {part.as_base_exp()[0] for part in sp.Mul.make_args(product)}

    shared = bases(factor).intersection(*map(bases, sp.Add.make_args(expr)))
    return [base for base in shared if base.is_Symbol] or [sp.Dummy()]
