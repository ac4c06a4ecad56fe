"""What the compiler derived, as sympy in the states, and as text or LaTeX."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import sympy as sp

from gascompile.algebra.cases import substituted
from gascompile.algebra.nodes import MatrixScaled
from gascompile.algebra.stable import unfold
from gascompile.algebra.tidy import size, tidy
from gascompile.derivation.dynamics import Dynamics
from gascompile.derivation.printing import Constants, aligned, latex, text, with_integrals
from gascompile.expectation.result import CLOSED_FORM, Expectation, strongest
from gascompile.language.symbols import Declared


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
        a covariance is nan.
    scaled_score : sympy.Matrix, shape (k, 1)
        The score after the model's scaling: the s of the recursion.
    update : sympy.Matrix, shape (k, 1)
        The next value of each state. Lag j of s or f is the symbol s_lagj or f_lagj, and a
        regressor x in the next row is x_ahead.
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
    def _expectations(self) -> dict[str, Expectation]:
        dynamics, law = self._dynamics, self._dynamics.law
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
        entries = [dynamics.information(i, j) for i in self._indices for j in self._indices]
        return all(e.exists and dynamics.law.method(e.value) == CLOSED_FORM for e in entries)

    @property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """Outside these, one of the expectations in `method` is not finite."""
        existing = [found for found in self._expectations.values() if found.exists]
        rules = dict.fromkeys(c for found in existing for c in strongest(found.conditions))
        return tuple(rule.xreplace(self._dynamics.model.links) for rule in rules)

    def equations(self) -> list[tuple[str, str, sp.Expr]]:
        """Each equation, in the order of a paper.

        Returns
        -------
        list of (str, str, sympy expression)
            The kind, the left side and the right side. The kinds are "density", "link", "score",
            "information", "scaled score", "update" and "constant". A constant, such as C1,
            names an expectation with no closed form. Scores and entries of the information that
            are 0 are left out.
        """
        return [(kind, name, value) for kind, name, _, value in self._equations]

    @cached_property
    def _equations(self) -> list[tuple[str, str, str, sp.Expr]]:
        dynamics, states = self._dynamics, self._dynamics.states
        model, shown, many = dynamics.model, dynamics.links.in_states, len(states) > 1
        constants = Constants({s.name for s in model._symbols})
        logpdf = model.logpdf if not model.normalize else unfold(dynamics.law.logpdf)
        given = ", ".join(map(str, dynamics.observations))
        typeset = ", ".join(map(latex, dynamics.observations))
        rows = [("density", f"log p({given})", rf"\log p({typeset})", logpdf)]
        rows += [("link", str(theta), latex(theta), link) for theta, link in model.links.items()]
        for i, f in enumerate(states):
            if dynamics.score[i] != 0:
                index = (f"[{f}]", f"_{{{latex(f)}}}") if many else ("", "")
                rows.append(
                    ("score", f"score{index[0]}", rf"\nabla{index[1]}", shown(dynamics.score[i]))
                )
        for i, j in combinations_with_replacement(self._indices, 2):
            if self._entry(i, j) != 0:
                index_ = f"_{{{latex(states[i])},{latex(states[j])}}}" if many else ""
                name = dynamics.information_name(i, j)
                rows.append(
                    ("information", name, rf"\mathcal{{I}}{index_}", shown(self._entry(i, j)))
                )
        updates = [self._update(f, named=True) for f in states]
        for i, f in enumerate(dynamics.declared_states):
            s = sp.Symbol(f"s_{f.name}" if len(dynamics.declared_states) > 1 else "s")
            if any(update.has(s) for update in updates):
                rows.append(("scaled score", s.name, latex(s), self._scaled(i)))
        rows += [
            ("update", f"{f}'", f"{{{latex(f)}}}_{{t+1}}", u)
            for f, u in zip(states, updates, strict=True)
        ]
        rows = [(*row[:3], constants.named(row[3], states)) for row in rows]
        return rows + [("constant", str(c), latex(c), x) for c, x in constants.definitions.items()]

    def _scaled(self, i: int) -> sp.Expr:
        """The scaled score, or where that is long, its definition."""
        dynamics, scaling = self._dynamics, self._dynamics.scalings[i]
        if size(found := dynamics.scaled_score(i)) < 120 and not found.has(MatrixScaled):
            return dynamics.links.in_states(found)
        name = scaling if isinstance(scaling, str) else "scaled"
        return sp.Function(f"{name}_scaling")(sp.Symbol("score"))

    def latex(self) -> str:
        """The equations for a paper.

        Returns
        -------
        str
            An `aligned` environment, to be put in display mathematics.
        """
        rows = [(left, latex(value)) for _, _, left, value in self._equations]
        rules = r",\ ".join(map(latex, self.conditions))
        return aligned(rows, [rf"\text{{moments need }} {rules}"] if rules else [])

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def __repr__(self) -> str:
        rows = self.equations()
        width = max(len(name) for _, name, _ in rows)
        lines = [f"{name:<{width}} = {text(value)}" for _, name, value in rows]
        ways: dict[str, list[str]] = {}
        for name, way in self.method.items():
            ways.setdefault(way, []).append(name)
        lines += ["", *(f"{way}: {', '.join(names)}" for way, names in ways.items())]
        if self.conditions:
            lines.append(f"finite where: {', '.join(map(str, self.conditions))}")
        return "\n".join(lines)
