"""Derivatives of real expressions, in forms that stay finite where sympy's would be 0/0."""

from __future__ import annotations

from functools import lru_cache

import sympy as sp
from sympy.core.function import ArgumentIndexError

from gascompile.algebra.leibniz import jump_term, sides_of
from gascompile.algebra.nodes import (
    LogMass,
    Measure,
    NumericalMean,
    Removable,
    Summands,
    symbols_of,
)
from gascompile.algebra.stable import log_of
from gascompile.language.functions import no_derivative, zeta_derivative


@lru_cache(maxsize=50_000)
def derivative(expr: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """The derivative of a real expression between its kinks, with powers of one base merged."""
    if symbol not in symbols_of(expr):
        return sp.S.Zero
    if expr == symbol:
        return sp.S.One
    if expr.is_Add:
        return sp.Add(*[derivative(arg, symbol) for arg in expr.args])
    if expr.is_Mul:
        args = expr.args
        inner = [(i, derivative(arg, symbol)) for i, arg in enumerate(args)]
        return sp.Add(*[_merged(*args[:i], d, *args[i + 1 :]) for i, d in inner if d != 0])
    if expr.is_Pow:
        base, power = expr.args
        of_base, of_power = derivative(base, symbol), derivative(power, symbol)
        through_base = _merged(power, base ** (power - 1), of_base) if of_base != 0 else 0
        varying = [factor for factor in sp.Mul.make_args(base) if symbol in symbols_of(factor)]
        if base.is_Mul and not power.is_Number and all(f.is_positive for f in varying):
            # The same power as in the density, to be shared with it, and finite at a base of 0.
            through_base = power * expr * sp.Add(*[derivative(f, symbol) / f for f in varying])
        return through_base + (expr * sp.log(base) * of_power if of_power != 0 else 0)
    if isinstance(expr, sp.Piecewise):
        return sp.Piecewise(*[(derivative(value, symbol), case) for value, case in expr.args])
    if isinstance(expr, Removable):
        return Removable(derivative(expr.args[0], symbol), *expr.args[1:])
    if isinstance(expr, LogMass):
        return mean_under(derivative(expr.measure.log_weight, symbol), expr.measure)
    if isinstance(expr, NumericalMean):
        return _of_mean(expr, symbol)
    inner = [(i, derivative(arg, symbol)) for i, arg in enumerate(expr.args)]
    return sp.Add(*[_merged(_partial(expr, i), d) for i, d in inner if d != 0])


def mean_under(g: sp.Expr, measure: Measure) -> sp.Expr:
    """Term by term over a finite sum, so that all scores share the mean of the index."""
    k = measure.variable
    if not isinstance(measure, Summands) or k not in symbols_of(g):
        return NumericalMean(g, measure)
    if g.is_Add:
        return sp.Add(*[mean_under(term, measure) for term in g.args])
    weight, rest = g.as_independent(k, as_Add=False)
    return weight * (mean_under(rest, measure) if rest.is_Add else NumericalMean(rest, measure))


def _of_mean(mean: NumericalMean, symbol: sp.Symbol) -> sp.Expr:
    g, measure = mean.args
    of_weight = derivative(measure.log_weight, symbol)
    joint = mean_under(derivative(g, symbol) + g * of_weight, measure)
    smooth = joint - mean * mean_under(of_weight, measure)
    if measure.discrete or not g.has(sp.Piecewise, sp.sign, sp.Heaviside):
        return smooth
    ends = measure.low, measure.high
    jumps = [jump_term(k, derivative(k, symbol), _fall(mean, k), *ends) for k in measure.kinks]
    return smooth + sp.Add(*jumps)


def _fall(mean: NumericalMean, kink: sp.Expr) -> sp.Expr:
    """The density at a kink, times the fall of the integrand across it."""
    g, measure = mean.args
    below, above = (g.xreplace({measure.variable: side}) for side in sides_of(kink))
    height = measure.log_weight.xreplace({measure.variable: kink}) - LogMass(measure)
    return sp.exp(height) * (below - above)


def _partial(call: sp.Function, index: int) -> sp.Expr:
    argument = call.args[index]
    if isinstance(call, sp.Abs):
        return sp.sign(argument)
    if isinstance(call, (sp.sign, sp.Heaviside, sp.floor, sp.ceiling, sp.KroneckerDelta)):
        return sp.S.Zero
    if isinstance(call, sp.Mod):
        return -sp.floor(call.args[0] / argument) if index else sp.S.One
    if isinstance(call, (sp.Max, sp.Min)):
        side = 1 if isinstance(call, sp.Max) else -1
        others = call.func(*[arg for arg in call.args if arg != argument])
        return (1 + side * sp.sign(argument - others)) / 2
    if isinstance(call, sp.zeta) and len(call.args) == 1:
        return zeta_derivative(argument, 1)
    if isinstance(call, (sp.besseli, sp.besselk)) and index == 0:
        return call * _partial(log_of(call), index)
    if isinstance(call, sp.RisingFactorial):
        return call * (sp.digamma(sum(call.args)) - (0 if index else sp.digamma(argument)))
    try:
        return call.fdiff(index + 1)
    except ArgumentIndexError:
        raise no_derivative(call, argument) from None


def _merged(*factors: sp.Expr) -> sp.Expr:
    """The product, with x**(k - 1) * x as x**k, which is finite at 0."""
    product = sp.Mul(*factors)
    powers: dict[sp.Expr, list[sp.Expr]] = {}
    for factor in sp.Mul.make_args(product):
        base, power = factor.args if factor.is_Pow else (factor, sp.S.One)
        powers.setdefault(base, []).append(power)
    if all(len(found) == 1 or base.is_Number for base, found in powers.items()):
        return product
    return sp.Mul(*[base ** sp.Add(*found) for base, found in powers.items()])
