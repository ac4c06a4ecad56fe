"""Where a state rests while its scores are 0. It needs only the declaration."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp

from gascompile.language import array_functions as whole
from gascompile.language.symbols import Declared, expect, score
from gascompile.shaped.derivation.indexed import idle
from gascompile.shaped.formulas import calculus
from gascompile.shaped.formulas.nodes import holds, reached, substituted
from gascompile.shaped.signature import Signature


class LongRun(NamedTuple):
    """In the parameters, and in the covariates, which stand for their means."""

    level: sp.Expr
    persistence: sp.Expr  # of each element, or the matrix that multiplies a vector state


def long_run(signature: Signature, f: Declared, driver_mean: int | None) -> LongRun | None:
    """A custom update has one if it is linear in its own state and in scores, and holds no
    other."""
    model = signature.model
    if c := signature.coefficients.get(f):
        if driver_mean is None:
            return None
        rate: sp.Expr = c.betas[0] + driver_mean * c.alphas[0]
        return LongRun(c.next_state([0], [0], model.regressors.get(f, ())) / (1 - rate), rate)
    update = idle(model.update[f])
    names = {x: Declared(f"_{x}", "parameter", shape=x.args[0].shape) for x in update.atoms(score)}
    update = update.xreplace(names)
    if update.has(expect) or calculus.degree(update, frozenset(names.values())) > 1:
        return None
    update = whole.filled(substituted(update, dict.fromkeys(names.values(), 0)), f.shape)
    known = {f, *signature.parameters, *signature.constants, *signature.sizes}
    known |= set(signature.covariates) - set(signature.labels)
    if not reached(update) <= known or calculus.degree(update, frozenset([f])) > 1:
        return None
    constant = whole.filled(substituted(update, {f: 0}), f.shape)
    if (rate := calculus.slope(update, f)) is not None:
        return None if rate == 1 or holds(rate, f) else LongRun(constant / (1 - rate), rate)
    if len(f.shape) != 1:
        return None
    rate = calculus.jacobian(update, f)
    return LongRun(whole.Solve(whole.Identity(*f.shape) - rate, constant), rate)
