"""What the compiler derived for a model with arrays, in matrix notation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import sympy as sp

from gascompile.algebra.nodes import Numerical
from gascompile.algebra.stable import unfold
from gascompile.algebra.tidy import size
from gascompile.expectation.result import CLOSED_FORM
from gascompile.language import array_functions as whole
from gascompile.language.symbols import Declared, expect, kind_of, score
from gascompile.notation import marks
from gascompile.notation.sheet import Row, Sheet, listed, wrapped
from gascompile.shaped.derivation.derived import Derived
from gascompile.shaped.derivation.scaling import Information, as_state
from gascompile.shaped.formulas.calculus import pullback
from gascompile.shaped.formulas.nodes import (
    Defined,
    Power,
    inlined,
    nodes_in,
    substituted,
    transformed,
)
from gascompile.shaped.printing.information import change_of, quadratic_form
from gascompile.shaped.printing.naming import ArrayWhere, readable
from gascompile.shaped.printing.notation import text
from gascompile.shaped.signature import SEEN

_UNKNOWN = "not known for this density"
_NOTATION = (
    "Vectors are columns, ' transposes, and a space is a matrix product. .* ./ .^ and functions "
    "such as exp work element by element."
)
_TYPESET = (
    "Vectors are columns. Circled operations, and functions such as exp, work element by element."
)
_FORM = "The information is given as its quadratic form in a change of the states, written with d."
_PARTS = (
    "placed(x, i, k) has the elements of x from place i on among k zeros; part(x, i, ...) reads "
    "them back."
)


class _Equation(NamedTuple):
    kind: str
    name: str  # the left side in `equations`
    left: sp.Expr
    value: sp.Expr


@dataclass(frozen=True, eq=False, repr=False)
class ArrayDerivation:
    """The formulas that were derived for a model with arrays, from `model.derivation`. Print it to
    read them.

    The first four are dicts by state name, of sympy expressions with each link written out.

    Attributes
    ----------
    score : dict
        The derivative of the log-density. That of a symmetric state is the symmetric G with
        d logpdf = trace(G df).
    information : dict
        The variance of the change in the log-density when each state f changes by the symbol df:
        a quadratic form, which states with correlated scores share. None where it is not known.
    scaled_score : dict
        The score after the model's scaling, for the states whose score enters an update.
    update : dict
        The next value of each state. A regressor x in the next row is x_ahead.
    method : dict
        How each information was found: "closed form", "by quadrature or summation", or "not known
        for this density".
    closed_form : bool
        Whether all of the information has a closed form.
    conditions : tuple of sympy inequalities
        Outside these, the information is not finite.
    """

    _derived: Derived

    def _by_name(self, formulas: dict[Declared, sp.Expr]) -> dict[str, sp.Expr]:
        known = {SEEN: 1, **self._ahead}
        return {f.name: unfold(inlined(substituted(x, known))) for f, x in formulas.items()}

    @cached_property
    def score(self) -> dict[str, sp.Expr]:
        """The derivative of the log-density in each state."""
        return self._by_name(dict(self._derived.row().scores))

    @cached_property
    def scaled_score(self) -> dict[str, sp.Expr]:
        """The score after the model's scaling."""
        return self._by_name(dict(self._derived.row().scaled))

    @cached_property
    def update(self) -> dict[str, sp.Expr]:
        """The next value of each state."""
        return self._by_name(dict(self._derived.row().updates))

    @cached_property
    def information(self) -> dict[str, sp.Expr | None]:
        """The quadratic form of the covariance of the score."""
        found: dict[str, sp.Expr | None] = dict.fromkeys(f.name for f in self._derived.states)
        for group in self._groups:
            where = self._where()
            form = quadratic_form(group, self._changes(where), where, lambda x: readable(x, {}))
            form = substituted(form, where.definitions)
            found |= {f.name: form for f in group.states}
        return found

    @cached_property
    def _groups(self) -> list[Information]:
        found = filter(None, map(self._derived.information, self._derived.states))
        return list({group.states: group for group in found}.values())

    @property
    def method(self) -> dict[str, str]:
        """How the information of each state was found."""

        def way(form: sp.Expr | None) -> str:
            if form is None:
                return _UNKNOWN
            return "by quadrature or summation" if form.has(Numerical) else CLOSED_FORM

        return {f"information[{name}]": way(form) for name, form in self.information.items()}

    @property
    def closed_form(self) -> bool:
        """Whether the information has a closed form."""
        return set(self.method.values()) == {CLOSED_FORM}

    @property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """Outside these, the information is not finite."""
        laws = filter(None, [self._derived.margins, *self._derived.laws])
        return tuple(dict.fromkeys(self._shown(rule) for law in laws for rule in law.conditions()))

    @cached_property
    def _ahead(self) -> dict[Declared, Declared]:
        pairs = self._derived.signature.ahead.items()
        return {s: Declared(f"{x}_ahead", "covariate", shape=x.shape) for x, s in pairs}

    def _where(self) -> ArrayWhere:
        symbols = (*self._derived.model._symbols, *self._derived.signature.parameters)
        names = [s.name for s in (*symbols, *self._ahead.values())]
        return ArrayWhere(names, self._derived.model.links)

    def _changes(self, where: ArrayWhere) -> dict[Declared, Declared]:
        return {f: change_of(f, where.free(f"d{f}")) for f in self._derived.states}

    def _shown(self, expr: sp.Expr, more: dict[sp.Basic, sp.Expr] | None = None) -> sp.Expr:
        """In the moving parameters, which keep their names."""
        links = self._derived.moving.items()
        kept = {x.formula: theta for theta, x in links if x.formula.args and x.formula.free_symbols}
        kept |= {x: theta for theta, x in links}
        return readable(expr, {**kept, SEEN: sp.S.One, **self._ahead, **(more or {})})

    def equations(self) -> list[tuple[str, str, sp.Expr]]:
        """Each equation, in the order of a paper.

        Returns
        -------
        list of (str, str, sympy expression)
            The kind, the left side and the right side. The kinds are "density", "link", "score",
            "information", "scaled score", "update" and "where", which names a part of the others.
        """
        rows, where = self._equations
        named = [("where", s.name, x) for s, x in where.definitions.items()]
        return [(kind, name, value) for kind, name, _, value in rows] + named

    @cached_property
    def _equations(self) -> tuple[list[_Equation], ArrayWhere]:
        derived, where = self._derived, self._where()
        model, row, many = derived.model, derived.row(), len(derived.states) > 1

        def symbol(stem: str, f: Declared) -> Declared:
            name = where.free(*[stem] * (not many), f"{stem}_{f}")
            return Declared(name, stem, shape=f.shape, kind=kind_of(f))

        scores = {f: symbol("score", f) for f in derived.states}
        scaled = {f: symbol("s", f) for f in derived.states if f in row.scaled}
        known = {x: where.define(self._shown(x.formula), "u") for x in _pits(derived)}
        changes = self._changes(where)

        def shown(expr: sp.Expr) -> sp.Expr:
            return self._shown(expr, known)

        density = marks.LogDensity(*derived.observations)
        rows = [_Equation("density", text(density), density, shown(derived.logpdf))]
        rows += [_Equation("link", s.name, s, readable(x, {})) for s, x in model.links.items()]
        rows += [_Equation("score", s.name, s, self._score(f, shown)) for f, s in scores.items()]
        named = {Defined.of(f"score_{f}", row.scores[f]): s for f, s in scores.items()}
        named |= {row.scores[f]: s for f, s in scores.items() if len(f.shape) == 2}
        used = set(nodes_in(sp.Tuple(*row.scaled.values())))
        for group in self._groups:
            suffix = f"_{group.states[0]}" * (len(self._groups) > 1)
            name = where.free(f"information{suffix}")
            rows += _information(group, name, changes, where, shown)
            if any(isinstance(x, Power | whole.Diag) for x in used) and _is_formed(group, used):
                shape = (group.length,) * 2
                named[group.matrix] = Declared(name, "information", shape=shape, kind="symmetric")
        for f, s in scaled.items():
            value = self._shown(row.scaled[f], known | named)
            rows.append(_Equation("scaled score", s.name, s, value))
        for f in derived.states:
            value = shown(self._update(f, scaled))
            rows.append(_Equation("update", f"{f}[t+1]", marks.At(f, 1), value))
        names = {name: shown(x) for name, x in own_names(derived).items()}
        values = where.shared(where.with_names([row.value for row in rows], names))
        return [row._replace(value=x) for row, x in zip(rows, values, strict=True)], where

    @cached_property
    def _sheet(self) -> Sheet:
        rows, where = self._equations
        ahead = {self._ahead[s]: marks.At(x, 1) for x, s in self._derived.signature.ahead.items()}
        where = where.copy()
        where.definitions = {s: x.xreplace(ahead) for s, x in where.definitions.items()}
        found = [Row(kind, (left,), x.xreplace(ahead)) for kind, _, left, x in rows]
        return where.sheet(found, self._derived.model.links)

    def _score(self, f: Declared, shown: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
        """The compiled one is rearranged for speed, so that of the declared density may be
        shorter."""
        derived = self._derived
        is_margin = f in derived.margin_states
        logpdf = derived.written(derived.model.margins) if is_margin else derived.logpdf
        plain = as_state(f, pullback([(logpdf, 1)], [f])[f])
        return min(map(shown, (derived.row().scores[f], plain)), key=size)

    def _update(self, f: Declared, scaled: dict[Declared, Declared]) -> sp.Expr:
        derived, model = self._derived, self._derived.model
        given = model.update.get(f, model.driver.get(f, score(f)))
        if given.has(expect):
            return derived.row().updates[f]
        given = transformed(given, lambda x, _: scaled[x.args[0]] if isinstance(x, score) else None)
        if f in model.update:
            return derived.written(given)
        ahead = [derived.signature.ahead[x] for x in model.regressors.get(f, ())]
        return derived.signature.coefficients[f].next_state([derived.written(given)], [f], ahead)

    def remarks(self, typeset: bool = False) -> list[str]:
        """How to read the equations, as sentences: as text, or as they are `typeset`."""
        parts = {type(x).__name__ for _, _, value in self.equations() for x in nodes_in(value)}
        has_form = any(not _is_diagonal(group) for group in self._groups)
        return [
            _TYPESET if typeset else _NOTATION,
            *[_FORM] * has_form,
            *[_PARTS] * ("Part" in parts),
        ]

    def latex(self) -> str:
        """The equations for a paper.

        Returns
        -------
        str
            An `aligned` environment, to be put in display mathematics.
        """
        rules = listed(self.conditions)
        remarks = [("the information needs ", *rules)] * bool(rules)
        if unknown := [f for f in self._derived.states if self._derived.information(f) is None]:
            remarks.append(("the information of ", *listed(unknown), f" is {_UNKNOWN}"))
        return self._sheet.latex(remarks)

    def mathml(self) -> list[tuple[str, str]]:
        """The two sides of each equation, as `math` elements for a web page."""
        return self._sheet.mathml()

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def __repr__(self) -> str:
        ways = dict[str, list[str]]()
        for name, way in self.method.items():
            ways.setdefault(way, []).append(name)
        notes = [f"{way}: {', '.join(names)}" for way, names in ways.items()]
        if self.conditions:
            notes.append(self._sheet.sentence(("finite where: ", *listed(self.conditions))))
        return "\n".join([self._sheet.text(), "", *map(wrapped, [*notes, *self.remarks()])])


def own_names(derived: Derived) -> dict[str, sp.Expr]:
    """The parts that the user has named, in the symbols of the derivation."""
    names = derived.model._names.items()
    return {name: derived.written(x) for name, x in names if not x.has(score, expect)}


def _pits(derived: Derived) -> list[Defined]:
    """The margins' cdfs, where a copula joins them."""
    pit = whole.Pit(derived.observations[0])
    return [derived.written(pit)] if derived.model.logpdf.has(pit) else []


def _is_formed(group: Information, used: set[sp.Basic]) -> bool:
    """Forming a matrix only to look for it would be slow."""
    shapes = {x.shape for x in used if isinstance(x, Defined) and x.name == "information"}
    return (group.length,) * 2 in shapes


def _is_diagonal(group: Information) -> bool:
    return group.elementwise is not None and all(len(f.shape) < 2 for f in group.states)


def _information(
    group: Information,
    name: str,
    changes: dict[Declared, Declared],
    where: ArrayWhere,
    shown: Callable[[sp.Expr], sp.Expr],
) -> list[_Equation]:
    """Each block of the matrix where those are diagonal, and else its quadratic form."""
    if not _is_diagonal(group):
        left = marks.Applied(Declared(name, "information"), *(changes[f] for f in group.states))
        form = quadratic_form(group, changes, where, shown)
        return [_Equation("information", text(left), left, form)]
    rows = []
    for (i, f), (j, g) in combinations_with_replacement(enumerate(group.states), 2):
        if (entry := shown(group.elementwise[i, j])) != 0:  # type: ignore[index]
            entry = whole.Diag(whole.filled(entry, f.shape)) if f.shape else entry
            owners = list(dict.fromkeys([f.name, g.name]))
            own = name if len(group.states) == 1 else where.free("_".join(["information", *owners]))
            key = f"information[{', '.join(owners)}]"
            rows.append(_Equation("information", key, Declared(own, "information"), entry))
    return rows
