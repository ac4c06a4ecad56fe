"""What the compiler derived for a model with arrays, in matrix notation."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import sympy as sp

from gascompile.algebra.nodes import Numerical
from gascompile.algebra.stable import unfold
from gascompile.algebra.tidy import size
from gascompile.derivation.printing import aligned
from gascompile.expectation.result import CLOSED_FORM
from gascompile.language import array_functions as whole
from gascompile.language.symbols import Declared, expect, kind_of, score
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
from gascompile.shaped.printing.naming import Where, readable
from gascompile.shaped.printing.notation import latex, mathml, text
from gascompile.shaped.printing.styles import Latex, MathML, Text
from gascompile.shaped.signature import SEEN

_WIDTH = 160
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
    left: Callable[[Text], str]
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

    def _where(self) -> Where:
        symbols = (*self._derived.model._symbols, *self._derived.signature.parameters)
        return Where(s.name for s in (*symbols, *self._ahead.values()))

    def _changes(self, where: Where) -> dict[Declared, Declared]:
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
        return [(kind, left(Text()), value) for kind, left, value in self._equations]

    @cached_property
    def _equations(self) -> list[_Equation]:
        derived, where = self._derived, self._where()
        model, row, many = derived.model, derived.row(), len(derived.states) > 1

        def symbol(stem: str, f: Declared) -> Declared:
            name = where.free(f"{stem}_{f}" if many else stem)
            return Declared(name, stem, shape=f.shape, kind=kind_of(f))

        scores = {f: symbol("score", f) for f in derived.states}
        scaled = {f: symbol("s", f) for f in derived.states if f in row.scaled}
        known = {x: where.define(self._shown(x.formula), "u") for x in _pits(derived)}
        changes = self._changes(where)

        def shown(expr: sp.Expr) -> sp.Expr:
            return self._shown(expr, known)

        def density(style: Text) -> str:
            law = style.call("p", *(_spelt(y)(style) for y in derived.observations))
            return style.sign("times").join([style.symbol("log"), law])

        rows = [_Equation("density", density, shown(derived.logpdf))]
        rows += [_Equation("link", _spelt(s), readable(x, {})) for s, x in model.links.items()]
        rows += [_Equation("score", _spelt(s), self._score(f, shown)) for f, s in scores.items()]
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
            rows.append(_Equation("scaled score", _spelt(s), value))
        for f in derived.states:
            rows.append(_Equation("update", _next(f), shown(self._update(f, scaled))))
        values = where.shortened([row.value for row in rows])
        rows = [row._replace(value=value) for row, value in zip(rows, values, strict=True)]
        return rows + [_Equation("where", _spelt(s), x) for s, x in where.definitions.items()]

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
        parts = {type(x).__name__ for row in self._equations for x in nodes_in(row.value)}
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
        rows, first = [], self._main_count
        for i, (_, left, value) in enumerate(self._equations):
            rows.append((r"\text{where}\quad " * (i == first) + left(Latex()), latex(value)))
        rules = r",\ ".join(map(latex, self.conditions))
        remarks = [rf"\text{{the information needs }} {rules}"] * bool(rules)
        if unknown := [f for f in self._derived.states if self._derived.information(f) is None]:
            states = ", ".join(map(latex, unknown))
            remarks.append(rf"\text{{the information of }} {states} \text{{ is {_UNKNOWN}}}")
        return aligned(rows, remarks)

    def mathml(self) -> list[tuple[str, str]]:
        """The two sides of each equation, as `math` elements for a web page."""
        rows, element = [], '<math displaystyle="true">{}</math>'
        for i, (_, left, value) in enumerate(self._equations):
            where = "where " * (i == self._main_count)
            rows.append((where + element.format(left(MathML())), element.format(mathml(value))))
        return rows

    @property
    def _main_count(self) -> int:
        return sum(row.kind != "where" for row in self._equations)

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def __repr__(self) -> str:
        rows, ways = self.equations(), dict[str, list[str]]()
        width = min(max(len(name) for _, name, _ in rows), 32)
        lines = [f"{name:<{width}} = {text(value)}" for _, name, value in rows]
        if parts := sum(kind == "where" for kind, _, _ in rows):
            lines.insert(-parts, "where")
        for name, way in self.method.items():
            ways.setdefault(way, []).append(name)
        lines += ["", *(f"{way}: {', '.join(names)}" for way, names in ways.items())]
        if self.conditions:
            lines.append(f"finite where: {', '.join(map(text, self.conditions))}")
        wrapper = textwrap.TextWrapper(_WIDTH, "", " " * (width + 3), break_on_hyphens=False)
        return "\n".join(map(wrapper.fill, [*lines, *self.remarks()]))


def _spelt(s: Declared) -> Callable[[Text], str]:
    return lambda style: style.symbol(s.name, s.role)


def _next(f: Declared) -> Callable[[Text], str]:
    def left(style: Text) -> str:
        plus = style.sign("+").strip()
        return style.indexed(style.symbol(f.name), style.symbol("t") + plus + style.number("1"))

    return left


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
    where: Where,
    shown: Callable[[sp.Expr], sp.Expr],
) -> list[_Equation]:
    """Each block of the matrix where those are diagonal, and else its quadratic form."""
    if not _is_diagonal(group):

        def left(style: Text) -> str:
            arguments = style.sign(",").join(_spelt(changes[f])(style) for f in group.states)
            return style.symbol(name, "information") + style.parentheses(arguments)

        return [_Equation("information", left, quadratic_form(group, changes, where, shown))]

    def block(*states: Declared) -> Callable[[Text], str]:
        return lambda style: style.indexed(
            style.symbol("information", "information"),
            style.sign(",").join(_spelt(f)(style) for f in dict.fromkeys(states)),
        )

    rows = []
    for (i, f), (j, g) in combinations_with_replacement(enumerate(group.states), 2):
        if (entry := shown(group.elementwise[i, j])) != 0:  # type: ignore[index]
            entry = whole.Diag(whole.filled(entry, f.shape)) if f.shape else entry
            rows.append(_Equation("information", block(f, g), entry))
    return rows
