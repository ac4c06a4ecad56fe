"""The diffusion limit of a model with arrays in symbols, for every value of its sizes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple, NoReturn

import sympy as sp

from gascompile.continuous.names import theta_name
from gascompile.derivation.paper_limit import with_rates
from gascompile.errors import LimitError
from gascompile.expectation.result import strongest
from gascompile.language.array_functions import Transpose
from gascompile.language.shapes import shape_of
from gascompile.language.symbols import Declared, kind_of
from gascompile.notation import marks
from gascompile.notation.parts import with_name
from gascompile.notation.sheet import Row, Sheet, listed, wrapped
from gascompile.shaped.continuous.covariances import Cov, covariance_of, holds_information
from gascompile.shaped.continuous.moments import Moments, moments_of
from gascompile.shaped.continuous.shocks import OfElements, Shocks
from gascompile.shaped.formulas.nodes import Defined, Summed, holds, nodes_in
from gascompile.shaped.kernels import ArrayKernels
from gascompile.shaped.printing.derivation import own_names
from gascompile.shaped.printing.naming import ArrayWhere, readable
from gascompile.shaped.printing.notation import text

_SHOCKS = "Each dM is a Brownian increment with the covariance of the formula in its shock()."
_OTHERS = "Covariances of shocks that are not shown are 0, and those of the variables follow."
_EACH = "A covariance with no indices is that within each element."
_INFORMATION = "{} is the information, the covariance of the scores, which the derivation prints."
_ESTIMATED = (
    "Covariances that are not shown have no formula. In numbers they are summed over a few "
    "rankings, or else estimated from draws, with a warning."
)


class Mean(Cov):
    """Mean(x): the conditional mean of a formula in the observations."""

    arity = 1

    @property
    def shape(self) -> tuple[sp.Expr, ...]:  # type: ignore[override]
        return shape_of(self.args[0])


class _Row(NamedTuple):
    kind: str  # "equation", "shock", "covariance" or "where"
    left: tuple[tuple[sp.Expr, str], ...]  # symbols, each with its indices
    right: tuple[sp.Expr, ...]


@dataclass(frozen=True, repr=False)
class ArrayLimit:
    """The SDE that a model with arrays approaches as it is observed ever more often, from
    `model.limit()`. Print it to read it.

    Its formulas are in whole arrays and in the model's own coefficients, with theta for 1 - beta.
    One observation lasts one unit of time.

    Attributes
    ----------
    variables : tuple of str
        The running sum x of the observation (x1, x2, ... for several), and then the states. An
        observation with no variance has no sum.
    drift : sympy.Matrix
        A column, with a formula for each variable.
    diffusion : sympy.Matrix
        A column, with each variable's noise. That is linear in the shocks dM1, dM2, ..., which are
        arrays of correlated Brownian increments.
    covariance : sympy.Matrix
        A block for each pair of variables. Where no product of matrices gives it, as for a matrix
        state, it is Cov of their noises, and follows from the printed covariances of the shocks.
    shocks : dict
        For each shock, the formula in the observations whose covariance it has.
    conditions : tuple
        The inequalities under which the coefficients are finite, and a sentence for each
        observation whose running sum is left out.
    constants : dict
        The formula behind each name that shortens the others.
    remarks : tuple of str
        What is printed after the equations.
    symbols : dict
        The symbols in the formulas, by name.
    """

    variables: tuple[str, ...]
    drift: sp.Matrix
    diffusion: sp.Matrix
    covariance: sp.Matrix
    shocks: dict[sp.Expr, sp.Expr]
    conditions: tuple[sp.Basic | str, ...]
    constants: dict[sp.Expr, sp.Expr]
    remarks: tuple[str, ...]
    _rows: tuple[_Row, ...] = field(compare=False)
    _where: ArrayWhere = field(compare=False)

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        """The symbols in the formulas, by name."""
        return {s.name: s for row in self._rows for x in row.right for s in x.free_symbols}

    def ito(self) -> NoReturn:
        """Raises LimitError: Ito's lemma is applied to models in scalars only."""
        raise LimitError(
            "The SDE of the moving parameters is derived for models in scalars only. Apply the "
            "links to simulated states, or declare this model in scalars."
        )

    @cached_property
    def _sheet(self) -> Sheet:
        where, dt = self._where.copy(), marks.D(Declared("t", "time"))
        links = [row.left[0][0] for row in self._rows if row.kind == "where"]
        links = [s for s in links if s not in where.definitions]
        where.definitions = {s: x for s, x in self.constants.items() if not _is_unwieldy(x)}
        for name in [s for s in where.definitions if s in where.as_written]:
            part = where.definitions[name]
            unused = [s for s in links if s not in where.used_by([part])]
            where.definitions |= {s: with_name(where.definitions[s], part, name) for s in unused}
        where.as_written |= set(links)
        steps = {s: Declared(s.name, "change", shape=s.shape, kind=kind_of(s)) for s in self.shocks}
        letters = {i: Declared(where.free(i, "h", "a", "b", i), "bound") for i in "ijlm"}
        known = {s.name: s for s in (*self.symbols.values(), *self.constants)}

        def shown(x: sp.Expr) -> sp.Expr:
            """The shocks' covariances hold symbols with names such as R[i,j]."""
            elements = {
                s: element(known.get(found[1]) or Declared(found[1], "parameter"), found[2])
                for s in x.free_symbols
                if (found := re.fullmatch(r"(.+)\[([ijlm,]+)\]", s.name))
            }
            return x.xreplace(elements | steps)

        def element(s: sp.Expr, at: str) -> sp.Expr:
            s = marks.D(s) if s.name in self.variables and not at else steps.get(s, s)
            return marks.Element(s, *(letters[i] for i in at if i != ",")) if at else s

        rows, where.definitions = [], {s: shown(x) for s, x in where.definitions.items()}
        for kind, left, right in (row for row in self._rows if row.kind != "where"):
            names, (value, *noise) = [element(*pair) for pair in left], map(shown, right)
            if kind == "equation":
                terms = [value, dt] * (value != 0) + [*noise, 1] * (noise != [0])
                rows.append(Row(kind, (names[0],), marks.Increments(*terms or (0, dt))))
            elif kind == "covariance":
                rows.append(Row(kind, (marks.Cov(*names),), marks.Increments(value, dt)))
            else:
                rows.append(Row(kind, (names[0],), sp.Function("shock")(value)))
        unwieldy = self.constants.keys() - where.definitions.keys()
        information = [s for s in known.values() if s.role == "information"]
        return where.sheet(rows, [*links, *steps.values(), *unwieldy, *information])

    def __repr__(self) -> str:
        notes = [self._sheet.sentence(("conditions: ", *listed(self.conditions, "; ")))]
        notes = [*notes * bool(self.conditions), *self.remarks]
        return "\n".join([self._sheet.text(), "", *map(wrapped, notes)])

    def latex(self) -> str:
        """The equations for a paper: an `aligned` environment, for display mathematics."""
        rules = listed(c for c in self.conditions if not isinstance(c, str))
        return self._sheet.latex([("for ", *rules)] * bool(rules))

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"


