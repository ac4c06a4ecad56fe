"""The score, its information and scaling, and the update of each state, with their means.

Expressions here may hold both the states and the moving parameters.
"""

from __future__ import annotations

from functools import cache, cached_property
from typing import NamedTuple

import sympy as sp

from gascompile.algebra.cases import for_a_condition, substituted
from gascompile.algebra.evaluate import symbols_of as free_symbols
from gascompile.algebra.kinks import degree_in
from gascompile.algebra.nodes import MatrixScaled
from gascompile.algebra.signs import is_zero
from gascompile.algebra.stable import derivative
from gascompile.algebra.tidy import size, tidy
from gascompile.derivation.links import Links
from gascompile.derivation.scaling import POWERS, Scaler, varies_by_case
from gascompile.errors import DeclarationError
from gascompile.expectation.law import Law
from gascompile.expectation.result import Expectation, strongest, weighted_sum
from gascompile.language import coefficients
from gascompile.language.model import Model, symbols_of
from gascompile.language.symbols import Declared, expect, score


class Split(NamedTuple):
    """An expression as known + sum of weight * scaled score + rest, where only rest holds y."""

    known: sp.Expr
    weights: dict[int, sp.Expr]
    rest: sp.Expr


class Dynamics:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.observations = symbols_of(model, "observed")
        self.states = symbols_of(model, "state")
        self.covariates = symbols_of(model, "covariate")
        self.lags = symbols_of(model, "lag")
        self.coefficients = coefficients.by_state(model)
        declared = [s for s in symbols_of(model, "parameter") if s not in model.links]
        self.parameters = (*coefficients.all_of(model), *declared)
        self.links = Links(model.links)
        self.law = Law(model.logpdf, self.observations, model.links, model.normalize, model.require)
        self.scalings = [model.scaling[f] for f in self.states]
        # What the recursion relies on, by the name under which it is reported.
        self.relied_on: dict[str, Expectation] = {}
        self._slopes = [self._slopes_of(f) for f in self.states]
        self.information = cache(self._information)
        self.scaled_score = cache(self._scaled_score)
        self.scaler = Scaler(
            len(self.states),
            self._needed_information,
            lambda block: len({theta for i in block for theta in self._slopes[i]}),
            self.law.checker,
        )
        self._marks = [Declared(f"_s{i}", "observed") for i in range(len(self.states))]

    def _slopes_of(self, f: Declared) -> dict[Declared, sp.Expr]:
        slopes = {theta: self.links.slope(theta, f) for theta in self.model.links}
        if f in free_symbols(self.law.logpdf):
            slopes[f] = sp.S.One
        return {theta: slope for theta, slope in slopes.items() if slope != 0}

    def by_chain_rule(self, i: int, of: dict[Declared, sp.Expr] | None = None) -> sp.Expr:
        """The derivative in state i, from those in the moving parameters (the scores if None)."""
        slopes = self._slopes[i]
        parts = of or {theta: self.law.score(theta) for theta in slopes}
        return sp.Add(*[_distributed(slope, parts[theta]) for theta, slope in slopes.items()])

    def slope_in_state(self, expr: sp.Expr, i: int) -> sp.Expr:
        return tidy(self.by_chain_rule(i, {s: derivative(expr, s) for s in self._slopes[i]}))

    @cached_property
    def score(self) -> list[sp.Expr]:
        return [self._shortest(self.by_chain_rule(i)) for i in range(len(self.states))]

    def _shortest(self, expr: sp.Expr) -> sp.Expr:
        neat = tidy(expr, [*self.model.links, *self.states])
        # Pulled apart, (y / s)**k would overflow sooner, and share nothing with the density.
        powers = any(not power.exp.is_Number for power in expr.atoms(sp.Pow))
        return expr if powers or size(neat) > size(expr) + 2 else neat

    def _information(self, i: int, j: int) -> Expectation:
        if i > j:
            return self.information(j, i)
        found = weighted_sum(
            (slope * other, self.law.information(a, b))
            for a, slope in self._slopes[i].items()
            for b, other in self._slopes[j].items()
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
        self.relied_on[self.information_name(i, j)] = found
        return found.value

    def _scaled_score(self, i: int) -> sp.Expr:
        scaling = self.scalings[i]
        if not isinstance(scaling, str):
            self.scalings[i] = scaling = self._with_means(scaling)
        if isinstance(found := self.scaler.apply(scaling, i, self.score), MatrixScaled):
            return found
        vector = [self.by_chain_rule(j) for j in range(len(self.states))]
        row = self.scaler.row(scaling, i)
        return self._shortest(sp.Add(*map(_distributed, row, vector)))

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
        is_idle = sp.Eq(for_a_condition(information), 0, evaluate=False)
        return sp.Piecewise((otherwise, is_idle), (value, True))

    def _with_means(self, expr: sp.Expr) -> sp.Expr:
        """`expr` with marks for the scaled scores, and each expect() worked out."""
        marked = expr.xreplace({score(f): m for f, m in zip(self.states, self._marks, strict=True)})

        def worked_out(g: sp.Expr) -> sp.Expr:
            found = self.mean(g)
            name = f"E[{g.xreplace(dict(zip(self._marks, map(score, self.states), strict=True)))}]"
            if not found.exists:
                raise DeclarationError(
                    f"{name} does not exist under this density. Take a lower moment."
                )
            self.relied_on[name] = found
            return found.value

        return marked.replace(expect, worked_out)

    @cached_property
    def drivers(self) -> dict[Declared, sp.Expr]:
        """What each standard recursion multiplies by alpha, with marks for scaled scores."""
        return {f: self._with_means(self.model.driver.get(f, score(f))) for f in self.coefficients}

    @cached_property
    def updates(self) -> dict[Declared, sp.Expr]:
        """The user's own updates, with marks for scaled scores."""
        return {f: self._with_means(update) for f, update in self.model.update.items()}

    def unmarked(self, expr: sp.Expr, safe: bool = False) -> sp.Expr:
        """`expr` with the scaled scores written out."""
        value, held = self.safe_score if safe else self.scaled_score, free_symbols(expr)
        return expr.xreplace({m: value(i) for i, m in enumerate(self._marks) if m in held})

    def with_names(self, expr: sp.Expr) -> sp.Expr:
        """`expr` with s, or s_f, for each scaled score."""
        names = [f"s_{f.name}" if len(self.states) > 1 else "s" for f in self.states]
        return expr.xreplace(dict(zip(self._marks, map(sp.Symbol, names), strict=True)))

    def split(self, expr: sp.Expr) -> Split:
        random = frozenset([*self._marks, *self.observations])
        if not free_symbols(expr) & random:
            return Split(expr, {}, sp.S.Zero)
        if degree_in(expr, random) == 1 and not free_symbols(expr) & set(self.observations):
            held = [(i, mark) for i, mark in enumerate(self._marks) if mark in free_symbols(expr)]
            known = expr.xreplace(dict.fromkeys(self._marks, sp.S.Zero))
            return Split(known, {i: derivative(expr, mark) for i, mark in held}, sp.S.Zero)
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
        held = [i for i, mark in enumerate(self._marks) if mark in free_symbols(expr)]
        written = {self._marks[i]: self.explicit_score(i) for i in held}
        return self.links.in_parameters(expr.xreplace(written))

    def explicit_score(self, i: int) -> sp.Expr:
        if not isinstance(self.scaled_score(i), MatrixScaled):
            return self.scaled_score(i)
        return sp.Add(*map(sp.Mul, self.scaler.row(self.scalings[i], i), self.score))

    def mean(self, expr: sp.Expr) -> Expectation:
        """The conditional mean of an expression with marks. A score's is 0, with no integral."""
        known, _, rest = self.split(expr)
        if rest == 0:
            return Expectation(known)
        found = self._mean_by_case(rest)
        total = known + found.value
        if found.exists and is_zero(substituted(total, self.model.links)):
            total = sp.S.Zero
        return Expectation(total, found.conditions)

    def _mean_by_case(self, expr: sp.Expr) -> Expectation:
        """A scaled score is 0 where its state has no information, and so has other means there."""
        held = [i for i, mark in enumerate(self._marks) if mark in free_symbols(expr)]
        return self._mean_given(
            expr, [i for i in held if self.safe_score(i) != self.scaled_score(i)]
        )

    def _mean_given(self, expr: sp.Expr, doubtful: list[int]) -> Expectation:
        if not doubtful:
            return self.law.expect(self.for_the_law(expr))
        i, *rest = doubtful
        usual, idle = (
            self._mean_given(g, rest) for g in (expr, expr.xreplace({self._marks[i]: sp.S.Zero}))
        )
        both = weighted_sum([(sp.S.One, usual), (sp.S.One, idle)])
        return Expectation(self.where_informed(i, usual.value, idle.value), both.conditions)

    @property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """What must hold for the recursion to be finite."""
        for expr in (*self.drivers.values(), *self.updates.values()):
            self.unmarked(expr)
        return strongest(c for found in self.relied_on.values() for c in found.conditions)


def _distributed(factor: sp.Expr, expr: sp.Expr) -> sp.Expr:
    """The product, term by term, so that powers of one parameter cancel."""
    if factor == 0:
        return factor
    static, moving = factor.as_independent(*_bare_symbols(factor, expr), as_Add=False)
    return static * sp.Add(*[moving * term for term in sp.Add.make_args(expr)])


def _bare_symbols(factor: sp.Expr, expr: sp.Expr) -> list[sp.Symbol]:
    """The symbols that are factors, to some power, of both `factor` and every term of `expr`."""

    def bases(product: sp.Expr) -> set[sp.Expr]:
        return {part.as_base_exp()[0] for part in sp.Mul.make_args(product)}

    shared = bases(factor).intersection(*map(bases, sp.Add.make_args(expr)))
    return [base for base in shared if base.is_Symbol] or [sp.Dummy()]
