"""The diffusion limit in symbols, as a theorem that can be read."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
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
from gascompile.derivation.limit import Moments
from gascompile.derivation.paper_limit import LimitPaper, with_rates
from gascompile.derivation.printing import Constants
from gascompile.expectation.result import strongest
from gascompile.facts import Facts
from gascompile.language.symbols import Declared
from gascompile.notation.sheet import Sheet, listed, wrapped

_LONGEST_TIDIED = 1500


@dataclass(frozen=True)
class _Source:
    """What a limit is printed from, when it is first printed."""

    moments: Moments
    names: tuple[str, ...]
    rates: dict[Declared, sp.Expr]
    has_law: bool
    is_ito: bool = False

    @cached_property
    def sheet(self) -> Sheet:
        paper = LimitPaper(self.moments, self.names, self.rates)
        if self.is_ito:
            return paper.in_parameters()
        return paper.in_states(_stationary_law if self.has_law else None)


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
    _source: _Source = field(compare=False, kw_only=True)

    @property
    def remarks(self) -> tuple[str, ...]:
        """What is printed after the equations."""
        return tuple(self._source.sheet.sentences())

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        """The symbols in the formulas, by name."""
        return {s.name: s for s in self.drift.free_symbols | self.covariance.free_symbols}

    def __repr__(self) -> str:
        sheet = self._source.sheet
        notes = [sheet.sentence(("conditions: ", *listed(self.conditions, "; ")))]
        notes = [*notes * bool(self.conditions), *self.remarks]
        return "\n".join([sheet.text(), *[""] * bool(notes), *map(wrapped, notes)])

    def latex(self) -> str:
        """The equations for a paper.

        Returns
        -------
        str
            An `aligned` environment, to be put in display mathematics.
        """
        rules = listed(c for c in self.conditions if not isinstance(c, str))
        return self._source.sheet.latex([("for ", *rules)] * bool(rules))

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

    def ito(self) -> SDE:
        """The same process in the moving parameters, by Ito's lemma.

        Returns
        -------
        SDE
            Its variables are the running sums and then the moving parameters. A state that the
            links do not determine stays in its formulas.
        """
        dynamics = self._source.moments.dynamics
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
            _source=replace(self._source, is_ito=True),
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
        return named if size(named) > _LONGEST_TIDIED else min(named, tidy(named), key=size)

    drift = sp.Matrix([shown(with_rates(entry, rates)) for entry in moments.drift])
    covariance, factor = moments.covariance.applyfunc(shown), factor.applyfunc(shown)
    static = [p for p in dynamics.parameters if p.name in facts.static]
    domains = [sp.Gt(p, p.low) for p in static if p.low.is_finite]
    rules = [c.xreplace(links) for c in strongest([*moments.conditions, *domains])]
    is_plain = len(states) == 1 and all(name.is_Symbol for name in constants.nodes)
    law = _stationary_law(states[0], drift[-1], covariance[-1, -1]) if is_plain else None
    names = (*sum_names(facts, [y.name for y in moments.sums]), *facts.states)
    return Limit(
        names,
        drift,
        covariance,
        factor,
        (*rules, *moments.remarks),
        constants.definitions,
        law,
        _source=_Source(moments, names, rates, law is not None),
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