def _is_unwieldy(formula: sp.Expr) -> bool:
    """An information matrix that is built a column at a time, which its name tells better."""
    return isinstance(formula, Summed)


def rules_text(rules: Iterable[sp.Basic | str]) -> str:
    return "; ".join(rule if isinstance(rule, str) else text(rule) for rule in rules)


def _rows_of(moments: Moments, scales: Mapping[Shocks, sp.Expr]) -> list[_Row]:
    """In the symbols of the derivation."""
    signature, rows, shocks = moments.derived.signature, [], []
    betas = [c.betas[0] for c in signature.coefficients.values()]
    rates = {
        b: 1 - Declared(theta_name(moments.names, b.name), "parameter", shape=b.shape)
        for b in betas
    }
    for v, step in moments.steps.items():
        drift, noise = Mean(step.change) if step.drift is None else step.drift, step.noise
        if noise is None:
            noise = Declared(f"dM_{v}", "parameter", shape=v.shape, kind=kind_of(v))
            own = signature.coefficients.get(v)
            meaning = moments.derived.row().drivers[v] if own else step.change
            shocks.append(_Row("shock", ((noise, ""),), (meaning,)))
            noise *= own.alphas[0] if own else 1
        drift = drift if step.drift is None else with_rates(drift, rates)
        rows.append(_Row("equation", ((v, ""),), (drift, noise)))
    for a, b in combinations_with_replacement(moments.steps, 2):
        if (value := covariance_of(moments, a, b)) is not None:
            rows.append(_Row("covariance", ((a, ""), (b, "")), (value,)))
    for family in moments.families:
        used = moments.used(family)
        shocks += [_Row("shock", ((s, ""),), (family.meanings[s],)) for s in used]
        for s, t in combinations_with_replacement(used, 2):
            i, j, value = family.by_element(s, t, str(scales[family]))
            shocks += [_Row("covariance", ((s, i), (t, j)), (value,))] * (value != 0)
    return [*rows, *sorted(shocks, key=lambda row: row.kind != "shock")]


