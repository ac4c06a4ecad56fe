"""The information of the states, J' M J for a law's own M, and the scores scaled by it.

The matrix is formed only as a last resort. Elements that are independent need a division, and a
state that is itself a law's location or scale has a closed form.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any

import sympy as sp

from gascompile.errors import DeclarationError
from gascompile.language import array_functions as whole
from gascompile.language.array_functions import filled, scalar_factor
from gascompile.language.symbols import Declared, kind_of
from gascompile.shaped.formulas import calculus
from gascompile.shaped.formulas.nodes import (
    Defined,
    Part,
    Placed,
    Power,
    Summed,
    holds,
    inlined,
    reached,
    symmetrised,
    unit_vector,
)
from gascompile.shaped.laws.base import Block, Square

POWERS = {"inverse": -1, "inverse_sqrt": -sp.S.Half, "unit": 0}


def _powered(information: sp.Expr, power: sp.Expr) -> sp.Expr:
    """0 where there is no information, as for an element that is missing."""
    if information.is_positive:
        return information**power
    information = Defined.of("information", information)
    return sp.Piecewise((0, sp.Eq(information, 0)), (information**power, True))


def groups_of(states: Sequence[Declared], blocks: Sequence[Block]) -> list[Information]:
    """States whose scores are uncorrelated with those of the other groups."""
    groups = [[f] for f in states]
    for block in blocks:
        for a, first in enumerate(block.coordinates):
            for b, second in enumerate(block.coordinates):
                if block.elementwise is None or block.elementwise[a, b] != 0:
                    joined = [g for g in groups if holds(sp.Tuple(first, second), *g)]
                    rest = [g for g in groups if g not in joined]
                    groups = [*rest, [f for f in states if any(f in g for g in joined)]]
    return [Information(group, blocks) for group in groups if group]


class Information:
    def __init__(self, states: Sequence[Declared], blocks: Sequence[Block]) -> None:
        self.states = tuple(states)
        self.blocks = [b for b in blocks if holds(sp.Tuple(*b.coordinates), *states)]
        *self._starts, self.length = accumulate((sp.Mul(*f.shape) for f in states), initial=sp.S(0))

    def times(
        self, directions: Mapping[Declared, sp.Expr], naming: bool = False
    ) -> dict[Declared, sp.Expr]:
        """The information times a direction in the states."""
        seeds = list[tuple[sp.Expr, sp.Expr]]()
        for block in self.blocks:
            changes = calculus.tangents(block.coordinates, directions, naming)
            weighed = block.metric(
                [Defined.of("change", x) for x in changes] if naming else changes
            )
            weighed = [Defined.of("weighed", x) for x in weighed] if naming else weighed
            seeds += zip(block.coordinates, weighed, strict=True)
        found = calculus.pullback(seeds, self.states, naming)
        return {f: filled(as_state(f, found[f]), f.shape) for f in self.states}

    def flattened(self, parts: Mapping[Declared, sp.Expr]) -> sp.Expr:
        if [len(f.shape) for f in self.states] == [1]:
            return filled(parts[self.states[0]], (self.length,))
        pairs = zip(self.states, self._starts, strict=True)
        return sp.Add(*(Placed(filled(parts[f], f.shape), i, self.length) for f, i in pairs))

    def parts(self, vector: sp.Expr) -> dict[Declared, sp.Expr]:
        if [len(f.shape) for f in self.states] == [1]:
            return {self.states[0]: vector}
        pairs = zip(self.states, self._starts, strict=True)
        return {f: as_state(f, Part(vector, i, *f.shape)) for f, i in pairs}

    def _squares(self, f: Declared) -> list[Square]:
        """The state's own information in each block; none unless each has a closed form."""
        blocks = [b for b in self.blocks if holds(sp.Tuple(*b.coordinates), f)]
        found = [square for b in blocks if b.square and (square := b.square(f))]
        return found if len(found) == len(blocks) else []

    @cached_property
    def matrix(self) -> sp.Expr:
        """Over all the elements of the states, a column at a time."""
        like = Declared("information", "parameter", shape=(self.length,) * 2, kind="symmetric")
        if len(self.states) == 1 and (squares := self._squares(self.states[0])):
            return Defined.of("information", sp.Add(*(x.matrix for x in squares)), like)
        k = calculus.fresh_index(*(x for block in self.blocks for x in block.coordinates))
        unit = unit_vector(k, self.length)
        column = self.flattened(self.times(self.parts(unit), naming=True))
        return Defined.of("information", Summed(whole.Outer(unit, column), k, self.length), like)

    @cached_property
    def elementwise(self) -> sp.Matrix | None:
        """The information of each element, with a row and a column for each state; None unless an
        element of a law's parameters depends on that element of the states alone."""
        if any(kind_of(f) == "covariance" for f in self.states):  # its elements move in pairs
            return None
        found = sp.zeros(len(self.states))
        for block in self.blocks:
            own = [x.args[0] if isinstance(x, whole.Filled) else x for x in block.coordinates]
            slopes = [[calculus.slope(x, f) for f in self.states] for x in own]
            if any(holds(x, *self.states) for x in block.coordinates if x not in own):
                return None  # a scalar that serves every element
            if block.elementwise is None or any(x is None for row in slopes for x in row):
                return None
            found += sp.Matrix(slopes).T * block.elementwise * sp.Matrix(slopes)
        return found

    @cached_property
    def _slopes(self) -> list[tuple[sp.Matrix, list[dict[Declared, sp.Expr]]]] | None:
        """For scalar parameters: each block's information, and each parameter's gradient."""
        if any(b.elementwise is None or b.coordinates[0].has(whole.Filled) for b in self.blocks):
            return None
        if any(calculus.shape_of(x) for b in self.blocks for x in b.coordinates):
            return None

        def slopes(x: sp.Expr) -> dict[Declared, sp.Expr]:
            return {f: as_state(f, d) for f, d in calculus.pullback([(x, 1)], self.states).items()}

        return [(b.elementwise, list(map(slopes, b.coordinates))) for b in self.blocks]

    def diagonal(self, f: Declared) -> sp.Expr:
        if self.elementwise is not None:
            return self.elementwise[(self.states.index(f),) * 2]
        if self._slopes is not None:
            columns = [(m, sp.Matrix([slopes[f] for slopes in rows])) for m, rows in self._slopes]
            return sp.Add(*((column.T * m * column)[0] for m, column in columns))
        if not f.shape:
            return self.times({f: sp.S.One})[f]
        if squares := self._squares(f):
            return sp.Add(*(whole.Diag(filled(x.matrix, f.shape * 2)) for x in squares))
        return self.parts(whole.Diag(self.matrix))[f]

    def _eigenvalue(self) -> sp.Expr | None:
        """The only one that is not 0, where the states move one scalar parameter."""
        if self._slopes is None or [len(rows) for _, rows in self._slopes] != [1]:
            return None
        ((information, (slopes,)),) = self._slopes
        return information[0] * sp.Add(*(_squared_length(x, f) for f, x in slopes.items()))

    def _natural(self) -> sp.Expr | None:
        """Where a lone state, times a scalar, is a law's location or scale, or is added to it;
        or where it is the inverse of a scale."""
        if len(self.states) != 1 or any(block.natural is None for block in self.blocks):
            return None
        (f,), naturals, is_whole = self.states, [], True
        for block in self.blocks:
            written = inlined(block.coordinates[0], lambda symbol: holds(symbol, f))
            terms = [term for term in sp.Add.make_args(written) if holds(term, f)]
            weight, rest = scalar_factor(terms[0])
            if len(terms) > 1 or holds(weight, f):
                return None
            # A covariate may be 0, and there is then no information.
            can_vanish = any(s.role in ("covariate", "lag") for s in reached(weight))
            share = _powered(weight, sp.S.NegativeOne) if can_vanish else 1 / weight
            natural = _distributed(share, inlined(block.natural, self._is_link))
            is_own = written == terms[0] and block.traces is not None
            if is_own and rest == whole.Inverse(f):
                natural = -whole.Dot(f, whole.Dot(filled(natural, f.shape), f))
            elif rest != f:
                return None
            naturals.append(natural)
            is_whole &= is_own and not can_vanish
        if len(naturals) == 1:
            return naturals[0]
        return (
            _pooled(f, naturals, [b.traces for b in self.blocks]) if is_whole and naturals else None
        )

    def _is_link(self, symbol: Defined) -> bool:
        return symbol.formula in self.states

    def scaled(self, f: Declared, scaling: str, scores: Mapping[Declared, sp.Expr]) -> sp.Expr:
        power, each = POWERS[scaling.removeprefix("diagonal_")], self.elementwise
        is_lone = len(self.states) == 1 and (each is not None or not f.shape)
        if scaling.startswith("diagonal_") or is_lone:
            return scores[f] * _powered(self.diagonal(f), power)
        if each is not None and power == -1 and len(each) <= 9 and sp.simplify(each.det()) != 0:
            row = each.adjugate()[self.states.index(f), :] * _powered(each.det(), power)
            return (row * sp.Matrix([scores[g] for g in self.states]))[0]
        if each is None and (value := self._eigenvalue()) is not None:
            return scores[f] * _powered(value, power)
        if power == -1 and (natural := self._natural()) is not None:
            return natural
        if power == -1 and len(self.states) == 1 and len(squares := self._squares(f)) == 1:
            slopes, core, _ = squares[0]
            if slopes.is_nonzero:  # the score of a missing element is 0, and so is its solution
                return whole.Solve(core, filled(scores[f] / slopes, f.shape)) / slopes
        vector = whole.Dot(Power(self.matrix, power), self.flattened(scores))
        return self.parts(Defined.of("scaled", vector))[f]


