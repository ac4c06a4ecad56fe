"""Expressions as numbers at compile time, by numpy alone."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp

from gascompile.algebra.nodes import (
    LogMass,
    Measure,
    Numerical,
    NumericalCdf,
    NumericalMean,
    Removable,
    Summands,
    holds_sums,
    symbols_of,
)
from gascompile.algebra.numpy_functions import FUNCTIONS
from gascompile.algebra.quadrature import (
    Array,
    Estimate,
    FiniteSum,
    Rule,
    compact,
    continuous_rule,
    discrete_rule,
    sparing_rule,
)
from gascompile.errors import DeclarationError

Values = Mapping[sp.Basic, Any]


def evaluate(expr: sp.Basic, values: Values, depth: int = 0) -> Array:
    """The value of `expr`, NaN where it is not real. `values` holds numbers or arrays.

    A depth asks for the coarser rule of an inner integral.
    """
    with np.errstate(all="ignore"):
        return Evaluator(values, depth)(sp.S(expr))


def estimate(g: sp.Expr, measure: Measure, values: Values, depth: int = 0) -> Estimate:
    """The mean of g under the measure, with its error."""
    with np.errstate(all="ignore"):
        rule, inside = Evaluator(values, depth).rule(measure)
        return rule.estimate(inside(g))


class Evaluator:
    """Evaluates each distinct sub-expression once. Any expression may be given a value."""

    def __init__(self, values: Values, depth: int = 0) -> None:
        self.given = {key: np.asarray(value, dtype=float) for key, value in values.items()}
        self.known: dict[sp.Basic, Array] = dict(self.given)
        self.depth = depth
        self._rules: dict[Measure, tuple[Rule, Evaluator]] = {}

    def __call__(self, expr: sp.Basic) -> Array:
        if expr not in self.known:
            self.known[expr] = self._compute(expr)
        return self.known[expr]

    def _compute(self, expr: sp.Basic) -> Array:
        if not expr.args:
            return _atom(expr)
        if isinstance(expr, Numerical):
            return self._numerical(expr)
        if isinstance(expr, Removable):
            is_near = np.any(np.abs(self(expr.offset)) < 1)
            return self(expr.bridged() if is_near else expr.args[0])
        if isinstance(expr, sp.Piecewise):
            result = np.asarray(np.nan)
            for value, condition in reversed(expr.args):
                result = np.where(self(condition), self(value), result)
            return result
        if isinstance(expr, sp.log) and isinstance(expr.args[0], sp.gamma):
            # sympy rewrites loggamma of a count like this, which would overflow.
            return FUNCTIONS["loggamma"](self(expr.args[0].args[0]))
        args = [self(arg) for arg in expr.args]
        if expr.is_Add:
            return reduce(np.add, args)
        if expr.is_Mul:
            return reduce(np.multiply, args)
        if expr.is_Pow:
            return args[0] ** args[1]
        if type(expr).__name__ not in FUNCTIONS:
            raise DeclarationError(
                f"The model leads to the function {type(expr).__name__}, which cannot be compiled. "
                "Give each parameter its domain with low= and high=, or use other functions."
            )
        return FUNCTIONS[type(expr).__name__](*args)

    def rule(self, measure: Measure, cut: Array | None = None) -> tuple[Rule, Evaluator]:
        """The measure's rule, with one more kink at `cut`, and an evaluator on its nodes."""
        if cut is None and measure in self._rules:
            return self._rules[measure]
        low, high, variable = measure.low, measure.high, measure.variable
        outer = {k: v[..., None] for k, v in self.given.items() if variable not in symbols_of(k)}
        needed = [self(symbol) for symbol in symbols_of(measure)] + ([] if cut is None else [cut])
        shape = np.broadcast_shapes(*(np.shape(value) for value in needed))

        def at(x: Array, above_low: Array, below_high: Array) -> Evaluator:
            if measure.discrete and holds_sums(measure):  # most parts then have few axes
                return Evaluator({**outer, variable: compact(x)}, self.depth + 1)
            distances = {variable - low: above_low} if low.is_finite else {}
            if high.is_finite:
                distances |= {high - variable: below_high, variable - high: -below_high}
            return Evaluator({**outer, **distances, variable: x}, self.depth + 1)

        def log_weight(x: Array, above_low: Array, below_high: Array) -> Array:
            return at(x, above_low, below_high)(measure.log_weight) + np.zeros_like(x)

        if isinstance(measure, Summands):
            rule: Rule = FiniteSum(log_weight, self(low), self(high), shape)
        elif measure.discrete and holds_sums(measure):
            rule = sparing_rule(log_weight, self(low), self(high), shape)
        elif measure.discrete:
            window = 120 if self.depth else 400
            rule = discrete_rule(log_weight, self(low), self(high), shape, window)
        else:
            kinks = [self(kink) for kink in measure.kinks] + ([] if cut is None else [cut])
            nodes = 201 if self.depth else 401
            rule = continuous_rule(log_weight, self(low), self(high), kinks, shape, nodes)
        found = rule, at(rule.x, rule.above_low, rule.below_high)
        if cut is None:
            self._rules[measure] = found
        return found

    def _numerical(self, node: Numerical) -> Array:
        if isinstance(node, LogMass):
            return self.rule(node.measure)[0].log_mass
        if isinstance(node, NumericalMean):
            rule, inside = self.rule(node.measure)
            return rule.mean(inside(node.integrand))
        if isinstance(node, NumericalCdf):
            return self._cdf(np.asarray(self(node.args[0])), node.measure)
        return self._quantile(np.asarray(self(node.args[0])), node.measure)

    def _cdf(self, value: Array, measure: Measure) -> Array:
        rule, _ = self.rule(measure, None if measure.discrete else value)
        return rule.mean(1.0 * (rule.x <= value[..., None]))

    def _quantile(self, p: Array, measure: Measure) -> Array:
        rule, _ = self.rule(measure)
        order = np.argsort(rule.x, -1, kind="stable")
        cumulative = np.cumsum(np.take_along_axis(rule.weights, order, -1), -1)
        reached = cumulative >= p[..., None] - 1e-14
        nodes = np.broadcast_to(np.take_along_axis(rule.x, order, -1), reached.shape)

        def neighbour(offset: int) -> Array:
            index = np.clip(np.argmax(reached, -1) + offset, 0, nodes.shape[-1] - 1)
            return np.take_along_axis(nodes, index[..., None], -1)[..., 0]

        x = neighbour(0)
        for _ in range(0 if measure.discrete else 6):
            height = Evaluator({**self.given, measure.variable: x})(measure.log_weight)
            step = (self._cdf(x, measure) - p) * np.exp(rule.log_mass - height)
            x = np.clip(x - np.nan_to_num(step), neighbour(-2), neighbour(2))
        return x


@lru_cache(maxsize=10_000)
def _atom(expr: sp.Basic) -> Any:
    if expr.is_Symbol:
        raise KeyError(f"no value for {expr}")
    if expr is sp.true or expr is sp.false:
        return np.bool_(bool(expr))
    return np.float64(float(expr) if expr.is_extended_real else np.nan)
