"""Derived formulas in plain sympy, as the attributes of a derivation or a limit give them."""

from __future__ import annotations

from functools import lru_cache

import sympy as sp

from gascompile.algebra import nodes
from gascompile.algebra.cases import MOST_FOLDED
from gascompile.algebra.nodes import rebuilt, symbols_of
from gascompile.algebra.stable import unfold
from gascompile.derivation.scaling import varies_by_case
from gascompile.expectation.result import numerical_nodes


@lru_cache(maxsize=20_000)
def with_integrals(expr: sp.Basic) -> sp.Basic:
    """`expr` in plain sympy, with each numerical mean as the integral or sum that it is."""
    if not expr.args:
        return expr
    if not isinstance(expr, (nodes.NumericalMean, nodes.LogMass)):
        return rebuilt(expr, with_integrals)
    law = expr.measure
    taken = {s.name for s in symbols_of(expr)} | {s.name for s in expr.atoms(sp.Symbol)}
    name = next(n for n in ("k" if law.discrete else "z", "u", "w", "z1", "z2") if n not in taken)
    z = sp.Symbol(name, real=True)

    def total(g: sp.Expr) -> sp.Expr:
        weighted = with_integrals(unfold(g * sp.exp(law.log_weight))).xreplace({law.variable: z})
        kind, limits = sp.Sum if law.discrete else sp.Integral, sp.Tuple(z, law.low, law.high)
        if len(weighted.atoms(sp.Piecewise)) <= MOST_FOLDED:
            return kind(weighted, limits)
        # The constructor would write out every combination of cases.
        unfolded = sp.Expr.__new__(kind, weighted, limits)
        unfolded.is_commutative = True
        return unfolded

    if isinstance(expr, nodes.LogMass):
        return sp.log(total(sp.S.One))
    return total(expr.integrand) / total(sp.S.One)


class Constants:
    """Names for the expectations that have no closed form: C1, C2, and so on."""

    def __init__(self, taken: set[str]) -> None:
        self._taken = taken
        self.nodes: dict[sp.Expr, sp.Expr] = {}

    def named(self, expr: sp.Basic, states: tuple[sp.Symbol, ...]) -> sp.Basic:
        """`expr` with names. One that moves is a function of the states."""
        known = {node: name for name, node in self.nodes.items()}
        powers = sorted(expr.atoms(nodes.MatrixScaled), key=lambda power: power.args[0])
        entries = [x for power in powers for x in power.entries if numerical_nodes(x)]
        rest = expr.xreplace(dict.fromkeys(entries, sp.Dummy(real=True)))
        for node in (*entries, *numerical_nodes(rest)):
            if node not in known:
                label = f"C{len(known) + 1}"
                label += "_" * (label in self._taken)
                moving = [f for f in states if f in symbols_of(node)]
                name = (
                    sp.Function(label, real=True)(*moving)
                    if moving
                    else sp.Symbol(label, real=True)
                )
                known[node], self.nodes[name] = name, node
        return expr.xreplace({power: _by_cofactors(power, known) for power in powers} | known)

    @property
    def definitions(self) -> dict[sp.Expr, sp.Expr]:
        return {name: with_integrals(node) for name, node in self.nodes.items()}


def _by_cofactors(power: nodes.MatrixScaled, names: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    """An entry of the inverse of a small, regular matrix times a vector, in plain sympy."""
    (row, count, rank, exponent), named = power.args[:4], power.xreplace(names)
    if exponent != -1 or not rank == count <= 3 or any(map(varies_by_case, power.entries)):
        return named
    placeholders = [sp.Dummy() for _ in named.entries]
    matrix = nodes.MatrixScaled(*named.args[:4], *placeholders, *named.vector).matrix
    above = sp.Add(*[matrix.cofactor(row, j) * v for j, v in enumerate(named.vector)])
    entries = dict(zip(placeholders, named.entries, strict=True))
    determinant = matrix.det(method="laplace").xreplace(entries)
    # A case that sympy has split off may have a singular matrix.
    return named if determinant == 0 else above.xreplace(entries) / determinant
