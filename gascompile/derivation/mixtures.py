"""Mixtures: their parts, their draws, and the shares of their parts, which Bayes' rule gives."""

from __future__ import annotations

from itertools import count

import sympy as sp

from gascompile.algebra.nodes import (
    Draw,
    Measure,
    Numerical,
    UniformDraw,
    is_numerical,
    rebuilt,
    symbols_of,
)
from gascompile.algebra.signs import sign_of
from gascompile.algebra.stable import log_of
from gascompile.errors import DeclarationError
from gascompile.expectation.law import Law
from gascompile.expectation.result import Expectation
from gascompile.language.declaration import Declaration, with_role
from gascompile.language.functions import expit
from gascompile.language.symbols import Declared, score


def _is_random(expr: sp.Expr) -> bool:
    return any(getattr(symbol, "role", "") == "observed" for symbol in symbols_of(expr))


def _shares(product: sp.Expr) -> list[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """If it is a sum of weight * part / total, where total is a sum of positive parts that all hold
    an observation: each such weight, part and total. Else nothing."""
    for factor in sp.Mul.make_args(product):
        total, power = factor.as_base_exp()
        if power != -1 or not total.is_Add or not all(map(_is_random, total.args)):
            continue
        sums = [x for x in product.args if x.is_Add and _is_random(x)]
        terms = [product * total / sums[0] * x for x in sums[0].args] if sums else [product * total]
        found = [
            (weight, part, total)
            for term in terms
            for part in total.args
            if not _is_random(weight := term / part)
        ]
        if len(found) == len(terms) and all(sign_of(part) == 1 for part in total.args):
            return found
    return []


def with_stable_shares(expr: sp.Basic) -> sp.Basic:
    """Each share as a logistic function of logs. Far in a tail all the parts underflow to 0."""
    if isinstance(expr, Numerical) or not expr.args or not _is_random(expr):
        return expr
    if expr.is_Mul and (shares := _shares(expr)):
        return sp.Add(
            *(w * expit(log_of(part) - log_of(total - part)) for w, part, total in shares)
        )
    return rebuilt(expr, with_stable_shares)


def with_mean_of_shares(law: Law, g: sp.Expr, found: Expectation) -> Expectation:
    """The mean of g that was `found` as an integral, or in closed form if g is a sum of shares.

    The mean of a part's share is the part's weight in the mixture. That is taken to be its factors
    that have no symbol in common with its density, and quadrature must confirm it.
    """
    measures = found.value.atoms(Measure)
    terms = [_shares(x) if _is_random(x) else [(x, sp.S.One, x)] for x in sp.Add.make_args(g)]
    if not measures or not all(terms):
        return found
    mean = sp.Add(*(weight * _weight_of(part) for shares in terms for weight, part, _ in shares))
    measure = min(measures, key=sp.default_sort_key)
    return Expectation(mean) if law.checker.finds_zero(found.value - mean, measure) else found


def _weight_of(part: sp.Expr) -> sp.Expr:
    factors = sp.Mul.make_args(part)
    in_density = symbols_of(sp.Tuple(*filter(_is_random, factors)))
    return sp.Mul(*(x for x in factors if symbols_of(x) and in_density.isdisjoint(symbols_of(x))))


def _parts(logpdf: sp.Expr) -> tuple[list[sp.Expr], sp.Expr]:
    """If a term of the log-density is the log of a sum of parts that all hold an observation: those
    parts, and the other terms."""
    for term in (term for term in sp.Add.make_args(logpdf) if isinstance(term, sp.log)):
        for total in sp.Mul.make_args(term.args[0]):
            if total.is_Add and all(map(_is_random, total.args)):
                return [part * (term.args[0] / total) for part in total.args], logpdf - term
    return [], logpdf


def regimes_of(model: Declaration) -> list[list[Declared]]:
    """For each part of a mixture, the constants that only it has; if the data move a state that
    has its own update and that sets the weights. Else nothing."""
    parts = [] if model.loss is not None else _parts(model.logpdf)[0]
    weights = sp.Tuple(*map(_weight_of, parts)).xreplace(model.links)
    updates = [update for f, update in model.update.items() if f in symbols_of(weights)]
    if not any(_is_random(update) or update.has(score) for update in updates):
        return []
    held = [symbols_of(part / _weight_of(part)) for part in parts]
    constants = [p for p in with_role(model, "parameter") if p not in model.links]
    own = [p for p in constants if sum(p in symbols for symbols in held) == 1]
    return [[p for p in own if p in symbols] for symbols in held]


def draws_of(model: Declaration, law: Law) -> tuple[sp.Expr, ...]:
    """The law's own; but where those must invert a cdf by quadrature, and it is a mixture of laws
    that need not, the draw of one of them."""
    parts, rest = _parts(model.logpdf)
    if len(law.draws) > 1 or not parts or not is_numerical(law.draws[0]) or model.normalize:
        return law.draws
    if any(sign_of(_weight_of(part)) != 1 for part in parts):  # a density, but no mixture
        return law.draws
    cases: list[tuple[sp.Expr, sp.Basic | bool]] = []
    numbers, below = count(2), sp.S.Zero
    for part in parts:
        try:  # which checks that what is left without the weight has the mass 1
            own = Law(sp.log(part / _weight_of(part)) + rest, law.observations, model.links)
        except DeclarationError:
            return law.draws
        if is_numerical(draw := own.draws[0]):
            return law.draws
        drawn = sorted(draw.atoms(Draw), key=sp.default_sort_key)
        renumbered = {x.args[0]: next(numbers) for x in drawn}
        draw = draw.replace(
            lambda x: isinstance(x, Draw),
            lambda x, to=renumbered: x.func(to[x.args[0]], *x.args[1:]),
        )
        below += _weight_of(part)
        cases.append((draw, UniformDraw(1) < below if len(cases) < len(parts) - 1 else True))
    return (sp.Piecewise(*cases),)
