"""What the compiler derived, as sympy in the states, and as text or LaTeX."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import sympy as sp

from gascompile.algebra.cases import substituted
from gascompile.algebra.stable import unfold
from gascompile.algebra.tidy import size, tidy
from gascompile.derivation.dynamics import Dynamics
from gascompile.derivation.implicit import implicit_states
from gascompile.derivation.paper_updates import PaperWithUpdates
from gascompile.derivation.printing import Constants, with_integrals
from gascompile.derivation.recursion import recursion_of
from gascompile.expectation.result import CLOSED_FORM, Expectation, strongest
from gascompile.language.symbols import Declared
from gascompile.notation.sheet import Sheet, listed, wrapped


@dataclass(frozen=True, eq=False, repr=False)
class Derivation:
    """The formulas that were derived for a model, from `model.derivation`. Print it to read them.

    They are sympy expressions in the k states, with each link written out. An expectation with
    no closed form appears as its integral or sum.

    Attributes
    ----------
    score : sympy.Matrix, shape (k, 1)
        The derivative of the log-density in each state.
    information : sympy.Matrix, shape (k, k)
        The conditional covariance of the score. Where that does not exist, a variance is oo and
        a covariance is nan. A model with a loss has none, and raises DataError.
    scaled_score : sympy.Matrix, shape (k, 1)
        The score after the model's scaling: the s of the recursion.
    update : sympy.Matrix, shape (k, 1)
        The next value of each state. Lag j of s or f is the symbol s_lagj or f_lagj, and a
        regressor x in the next row is x_ahead. The scaled score at the end of an implicit step is
        s_implicit, and what long memory adds to a score is s_past.
    method : dict
        For the information, the mean and the variance of each observation, and each `expect`, by
        name: "closed form", "constant by quadrature", "quadrature per step", the same two with
        summation, or "does not exist".
    closed_form : bool
        Whether all of the information has a closed form.
    conditions : tuple of sympy inequalities
        Outside these, one of the expectations in `method` is not finite.
    """

    _dynamics: Dynamics

    @property
    def _indices(self) -> range:
        return range(len(self._dynamics.states))

    def _shown(self, expr: sp.Expr) -> sp.Expr:
        return with_integrals(self._dynamics.links.in_states(expr))

    @cached_property
    def score(self) -> sp.Matrix:
        """The derivative of the log-density in each state."""
        return sp.Matrix([self._shown(entry) for entry in self._dynamics.score])

    @cached_property
    def information(self) -> sp.Matrix:
        """The covariance of the score."""
        return sp.Matrix(
            [[self._shown(self._entry(i, j)) for j in self._indices] for i in self._indices]
        )

    def _entry(self, i: int, j: int) -> sp.Expr:
        found = self._dynamics.information(i, j)
        return found.value if found.exists else sp.oo if i == j else sp.nan

    @cached_property
    def scaled_score(self) -> sp.Matrix:
        """The score after the model's scaling."""
        return sp.Matrix([self._shown(self._dynamics.scaled_score(i)) for i in self._indices])

    @cached_property
    def update(self) -> sp.Matrix:
        """The next value of each state."""
        return sp.Matrix(
            [with_integrals(self._update(f, named=False)) for f in self._dynamics.states]
        )

    def _update(self, f: Declared, named: bool) -> sp.Expr:
        dynamics = self._dynamics

        def written(expr: sp.Expr) -> sp.Expr:
            expr = dynamics.with_names(expr) if named else dynamics.with_scores(expr)
            return substituted(unfold(expr), dynamics.model.links)

        if dynamics.model.fractional or implicit_states(dynamics):
            return written(self._carried[f])
        if f in dynamics.updates:
            return written(dynamics.updates[f])
        p, q = dynamics.model.lags
        suffix = f"_{f.name}" if len(dynamics.declared_states) > 1 else ""

        def lags(stem: str, count: int) -> list[sp.Expr]:
            return [sp.Symbol(f"{stem}_lag{k}", real=True) for k in range(1, count)]

        driver = written(dynamics.drivers[f])
        driver = driver if named else min(driver, tidy(driver), key=size)
        ahead = [sp.Symbol(f"{x}_ahead", real=True) for x in dynamics.model.regressors.get(f, ())]
        scores, states = [driver, *lags(f"s{suffix}", p)], [f, *lags(f.name, q)]
        standard = dynamics.coefficients[f].next_state(scores, states, ahead)
        return standard + written(dynamics.addition(f))

    @cached_property
    def _carried(self) -> dict[Declared, sp.Expr]:
        """The updates that the kernels compute, with the names that `update` gives to the rest."""
        recursion, (first, *others) = recursion_of(self._dynamics), self._dynamics.declared_states
        names = {s: s.name for s in (*recursion.memory, *recursion.ahead)}
        for f, s in recursion.implicit.unknowns.items() if recursion.implicit else ():
            names[s] = f"s_{f}_implicit"
        shown = {
            s: sp.Symbol(x if others else x.replace(f"s_{first}_", "s_", 1), real=True)
            for s, x in names.items()
        }
        return {
            f: x.xreplace(shown) for f, x in zip(recursion.states, recursion.updates, strict=False)
        }

    @cached_property
    def _expectations(self) -> dict[str, Expectation]:
        dynamics, law = self._dynamics, self._dynamics.law
        if dynamics.model.loss is not None:
            return {}
        found = {
            dynamics.information_name(i, j): dynamics.information(i, j)
            for i in self._indices
            for j in self._indices[i:]
            if i == j or dynamics.information(i, j).value != 0
        }
        for y in law.observations:
            suffix = f"[{y}]" if len(law.observations) > 1 else ""
            found |= {f"mean{suffix}": law.expect(y), f"variance{suffix}": law.covariance(y, y)}
        return {**found, **dynamics.relied_on}

    @property
    def method(self) -> dict[str, str]:
        """How each expectation was found, by its name."""
        law = self._dynamics.law
        return {
            name: law.method(found.value) if found.exists else "does not exist"
            for name, found in self._expectations.items()
        }

    @property
    def closed_form(self) -> bool:
        """Whether the information has a closed form."""
        dynamics = self._dynamics
        if dynamics.model.loss is not None:
            return False
        entries = [dynamics.information(i, j) for i in self._indices for j in self._indices]
        return all(e.exists and dynamics.law.method(e.value) == CLOSED_FORM for e in entries)

    @property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """Outside these, one of the expectations in `method` is not finite."""
        existing = [found for found in self._expectations.values() if found.exists]
        rules = dict.fromkeys(c for found in existing for c in strongest(found.conditions))
        return tuple(rule.xreplace(self._dynamics.model.links) for rule in rules)

    def equations(self) -> list[tuple[str, str, sp.Expr]]:
        """Each equation in sympy and in the states, in the order of a paper.

        Returns
        -------
        list of (str, str, sympy expression)
            The kind, the left side and the right side. The kinds are "density" or "loss", "link",
            "score", "information", "scaled score", "update" and "constant". A constant, such as
            C1, names an expectation with no closed form. Scores and entries of the information
            that are 0 are left out.
        """
        dynamics, states = self._dynamics, self._dynamics.states
        model, shown, many = dynamics.model, dynamics.links.in_states, len(states) > 1
        constants = Constants({s.name for s in model._symbols})
        logpdf = model.logpdf if not model.normalize else unfold(dynamics.law.logpdf)
        rows = [("density", f"log p({', '.join(map(str, dynamics.observations))})", logpdf)]
        rows = rows if model.loss is None else [("loss", "loss", -logpdf)]
        rows += [("link", str(theta), link) for theta, link in model.links.items()]
        for f, score in zip(states, dynamics.score, strict=True):
            rows += [("score", f"score[{f}]" if many else "score", shown(score))] * (score != 0)
        for i, j in combinations_with_replacement(self._indices, 2):
            if model.loss is None and (entry := self._entry(i, j)) != 0:
                rows.append(("information", dynamics.information_name(i, j), shown(entry)))
        updates = [self._update(f, named=True) for f in states]
        for i, name in enumerate(PaperWithUpdates(dynamics).scaled):
            own = f"s_{states[i]}" if len(dynamics.declared_states) > 1 else "s"
            if any(update.has(sp.Symbol(own)) for update in updates):
                updates = [x.xreplace({sp.Symbol(own): sp.Symbol(name.name)}) for x in updates]
                rows.append(("scaled score", name.name, shown(dynamics.scaled_score(i))))
        rows += [("update", f"{f}'", x) for f, x in zip(states, updates, strict=True)]
        rows = [(kind, left, constants.named(x, states)) for kind, left, x in rows]
        return rows + [("constant", str(c), x) for c, x in constants.definitions.items()]

    @cached_property
    def _sheet(self) -> Sheet:
        return PaperWithUpdates(self._dynamics).derivation()

    def latex(self) -> str:
        """The equations for a paper.

        Returns
        -------
        str
            An `aligned` environment, to be put in display mathematics.
        """
        rules = listed(strongest(self.conditions))
        return self._sheet.latex([("moments need ", *rules)] * bool(rules))

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def __repr__(self) -> str:
        sheet, ways = self._sheet, dict[str, list[str]]()
        for name, way in self.method.items():
            ways.setdefault(way, []).append(name)
        notes = [f"{way}: {', '.join(_briefly(names, self.method))}" for way, names in ways.items()]
        if rules := listed(strongest(self.conditions)):
            notes.append(sheet.sentence(("finite where: ", *rules)))
        notes = [*sheet.sentences(), *notes]
        return "\n".join([sheet.text(), *[""] * bool(notes), *map(wrapped, notes)])


def _briefly(names: list[str], method: dict[str, str]) -> list[str]:
    """Just "information" for all its entries, if one method found them all; and so on."""
    others = {name.partition("[")[0] for name in method if name not in names} | {"E"}
    stems = [name.partition("[")[0] for name in names]
    return [
        *dict.fromkeys(x if stem in others else stem for x, stem in zip(names, stems, strict=True))
    ]
