"""The compiler's checks on a density and on its own closed forms, by quadrature."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from gascompile.algebra.branches import (
    Switch,
    branches_at,
    first_of_each,
    is_sought,
    switches_of,
    with_every_branch,
)
from gascompile.algebra.cases import substituted
from gascompile.algebra.coverage import covers
from gascompile.algebra.evaluate import Evaluator, estimate, evaluate
from gascompile.algebra.nodes import Measure, symbols_of
from gascompile.algebra.probes import (
    MILD,
    WIDE,
    Points,
    bounds,
    chosen,
    count_of,
    probe_values,
    within_bounds,
)
from gascompile.algebra.quadrature import Array
from gascompile.errors import DeclarationError
from gascompile.expectation.result import Expectation, numerical_nodes
from gascompile.language.functions import softplus

_POINTS = 5
_MOST_POINTS = 48
TOLERANCE = 1e-6


class Trial(NamedTuple):
    """Points, and the rows of each group: the ordinary points, then each further branch."""

    points: Points
    groups: list[Array]


class Checker:
    """Points at which a model can be, and verdicts on formulas there."""

    def __init__(
        self,
        observations: Sequence[sp.Symbol],
        links: Mapping[sp.Symbol, sp.Expr],
        require: Sequence[sp.Basic] = (),
    ) -> None:
        self.observations, self.links, self.require = observations, links, require

    def matrices(
        self, matrix: sp.Matrix, conditions: Sequence[sp.Basic] = ()
    ) -> tuple[list[Array], bool]:
        """The matrix in numbers at points where it is finite, and whether those cover it."""
        entries = sp.Tuple(*matrix)
        points = self.trial(entries, conditions).points
        evaluator, count = Evaluator(points), count_of(points)
        with np.errstate(all="ignore"):
            values = np.transpose([evaluator(e) + np.zeros(count) for e in entries])
        finite = np.isfinite(values).all(axis=1)
        covered = bool(finite.any()) and covers(entries, points, finite, evaluator)
        return list(values[finite].reshape(-1, *matrix.shape)), covered

    def points(self, symbols: Iterable[sp.Symbol]) -> Points:
        """A few ordinary points; maybe none."""
        return self.trial(sp.Tuple(*symbols)).points

    def trial(
        self,
        expr: sp.Basic,
        conditions: Sequence[sp.Basic] = (),
        switches: Sequence[Switch] | None = None,
    ) -> Trial:
        """A few ordinary points that meet the conditions, and some on each other branch."""
        symbols = symbols_of(sp.Tuple(expr, *conditions))
        rules = [*conditions, *(c for c in self.require if symbols_of(c) <= symbols)]
        linked = {theta: link for theta, link in self.links.items() if theta in symbols}
        wanted = symbols.union(*map(symbols_of, linked.values()))
        # A count's bound is probed with whole numbers only in the company of that count.
        values = probe_values(wanted | set(self.observations), WIDE)
        for symbol, probes in values.items():
            # Off the probes, which have already had their say in the derivation.
            if not np.all(probes == np.round(probes)):
                values[symbol] = 0.9 * probes + 0.1 * probes[(np.arange(WIDE) + 1) % MILD]
        switches = switches_of(expr) if switches is None else switches
        # Far out in the constant parameters, formulas lose their digits sooner than they bend.
        searched = switches = [s for s in switches if s.kind != "bend" or self._moves(s)]
        allowed = _allowed(_through(linked, values), wanted, rules)
        if allowed[:MILD].sum() > 2:  # on a branch too, all but what reaches it stays ordinary
            values = chosen(values, np.arange(MILD))
        elif not allowed.any():
            searched = [*switches, *switches_of(sp.Tuple(*rules))]
        in_states = [Switch(substituted(switch.expr, linked), switch.kind) for switch in searched]
        values = _through(linked, with_every_branch(in_states, values))
        usable = np.flatnonzero(_allowed(values, wanted, rules))
        ordinary = (usable[usable < MILD] if (usable < MILD).sum() > 2 else usable)[:_POINTS]
        branches = branches_at(switches, values)
        seen = {branches[row] for row in ordinary}
        further: dict[tuple[int, ...], list[int]] = {}
        for row in usable[first_of_each([branches[row] for row in usable])]:
            if is_sought(switches, branches[row]) and branches[row] not in seen:
                further.setdefault(branches[row], []).append(row)
        each = max(1, (_MOST_POINTS - _POINTS) // max(len(further), 1))
        groups = [ordinary, *(np.array(rows[:each]) for rows in further.values())]
        rows = np.split(np.arange(sum(map(len, groups))), np.cumsum([*map(len, groups)])[:-1])
        return Trial(chosen(values, np.concatenate(groups)), rows)

    def _moves(self, switch: Switch) -> bool:
        return any(s in self.links or s.role != "parameter" for s in switch.symbols)

    def confirms(self, found: Expectation, g: sp.Expr, measure: Measure) -> bool:
        """Whether quadrature agrees with this mean of g somewhere, and disagrees nowhere."""
        if not found.exists:
            return self.diverges(g, measure)
        points, groups = self.trial(_under_integral(g, measure, found.value), found.conditions)
        if not count_of(points):
            return False
        truth = estimate(g, measure, points)
        with np.errstate(all="ignore"):
            difference = np.abs(evaluate(found.value, points) - truth.value) - 10 * truth.error
            telling = np.isfinite(truth.value) & (truth.error < 1e-4 * truth.modulus + 1e-300)
            excess = np.nan_to_num(difference / (truth.modulus + 1e-300), nan=np.inf)
        excess, telling = (a + np.zeros(count_of(points), a.dtype) for a in (excess, telling))
        if len(groups) > 1:
            telling &= _ordinary_or_converged(
                groups, truth.value, estimate(g, measure, points, 1).value, truth.modulus
            )
        excess = excess[telling]
        # Nodes that round onto a singular kink cost the rule digits at some points, never at all.
        return len(excess) > 0 and excess.min() < TOLERANCE and excess.max() < 1e-3

    def diverges(self, g: sp.Expr, measure: Measure) -> bool:
        """Whether g is seen to have no mean: on no branch, and with no parameter far out."""
        points = self.trial(_under_integral(g, measure)).points
        if not count_of(points):
            return False
        truth = estimate(g, measure, points)
        # A rule that is merely too coarse for g still bounds its error.
        if np.any(truth.error < 1e-2 * truth.modulus + 1e-300) or np.isfinite(truth.error).all():
            return False
        # A high moment exists only where a tail index is large, or its inverse small.
        for symbol in sorted(symbols_of(measure), key=str):
            low, high = bounds(symbol)
            if symbol.role == "parameter" and low.is_finite:
                reach = min(float(high - low), 1.0) * np.resize([0.01, 0.99], count_of(points))
                reach = np.where((reach > 0.5) & (high == sp.oo), 30.0, reach)
                truth = estimate(g, measure, {**points, symbol: float(low) + reach})
                if np.any(truth.error < 1e-6 * truth.modulus):
                    return False
        return True

    def finds_zero(self, difference: sp.Expr, measure: Measure) -> bool:
        """Whether a formula that takes the measure's log-mass is 0, as far as the rule can tell."""
        points, groups = self.trial(difference)
        if not count_of(points):
            return False
        # Tails as heavy as a log-Cauchy's reach past the rule, which says how much it has lost.
        lost = estimate(sp.S.One, measure, points).error
        found = evaluate(difference, points) + np.zeros(count_of(points))
        errors = np.abs(found) - np.where(lost < 0.05, 10 * lost, 0)
        if len(groups) > 1:
            errors = errors[
                _ordinary_or_converged(groups, found, evaluate(difference, points, 1), 1.0)
            ]
        errors = errors[np.isfinite(errors)]
        return len(errors) > 0 and errors.min() < TOLERANCE and errors.max() < 1e-3

    def has_a_mean(self, score: sp.Expr, measure: Measure) -> bool:
        """Whether the mean of a score is seen to differ from 0, on any branch."""
        # For counts, the check of the mass has seen each branch, and a score follows from it.
        points, groups = self.trial(
            _under_integral(score, measure), (), () if measure.discrete else None
        )
        if not count_of(points):
            return False
        mean = estimate(score, measure, points)
        off = np.abs(mean.value) > 1e-3 * mean.modulus + 10 * mean.error
        if len(groups) > 1:
            coarse = estimate(score, measure, points, 1).value
            off = off & _ordinary_or_converged(groups, mean.value, coarse, mean.modulus)
        return bool(np.any(off))

    def mass_fault(self, log_mass: sp.Expr, logpdf: sp.Expr, slack: float = TOLERANCE) -> str:
        """What shows that the mass is not 1, on any branch of the density; empty if nothing."""
        # What Heaviside makes of a value exactly on its threshold need not be a density.
        switches = [
            Switch(value, "kink" if kind == "jump" else kind)
            for value, kind in switches_of(sp.Tuple(logpdf, log_mass))
            if not symbols_of(value) & {*self.observations}
        ]
        everything = sp.Tuple(log_mass, *(switch.expr for switch in switches))
        points, groups = self.trial(everything, switches=switches)
        logs = evaluate(log_mass, points) + np.zeros(count_of(points))
        if not (groups := [rows for rows in groups if not np.isnan(logs[rows]).all()]):
            raise DeclarationError(
                "The log-density is not a real number at ordinary values of its parameters. "
                "Give each parameter its domain with low= and high=."
            )
        faults = [groups[0][np.nanargmax(np.abs(logs[groups[0]]))]]
        if abs(logs[faults[0]]) <= slack and len(groups) > 1:
            trusted = _ordinary_or_converged(groups, logs, evaluate(log_mass, points, 1), 1.0)
            # A rule can miss mass, but cannot invent it.
            off = (logs > 100 * slack) | ((logs < -100 * slack) & ~_may_miss(log_mass, points))
            groups = [rows[trusted[rows]] for rows in groups[1:]]
            faults = [rows[0] for rows in groups if len(rows) and off[rows].all()]
        if not faults or abs(logs[faults[0]]) <= slack:
            return ""
        shown = sorted(symbols_of(everything), key=str)
        where = ", ".join(f"{s} = {points[s][faults[0]]:.7g}" for s in shown)
        with np.errstate(over="ignore"):
            mass = np.exp(logs[faults[0]])
        return f"The density has mass {mass:.7g}, not 1{f', at {where}' if where else ''}."

    def require_real(self, measure: Measure) -> None:
        """Refuse a density that leaves the real numbers inside its declared support."""
        y = measure.variable
        arguments = [a for a in must_be_positive(measure.log_weight) if y in symbols_of(a)]
        if not arguments or not count_of(points := self.points(symbols_of(measure))):
            return
        with np.errstate(all="ignore"):
            rule, on_nodes = Evaluator(points).rule(measure)
            for argument in arguments:
                negative = np.broadcast_to(on_nodes(argument) < -1e-9, rule.x.shape)
                if negative.any():
                    name = y.name.lstrip("_")
                    where = f", where {argument} is negative" if name == y.name else ""
                    raise DeclarationError(
                        f"The log-density is not real for some values of {name}{where}. "
                        f"State the support with low= or high= in observed('{name}'); "
                        "an end may be a formula in the parameters."
                    )


