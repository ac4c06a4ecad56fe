"""Changes of variable that take an observation to a standard one, z.

The aim is a law of z that does not move, on a fixed interval, with its main kink at 0.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import sympy as sp

from gascompile.algebra.branches import has_branches
from gascompile.algebra.derivatives import derivative
from gascompile.algebra.kinks import kinks_of, linear_parts, parts_holding, resolved
from gascompile.algebra.nodes import Numerical, Removable, rebuilt, symbols_of
from gascompile.algebra.probes import bounds
from gascompile.algebra.separation import Symbols, power_of
from gascompile.algebra.signs import depends_on, is_zero, sign_of
from gascompile.algebra.stable import log_of, stabilise
from gascompile.algebra.tidy import size, tidy
from gascompile.language.functions import expit, normal_cdf, normal_quantile, t_cdf, t_quantile
from gascompile.language.symbols import Declared

_MOST_CANDIDATES = 8


@dataclass(frozen=True)
class StandardForm:
    """A variable `z` with its log-weight, and the increasing maps to and from the observation."""

    z: Declared
    log_weight: sp.Expr
    log_constant: sp.Expr  # the part of the observation's log-weight that `log_weight` leaves out
    forward: sp.Expr  # the observation, in z
    backward: sp.Expr  # z, in the observation
    steps: tuple[Callable[[sp.Expr], sp.Expr], ...] = ()

    def pull(self, expr: sp.Expr) -> sp.Expr:
        """A function of the observation as one of z."""
        for step in self.steps:
            expr = step(expr)
        return expr


def variable_like(z: Declared, low: sp.Expr, high: sp.Expr) -> Declared:
    """A new variable on an open interval. No declared name starts with an underscore."""
    return Declared(
        f"_{z.name}", "parameter" if sp.S(low).is_nonnegative else "observed", low, high
    )


def unchanged(log_weight: sp.Expr, y: Declared) -> StandardForm:
    return StandardForm(y, log_weight, sp.S.Zero, y, y)


def standardised(start: StandardForm, varying: Symbols) -> StandardForm:
    """The affine change that leaves the fewest varying symbols in the law."""
    y = start.z
    if y.low.is_finite and y.high.is_finite:
        return _pruned(_affine(start, y.low, y.high - y.low), varying)
    best: tuple[int, StandardForm] | None = None
    for centre in _centres(start.log_weight, y):
        centred = _affine(start, centre, sp.S.One)
        for scale in _scales(centred.log_weight, centred.z, varying):
            z = centred.z
            score = derivative(centred.log_weight, z).xreplace({z: scale * z}) * scale
            left = sum(depends_on(score, s) for s in symbols_of(score) & varying)
            if best is None or left < best[0]:
                best = left, _affine(start, centre, scale)
            if left == 0:
                return _pruned(best[1], varying)
    assert best is not None
    return _pruned(best[1], varying)


def _centres(log_weight: sp.Expr, y: Declared) -> list[sp.Expr]:
    if y.low.is_finite or y.high.is_finite:
        return [y.low if y.low.is_finite else y.high]
    lines = filter(None, (linear_parts(node, y) for node in parts_holding(log_weight, y)))
    roots = [tidy(-a / b) for a, b in lines]
    # An expanded square has no linear part with its root, but its derivative has.
    for node in parts_holding(log_weight, y):
        if node.is_Add and (line := linear_parts(derivative(node, y), y)):
            roots.append(tidy(-line[0] / line[1]))
    roots.sort(key=lambda root: root == 0)
    kinks, roots = ([*filter(_is_finite, found)] for found in (kinks_of(log_weight, y), roots))
    candidates = kinks or roots or [sp.S.Zero]
    return list(dict.fromkeys(candidates))[:_MOST_CANDIDATES]


def _is_finite(root: sp.Expr) -> bool:
    """Whether no data and no branch can make it divide by 0."""
    below = sp.denom(root)
    by_data = any(getattr(s, "role", "") in ("covariate", "lag") for s in symbols_of(below))
    return not (by_data or has_branches(below)) or bool(sign_of(below, strict=True))


def _scales(log_weight: sp.Expr, x: Declared, varying: Symbols) -> list[sp.Expr]:
    """What x might be measured in: each k such that some term is a power of x / k."""
    found = [sp.S.One]
    for node in parts_holding(log_weight, x):
        if not isinstance(node, sp.Expr):
            continue
        if node.is_Add:
            constant, rest = node.as_independent(x, as_Add=True)
            node = rest / constant if constant != 0 else node
        weight, rest = node.as_independent(x, as_Add=False)
        base, exponent = rest.as_base_exp()
        if base in (x, sp.Abs(x)) and x not in symbols_of(exponent):
            weight = tidy(weight).as_independent(*varying, as_Add=False)[1]
            if sign := sign_of(weight, strict=True):
                found.append(power_of(sign * weight, -1 / exponent))
    for symbol in sorted(symbols_of(log_weight) & varying, key=str):
        powers = (1, sp.S.Half, -1, -sp.S.Half)
        found += [symbol**p for p in powers] if symbol.is_positive else [sp.exp(symbol)]
    return sorted(dict.fromkeys(found), key=size)[: 4 * _MOST_CANDIDATES]


def _affine(start: StandardForm, centre: sp.Expr, scale: sp.Expr) -> StandardForm:
    y = start.z
    ends = [tidy((end - centre) / scale) if end.is_finite else end for end in bounds(y)]
    z = variable_like(y, *ends)

    @cache
    def step(expr: sp.Basic) -> sp.Basic:
        if y not in symbols_of(expr):
            return expr
        if expr.is_Relational:
            return expr.func(step(expr.lhs - expr.rhs), 0)
        if not (parts := linear_parts(expr, y)):
            return rebuilt(expr, step)
        offset, slope = tidy(parts[0] + parts[1] * centre), tidy(parts[1] * scale)
        if is_zero(offset):
            return slope * z
        # On the unit interval, 1 - z must stay whole: quadrature knows it to the last digit.
        return offset * (1 - z) if is_zero(offset + slope) else offset + slope * z

    return _then(start, z, step, centre + scale * z, (y - centre) / scale, log_of(scale))


def _then(
    start: StandardForm,
    z: Declared,
    step: Callable[[sp.Expr], sp.Expr],
    forward: sp.Expr,
    backward: sp.Expr,
    log_jacobian: sp.Expr,
) -> StandardForm:
    return StandardForm(
        z,
        stabilise(resolved(step(start.log_weight))) + log_jacobian,
        start.log_constant,
        start.forward.xreplace({start.z: forward}),
        backward.xreplace({start.z: start.backward}),
        (*start.steps, step),
    )


def _pruned(form: StandardForm, varying: Symbols) -> StandardForm:
    """The same law, spelt without the symbols that do not change its shape."""
    weight, z = form.log_weight, form.z
    constant, shape = sp.expand_mul(weight, deep=False).as_independent(z, as_Add=True)
    for symbol in sorted(symbols_of(shape) & varying, key=str):
        if depends_on(derivative(shape, z), symbol):
            continue
        for value in plain_values(symbol):
            simpler = shape.xreplace({symbol: value})
            if simpler.has(sp.zoo, sp.nan, sp.I) or depends_on(shape - simpler, z):
                continue
            constant += (shape - simpler).xreplace({z: plain_values(z)[-1]})
            shape = stabilise(simpler)
            break
    rest, shape = shape.as_independent(z, as_Add=True)
    return replace(form, log_weight=shape, log_constant=form.log_constant + constant + rest)


def simplest(expr: sp.Expr) -> sp.Expr:
    """A closed form, tidied, and without the symbols that it only seems to depend on."""
    expr = tidy(resolved(expr))
    if size(expr) < 12 or expr.has(Numerical, Removable):
        return expr
    absent = [s for s in symbols_of(expr) if not depends_on(expr, s)]
    simpler = tidy(expr.xreplace({s: plain_values(s)[0] for s in absent}))
    sound = not simpler.has(sp.nan, sp.zoo, sp.I) and is_zero(expr - simpler)
    return simpler if sound and size(simpler) < size(expr) else expr


def plain_values(symbol: sp.Symbol) -> list[sp.Expr]:
    """Simple values inside the domain, the simplest first."""
    low, high = bounds(symbol)
    simple = [sp.S(v) for v in (0, 1) if sign_of(v - low) == sign_of(high - v) == 1]
    if low.is_finite and high.is_finite:
        return [*simple, (low + high) / 2]
    if low.is_finite or high.is_finite:
        inner = low + 1 if low.is_finite else high - 1
        return [inner]
    return [sp.S.Zero, sp.S.One]


def unwrapped(start: StandardForm) -> Iterator[StandardForm]:
    """Each change to a function of z that the density is written in, such as log z."""
    z, calls = start.z, parts_holding(start.log_weight, start.z)
    t = variable_like(z, -sp.oo, sp.oo)
    unit = bounds(z) == (0, 1)
    for call in calls:
        if isinstance(call, (normal_quantile, t_quantile)) and unit and call.args[0] == z:
            cdf = normal_cdf(t) if len(call.args) == 1 else t_cdf(t, call.args[1])
            yield _substituted(start, t, cdf, call, log_of(derivative(cdf, t)), {call: t})
        elif isinstance(call, sp.asinh) and (line := linear_parts(call.args[0], z)):
            if bounds(z) == (-sp.oo, sp.oo) and sign_of(line[1], strict=True) == 1:
                inverse = (sp.sinh(t) - line[0]) / line[1]
                log_jacobian = log_of(sp.cosh(t) / line[1])
                yield _substituted(start, t, inverse, call, log_jacobian, {call: t})
    if sp.log(z) not in calls:
        return
    if unit:
        logs = {sp.log(z): log_of(expit(t)), sp.log(1 - z): log_of(expit(t)) - t}
        log_jacobian = sp.Add(*logs.values())
        yield _substituted(start, t, expit(t), sp.log(z) - sp.log(1 - z), log_jacobian, logs)
    if z.low == 0:
        t = variable_like(z, -sp.oo, sp.log(z.high))
        yield _substituted(start, t, sp.exp(t), sp.log(z), t, {sp.log(z): t})


def _substituted(
    start: StandardForm,
    t: Declared,
    forward: sp.Expr,
    backward: sp.Expr,
    log_jacobian: sp.Expr,
    known: dict[sp.Expr, sp.Expr],
) -> StandardForm:
    def step(expr: sp.Expr) -> sp.Expr:
        return stabilise(expr).xreplace({**known, start.z: forward})

    return _then(start, t, step, forward, backward, log_jacobian)
