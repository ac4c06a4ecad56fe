"""Formulas as a reader wants them: long or numerical parts get a name and a definition."""

from __future__ import annotations

import re
from functools import lru_cache

import sympy as sp
from sympy.printing.latex import LatexPrinter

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
    return (above / matrix.det(method="laplace")).xreplace(
        dict(zip(placeholders, named.entries, strict=True))
    )


class PlusFirst:
    """Prints y - mu, where sympy would print -mu + y."""

    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        return sorted(expr.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign())


class _Text(PlusFirst, sp.StrPrinter):
    def _print_MatrixScaled(self, power: nodes.MatrixScaled) -> str:
        matrix, vector = (self._print(x) for x in (power.matrix.tolist(), list(power.vector)))
        root = f"pinv({matrix})" if power.args[3] == -1 else f"sqrtm(pinv({matrix}))"
        return f"({root} @ {vector})[{power.args[0]}]"


def text(expr: sp.Basic) -> str:
    return _Text().doprint(expr)


class _Latex(PlusFirst, LatexPrinter):
    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        stem, _, rest = symbol.name.partition("_")
        if not re.fullmatch(r"\w+", symbol.name):
            return rf"\mathrm{{{re.sub(r'[^0-9A-Za-z]', ' ', symbol.name)}}}"
        head = super()._print_Symbol(sp.Symbol("lambda" if stem == "lam" else stem))
        if re.fullmatch(r"[A-Za-z]{2,}", head):
            head = rf"\mathrm{{{head}}}"
        if not rest:
            return head
        index = ",".join(
            part if len(part) < 2 else rf"\mathrm{{{part}}}" for part in rest.split("_")
        )
        return f"{head[:-1]},{index}}}" if "_{" in head else f"{head}_{{{index}}}"

    _print_Declared = _print_Symbol

    def _print_MatrixScaled(self, power: nodes.MatrixScaled, exp: str | None = None) -> str:
        matrix, vector = self._print(power.matrix), self._print(sp.Matrix(power.vector))
        shown = rf"\left({matrix}^{{{power.args[3]}}} {vector}\right)_{{{power.args[0] + 1}}}"
        return f"{shown}^{{{exp}}}" if exp else shown

    def _print_loggamma(self, call: sp.Expr, exp: str | None = None) -> str:
        shown = rf"\log\Gamma\left({self._print(call.args[0])}\right)"
        return rf"\left({shown}\right)^{{{exp}}}" if exp else shown

    def _print_polygamma(self, call: sp.Expr, exp: str | None = None) -> str:
        order = "" if call.args[0] == 0 else f"_{{{call.args[0]}}}"
        shown = rf"\psi{order}\left({self._print(call.args[1])}\right)"
        return f"{shown}^{{{exp}}}" if exp else shown


def latex(expr: sp.Basic) -> str:
    return _Latex().doprint(expr)


def aligned(rows: list[tuple[str, str]], remarks: list[str]) -> str:
    """Equations, as (left, right) in LaTeX, in an environment that any document takes."""
    lines = [f"{left} &= {right}" for left, right in rows] + [f"&{remark}" for remark in remarks]
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"
