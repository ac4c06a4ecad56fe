"""Formulas made short for a reader: tidied, with what they share named once."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, count
from typing import Any

import sympy as sp

from gascompile.algebra.nodes import Numerical, symbols_of
from gascompile.algebra.stable import unfold
from gascompile.algebra.tidy import size
from gascompile.language import array_functions as whole
from gascompile.language.array_functions import filled, scalar_factor
from gascompile.language.functions import expit, normal_quantile, t_quantile
from gascompile.language.shapes import ArrayFunction, shape_of
from gascompile.language.symbols import Declared
from gascompile.shaped.formulas.nodes import (
    Defined,
    Summed,
    WithSlopes,
    holds,
    inlined,
    placeholder,
    reached,
    transformed,
    unit_vector,
)
from gascompile.shaped.laws.twins import Twins
from gascompile.shaped.printing.notation import text

LONGEST = 110  # characters of a formula, where its parts allow
_SHORTEST = 14  # characters of a part that is worth a name
_MOST_TIDIED = 80  # operations


def readable(expr: sp.Expr, kept: Mapping[sp.Basic, sp.Expr]) -> sp.Expr:
    """With each key of `kept` replaced by its value, other defined symbols written out, and the
    scalar factors tidied."""
    kept = dict(kept)
    for formula in [x for x in kept if isinstance(x, expit)]:
        kept[expit(-formula.args[0])] = 1 - kept[formula]

    def written(node: sp.Basic, visit: Any) -> sp.Basic | None:
        if node in kept or isinstance(node, Numerical):
            return kept.get(node, node)
        if isinstance(node, WithSlopes):
            return filled(visit(node.args[0]), node.shape)
        if isinstance(node, sp.Piecewise) and len(node.args) == 2:
            (value, test), (otherwise, _) = node.args
            if value == 0 and isinstance(test, sp.Eq) and otherwise.as_base_exp()[0] == test.lhs:
                return visit(otherwise)  # the guard of a division by the information
        return filled(visit(node.formula), node.shape) if isinstance(node, Defined) else None

    # The second round takes the factors out of operands that the first has filled.
    return transformed(transformed(unfold(transformed(expr, written)), _tidied), _tidied)


def _tidied(node: sp.Basic, visit: Any) -> sp.Basic | None:
    if isinstance(node, Numerical):
        return node
    if isinstance(node, whole.Filled):
        return visit(node.args[0]) * whole.Filled(1, *node.shape)
    if isinstance(node, whole.Total):
        return _total(visit(node.args[0]), node.lengths)
    if isinstance(node, whole.Dot | whole.Outer) and 0 in map(visit, node.args):
        return sp.S.Zero
    if isinstance(node, Summed):
        return None if (matrix := _as_matrix(node)) is None else visit(matrix)
    if node.is_Add and shape_of(node):
        weights = defaultdict(list)
        for weight, rest in map(scalar_factor, sp.Add.make_args(sp.Add(*map(visit, node.args)))):
            weights[rest].append(weight)
        return sp.Add(*(_neat(sp.Add(*parts)) * rest for rest, parts in weights.items()))
    if not node.is_Mul:
        return None
    weight, rest = scalar_factor(sp.Mul(*map(visit, node.args)))
    if rest.is_Mul:
        contents, factors = zip(*(x.primitive() for x in rest.args), strict=True)
        weight, rest = weight * sp.Mul(*contents), sp.Mul(*factors)
    if len(others := [x for x in sp.Mul.make_args(rest) if not isinstance(x, whole.Filled)]):
        rest = sp.Mul(*others) if all(map(_is_ones, set(rest.args) - set(others))) else rest
    return _neat(weight) * rest


def _neat(scalar: sp.Expr) -> sp.Expr:
    return Twins().tidied(scalar) if 2 < size(scalar) < _MOST_TIDIED else scalar


def _as_matrix(node: Summed) -> sp.Expr | None:
    """A matrix that is built a row or a column at a time, as a product of matrices."""
    body, k, length = node.args
    unit = unit_vector(k, length)

    def applied(v: sp.Expr, turned: bool) -> sp.Expr:
        """The matrix that turns the unit vector into v, or its transpose."""
        weight, rest = scalar_factor(v)
        if rest == unit and not holds(weight, k):
            return weight * whole.Identity(length)
        if rest.is_Add and not holds(weight, k):
            return weight * sp.Add(*(applied(x, turned) for x in rest.args))
        still, moving = sp.sift(rest.args, lambda x: not holds(x, k), binary=True)
        if holds(weight, k) or len(moving) != 1 or not isinstance(rest, sp.Mul | whole.Dot):
            raise LookupError
        left = whole.Diag(sp.Mul(*still)) if rest.is_Mul else still[0]
        left = (
            whole.Transpose(left)
            if turned != (rest.args[1] != moving[0] and not rest.is_Mul)
            else left
        )
        factors = left, applied(moving[0], turned)
        return weight * whole.Dot(*(factors[::-1] if turned else factors))

    terms = []
    for weight, rest in map(scalar_factor, sp.Add.make_args(body)):
        if not isinstance(rest, whole.Outer) or unit not in rest.args:
            return None
        turned = rest.args[0] == unit
        try:
            terms.append(applied(weight * rest.args[turned], turned))
        except LookupError:
            return None
    return sp.Add(*terms)


def _is_ones(x: sp.Basic) -> bool:
    return isinstance(x, whole.Filled) and x.args[0] == 1


def _total(x: sp.Expr, shape: tuple[sp.Expr, ...]) -> sp.Expr:
    """An indicator picks an element."""
    if x.has(whole.Indicator):
        terms = []
        for term in sp.Add.make_args(sp.expand_mul(x)):
            marks = [f for f in sp.Mul.make_args(term) if isinstance(f, whole.Indicator)]
            weight, rest = scalar_factor(term / marks[0] if marks else term)
            if not marks or not rest.is_Symbol:
                return whole.Total(x, *shape)
            terms.append(weight * whole.Take(rest, marks[0].args[0]))
        return sp.Add(*terms)
    content, rest = x.primitive()
    return content * whole.Total(rest, *shape)


def _parts(expr: sp.Basic) -> Iterator[sp.Expr]:
    """Each use of each part, but for those that may hold a bound variable."""
    if isinstance(expr, sp.Expr) and expr.args:
        yield expr
    if not isinstance(expr, Numerical | Summed):
        for arg in expr.args:
            yield from _parts(arg)


def _holds_whole(node: sp.Basic, part: sp.Expr) -> bool:
    is_alike = node.func is part.func and (part.is_Mul or part.is_Add)
    return node == part or (is_alike and set(part.args) < set(node.args))


def _replaced(expr: sp.Expr, part: sp.Expr, name: Declared) -> sp.Expr:
    def rule(node: sp.Basic, visit: Any) -> sp.Basic | None:
        if _holds_whole(node, part):
            rest = [] if node == part else [x for x in node.args if x not in part.args]
            return node.func(name, *map(visit, rest)) if rest else name
        return node if isinstance(node, Numerical | Summed) else None

    return transformed(expr, rule)


class Where:
    """Gives names that are not `taken`, and keeps their `definitions`."""

    def __init__(self, taken: Iterable[str]) -> None:
        self.taken, self.definitions = set(taken), dict[Declared, sp.Expr]()

    def free(self, *wishes: str) -> str:
        """The first wish that is free, or else the last with a number."""
        names = chain(wishes, (f"{wishes[-1]}{i}" for i in count(2)))
        self.taken.add(name := next(name for name in names if name not in self.taken))
        return name

    def define(self, formula: sp.Expr, *wishes: str) -> Declared:
        self.definitions[name := placeholder(self.free(*wishes), formula)] = formula
        return name

    def shortened(self, formulas: Sequence[sp.Expr]) -> list[sp.Expr]:
        """With a name for each part that is repeated, or that makes a formula too long. The
        definitions are shortened too, and each comes after those that it uses."""
        found, earlier = list(formulas), set(self.definitions)
        while part := self._repeated(rows := [*found, *self.definitions.values()]) or self._long(
            rows
        ):
            known = [name for name, formula in self.definitions.items() if formula == part]
            name = known[0] if known else self.define(part, *_wishes(part))
            found = [_replaced(x, part, name) for x in found]
            for other in self.definitions.keys() - {name}:
                self.definitions[other] = _replaced(self.definitions[other], part, name)
        ordered = self._in_order(found)
        # The largest parts were named first, but the reader meets the smallest first.
        new = [s for s in ordered if s not in earlier and not isinstance(s, Defined)]
        self.taken -= {s.name for s in self.definitions.keys() - earlier}
        names = {s: placeholder(self.free(*_wishes(ordered[s])), s) for s in new}
        self.definitions = {names.get(s, s): x.xreplace(names) for s, x in ordered.items()}
        return [x.xreplace(names) for x in found]

    def _repeated(self, rows: Sequence[sp.Expr]) -> sp.Expr | None:
        """The largest. A product also counts where it is among the factors of another."""
        uses = Counter(part for row in rows for part in _parts(row))
        products = [x for x in uses if x.is_Mul]
        factors = [y.as_coeff_Mul()[1] for x in products for y in (x, *scalar_factor(x))]
        for part in sorted(dict.fromkeys([*uses, *factors]), key=lambda x: -size(x)):
            times = uses[part] + sum(
                uses[x] for x in products if x != part and _holds_whole(x, part)
            )
            if times > 1 and _is_nameable(part) and len(text(part)) + times > _SHORTEST:
                return part
        return None

    def _long(self, rows: Sequence[sp.Expr]) -> sp.Expr | None:
        """A part of a formula that is too long: its constant terms, or half of its terms, or
        its largest factor."""
        for row in (row for row in rows if len(text(row)) > LONGEST):
            terms = row.as_ordered_terms()
            still = [x for x in terms if not shape_of(x) and _roles(x) <= {"parameter", "size"}]
            still = [x for x in still if not x.has(ArrayFunction, *self.definitions)]
            groups = [still, terms[: len(terms) // 2]]
            sums = [sp.Add(*group) for group in groups if 1 < len(group) < len(terms)]
            parts = [x for x in _parts(row) if x != row and _is_nameable(x)]
            lengths = {x: len(text(x)) for x in sums[:1] or parts}
            if lengths and max(lengths.values()) > _SHORTEST:
                return max(lengths, key=lengths.__getitem__)
        return None

    def _in_order(self, formulas: Sequence[sp.Expr]) -> dict[Declared, sp.Expr]:
        found: dict[Declared, sp.Expr] = {}

        def visit(formula: sp.Expr) -> None:
            for s in sorted(symbols_of(formula) - found.keys(), key=lambda s: s.name):
                if isinstance(s, Defined) and s.name not in self.taken:  # within an integral
                    self.definitions.setdefault(s, unfold(inlined(s.formula)))
                if s in self.definitions and s not in found:
                    visit(self.definitions[s])
                    found[s] = self.definitions[s]

        for formula in formulas:
            visit(formula)
        return found


def _is_nameable(part: sp.Expr) -> bool:
    """A reciprocal or a multiple reads better with its base named."""
    factors = sp.Mul.make_args(part)
    is_reciprocal = all(x.is_Pow and x.exp.is_negative and x.exp.is_Integer for x in factors)
    is_plain = not part.args or isinstance(part, whole.Indicator)
    return not (is_plain or is_reciprocal) and part.as_coeff_Mul()[0] == 1


def _wishes(part: sp.Expr) -> tuple[str, ...]:
    """What a paper would call it."""
    rank, is_observed = len(shape_of(part)), "observed" in _roles(part)
    if isinstance(part, whole.Quad):
        return ("q",)
    if rank == 1 and is_observed and part.is_Add and not part.has(sp.Pow):
        return ("e",)
    if isinstance(part, normal_quantile | t_quantile) or (
        rank == 1 and is_observed and part.is_Mul
    ):
        return ("z", "x", "u")
    return (("c",) if part.is_Add else ("w", "c"), ("x", "u"), ("M",))[rank]


def _roles(part: sp.Expr) -> set[str]:
    return {getattr(s, "role", "") for s in reached(part)}
