"""The implicit step of Lange, van Os and van Dijk, as equations for the scaled scores.

An implicit state's driver s is not taken at the state f but at u = f + gain * s, where the step
ends. Only the scaling stays at f. The states that are implicit take their steps together.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from gascompile.algebra.branches import STAIRS, own_switches
from gascompile.algebra.kinks import roots_of
from gascompile.algebra.nodes import Numerical, rebuilt, symbols_of
from gascompile.algebra.probes import bounds
from gascompile.algebra.signs import is_zero
from gascompile.derivation.dynamics import Dynamics
from gascompile.errors import DeclarationError
from gascompile.language.coefficients import long_memory
from gascompile.language.keywords import of_state
from gascompile.language.symbols import Declared


@dataclass(frozen=True)
class ImplicitStep:
    """Each mapping by state has the implicit states, in their order."""

    unknowns: Mapping[Declared, Declared]  # the symbol for each state's implicit score
    gains: Mapping[Declared, sp.Expr]  # by which that moves the state's sum with its linked parts
    drivers: Mapping[Declared, sp.Expr]  # what each unknown must equal, once the states have moved
    scalings: Mapping[Declared, sp.Expr]  # symbols in the drivers, and their values before the move
    jumps: Mapping[Declared, sp.Expr]  # symbols in the drivers for shares of jumps, and switches


def implicit_states(dynamics: Dynamics) -> list[Declared]:
    return [f for f in dynamics.coefficients if of_state(dynamics.model, "implicit", f)]


def gain_of(dynamics: Dynamics, f: Declared) -> sp.Expr:
    parts = [part for part in dynamics.parts.values() if part.owner == f and part.is_linked]
    return dynamics.coefficients[f].alphas[0] + sp.Add(*(part.alpha for part in parts))


def gain_in_update(dynamics: Dynamics, f: Declared) -> sp.Expr:
    """The weight of the implicit score in the next value of an implicit state, or of a part of one.
    Each takes its step first, and is then carried forward."""
    if part := dynamics.parts.get(f):
        return part.gain * part.transition / f if part.kind == "fast" else part.gain
    own = dynamics.coefficients[f]
    slopes = [p.alpha for p in dynamics.parts.values() if (p.owner, p.kind) == (f, "slope")]
    return own.alphas[0] * own.betas[0] + sp.Add(*slopes)


def limits_on(dynamics: Dynamics, f: Declared) -> list[sp.Expr]:
    """What estimates keep at 0 or above. A step goes up the likelihood, and ends inside the domain.
    So a parameter that is its own state stays inside if omega + beta * u does."""
    omega, alphas, betas, gammas = dynamics.coefficients[f]
    parts = [part for part in dynamics.parts.values() if part.owner == f]
    slacks = [alphas[0], *(part.alpha for part in parts if part.kind == "fast")]
    has_more = parts or gammas or dynamics.addition(f) != 0 or long_memory(dynamics.declared, f)
    for theta, link in dynamics.model.links.items():
        if link == f and not has_more and len(alphas) == len(betas) == 1:
            for end, side in zip(bounds(theta), (1, -1), strict=True):
                if end.is_number and end.is_finite:
                    slacks += [betas[0], side * (omega + betas[0] * end - end)]
    return list(dict.fromkeys(slacks))


def implicit_step(dynamics: Dynamics) -> ImplicitStep | None:
    if not (states := implicit_states(dynamics)):
        return None
    drivers, scalings = scaled_apart(dynamics, states)
    jumps: dict[Declared, sp.Expr] = {}
    formulas = sp.Tuple(*drivers.values())
    for switch in jumps_in(dynamics, formulas, states):
        share = Declared(f"_share{len(jumps)}", "covariate")
        jumps[share], formulas = switch, _on_side(formulas, switch, share)
    return ImplicitStep(
        {f: Declared(f"_implicit{i}", "covariate") for i, f in enumerate(states)},
        {f: gain_of(dynamics, f) for f in states},
        dict(zip(states, formulas, strict=True)),
        scalings,
        jumps,
    )


def scaled_apart(
    dynamics: Dynamics, states: list[Declared]
) -> tuple[dict[Declared, sp.Expr], dict[Declared, sp.Expr]]:
    """The drivers of these states with a symbol for each weight of the scaling, and the weights."""
    weights: dict[Declared, sp.Expr] = {}
    scores: dict[Declared, sp.Expr] = {}
    for placeholder in dynamics.scores_held(sp.Tuple(*(dynamics.drivers[f] for f in states))):
        (i,), terms = dynamics.split(placeholder).weights, []
        for j, weight in enumerate(dynamics.scaler.row(dynamics.scalings[i], i)):
            if not (weight := sp.S(weight)).is_number:
                symbol = Declared(f"_weight{i}_{j}", "covariate")
                weights[symbol], weight = dynamics.where_informed(i, weight), symbol
            terms.append(weight * dynamics.score[j])
        scores[placeholder] = sp.Add(*terms)
    return {f: _with_signs(dynamics.drivers[f].xreplace(scores)) for f in states}, weights


def _with_signs(expr: sp.Expr) -> sp.Expr:
    """With sign(x) for x / Abs(x) and the like, so that the jump is in sight."""

    def signed(product: sp.Expr) -> sp.Expr:
        powers = dict(factor.as_base_exp() for factor in product.args)
        for base, power in powers.items():
            if isinstance(base, sp.Abs) and power in (1, -1):
                for x in (x for x in (base.args[0], -base.args[0]) if powers.get(x) == -power):
                    return product * (x / base) ** power * sp.sign(x)
        return product

    return expr.replace(lambda node: node.is_Mul, signed)


def jumps_in(dynamics: Dynamics, formulas: sp.Tuple, states: list[Declared]) -> list[sp.Expr]:
    """The switches that these states move, and across which one of the formulas jumps."""
    links = dynamics.model.links
    moved = {*states, *(theta for theta, link in links.items() if link.has(*states))}
    switches: list[sp.Expr] = []
    for node in sp.postorder_traversal(sp.Tuple(formulas, *links.values())):
        if not symbols_of(node) & moved or not symbols_of(node) <= symbols_of(formulas) | moved:
            continue
        if isinstance(node, STAIRS):
            raise DeclarationError(
                f"implicit needs a score with a finite number of jumps, and {node} has endlessly "
                "many. Write the steps with Piecewise, or leave out implicit."
            )
        for switch, kind in own_switches(node):
            if kind == "jump" and not any(_direction(switch, known) for known in switches):
                switches.append(switch)
    for theta, link in links.items():
        if any(switch.has(*states) and _jumps_at(sp.Tuple(link), switch) for switch in switches):
            raise DeclarationError(
                f"implicit needs links that are continuous in the states, and that of {theta} "
                "jumps. Use a smooth transition, or leave out implicit."
            )
    return [switch for switch in switches if _jumps_at(formulas, switch)]


def _direction(a: sp.Expr, b: sp.Expr) -> int:
    """1 if a has the sign of b, -1 if the opposite, and 0 if that is not known."""
    ratio = sp.cancel(a / b)
    return 1 if ratio.is_positive else -1 if ratio.is_negative else 0


def _on_side(expr: sp.Basic, switch: sp.Expr, share: sp.Expr) -> sp.Basic:
    """`expr` as it is where the switch is positive (share 1) or negative (0), or a mixture."""
    if isinstance(expr, Numerical) or not symbols_of(expr) & symbols_of(switch):
        return expr
    if isinstance(expr, sp.Piecewise) and share not in (0, 1):
        tests = sp.Tuple(*(test for _, test in expr.args))
        if _on_side(tests, switch, sp.S.One) != tests:
            above, below = (_on_side(expr, switch, sp.S(side)) for side in (1, 0))
            return share * above + (1 - share) * below
    for own, kind in own_switches(expr):
        if kind == "jump" and (direction := _direction(own, switch)):
            above = share if direction == 1 else 1 - share
            if expr.is_Relational:  # its switch is the right side less the left
                return sp.S(bool(above) == isinstance(expr, sp.Lt | sp.Le))
            return 2 * above - 1 if isinstance(expr, sp.sign) else above
    return rebuilt(expr, lambda arg: _on_side(arg, switch, share))


def _jumps_at(formulas: sp.Tuple, switch: sp.Expr) -> bool:
    """False where the two sides meet, and at a cusp, where the score has a power of the switch."""
    sides = zip(*(_on_side(formulas, switch, sp.S(side)) for side in (1, 0)), strict=True)
    gaps = sp.Tuple(*(above - below for above, below in sides))
    if not any(gap != 0 for gap in gaps):
        return False
    for symbol in sorted(symbols_of(switch), key=lambda s: (s.role != "observed", s.name)):
        for root in roots_of(switch, symbol)[:1]:
            there = gaps.xreplace({symbol: root})
            is_cusp = any(is_zero(p.base) for p in there.atoms(sp.Pow))
            if is_cusp or there.has(sp.nan, sp.zoo):
                return False
            return not all(map(is_zero, there))
    return True
