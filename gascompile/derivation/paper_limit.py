"""The limit of a model in scalars as a paper would print it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement

import sympy as sp

from gascompile.algebra.memo import memoised
from gascompile.algebra.nodes import MatrixScaled, is_numerical, symbols_of
from gascompile.algebra.separation import power_of
from gascompile.algebra.tidy import size, tidy
from gascompile.derivation.limit import Moments
from gascompile.derivation.paper import LARGEST
from gascompile.derivation.paper_updates import PaperWithUpdates
from gascompile.language.symbols import Declared
from gascompile.notation import marks
from gascompile.notation.parts import cost
from gascompile.notation.sheet import Row, Sheet
from gascompile.notation.shortening import shortest, unmarked

_EXPLICIT = 44  # characters up to which a covariance is written out
_LONGEST_FACTOR = 45  # characters of a variable's terms in dW, beyond those of its variance
_SHOCKS = "Each M is a continuous martingale. Covariances that are not shown are 0."


def _is_plain(expr: sp.Expr) -> bool:
    is_odd = is_numerical(expr) or expr.has(MatrixScaled, sp.nan, sp.zoo)
    return size(expr) < LARGEST and not is_odd


class LimitPaper:
    """`names` are those of the variables, and `rates` give each beta as 1 - theta."""

    def __init__(
        self, moments: Moments, names: Sequence[str], rates: Mapping[Declared, sp.Expr]
    ) -> None:
        self.moments, self.dynamics, self.rates = moments, moments.dynamics, rates
        thetas = [s.name for s in symbols_of(sp.Tuple(*rates.values()))]
        self.paper = PaperWithUpdates(moments.dynamics, [*names, *thetas])
        self.count, self.places = len(moments.sums), range(len(names))
        taken = {s.name for s in (*self.dynamics.model._symbols, *self.dynamics.parameters)}
        sums = [
            self.paper.where.free(f"sum_{y}") if x in taken else x
            for x, y in zip(names, moments.sums, strict=False)
        ]
        self.variables = [*(Declared(name, "state") for name in sums), *self.dynamics.states]
        self.dt = marks.D(Declared("t", "time"))

    @memoised
    def _noise(self, a: int) -> sp.Expr:
        """The formula in the observations whose covariances the variable's shock has."""
        if a < self.count:
            return self.moments.sums[a]
        terms = sp.Add.make_args(self.paper.update(self.variables[a]))
        gain = self.paper.as_written(self.moments.gains[a])
        return sp.Add(*(term / gain for term in terms if self.paper.is_random(term)))

    def _score_behind(self, a: int) -> int | None:
        """The state whose scaled score that formula is, if it is one."""
        noise, scaled = self._noise(a), self.paper.scaled
        return scaled.index(noise) if noise in scaled else None

    @cached_property
    def _shared(self) -> list[int | None]:
        """For each variable, the first with the same shock; None if it has none."""
        shocks = self.moments.shocks
        return [
            next(b for b in self.places if shocks[a, a] == shocks[b, b] == shocks[a, b])
            if shocks[a, a] != 0
            else None
            for a in self.places
        ]

    @cached_property
    def _own(self) -> list[int]:
        return [a for a in self.places if self._shared[a] == a]

    @memoised
    def _explicit(self, a: int, b: int) -> sp.Expr | None:
        entry = self.moments.shocks[a, b]
        return self.paper.short(entry) if _is_plain(entry) else None

    @cached_property
    def _joint(self) -> list[int]:
        """The variables whose shocks have the inverse information as their covariance, if the
        entries of that are long."""
        paper = self.paper
        found = {self._score_behind(a): a for a in self._own}
        if not all(i in found and self.dynamics.scalings[i] == "inverse" for i in paper.joint):
            return []
        joint = [found[i] for i in paper.joint]
        entries = (self._explicit(*sorted(x)) for x in combinations_with_replacement(joint, 2))
        return joint if any(x is None or cost(x) > _EXPLICIT for x in entries) else []

    @memoised
    def _shock(self, a: int, b: int) -> sp.Expr:
        """The covariance of two shocks."""
        paper, (i, j) = self.paper, map(self._score_behind, (a, b))
        if self.moments.shocks[a, b] == 0:
            return sp.S.Zero
        if i is not None and j is not None and {a, b} <= set(self._joint):
            return paper.in_matrix(paper.matrix(sp.S.NegativeOne), i, j)
        explicit, forms = self._explicit(a, b), []
        if explicit is not None and cost(explicit) <= _EXPLICIT:
            return explicit
        if j is not None and (weight := self._weight(j)) is not None:
            if i is not None and (other := self._weight(i)) is not None:
                forms.append(other * weight * paper.information(*sorted((i, j))))
            elif a < self.count:
                forms.append(weight * self._gradient(a, j))
        forms += [explicit] * (explicit is not None)
        noises = self._noise(a), self._noise(b)
        moment = marks.Var(noises[0]) if a == b else marks.Cov(*noises)
        return shortest(forms or [self._of_moment(self.moments.shocks[a, b], moment)])

    def _of_moment(self, value: sp.Expr, moment: sp.Expr) -> sp.Expr:
        """Where only a constant in its value has no formula, this shows how the moment moves."""
        paper = self.paper
        open_, closed = sp.sift(sp.Add.make_args(value), is_numerical, binary=True)
        factors = sp.Mul.make_args(tidy(sp.Add(*open_)))
        weight = sp.Mul(*(x for x in factors if paper.moves(x)))
        if not open_ or is_numerical(weight) or not _is_plain(weight):
            return moment
        known, weight = paper.short(sp.Add(*filter(paper.moves, closed))), paper.short(weight)
        shift = paper.short(sp.Add(*(x for x in closed if not paper.moves(x))))
        known += shift if weight != 1 else 0
        return known + weight * paper.where.invent((moment - known) / weight, is_still=True)

    def _weight(self, i: int) -> sp.Expr | None:
        """The scaled score over the score, if that is one number on every row."""
        if self.dynamics.safe_score(i) != self.dynamics.scaled_score(i):
            return None
        return self.paper.weight(i)

    def _gradient(self, a: int, i: int) -> sp.Expr:
        """The covariance of an observation and a score, which is the slope of the mean."""
        paper = self.paper
        if is_numerical(mean := self.moments.drift[a]):
            slope = self.dynamics.derivative_in_state(mean, i)
            return self._of_moment(slope, marks.Cov(self.moments.sums[a], paper.score(i)))
        return paper.short(paper.slope(paper.short(mean), paper.states[i]))

    @memoised
    def _drift(self, a: int) -> sp.Expr:
        paper, drift = self.paper, self.moments.drift[a]
        if a < self.count:
            mean = marks.E(self.moments.sums[a])
            return self._of_moment(drift, mean) if is_numerical(drift) else paper.short(drift)
        f = self.variables[a]
        if is_numerical(drift) and not self.dynamics.model.implicit:
            drift = self._mean_change(f, drift)
        terms = sp.Add.make_args(with_rates(drift, self.rates))
        terms = [x if size(x) < 3 and not x.atoms(sp.Function) else paper.short(x) for x in terms]
        own, others = sp.sift(terms, lambda x: not paper.moves(x / f), binary=True)
        return sp.Add(*others, sp.Add(*(x / f for x in own)) * f)

    def _mean_change(self, f: Declared, drift: sp.Expr) -> sp.Expr:
        """Where the drift has no formula: what is known of the update, and the mean of the rest."""
        paper = self.paper
        update = paper.update(f).replace(marks.At, lambda symbol, _: symbol)
        random, known = sp.sift(sp.Add.make_args(update), paper.is_random, binary=True)
        # A scaled score has mean 0.
        mean = marks.E(
            sp.Add(*(x for x in random if all(paper.is_random(x / s) for s in paper.scaled)))
        )
        change = sp.Add(*known) - f
        is_still = not paper.moves(drift - change)
        return change + paper.where.invent(mean, is_still)

    @cached_property
    def _factor(self) -> list[list[sp.Expr]] | None:
        """Each variable's weights on independent Brownian motions, if they are short."""
        paper, own, gains = self.paper, self._own, self._gains
        if all(self.moments.shocks[a, b] == 0 for a in own for b in own if a < b):
            roots = {a: _root(self._shock(a, a), paper) for a in own}
            return [
                [gains[a] * roots[b] * int(self._shared[a] == b) for b in own] for a in self.places
            ]
        factor, long_entries = self.moments.factor
        if long_entries or self._joint or not all(map(_is_plain, factor)):
            return None
        used = [j for j in range(factor.cols) if any(factor[:, j])]
        found = []
        for a in self.places:
            found.append([paper.short(factor[a, j]) for j in used])
            allowed = _LONGEST_FACTOR + cost(self._shock(a, a))
            if sum(cost(x) for x in found[-1] if x != 0) > allowed:
                return None
        return found

    @cached_property
    def _gains(self) -> list[sp.Expr]:
        return [self.paper.as_written(gain) for gain in self.moments.gains]

    def _noises(self) -> tuple[list[sp.Expr], list[list[sp.Expr]], list[Row]]:
        """The differentials, each variable's weights on them, and their covariances."""
        free, paper = self.paper.where.free, self.paper
        if (factor := self._factor) is not None:
            names = [free(f"W{n}", f"B{n}") for n in range(1, len(factor[0]) + 1)]
            return [marks.D(Declared(name, "state")) for name in names], factor, []
        steps = {a: marks.D(Declared(free(f"M_{self.variables[a]}"), "state")) for a in self._own}
        weights = [[self._gains[a] * int(self._shared[a] == b) for b in steps] for a in self.places]
        found: list[tuple[sp.Expr, sp.Expr]] = []
        by_matrix = [a for a in steps if a < self.count] * bool(self._joint)
        for a, b in combinations_with_replacement(steps, 2):
            if not (b in self._joint and a in (*by_matrix, *self._joint)):
                left = marks.Var(steps[a]) if a == b else marks.Cov(steps[a], steps[b])
                found.append((left, self._shock(a, b)))
        if self._joint:
            column, inverse = (
                marks.Column(*map(steps.get, self._joint)),
                paper.matrix(sp.S.NegativeOne),
            )
            whole = paper.where.define(column, "dM", role="change")
            found.append((marks.Var(whole), inverse))
            for a in (
                a for a in by_matrix if any(self.moments.shocks[a, b] != 0 for b in self._joint)
            ):
                gradient = marks.Column(*(self._gradient(a, i) for i in paper.joint))
                found.append((marks.Cov(whole, steps[a]), marks.Product(inverse, gradient)))
        paper.remarks.insert(0, (_SHOCKS,))
        rows = [Row("covariance", (x,), marks.Increments(y, self.dt)) for x, y in found if y != 0]
        return list(steps.values()), weights, rows

    def _row(self, x: sp.Expr, terms: Sequence[sp.Expr], steps: Sequence[sp.Expr]) -> Row:
        pairs = [pair for pair in zip(terms, [self.dt, *steps], strict=True) if pair[0] != 0]
        return Row(
            "equation", (marks.D(x),), marks.Increments(*(x for pair in pairs for x in pair))
        )

    def in_states(
        self, law_of: Callable[[Declared, sp.Expr, sp.Expr], sp.Expr | None] | None
    ) -> Sheet:
        """`law_of` gives the stationary law of a state from its drift and its variance. A link
        that only renames a state is left out."""
        paper, (steps, weights, covariances) = self.paper, self._noises()
        rows = [
            self._row(x, [self._drift(a), *weights[a]], steps) for a, x in enumerate(self.variables)
        ]
        rows += covariances
        if law_of is not None:
            last, f = self.places[-1], self.variables[-1]
            variance = self._gains[last] ** 2 * self._shock(last, last)
            shown = [self._in_state(x) for x in (self._drift(last), variance)]
            law = None if sp.Tuple(*shown).has(marks.Mark) else law_of(f, *shown)
            if law is not None:
                law = marks.Law(sp.Symbol(law.func.__name__), *map(paper.short, law.args))
                rows.append(Row("law", (f,), law))
        same = {theta: x for theta, x in paper.model.links.items() if x.is_Symbol}
        sheet = self._sheet(rows, same)
        laws = [
            ("stationary law of ", *row.left, ", where its parameters are positive: ", row.right)
            for row in sheet.rows
            if row.kind == "law"
        ]
        return replace(sheet, remarks=(*sheet.remarks, *laws))

    def _in_state(self, formula: sp.Expr) -> sp.Expr:
        """With each name of what may move written out."""
        paper = self.paper
        for s, x in reversed(paper.where.used_by([formula]).items()):
            formula = formula if s in paper.where.still else formula.xreplace({s: x})
        return formula

    def in_parameters(self) -> Sheet:
        """By Ito's lemma. A state that a link determines is written in that link's parameter."""
        paper, (steps, weights, covariances) = self.paper, self._noises()
        rows = [
            self._row(self.variables[a], [self._drift(a), *weights[a]], steps)
            for a in range(self.count)
        ]
        states, inverses = (
            dict(enumerate(self.dynamics.states, self.count)),
            self.dynamics.links.inverses,
        )
        for theta in paper.model.links:
            slopes = {a: paper.slope(theta, f) for a, f in states.items()}
            drift = [slope * self._drift(a).xreplace(inverses) for a, slope in slopes.items()]
            for a, b in combinations_with_replacement(states, 2):
                if (bend := paper.slope(slopes[a], states[b])) != 0:
                    weight = self._gains[a] * self._gains[b] / (1 + (a == b))
                    drift.append(paper.short(bend) * weight * self._shock(a, b))
            terms = [sum(slopes[a] * weights[a][j] for a in states) for j in range(len(steps))]
            rows.append(self._row(theta, [paper.short(x) for x in (sp.Add(*drift), *terms)], steps))
        rows += covariances
        paper.define_scaled(row.right for row in rows)
        definitions = paper.where.definitions
        for theta in paper.model.links:
            held = symbols_of(paper.model.links[theta]) & set(states.values())
            if held and held <= inverses.keys():
                del definitions[theta]
        return self._sheet(rows, inverses)

    def _sheet(self, rows: list[Row], values: dict[Declared, sp.Expr]) -> Sheet:
        paper, definitions = self.paper, self.paper.where.definitions
        paper.define_scaled(row.right for row in rows)
        used = sp.Tuple(*(row.right for row in rows))
        if sp.Tuple(used, *paper.where.used_by([used]).values()).has(marks.Moment):
            rows = [*rows, paper.density()._replace(kind="where")]  # the moments are under it
        definitions.update({s: x.xreplace(values) for s, x in definitions.items()})
        return paper.sheet([row._replace(right=row.right.xreplace(values)) for row in rows])


def with_rates(drift: sp.Expr, rates: Mapping[Declared, sp.Expr]) -> sp.Expr:
    """omega + beta f - f as omega - theta f."""
    terms = [(term.xreplace(rates), term) for term in sp.Add.make_args(drift)]
    return sp.Add(*(new if new == old else sp.expand_mul(new) for new, old in terms))


def _root(variance: sp.Expr, paper: PaperWithUpdates) -> sp.Expr:
    return shortest(
        [paper.short(unmarked(lambda x: power_of(x, sp.S.Half), variance)), sp.sqrt(variance)]
    )