def limit_of(kernels: ArrayKernels) -> ArrayLimit:
    """Raises LimitError where the model has no limit."""
    derived = kernels.derived
    moments, signature = moments_of(derived), derived.signature
    symbols = *derived.model._symbols, *signature.parameters, *moments.steps
    where = ArrayWhere([s.name for s in symbols], derived.model.links)
    links = derived.moving.items()
    kept = {x.formula: theta for theta, x in links if x.formula.args and x.formula.free_symbols}
    kept |= {x: theta for theta, x in links}
    scales = {x: readable(x.scale, kept) for x in moments.families if moments.used(x)}
    for family in (family for family, scale in scales.items() if scale.args):
        scales[family] = kept[family.scale] = where.define(scales[family], "C")
    rows = _rows_of(moments, scales)
    formulas = [*(x for row in rows for x in row.right), *scales.values()]
    wishes = {"z": "z", "q": "q", "u": "u", "information": "I" if len(derived.states) == 1 else "J"}
    for s in nodes_in(sp.Tuple(*formulas)):
        is_named = isinstance(s, Defined) and s.name in wishes and s not in kept
        if is_named and (value := readable(s.formula, kept)).args:
            kept[s] = where.define(value, wishes[s.name])
    names = {name: readable(x, kept) for name, x in own_names(derived).items()}
    short = iter(where.shared(where.with_names([readable(x, kept) for x in formulas], names)))
    rows = [row._replace(right=tuple(next(short) for _ in row.right)) for row in rows]
    named = {theta: readable(x, {}) for theta, x in derived.model.links.items()} | where.definitions

    variables, equations = (
        list(moments.steps),
        [row.right for row in rows if row.kind == "equation"],
    )
    noises = [noise for _, noise in equations]
    blocks = sp.Matrix(len(noises), len(noises), lambda i, j: Cov(noises[i], noises[j]))
    for row in (row for row in rows if row.kind == "covariance" and row.left[0][0] in variables):
        i, j = (variables.index(v) for v, _ in row.left)
        blocks[j, i], blocks[i, j] = Transpose(row.right[0]), row.right[0]
    static = [p for p in signature.parameters if holds(derived.logpdf, p) and p.low.is_finite]
    rules = strongest([*moments.conditions, *(sp.Gt(p, p.low) for p in static)])
    dropped = [y for y in derived.observations if y not in moments.sums.values()]
    is_each = any(isinstance(x, OfElements) and x.law.shape for x in moments.families)
    remarks = [_SHOCKS, *[_EACH] * is_each, _OTHERS if moments.is_closed else _ESTIMATED]
    remarks += [_INFORMATION.format("I")] * any(map(holds_information, blocks))
    remarks += [_INFORMATION.format(s) for s, x in where.definitions.items() if _is_unwieldy(x)]
    rows = [row for row in rows if row.kind != "covariance" or row.right[0] != 0]
    return ArrayLimit(
        tuple(map(str, variables)),
        sp.Matrix([drift for drift, _ in equations]),
        sp.Matrix(noises),
        blocks,
        {row.left[0][0]: row.right[0] for row in rows if row.kind == "shock"},
        (
            *(readable(rule, kept) for rule in rules),
            *(f"{y} has no variance, so its running sum has no limit" for y in dropped),
        ),
        named,
        (*remarks, *moments.doubts),
        (*rows, *(_Row("where", ((s, ""),), (x,)) for s, x in named.items())),
        where,
    )
