"""Powers of the information matrix applied to a vector, in closed form where that is short."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import sympy as sp

from gascompile.algebra.branches import has_branches, switches_of
from gascompile.algebra.memo import memoised
from gascompile.algebra.nodes import MatrixScaled, symbols_of
from gascompile.algebra.separation import power_of
from gascompile.algebra.signs import sign_of
from gascompile.algebra.symmetric import inverse
from gascompile.algebra.tidy import size, tidy
from gascompile.expectation.checks import Checker

POWERS = {
    "inverse": sp.S.NegativeOne,
    "inverse_sqrt": -sp.S.Half,
    "diagonal_inverse": sp.S.NegativeOne,
    "diagonal_inverse_sqrt": -sp.S.Half,
}
_LARGEST_SYMBOLIC = 3


def varies_by_case(expr: sp.Expr) -> bool:
    """Whether data or a branch, kinked or smooth, can make it 0 on whole rows."""
    roles = {getattr(s, "role", "") for s in symbols_of(expr)}
    switches = [s for s in switches_of(expr) if s.kind != "bend" or _holds_state(s.expr)]
    return bool(roles & {"covariate", "lag"} or switches)


def _holds_state(expr: sp.Expr) -> bool:
    return any(s.role == "state" for s in symbols_of(expr))


@dataclass(frozen=True, eq=False)
class Scaler:
    """`information(i, j)` is asked only for the entries that a scaling needs."""

    count: int
    information: Callable[[int, int], sp.Expr]
    rank_bound: Callable[[tuple[int, ...]], int]  # how many parameters these states move
    checker: Checker

    def needs(self, scaling: str | sp.Expr, i: int) -> list[tuple[int, int]]:
        """The entries of the information that decide the scaling of state i."""
        if not isinstance(scaling, str) or scaling == "unit":
            return []
        if scaling.startswith("diagonal"):
            return [(i, i)]
        block = self.block(i)
        outside = [j for j in range(self.count) if j not in block]
        # Where one parameter carries a block, its other entries tell no more than the diagonal.
        inside = (
            zip(block, block, strict=True) if self.rank_bound(block) == 1 else product(block, block)
        )
        return [(i, i), *sorted([*inside, *product(block, outside)])]

    def apply(self, scaling: str | sp.Expr, i: int, vector: Sequence[sp.Expr]) -> sp.Expr:
        """Entry i of the scaled vector, which must lie in the range of the information."""
        if not isinstance(scaling, str) or scaling == "unit":
            return vector[i] * (1 if isinstance(scaling, str) else scaling)
        if self.information(i, i) == 0:
            return sp.S.Zero
        power = POWERS[scaling]
        block = (i,) if scaling.startswith("diagonal") else self.block(i)
        if self.rank(block) == 1:
            return power_of(self.trace(block), power) * vector[i]
        row, part = block.index(i), [vector[j] for j in block]
        if (matrix := self._symbolic_power(block, power)) is not None:
            return sp.Add(*[matrix[row, j] * entry for j, entry in enumerate(part)])
        lower = [self.information(a, b) for n, a in enumerate(block) for b in block[: n + 1]]
        return MatrixScaled(row, len(block), self.rank(block), power, *lower, *part)

    def row(self, scaling: str | sp.Expr, i: int) -> list[sp.Expr]:
        """The weights by which `apply` sums the vector."""
        is_joint = scaling in ("inverse", "inverse_sqrt") and self.rank(self.block(i)) > 1
        reached = self.block(i) if is_joint else (i,)
        places = range(self.count)
        return [
            self.apply(scaling, i, [sp.S(int(k == j)) for k in places])
            if j in reached
            else sp.S.Zero
            for j in places
        ]

    def covariance(self, scalings: Sequence[str | sp.Expr], i: int, j: int) -> sp.Expr:
        """The covariance of two scaled scores."""
        if scalings[i] == scalings[j] and scalings[i] in ("inverse", "inverse_sqrt"):
            block = self.block(i)
            entries = sp.Tuple(*(self.information(i, b) for b in block))
            regular = scalings[i] == "inverse" or not has_branches(entries)
            if regular and self.information(i, i) != 0 and self.rank(block) == len(block):
                return self.row("inverse", i)[j] if scalings[i] == "inverse" else sp.S(int(i == j))
        left, right = self.row(scalings[i], i), self.row(scalings[j], j)
        pairs = [
            (a, b) for a, x in enumerate(left) if x != 0 for b, y in enumerate(right) if y != 0
        ]
        return tidy(sp.Add(*[left[a] * self.information(a, b) * right[b] for a, b in pairs]))

    @memoised
    def trace(self, block: tuple[int, ...]) -> sp.Expr:
        return tidy(sp.Add(*[self.information(j, j) for j in block]))

    @memoised
    def block(self, i: int) -> tuple[int, ...]:
        """The states whose scores are correlated with that of state i, however indirectly."""
        found = [i]
        for a in found:
            for b in range(self.count):
                if b not in found and self.information(a, b) != 0:
                    if b < i:  # the same block, which spares most entries of a large one
                        return self.block(b)
                    found.append(b)
        return tuple(sorted(found))

    def _matrix(self, block: tuple[int, ...]) -> sp.Matrix:
        return sp.Matrix([[self.information(a, b) for b in block] for a in block])

    @memoised
    def rank(self, block: tuple[int, ...]) -> int:
        """The largest rank on any branch. Too large a one is safe: kernels drop what is 0."""
        most = min(len(block), self.rank_bound(block))
        if len(block) == 1 or most == 1:
            return 1
        matrices, covered = self.checker.matrices(self._matrix(block))
        ranks = []
        for matrix in matrices if covered else ():
            spread = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1.0))
            ranks.append(np.linalg.matrix_rank(matrix / np.outer(spread, spread), tol=1e-8))
        return min(int(max(ranks, default=0)) or most, most)

    @memoised
    def _symbolic_power(self, block: tuple[int, ...], power: sp.Expr) -> sp.Matrix | None:
        matrix = self._matrix(block)
        # Only the numerical routine survives a matrix that is singular on some rows.
        if len(block) > _LARGEST_SYMBOLIC or any(map(varies_by_case, matrix)):
            return None
        if self.rank(block) < len(block):
            return None
        if power == -1:
            found = inverse(matrix)
            return found if sum(map(size, found)) < 600 else None
        if len(block) > 2:
            return None
        (a, b), (_, d) = matrix.tolist()
        determinant = tidy(a * d - b**2)
        root = power_of(determinant, sp.S.Half) if sign_of(determinant) else sp.sqrt(determinant)
        return sp.Matrix([[d + root, -b], [-b, a + root]]) / (root * sp.sqrt(a + d + 2 * root))