def _under_integral(g: sp.Expr, measure: Measure, *more: sp.Expr) -> sp.Basic:
    """All that a mean is made of, with the variable of integration bound."""
    return sp.Tuple(Measure(sp.Tuple(g, measure.log_weight), *measure.args[1:]), *more)


def _allowed(points: Points, wanted: frozenset[sp.Symbol], rules: list[sp.Basic]) -> Array:
    usable = within_bounds(points, wanted)
    for rule in rules:
        usable &= evaluate(rule, points).astype(bool)
    return usable


def _may_miss(log_mass: sp.Expr, points: Points) -> Array:
    """Where a weight overflows at some node; everywhere for a mixture, whose modes may part."""
    found = np.zeros(count_of(points), dtype=bool)
    for measure in (node.measure for node in numerical_nodes(log_mass)):
        sums = [x.args[0] for x in measure.log_weight.atoms(sp.log) if x.args[0].is_Add]
        mixed = any(sum(term.has(measure.variable) for term in x.args) > 1 for x in sums)
        with np.errstate(all="ignore"):
            found |= Evaluator(points).rule(measure)[0].overflows & measure.discrete
        found |= mixed or measure.log_weight.has(softplus)
    return found


def _through(links: Mapping[sp.Symbol, sp.Expr], points: Points) -> Points:
    """Links can keep parameters in a joint domain that no single bound states."""
    values = dict(points)
    for theta, link in links.items():
        reached, (low, high) = evaluate(link, values), bounds(theta)
        inside = (evaluate(low, values) < reached) & (reached < evaluate(high, values))
        values[theta] = np.where(inside, reached, values[theta])
    return values


def _ordinary_or_converged(
    groups: list[Array], fine: Array, coarse: Array, unit: Array | float
) -> Array:
    """Far from ordinary points, a rule is believed only where a coarser one agrees with it."""
    with np.errstate(all="ignore"):
        trusted = np.abs(fine - coarse) <= 1e-5 * unit
    trusted = np.resize(trusted, max(np.size(trusted), groups[-1][-1] + 1))
    trusted[groups[0]] = True
    return trusted


def must_be_positive(expr: sp.Basic) -> list[sp.Expr]:
    """What stands under a logarithm or a root, on every branch."""
    if isinstance(expr, (sp.Piecewise, Measure)):
        return []
    inner = [found for arg in expr.args for found in must_be_positive(arg)]
    if isinstance(expr, sp.log) or (expr.is_Pow and not expr.exp.is_integer):
        return [expr.args[0], *inner]
    return inner
