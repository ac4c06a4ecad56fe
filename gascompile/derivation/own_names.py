"""The user's names in the recursion that a generated package shows to its reader."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from gascompile.algebra.nodes import is_numerical, symbols_of
from gascompile.algebra.stable import stabilise
from gascompile.algebra.tidy import size
from gascompile.derivation.dynamics import Dynamics
from gascompile.derivation.recursion import Recursion
from gascompile.language.symbols import Declared, expect, score
from gascompile.notation.parts import cost
from gascompile.notation.shortening import Shortener
from gascompile.notation.where import Where

_LARGEST = 300  # operations of a formula that may be rearranged


def with_own_names(dynamics: Dynamics, recursion: Recursion) -> Recursion:
    """An equal recursion, in which each named part that it needs is a step of its own. It is for
    programs that stay as written. The kernels that a fit runs never see a name."""
    model = dynamics.model
    where = Where(s.name for s in (*model._symbols, *recursion.carried, *recursion.parameters))
    shortener = Shortener(where)
    for name, part in sorted(model._names.items(), key=lambda named: cost(named[1])):
        is_free = all(isinstance(s, Declared) for s in symbols_of(part))
        if is_free and not part.has(score, expect) and not is_numerical(part) and _is_tame(part):
            part = shortener.named(part)
            shortener.learn(where.define(part, name), part) if part.args else None
    if not where.definitions:
        return recursion

    def written(formula: sp.Expr) -> sp.Expr:
        if is_numerical(formula) or size(formula) > _LARGEST:
            return formula
        is_rational = _is_tame(formula) and not formula.atoms(sp.Function) - formula.atoms(
            sp.Piecewise
        )
        found = shortener(formula) if is_rational else shortener.named(formula)
        return found if symbols_of(found) & where.definitions.keys() else formula

    scores = {s: (name, written(x)) for s, (name, x) in recursion.scores.items()}
    updates = tuple(x if is_numerical(x) else shortener.named(x) for x in recursion.updates)
    used = where.used_by([*(x for _, x in scores.values()), *updates])
    steps = {s: (s.name, stabilise(x)) for s, x in used.items()}
    return replace(recursion, scores=steps | scores, updates=updates)


def _is_tame(part: sp.Expr) -> bool:
    """Whether it is safe to compute alone. The compiler joins factors that could overflow apart,
    and guards a power of what may be 0, but only where it sees them."""
    wild = sp.exp, sp.gamma, sp.binomial, sp.factorial, sp.besseli, sp.besselk, sp.erfc, sp.Abs
    nodes = [*part.atoms(*wild), *(x for x in part.atoms(sp.Pow) if not x.exp.is_Number)]
    return not any(s.role in ("observed", "lag", "covariate") for x in nodes for s in symbols_of(x))