def _distributed(weight: sp.Expr, x: sp.Expr) -> sp.Expr:
    return sp.Add(*(weight * term for term in sp.Add.make_args(x)))


def _pooled(f: Declared, naturals: Sequence[sp.Expr], traces: Sequence[Any]) -> sp.Expr:
    """The scaled score of a matrix that is the scale of several laws, from that under each."""
    a, b = (sp.Add(*parts) for parts in zip(*traces, strict=True))

    def along(x: sp.Expr) -> sp.Expr:
        return whole.Total(whole.Inverse(f) * x, *f.shape) * f

    pairs = zip(naturals, traces, strict=True)
    both = sp.Add(*(_distributed(own / a, x) + other / a * along(x) for x, (own, other) in pairs))
    return both - b / (a + f.shape[0] * b) * along(both)


def as_state(f: Declared, x: sp.Expr) -> sp.Expr:
    """A symmetric state's derivative is the symmetric G with d logpdf = trace(G df)."""
    return symmetrised(x) if kind_of(f) == "covariance" else x


def _squared_length(x: sp.Expr, f: Declared) -> sp.Expr:
    """Over only the elements that it touches, where those are few."""
    terms = [scalar_factor(term) for term in sp.Add.make_args(x)]
    if all(isinstance(rest, whole.Indicator) for _, rest in terms):
        return sp.Add(*(weight * whole.Take(x, rest.args[0]) for weight, rest in terms))
    return whole.Total(x**2, *f.shape)


def cannot_scale(f: Declared, scaling: str) -> DeclarationError:
    return DeclarationError(
        f"The scaling {scaling!r} of {f} cannot be derived. It needs the information, which is "
        "known, where it is finite, for a total of scalar densities, for an elliptical density or "
        "its log, for the Wishart, its inverse, the Dirichlet and the multinomial, and for a "
        'copula or a matrix F with constant tails. Use scaling="unit", a formula, or a driver.'
    )
