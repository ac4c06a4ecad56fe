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
from gascompile.continuous.names import sum_names, theta_name
from gascompile.derivation.printing import Constants, aligned, latex, text
from gascompile.expectation.result import strongest
from gascompile.language.symbols import Declared
from gascompile.runtime.kernels import Kernels

_LONGEST_PRINT = 1500


@dataclass(frozen=True, repr=False)
class SDE:
    """d(variables) = drift dt + diffusion dW, where diffusion diffusion' = covariance.

    `constants` defines each name that stands for an expectation with no closed form.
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
        """The equations in an `aligned` environment."""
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


class Limit(SDE):
    """The SDE of the running sum x and the states. theta is 1 - beta."""

    def __init__(self, kernels: Kernels) -> None:
        moments = kernels.derived.moments
        dynamics, facts = moments.dynamics, kernels.facts
        betas = [c.betas[0] for c in dynamics.coefficients.values()]
        rates = {b: 1 - Declared(theta_name(facts, b.name), "parameter") for b in betas}
        constants = Constants({*facts.parameters, *facts.states})
        factor, long_entries = moments.factor
        for name in reversed(long_entries):
            factor = factor.xreplace({name: long_entries[name]})

        def shown(expr: sp.Expr) -> sp.Expr:
            named = constants.named(
                substituted(unfold(expr), dynamics.model.links), dynamics.states
            )
            return named if size(named) > _LONGEST_PRINT else min(named, tidy(named), key=size)

        drift = sp.Matrix([shown(_with_rates(entry, rates)) for entry in moments.drift])
        covariance, factor = moments.covariance.applyfunc(shown), factor.applyfunc(shown)
        domains = [
            sp.Gt(p, p.low)
            for p in dynamics.parameters
            if p.name in facts.static and p.low.is_finite
        ]
        rules = [
            c.xreplace(dynamics.model.links) for c in strongest([*moments.conditions, *domains])
        ]
        names = (*sum_names(facts, [y.name for y in moments.sums]), *facts.states)
        object.__setattr__(self, "_dynamics", dynamics)
        super().__init__(
            names, drift, covariance, factor, (*rules, *moments.remarks), constants.definitions
        )
        if law := self.stationary_law:
            object.__setattr__(
                self,
                "remarks",
                (f"stationary law of {facts.states[0]}, where its parameters are positive: {law}",),
            )

    @cached_property
    def stationary_law(self) -> sp.Expr | None:
        """That of a single state, if it is normal, gamma or inverse gamma."""
        states = self._dynamics.states  # type: ignore[attr-defined]
        if (
            len(states) > 1
            or self.covariance[-1, -1] == 0
            or any(not c.is_Symbol for c in self.constants)
        ):
            return None
        f, drift, variance = states[0], self.drift[-1], self.covariance[-1, -1]
        theta = tidy(-derivative(drift, f))
        if is_zero(theta) or depends_on(theta, f):
            return None
        if depends_on(omega := tidy(drift + theta * f), f):  # a derivative does not show a jump
            return None
        for power in (0, 1, 2):
            if not depends_on(variance / f**power, f):
                c = tidy((variance / f**power).xreplace({f: sp.S.One}))
                name, *numbers = (
                    ("Normal", omega / theta, c / (2 * theta)),
                    ("Gamma", 2 * omega / c, c / (2 * theta)),
                    ("InverseGamma", 1 + 2 * theta / c, 2 * omega / c),
                )[power]
                return sp.Function(name)(*numbers)
        return None

    def ito(self) -> SDE:
        """The SDE of x and the moving parameters themselves, by Ito's lemma."""
        dynamics = self._dynamics  # type: ignore[attr-defined]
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
            return found.xreplace({mark: c for c, mark in moving.items()})

        return SDE(
            (*self.variables[:sums], *map(str, links)),
            (jacobian * drift + sp.Matrix([0] * sums + ito_terms)).applyfunc(own),
            (jacobian * self.covariance * jacobian.T).applyfunc(own),
            (jacobian * self.diffusion).applyfunc(own),
            self.conditions,
            self.constants,
        )


def _with_rates(drift: sp.Expr, rates: dict[Declared, sp.Expr]) -> sp.Expr:
    """omega + beta f - f as omega - theta f."""
    terms = [term.xreplace(rates) for term in sp.Add.make_args(drift)]
    return sp.Add(
        *[
            sp.expand_mul(t) if t != u else t
            for t, u in zip(terms, sp.Add.make_args(drift), strict=True)
        ]
    )
