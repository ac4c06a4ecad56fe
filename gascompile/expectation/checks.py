"""The compiler's checks on a density and on its own closed forms, by quadrature."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import sympy as sp

from gascompile.errors import DeclarationError
from gascompile.expectation.evaluate import Evaluator, estimate, evaluate, symbols_of
from gascompile.expectation.nodes import Measure
from gascompile.expectation.probes import MILD, WIDE, bounds, probe_values
from gascompile.expectation.quadrature import Array
from gascompile.expectation.result import Expectation

Points = dict[sp.Symbol, Array]
_POINTS = 5
TOLERANCE = 1e-6


class Checker:
    """Points at which a model can be, and verdicts on formulas there."""

    def __init__(
        self,
        observations: Sequence[sp.Symbol],
        links: Mapping[sp.Symbol, sp.Expr],
        require: Sequence[sp.Basic] = (),
    ) -> None:
        self.observations, self.links, self.require = observations, links, require

    def matrices(self, matrix: sp.Matrix, conditions: Sequence[sp.Basic] = ()) -> list[Array]:
        """The matrix in numbers, at each of a few points where it is finite."""
        points = self.points(set().union(*map(symbols_of, matrix)), conditions)
        values = np.broadcast_arrays(*[np.atleast_1d(evaluate(e, points)) for e in matrix])
        return [m for m in np.transpose(values).reshape(-1, *matrix.shape) if np.isfinite(m).all()]

    def points(self, symbols: Iterable[sp.Symbol], conditions: Sequence[sp.Basic] = ()) -> Points:
        """A few points that meet the conditions, the ordinary ones first; maybe none."""
        symbols = set(symbols).union(*map(symbols_of, conditions))
        rules = [*conditions, *(c for c in self.require if symbols_of(c) <= symbols)]
        linked = {theta: link for theta, link in self.links.items() if theta in symbols}
        wanted = symbols.union(*map(symbols_of, linked.values()))
        # A count's bound is probed with whole numbers only in the company of that count.
        values = probe_values(wanted | set(self.observations), WIDE)
        for symbol, probes in values.items():
            # Off the probes, which have already had their say in the derivation.
            if not np.all(probes == np.round(probes)):
                values[symbol] = 0.9 * probes + 0.1 * probes[(np.arange(WIDE) + 1) % MILD]
        # Links can keep parameters in a joint domain that no single bound states.
        for theta, link in linked.items():
            reached, (low, high) = evaluate(link, values), bounds(theta)
            inside = (evaluate(low, values) < reached) & (reached < evaluate(high, values))
            values[theta] = np.where(inside, reached, values[theta])
        usable = np.ones(WIDE, dtype=bool)
        for rule in rules:
            usable &= evaluate(rule, values).astype(bool)
        for symbol in wanted:
            low, high = (evaluate(end, values) for end in bounds(symbol))
            usable &= (low <= values[symbol]) & (values[symbol] <= high)
        chosen = np.flatnonzero(usable[:MILD] if usable[:MILD].sum() > 2 else usable)[:_POINTS]
        return {symbol: value[chosen] for symbol, value in values.items()}

    def value(self, expr: sp.Expr) -> float:
        """The value at the most ordinary point."""
        return float(np.atleast_1d(evaluate(expr, self.points(symbols_of(expr))))[0])

    def confirms(self, found: Expectation, g: sp.Expr, measure: Measure) -> bool:
        """Whether quadrature finds nothing against this mean of g."""
        if not found.exists:
            return self.diverges(g, measure)
        symbols = (symbols_of(g) | symbols_of(measure)) - {measure.variable}
        points = self.points(symbols | symbols_of(found.value), found.conditions)
        if any(len(values) == 0 for values in points.values()):
            return True
        truth = estimate(g, measure, points)
        with np.errstate(all="ignore"):
            gap = np.abs(evaluate(found.value, points) - truth.value) - 10 * truth.error
            telling = np.isfinite(truth.value) & (truth.error < 1e-4 * truth.modulus + 1e-300)
            excess = np.atleast_1d(np.nan_to_num(gap / (truth.modulus + 1e-300), nan=np.inf))
        excess = excess[np.broadcast_to(telling, excess.shape)]
        # Nodes that round onto a singular kink cost the rule digits at some points, never at all.
        return len(excess) == 0 or (excess.min() < TOLERANCE and excess.max() < 1e-3)

    def diverges(self, g: sp.Expr, measure: Measure) -> bool:
        """Whether g has no mean at any of the points tried."""
        points = self.points((symbols_of(g) | symbols_of(measure)) - {measure.variable})
        truth = estimate(g, measure, points)
        return not np.any(truth.error < 1e-2 * truth.modulus + 1e-300)

    def require_unit_mass(self, log_mass: sp.Expr, slack: float = TOLERANCE) -> None:
        points = self.points(symbols_of(log_mass))
        logs = np.atleast_1d(evaluate(log_mass, points))
        if np.isnan(logs).all():
            raise DeclarationError(
                "The log-density is not a real number at ordinary values of its parameters. "
                "Give each parameter its domain with low= and high=."
            )
        worst = int(np.nanargmax(np.abs(logs)))
        if abs(logs[worst]) > slack:
            shown = sorted(symbols_of(log_mass), key=str)
            where = ", ".join(f"{s} = {points[s][worst]:.4g}" for s in shown)
            with np.errstate(over="ignore"):
                mass = np.exp(logs[worst])
            raise DeclarationError(
                f"The density has mass {mass:.7g}, not 1{f', at {where}' if where else ''}. "
                "Check its constant and the support of the observation; if it is known only up "
                "to a constant, pass normalize=True."
            )

    def require_real(self, measure: Measure) -> None:
        """Refuse a density that leaves the real numbers inside its declared support."""
        y = measure.variable
        arguments = [a for a in _must_be_positive(measure.log_weight) if y in symbols_of(a)]
        if not arguments:
            return
        with np.errstate(all="ignore"):
            rule, on_nodes = Evaluator(self.points(symbols_of(measure))).rule(measure)
            for argument in arguments:
                negative = np.broadcast_to(on_nodes(argument) < -1e-9, rule.x.shape)
                if negative.any():
                    raise DeclarationError(
                        f"The log-density is not real for some values of {y}, where {argument} "
                        f"is negative. State the support with low= or high= in observed('{y}'); "
                        "a support that moves with the state has no score-driven model."
                    )


def _must_be_positive(expr: sp.Basic) -> list[sp.Expr]:
    if isinstance(expr, (sp.Piecewise, Measure)):
        return []
    inner = [found for arg in expr.args for found in _must_be_positive(arg)]
    if isinstance(expr, sp.log) or (expr.is_Pow and not expr.exp.is_integer):
        return [expr.args[0], *inner]
    return inner
