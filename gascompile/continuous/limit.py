"""The diffusion limit in symbols, as a theorem that can be read."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from gascompile.algebra.cases import substituted
from gascompile.algebra.derivatives import derivative
from gascompile.algebra.nodes import symbols_of
from gascompile.algebra.signs import depends_on, is_zero
from gascompile.algebra.stable import unfold
from gascompile.algebra.tidy import size, tidy
from gascompile.continuous.families import BY_POWER
from gascompile.continuous.names import sum_names, theta_name
from gascompile.derivation.dynamics import Dynamics
from gascompile.derivation.limit import Moments
from gascompile.derivation.printing import Constants, aligned, latex, text
from gascompile.expectation.result import strongest
from gascompile.facts import Facts
from gascompile.language.symbols import Declared

_LONGEST_PRINT = 1500


@dataclass(frozen=True, repr=False)
class SDE:
    """d(variables) = drift dt + diffusion dW, in symbols. One observation lasts one unit of time.

    Attributes
    ----------
    variables : tuple of str
        The n variables, in the order of the rows.
    drift : sympy.Matrix, shape (n, 1)
    covariance : sympy.Matrix, shape (n, n)
        Of the changes in the variables, per unit of time.
    diffusion : sympy.Matrix
        A row for each variable and a column for each Brownian motion, some of which may be 0.
        Times its transpose, it is `covariance`.
    conditions : tuple
        The inequalities under which the coefficients are finite, and a sentence for each
        observation whose running sum is left out.
    constants : dict
        The integral or sum behind each name, such as C1, that stands for an expectation with no
        closed form.
    remarks : tuple of str
        What is printed after the equations.
    symbols : dict
        The symbols in the formulas by name, for `subs`.
    """

    variables: tuple[str, ...]
    drift: sp.Matrix
    covariance: sp.Matrix
    diffusion: sp.Matrix
    conditions: tuple[sp.Basic | str, ...]
    constants: dict[sp.Expr, sp.Expr]
    remarks: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        """The symbols in the formulas, by name."""
        return {s.name: s for s in self.drift.free_symbols | self.covariance.free_symbols}

    def _terms(self, i: int) -> list[tuple[sp.Expr, int]]:
        """Each coefficient of variable i, with the number of its Brownian motion; 0 is for dt."""
        used = [j for j in range(self.diffusion.cols) if any(self.diffusion[:, j])]
        terms = [(self.drift[i], 0), *((self.diffusion[i, j], n) for n, j in enumerate(used, 1))]
        return [(value, n) for value, n in terms if value != 0] or terms[:1]

    @cached_property
    def _is_long(self) -> bool:
        return sum(map(size, self.diffusion)) > _LONGEST_PRINT

    def _entries(self) -> list[tuple[str, str, sp.Expr]]:
        """The covariances that the equations do not show at a glance."""
        names, long = self.variables, self._is_long
        pairs = [(i, j) for i in range(len(names)) for j in range(i + (not long), len(names))]
        return [
            (names[i], names[j], self.covariance[i, j])
            for i, j in pairs
            if self.covariance[i, j] != 0
        ]

    def __repr__(self) -> str:
        lines = []
        for i, name in enumerate(self.variables):
            terms = self._terms(i)
            parts = [
                f"({text(x)}) " if x.is_Add else f"{text(x)} "
                for x, _ in terms[: 1 if self._is_long else None]
            ]
            parts = [
                f"{part}{f'dW{n}' if n else 'dt'}"
                for part, (_, n) in zip(parts, terms, strict=False)
            ]
            lines.append(f"d{name} = " + " + ".join(parts + [f"dM_{name}"] * self._is_long))
        lines += [f"Cov(d{a}, d{b}) = ({text(value)}) dt" for a, b, value in self._entries()]
        lines += [f"{name} = {text(value)}" for name, value in self.constants.items()]
        if self.conditions:
            lines += ["", f"conditions: {'; '.join(map(str, self.conditions))}"]
        return "\n".join([*lines, *self.remarks])

    def latex(self) -> str:
        """The equations for a paper.

        Returns
        -------
        str
            An `aligned` environment, to be put in display mathematics.
        """
        rows = []
        for i, name in enumerate(self.variables):
            parts = [
                (rf"\left({latex(x)}\right)" if x.is_Add else latex(x))
                + (rf"\,dW_{{{n}}}" if n else r"\,dt")
                for x, n in self._terms(i)[: 1 if self._is_long else None]
            ]
            parts += [f"dM_{{{latex(sp.Symbol(name))}}}"] * self._is_long
            rows.append((f"d{latex(sp.Symbol(name))}", " + ".join(parts)))
        for a, b, value in self._entries():
            rows.append(
                (
                    rf"\operatorname{{Cov}}(d{latex(sp.Symbol(a))}, d{latex(sp.Symbol(b))})/dt",
                    latex(value),
                )
            )
        rows += [(latex(name), latex(value)) for name, value in self.constants.items()]
        rules = r",\ ".join(latex(c) for c in self.conditions if not isinstance(c, str))
        return aligned(rows, [rf"\text{{for }} {rules}"] if rules else [])

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"


@dataclass(frozen=True, repr=False)
class Limit(SDE):
    """The SDE that a model approaches as it is observed ever more often, from `model.limit()`.

    Its formulas are in the model's own coefficients, with theta for 1 - beta. One observation
    lasts one unit of time.

    Attributes
    ----------
    variables : tuple of str
        The running sum x of the observation (x1, x2, ... for several), and then the states. An
        observation with no variance has no sum.
    drift, covariance, diffusion, conditions, constants, remarks, symbols
        The column of drifts, the covariance and its lower triangular factor, and so on, as in
        any `SDE`.
    stationary_law : sympy expression or None
        For a single state, Normal(mean, variance), Gamma(shape, scale) or
        InverseGamma(shape, scale). None if the law is none of these.
    """

    stationary_law: sp.Expr | None
    _dynamics: Dynamics = field(compare=False)

    def ito(self) -> SDE:
        """The same process in the moving parameters, by Ito's lemma.

        Returns
        -------
        SDE
            Its variables are the running sums and then the moving parameters. A state that the
            links do not determine stays in its formulas.
        """
        dynamics = self._dynamics
        states, links = dynamics.states, dynamics.model.links
        sums = len(self.variables) - len(states)
        of_links = sp.Matrix([[derivative(link, f) for f in states] for link in links.values()])
        jacobian, drift = sp.diag(sp.eye(sums), of_links) if sums else of_links, self.drift.copy()
        ito_terms = [
            sum(
                derivative(of_links[m, i], g) * self.covariance[sums + i, sums + j] / 2
                for i in range(len(states))
                for j, g in enumerate(states)
            )
            for m in range(len(links))
        ]

        def own(expr: sp.Expr) -> sp.Expr:
            moving = {c: sp.Dummy(real=True) for c in self.constants if symbols_of(c) & set(states)}
            found = tidy(dynamics.links.in_parameters(expr.xreplace(moving)))
            return found.xreplace({name: c for c, name in moving.items()})

        return SDE(
            (*self.variables[:sums], *map(str, links)),
            (jacobian * drift + sp.Matrix([0] * sums + ito_terms)).applyfunc(own),
            (jacobian * self.covariance * jacobian.T).applyfunc(own),
            (jacobian * self.diffusion).applyfunc(own),
            self.conditions,
            self.constants,
        )


def limit_of(moments: Moments, facts: Facts) -> Limit:
    dynamics = moments.dynamics
    states, links = dynamics.states, dynamics.model.links
    betas = [c.betas[0] for c in dynamics.coefficients.values() if c.betas[0].is_Symbol]
    rates = {b: 1 - Declared(theta_name(facts, b.name), "parameter") for b in betas}
    constants = Constants({*facts.parameters, *facts.states})
    factor, long_entries = moments.factor
    for name in reversed(long_entries):
        factor = factor.xreplace({name: long_entries[name]})

    def shown(expr: sp.Expr) -> sp.Expr:
        named = constants.named(substituted(unfold(expr), links), states)
        return named if size(named) > _LONGEST_PRINT else min(named, tidy(named), key=size)

    drift = sp.Matrix([shown(with_rates(entry, rates)) for entry in moments.drift])
    covariance, factor = moments.covariance.applyfunc(shown), factor.applyfunc(shown)
    static = [p for p in dynamics.parameters if p.name in facts.static]
    domains = [sp.Gt(p, p.low) for p in static if p.low.is_finite]
    rules = [c.xreplace(links) for c in strongest([*moments.conditions, *domains])]
    is_plain = len(states) == 1 and all(name.is_Symbol for name in constants.nodes)
    law = _stationary_law(states[0], drift[-1], covariance[-1, -1]) if is_plain else None
    remark = f"stationary law of {states[0]}, where its parameters are positive: {law}"
    return Limit(
        (*sum_names(facts, [y.name for y in moments.sums]), *facts.states),
        drift,
        covariance,
        factor,
        (*rules, *moments.remarks),
        constants.definitions,
        law,
        dynamics,
        remarks=() if law is None else (remark,),
    )


def _stationary_law(f: Declared, drift: sp.Expr, variance: sp.Expr) -> sp.Expr | None:
    theta = tidy(-derivative(drift, f))
    if variance == 0 or is_zero(theta) or depends_on(theta, f):
        return None
    if depends_on(omega := tidy(drift + theta * f), f):  # a derivative does not show a jump
        return None
    for power, family in enumerate(BY_POWER):
        if not depends_on(variance / f**power, f):
            c = tidy((variance / f**power).xreplace({f: sp.S.One}))
            return sp.Function(family.name)(*family.parameters(omega, theta, c))
    return None


def with_rates(drift: sp.Expr, rates: dict[Declared, sp.Expr]) -> sp.Expr:
    """omega + beta f - f as omega - theta f."""
    terms = [term.xreplace(rates) for term in sp.Add.make_args(drift)]
    return sp.Add(
        *[
            sp.expand_mul(t) if t != u else t
            for t, u in zip(terms, sp.Add.make_args(drift), strict=True)
        ]
    )
