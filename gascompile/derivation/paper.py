"""A model in scalars as a paper would print it: in the user's names, and with a "where"."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import combinations_with_replacement, product

import sympy as sp

from gascompile.algebra.memo import memoised
from gascompile.algebra.nodes import MatrixScaled, Summands, is_numerical, symbols_of
from gascompile.algebra.signs import depends_on
from gascompile.algebra.tidy import size
from gascompile.derivation.dynamics import Dynamics
from gascompile.derivation.scaling import POWERS, varies_by_case
from gascompile.expectation.result import numerical_nodes
from gascompile.language.expansion import expanded
from gascompile.language.symbols import Declared, expect, score
from gascompile.notation import marks
from gascompile.notation.parts import cost
from gascompile.notation.sheet import Remark, Row, Sheet, listed
from gascompile.notation.shortening import Shortener, familiar, polished, shortest, with_sums
from gascompile.notation.where import Where

# In characters, as `cost` counts them.
_EXPLICIT = 84  # up to which a scaled score is written out
_LONG_INFORMATION = 250  # from which it may be shorter by way of the moving parameters
LARGEST = 600  # operations of a derived formula in which a short form is still sought


def _joined(stem: str, *owners: Declared) -> str:
    return "_".join([stem, *map(str, dict.fromkeys(owners))])


class Paper:
    """Each formula is made when it is first asked for, and adds the definitions that it needs.
    `taken` are further names to keep clear of."""

    def __init__(self, dynamics: Dynamics, taken: Iterable[str] = ()) -> None:
        self.dynamics, self.model = (
            dynamics,
            (model := expanded(dynamics.declared)),
        )  # with its sums
        self.states, self.remarks = dynamics.declared_states, list[Remark]()
        formulas = (
            model.logpdf,
            *model.links.values(),
            *model.driver.values(),
            *model.update.values(),
        )
        symbols = (*model._symbols, *dynamics.parameters, *sp.Tuple(*formulas).atoms(sp.Symbol))
        self.where = Where([*(s.name for s in symbols), *taken], model.links)
        self._shortener = Shortener(self.where)
        self._same = {link: theta for theta, link in model.links.items() if link.is_Symbol}
        self._slopes: dict[Declared, dict[sp.Symbol, sp.Expr]] = {}
        given = {g: name for name, g in model._names.items()}
        self.scaled = [self._scaled_name(f, given.pop(score(f), None)) for f in self.states]
        self.where.late |= set(self.scaled)
        self._learn(given)

    def _scaled_name(self, f: Declared, given: str | None) -> Declared:
        wishes = [given] if given else ["s"] * (len(self.states) == 1) + [f"s_{f}"]
        return Declared(self.where.free(*wishes), "observed")

    def _learn(self, names: dict[sp.Expr, str]) -> None:
        """The user's names and the links, each after those that it may hold."""
        links, where = self.model.links, self.where
        scores = dict(zip(map(score, self.states), self.scaled, strict=True))
        parts = [(g.xreplace(scores), name) for g, name in names.items() if not g.has(expect)]
        parts += [(link, theta) for theta, link in links.items()]

        def length(g: sp.Expr) -> int:
            return size(g) + sum(size(links[s]) + 1 for s in symbols_of(g) & links.keys())

        for g, name in sorted(parts, key=lambda x: length(x[0])):
            self._keep_sums_whole(self._shortener.named(familiar(g)))
            part = self._shortener.named(familiar(g))
            if not isinstance(name, str):
                where.definitions[name] = part = familiar(g) if name in self.reach(part) else part
            elif part.args:
                name = where.define(part, name)
            if part.args:
                self._shortener.learn(name, part)
        where.as_written |= where.definitions.keys()

    def _keep_sums_whole(self, formula: sp.Expr) -> None:
        """A long sum under a power gets a name, so that no derivative multiplies it out."""
        for power in sorted(formula.atoms(sp.Pow), key=sp.default_sort_key):
            if power.base.is_Add and len(power.base.args) > 3 and power.exp == 2:
                self._shortener.learn(self.where.invent(power.base), power.base)

    def reach(self, formula: sp.Basic) -> set[sp.Symbol]:
        return set(symbols_of(sp.Tuple(formula, *self.where.used_by([formula]).values())))

    def moves(self, formula: sp.Expr) -> bool:
        """For one that was derived, and so has none of the printed names."""
        return any(s in self.model.links or s.role != "parameter" for s in symbols_of(formula))

    def is_random(self, formula: sp.Expr) -> bool:
        return not self.reach(formula).isdisjoint([*self.dynamics.observations, *self.scaled])

    def as_written(self, expr: sp.Basic) -> sp.Basic:
        return self._shortener.named(familiar(self._plain(expr)))

    def short(self, expr: sp.Expr) -> sp.Expr:
        """In the moving parameters, unless it is shorter in the states."""
        expr, links = self._plain(sp.S(expr)), self.dynamics.links
        forms = [expr.xreplace(self._same)]
        if size(expr) < LARGEST and symbols_of(self._shortener(forms[0])) & set(
            self.dynamics.states
        ):
            forms.append(links.in_parameters(familiar(expr)))
        return shortest(map(self._shortener, forms))

    def _plain(self, expr: sp.Basic) -> sp.Basic:
        """With each numerical mean as what it is the mean of, and with matrix formulas."""
        expr = expr.replace(MatrixScaled, self._by_matrix) if expr.has(MatrixScaled) else expr
        if not is_numerical(expr):
            return expr
        known = {node: self._stand_in(node) for node in numerical_nodes(expr)}
        return expr.xreplace(known)

    def _by_matrix(self, *arguments: sp.Expr) -> sp.Expr:
        """An entry of a power of a block of the information, times a vector."""
        node, (row, count, _, power) = MatrixScaled(*arguments), arguments[:4]
        blocks = sorted({self.block(i) for i in self.joint if len(self.block(i)) == count})
        first = self.short(node.entries[0])
        alike = [
            x for x in blocks if self.short(self.dynamics.information(x[0], x[0]).value) == first
        ]
        if len(blocks := blocks if len(blocks) == 1 else alike) != 1:
            return node
        entries = dict(zip(blocks[0], map(self.short, node.vector), strict=True))
        column = marks.Column(*(entries.get(i, 0) for i in self.joint))
        return self.in_matrix(marks.Product(self.matrix(power), column), blocks[0][row])

    @memoised
    def _stand_in(self, node: sp.Expr) -> sp.Expr:
        dynamics, law = self.dynamics, node.measure
        if self.model.loss is not None or isinstance(law, Summands):
            return with_sums(node, self._bound)
        for i, j in combinations_with_replacement(range(len(self.states)), 2):
            value = dynamics.information(i, j).value
            if node in sp.Mul.make_args(value) and not is_numerical(value / node):
                return self.information(i, j) * node / value
        (y, *others), rest = dynamics.observations, law.log_weight - dynamics.law.logpdf
        if not others and len(node.args) == 2 and law.variable == y and not depends_on(rest, y):
            return marks.E(self.short(node.integrand))
        return with_sums(node, self._bound)

    @memoised
    def _bound(self, y: Declared) -> Declared:
        wishes = ("k", "j") if y.discrete else ("x", "v", "u")
        return Declared(self.where.free(*wishes), "bound")

    def slope(self, formula: sp.Expr, f: Declared) -> sp.Expr:
        """The derivative in a state, of a formula in the printed names."""
        if f not in self._slopes:
            known = self._slopes[f] = {f: sp.S.One}
            for theta in self.model.links:
                direct = self._shortener.slope(self.where.definitions[theta], known)
                own = self.dynamics.links.derivative(theta, f)
                known[theta] = shortest([self.short(own), self.short(direct)])
        return self._shortener.slope(formula, self._slopes[f])

    @cached_property
    def _kernel(self) -> sp.Expr:
        """The log-density, but for a constant that has no formula."""
        logpdf = self.dynamics.law.logpdf
        is_found = self.model.normalize and not is_numerical(logpdf)
        shortener, logpdf = self._shortener, logpdf if is_found else self.model.logpdf
        shortener.alike(familiar(logpdf))
        found = self.as_written(logpdf)
        # A long factor is named first, so that no derivative takes it apart.
        while factor := next(
            (x for x in self.where.constants([found], 24) if x.is_Mul and x.has(sp.Function)), None
        ):
            shortener.learn(self.where.invent(factor), factor)
            if found == (found := shortener.named(found)):
                break
        return found

    @property
    def _lacks_constant(self) -> bool:
        return self.model.normalize and is_numerical(self.dynamics.law.logpdf)

    def density(self) -> Row:
        if self.model.loss is not None:
            return Row("density", (Declared(self.where.free("loss", "L"), "loss"),), -self._kernel)
        for y in self.dynamics.observations:
            if y.atoms_at:
                atoms = listed(y.atoms_at, " or ")
                self.remarks.append(
                    ("Where ", y, " is ", *atoms, ", the density is a probability.")
                )
        return Row("density", (marks.LogDensity(*self.dynamics.observations),), self._logpdf())

    def _logpdf(self) -> sp.Expr:
        if not self._lacks_constant:
            return self._kernel
        bound = {y: self._bound(y) for y in self.dynamics.observations}
        mass = sp.exp(self.as_written(self.model.logpdf.xreplace(bound)))
        for y, k in reversed(bound.items()):
            over = marks.SumOver if y.discrete else marks.IntegralOver
            mass = over(mass, k, y.low.xreplace(bound), y.high.xreplace(bound))
        return self._kernel - sp.log(self.where.define(mass, "Z"))

    def name(self, stem: str, *places: int) -> str:
        """For what belongs to these states. A lone state needs no mention."""
        return _joined(stem, *[self.states[i] for i in places] * (len(self.states) > 1))

    @memoised
    def score(self, i: int) -> sp.Expr:
        """A symbol with its definition, or 0."""
        if (derived := self.dynamics.score[i]) == 0:
            return derived
        forms = [self.short(self.slope(self._kernel, self.states[i]))]
        if self._lacks_constant:
            forms = [forms[0] - marks.E(forms[0])]
        elif size(derived) < LARGEST and not is_numerical(derived):
            forms.append(self.short(derived))
        forms += [self._through_parameters(i)] if self._is_indirect else []
        name = self.name("score", i)
        return self.where.define(
            forms[-1] if self._is_indirect else shortest(forms), name, role="score"
        )

    @cached_property
    def _jacobian(self) -> list[dict[Declared, sp.Expr]]:
        found = [{theta: self.slope(theta, f) for theta in self.model.links} for f in self.states]
        return [{theta: x for theta, x in column.items() if x != 0} for column in found]

    @cached_property
    def _is_indirect(self) -> bool:
        """Whether the scores and the information are best given in the moving parameters first,
        as where each state moves several of those."""
        dynamics, places = self.dynamics, range(len(self.states))
        if (
            self.model.loss is not None
            or self._lacks_constant
            or symbols_of(self.model.logpdf) & set(dynamics.states)
        ):
            return False
        pairs = list(combinations_with_replacement(places, 2))
        values = [dynamics.information(i, j) for i, j in pairs]
        if not all(found.exists and not is_numerical(found.value) for found in values):
            return False
        is_dense = any(len(column) > 1 for column in self._jacobian)
        return (
            is_dense and sum(cost(self._direct_information(*x)) for x in pairs) > _LONG_INFORMATION
        )

    def _through_parameters(self, i: int) -> sp.Expr:
        return sp.Add(*(x * self._score_of(theta) for theta, x in self._jacobian[i].items()))

    @memoised
    def _score_of(self, theta: Declared) -> sp.Expr:
        known = {s: sp.S(int(s == theta)) for s in self.model.links}
        forms = self._shortener.slope(self._kernel, known), self.dynamics.law.score(theta)
        return self.where.define(shortest(map(self.short, forms)), f"score_{theta}", role="score")

    @memoised
    def _information_of(self, a: Declared, b: Declared) -> sp.Expr:
        value = self.short(self.dynamics.law.information(a, b).value)
        name = _joined("information", a, b)
        return self.where.define(value, name, role="information") if value.args else value

    def _by_chain_rule(
        self, i: int, j: int, of: Callable[[Declared, Declared], sp.Expr]
    ) -> sp.Expr:
        pairs = product(self._jacobian[i].items(), self._jacobian[j].items())
        order = list(self.model.links).index
        return sp.Add(*(x * y * of(*sorted((a, b), key=order)) for (a, x), (b, y) in pairs))

    @memoised
    def _direct_information(self, i: int, j: int) -> sp.Expr:
        dynamics, forms = self.dynamics, [self.short(self.dynamics.information(i, j).value)]
        if cost(forms[0]) > 24 and not symbols_of(self.model.logpdf) & set(dynamics.states):
            whole = self._by_chain_rule(i, j, lambda a, b: dynamics.law.information(a, b).value)
            forms += (
                [self.short(whole)] if size(whole) < LARGEST and not is_numerical(whole) else []
            )
        return shortest(forms)

    @memoised
    def information(self, i: int, j: int) -> sp.Expr:
        """A symbol with its definition, or 0."""
        found = self.dynamics.information(i, j)
        if found.exists and found.value == 0:
            return sp.S.Zero
        if not found.exists:
            value = sp.oo if i == j else sp.nan
        elif is_numerical(found.value):
            value = marks.E(self.score(i) * self.score(j))
        else:
            forms = [self._direct_information(i, j)]
            if self._is_indirect:
                forms.append(self._by_chain_rule(i, j, self._information_of))
            value = shortest(forms)
        name = self.name("information", i, j)
        symbol = self.where.define(value, name, role="information")
        self.where.still |= set() if self.moves(found.value) else {symbol}
        return symbol

    def block(self, i: int) -> tuple[int, ...]:
        """The states whose information scales the score of state i."""
        scaling = self.dynamics.scalings[i]
        if not isinstance(scaling, str) or scaling not in POWERS:
            return ()
        return (i,) if scaling.startswith("diagonal") else self.dynamics.scaler.block(i)

    def needs_matrix(self, i: int) -> bool:
        return len(block := self.block(i)) > 1 and self.dynamics.scaler.rank(block) > 1

    @cached_property
    def joint(self) -> tuple[int, ...]:
        """The states of the vectors and the matrix in a matrix formula."""
        places = range(len(self.states))
        return tuple(sorted({j for i in places if self.needs_matrix(i) for j in self.block(i)}))

    @memoised
    def matrix(self, power: sp.Expr) -> sp.Expr:
        """A power of the information matrix of the `joint` states."""
        dynamics, joint = self.dynamics, self.joint
        pairs = list(combinations_with_replacement(joint, 2))
        blocks = {dynamics.scaler.block(i) for i in joint}
        is_regular = all(dynamics.scaler.rank(block) == len(block) for block in blocks)
        is_regular &= not any(varies_by_case(dynamics.information(*x).value) for x in pairs)
        return marks.InversePower(self._matrix, power, int(is_regular))

    @cached_property
    def _matrix(self) -> Declared:
        pairs = combinations_with_replacement(self.joint, 2)
        entries = marks.Entries(*(self.information(i, j) for i, j in pairs))
        matrix = self.where.define(entries, "information", role="information")
        states = listed(self.states[i] for i in self.joint)
        self.remarks.append(
            (matrix, " is the symmetric matrix of the entries for ", *states, ". Others are 0.")
        )
        return matrix

    def in_matrix(self, matrix: sp.Expr, *places: int) -> sp.Expr:
        return marks.Element(matrix, *(self.joint.index(i) + 1 for i in places))

    @memoised
    def _explicit(self, i: int) -> sp.Expr | None:
        """The scaled score written out, if that is short."""
        derived, block = self.dynamics.scaled_score(i), self.block(i)
        if is_numerical(derived) or derived.has(MatrixScaled):
            return None
        forms = [derived] * (size(derived) < LARGEST)
        if len(block) == 1 and derived != 0:
            above, below = (
                self.where.definitions[x] for x in (self.score(i), self.information(i, i))
            )
            forms.append(above * below ** POWERS[self.dynamics.scalings[i]])
        found = [x for x in map(self.short, forms) if cost(x) <= _EXPLICIT]
        found = [x for x in found if not x.has(sp.nan, sp.zoo)]  # in a case with no information
        return shortest(found) if found else None

    @memoised
    def scaled_score(self, i: int) -> sp.Expr:
        block = self.block(i)
        is_plain = len(block) == 1 and self.dynamics.information(i, i).value.is_Number
        if self.dynamics.scalings[i] != "unit" and not is_plain:
            if all(self._explicit(j) is not None for j in (block if self.needs_matrix(i) else [i])):
                return self._explicit(i)
        return self.times_scaling(i)

    def times_scaling(self, i: int, at: Callable[[sp.Expr], sp.Expr] = lambda x: x) -> sp.Expr:
        """The scaled score, by its definition. `at` may say where the scores are taken."""
        if (weight := self.weight(i)) is not None:
            return weight * at(self.score(i))
        column = marks.Column(*(at(self.score(j)) for j in self.joint))
        return self.in_matrix(
            marks.Product(self.matrix(POWERS[self.dynamics.scalings[i]]), column), i
        )

    def weight(self, i: int) -> sp.Expr | None:
        """The scaled score over the score. None where a matrix scales it."""
        scaling, block = self.dynamics.scalings[i], self.block(i)
        if not block:
            return sp.S.One if scaling == "unit" else self.as_written(scaling)
        if self.needs_matrix(i):
            return None
        values = sp.Add(*(self.dynamics.information(j, j).value for j in block))
        trace = values if values.is_Number else sp.Add(*(self.information(j, j) for j in block))
        return trace and trace ** POWERS[scaling]

    def define_scaled(self, formulas: Iterable[sp.Expr]) -> list[Declared]:
        """The scaled scores that these formulas rest on, which gain their definitions."""
        reached = self.reach(sp.Tuple(*formulas))
        used = [i for i, s in enumerate(self.scaled) if s in reached]
        for i in used:
            self.where.definitions[self.scaled[i]] = self.scaled_score(i)
            if self.dynamics.safe_score(i) != self.dynamics.scaled_score(i):
                self.remarks.append((self.scaled[i], " is 0 where its information is 0."))
        return [self.scaled[i] for i in used]

    def sheet(self, rows: Sequence[Row]) -> Sheet:
        """A row of the form s = s takes the definition of s out from under "where"."""
        values = self.where.shortened(
            [x for row in rows for x in (row.right, *row.left)], polished
        )[::2]
        definitions = dict(self.where.definitions)
        values = [
            definitions.pop(x) if (x,) == row.left else x
            for row, x in zip(rows, values, strict=True)
        ]
        found = [row._replace(right=x) for row, x in zip(rows, values, strict=True)]
        return Sheet.of(
            found, definitions, self.model.links, self.where.still, remarks=self.remarks
        )
