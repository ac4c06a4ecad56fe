"""A finite sum as a mass and a mean, which the rest of the compiler knows how to handle.

The sum of g exp(w) is exp(LogMass) times the mean of g, under the measure with the log-weight w.
Each factor of a term that is known to be positive goes into w, where it cannot overflow.
"""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType

import sympy as sp

from gascompile.algebra.derivatives import mean_under
from gascompile.algebra.kinks import linear_parts
from gascompile.algebra.nodes import LogMass, PeakedSummands, Summands, symbols_of
from gascompile.algebra.probes import is_count
from gascompile.algebra.signs import sign_of
from gascompile.algebra.stable import AS_GAMMAS, log_of, stabilise
from gascompile.language.declaration import Declaration
from gascompile.language.symbols import Declared, expect, score

_FORMULAS = ("links", "scaling", "driver", "update", "_names")


def with_measures(model: Declaration) -> Declaration:
    """The declaration with a measure in the place of each sum."""
    by_key = [g for name in _FORMULAS for g in getattr(model, name).values()]
    if not any(isinstance(g, sp.Basic) and g.has(sp.Sum) for g in (model.logpdf, *by_key)):
        return model
    links = {theta: link for theta, link in model.links.items() if not link.has(sp.Sum)}

    def written(g: sp.Expr | str) -> sp.Expr | str:
        return g if isinstance(g, str) else _as_measures(g, links, 0)

    found = Declaration()
    vars(found).update(vars(model), logpdf=written(model.logpdf))
    for name in _FORMULAS:
        vars(found)[name] = MappingProxyType(
            {key: written(g) for key, g in getattr(model, name).items()}
        )
    return found


def _as_measures(expr: sp.Basic, links: Mapping[Declared, sp.Expr], depth: int) -> sp.Basic:
    if not expr.has(sp.Sum):
        return expr
    if not isinstance(expr, sp.Sum):
        return expr.func(*(_as_measures(arg, links, depth) for arg in expr.args))
    *inner, (index, low, high) = expr.limits
    low, high = (_as_measures(end, links, depth + 1) for end in (low, high))
    least = sp.S.Zero if sign_of(low) in (0, 1) else -sp.oo
    k = Declared(f"_k{depth}", "observed", least, sp.oo, discrete=True)
    term = (sp.Sum(expr.function, *inner) if inner else expr.function).xreplace({index: k})
    logs, signed = [], []
    for factor in sp.Mul.make_args(_as_measures(term, links, depth + 1)):
        if _is_positive(factor, k, low, high, links):
            logs += sp.Add.make_args(stabilise(log_of(factor)))
        else:
            signed.append(factor)
    outside, weight = sp.Add(*logs).as_independent(k, as_Add=True)
    g = sp.Mul(*signed)
    is_peaked = k not in symbols_of(g) and _is_concave(weight, k)
    low, high = _narrowed(_factorials(sp.Add(*logs)), k, low, high)
    measure = (PeakedSummands if is_peaked else Summands)(weight, k, low, high, True)
    return sp.exp(outside + LogMass(measure)) * mean_under(g, measure)


def _is_positive(
    factor: sp.Expr, k: Declared, low: sp.Expr, high: sp.Expr, links: Mapping[Declared, sp.Expr]
) -> bool:
    """Whether its logarithm can stand for it. A pole of the gamma function makes a term 0."""
    base = factor.base if factor.is_Pow else factor
    if base.has(score, expect):
        return False
    if base.func in AS_GAMMAS:
        above, below = AS_GAMMAS[base.func](*base.args)
        return all(_is_whole(x) or _stays_positive(x, k, low, high) for x in (*above, *below))
    return isinstance(base, sp.exp) or any(
        sign_of(x, strict=True) == 1 for x in (base, base.xreplace(links))
    )


def _is_whole(x: sp.Expr) -> bool:
    counts = [s for s in symbols_of(x) if is_count(s) or s.role == "covariate"]
    return bool(x.xreplace({s: sp.Dummy(integer=True) for s in counts}).is_integer)


def _stays_positive(x: sp.Expr, k: Declared, low: sp.Expr, high: sp.Expr) -> bool:
    """On the range of the sum, where a line is least at one of the ends."""
    candidates = [x]
    if (line := linear_parts(x, k)) and (slope := sign_of(line[1])):
        end, kind = (low, sp.Max) if slope == 1 else (high, sp.Min)
        candidates += [x.xreplace({k: e}) for e in (end.args if isinstance(end, kind) else [end])]
    return any(sign_of(candidate, strict=True) == 1 for candidate in candidates)


def _is_concave(weight: sp.Expr, k: Declared) -> bool:
    """Whether it is a line less logs of factorials, so that the terms have one peak."""
    curved = [t for t in sp.Add.make_args(weight) if k in symbols_of(t) and not linear_parts(t, k)]
    factorials = _factorials(sp.Add(*curved))
    return len(factorials) == len(curved) and all(
        power < 0 and linear_parts(x, k) for x, power in factorials
    )


def _factorials(weight: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """x and n for each term n log(x!)."""
    found = []
    for term in sp.Add.make_args(weight):
        power, call = term.as_coeff_Mul()
        if isinstance(call, sp.log) and isinstance(call.args[0], sp.gamma):
            found.append((call.args[0].args[0] - 1, power))
        elif isinstance(call, sp.loggamma):
            found.append((call.args[0] - 1, power))
    return found


def _narrowed(
    factorials: list[tuple[sp.Expr, sp.Expr]], k: Declared, low: sp.Expr, high: sp.Expr
) -> tuple[sp.Expr, sp.Expr]:
    """The bounds without the terms that are 0 because they divide by (-1)!, (-2)! and so on."""
    above = [x for x, power in factorials if power > 0 and _is_whole(x)]
    if any(sign_of(x) not in (0, 1) and getattr(x, "role", "") != "covariate" for x in above):
        return low, high  # two poles may cancel
    for x, power in factorials:
        if power < 0 and _is_whole(x) and (line := linear_parts(x, k)):
            low = sp.Max(low, -line[0]) if line[1] == 1 else low
            high = sp.Min(high, line[0]) if line[1] == -1 else high
    return low, high
