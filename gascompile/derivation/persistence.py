"""What the mean of the update implies: a long-run state, and the limits on the coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from gascompile.algebra.cases import substituted
from gascompile.algebra.derivatives import derivative
from gascompile.algebra.kinks import linear_parts, parts_holding
from gascompile.algebra.nodes import Numerical, symbols_of
from gascompile.algebra.probes import bounds
from gascompile.algebra.signs import depends_on, is_seen_negative, is_zero
from gascompile.algebra.stable import unfold
from gascompile.algebra.tidy import tidy
from gascompile.derivation.dynamics import Dynamics
from gascompile.derivation.fractional import at_rest
from gascompile.derivation.implicit import implicit_states, limits_on
from gascompile.derivation.recursion import Recursion
from gascompile.language.coefficients import long_memory
from gascompile.language.symbols import Declared


@dataclass(frozen=True)
class LongRun:
    """The solution of f = E[f']: `values`, else `residuals` that must be 0, else none."""

    values: tuple[sp.Expr, ...] | None = None
    residuals: tuple[sp.Expr, ...] | None = None

    @property
    def exists(self) -> bool:
        return self.values is not None or self.residuals is not None


@dataclass(frozen=True)
class Constraint:
    """Estimates keep `slack` at 0 or above; `text` says it to a user."""

    slack: sp.Expr
    text: str


def mean_updates(recursion: Recursion) -> dict[Declared, sp.Expr]:
    """E[f'] for the states and their memory, in the states, with regressors as covariates."""
    pairs = zip((*recursion.states, *recursion.memory), recursion.after_missing, strict=False)
    known = {**recursion.links.links, **recursion.ahead}
    return {f: substituted(_unguarded(at_rest(mean)), known) for f, mean in pairs}


def _unguarded(expr: sp.Expr) -> sp.Expr:
    cases = [case for case in expr.atoms(sp.Piecewise) if case.args[-1][0] is sp.nan]
    return expr.xreplace({case: case.args[0][0] for case in cases})


def long_run(recursion: Recursion) -> LongRun:
    means = mean_updates(recursion)
    if any(mean.has(sp.nan) for mean in means.values()):
        return LongRun()
    steady: dict[Declared, sp.Expr] = {}
    for cell in recursion.memory:
        steady[cell] = means[cell].xreplace(steady)
    states = recursion.states
    residuals = tuple(means[f].xreplace(steady) - f for f in states)
    jacobian = sp.Matrix(
        [[_constant(derivative(residual, f), states) for f in states] for residual in residuals]
    )
    if any(all(map(is_zero, jacobian[i, :])) for i in range(len(states))):
        return LongRun()
    if jacobian.has(*states):
        return LongRun(residuals=residuals)
    at_zero = [
        _constant(tidy(residual - (jacobian[i, :] @ sp.Matrix(states))[0]), states)
        for i, residual in enumerate(residuals)
    ]
    if any(symbols_of(value) & set(states) for value in at_zero):  # it jumps with a state
        return LongRun(residuals=residuals)
    return LongRun(values=_solve(-jacobian, at_zero))


def _constant(expr: sp.Expr, states: tuple[Declared, ...]) -> sp.Expr:
    """`expr` spelt without the states, if it does not depend on them."""
    held = [f for f in states if f in symbols_of(expr)]
    if not held or any(depends_on(expr, f) for f in held):
        return expr
    return tidy(expr.xreplace(dict.fromkeys(held, sp.S.Half)))


def _solve(matrix: sp.Matrix, right: list[sp.Expr]) -> tuple[sp.Expr, ...] | None:
    """Gauss-Jordan elimination; None if the matrix is singular whatever the parameters."""
    size = matrix.rows
    rows = [[*matrix[i, :], right[i]] for i in range(size)]
    for j in range(size):
        usable = [i for i in range(j, size) if not is_zero(rows[i][j])]
        if not usable:
            return None
        rows[j], rows[usable[0]] = rows[usable[0]], rows[j]
        for i in range(size):
            if i != j and rows[i][j] != 0:
                ratio = rows[i][j] / rows[j][j]
                rows[i] = [tidy(a - ratio * b) for a, b in zip(rows[i], rows[j], strict=True)]
    return tuple(row[-1] / row[j] for j, row in enumerate(rows))


def blocks(means: dict[Declared, sp.Expr]) -> list[tuple[list[Declared], sp.Matrix]]:
    """Each set of states that feed one another, with the Jacobian of their mean update."""
    states = tuple(means)
    jacobian = {
        (f, g): _constant(derivative(means[f], g), states)
        for f in states
        for g in states
        if g in symbols_of(means[f])
    }
    edges = [pair for pair, entry in jacobian.items() if not is_zero(entry)]
    groups = [sorted(c, key=states.index) for c in strongly_connected_components((states, edges))]
    groups.sort(key=lambda group: states.index(group[0]))
    return [(c, sp.Matrix([[jacobian.get((f, g), 0) for g in c] for f in c])) for c in groups]


def stability_polynomials(recursion: Recursion) -> list[tuple[str, list[sp.Expr]]]:
    """For each block that its coefficients could make explode: a state's name, and the a_j of
    z^n - a_1 z^(n-1) - ... - a_n, whose roots must lie inside the unit circle."""
    means, found = mean_updates(recursion), []
    if any(mean.has(sp.nan) for mean in means.values()):
        return []
    for group, matrix in blocks(means):
        symbols = set().union(*map(symbols_of, matrix))
        if not symbols or not symbols <= set(recursion.parameters):
            continue
        placeholders = {node: sp.Dummy(real=True) for node in matrix.atoms(Numerical)}
        terms = matrix.xreplace(placeholders).charpoly(sp.Dummy(), simplify=tidy).all_coeffs()[1:]
        weights = [
            -term.xreplace({name: node for node, name in placeholders.items()}) for term in terms
        ]
        if not is_zero(1 - sp.Add(*weights)):  # a unit root by design
            found.append((group[0].name, weights))
    return found


def constraints(dynamics: Dynamics, recursion: Recursion) -> list[Constraint]:
    """The inequalities on the constant parameters, other than stationarity and plain bounds."""
    rules = [*dynamics.model.require, *(r for r in recursion.domain if not is_plain_bound(r))]
    found = [Constraint(rule.gts - rule.lts, str(rule)) for rule in rules]
    for f in dynamics.coefficients:
        found += [Constraint(slack, f"{slack} >= 0") for slack in _invariance(dynamics, f)]
        if memory := long_memory(dynamics.declared, f):
            # Else d - 1 with a beta near 1 would be a second optimum, with nearly the same weights.
            found.append(Constraint(memory[0], f"{memory[0]} >= 0"))
    return [c for c in found if symbols_of(c.slack) <= set(dynamics.parameters)]


def is_plain_bound(rule: sp.Basic) -> bool:
    return isinstance(rule, (sp.Ge, sp.Le)) and rule.lhs.is_Symbol and rule.rhs.is_number


def _invariance(dynamics: Dynamics, f: Declared) -> list[sp.Expr]:
    """What keeps a parameter that is its own state above its bound, whatever the data.

    Found where the driver is smallest at one value of y, and is linear in the state there. That
    it is smallest needs no proof: these limits only guide a search, and every step still checks
    the domain. With a fast part they are those of Engle and Lee (1999).
    """
    if f in implicit_states(dynamics):
        return limits_on(dynamics, f)
    omega, alphas, betas, gammas = dynamics.coefficients[f]
    parts = [part for part in dynamics.parts.values() if part.owner == f]
    whole = f + sp.Add(*(part.state for part in parts))
    own = [theta for theta, link in dynamics.model.links.items() if link == whole]
    is_plain = len(alphas) == len(betas) == 1 and all(part.kind == "fast" for part in parts)
    if len(own) != 1 or not is_plain or gammas or long_memory(dynamics.declared, f):
        return []
    theta, (low, high) = own[0], bounds(own[0])
    driver = unfold(dynamics.with_scores(dynamics.drivers[f])).xreplace({f: theta - (whole - f)})
    gain = sp.Add(alphas[0], *(part.gain for part in parts))
    persistence = parts[0].transition / parts[0].state if parts else betas[0]
    leverage = next((found for found in dynamics.leverages if found.owner == f), None)
    held = [y for y in dynamics.observations if y in symbols_of(driver)]
    if len(held) != 1 or not low.is_number or not low.is_finite:
        return []
    lines = filter(None, (linear_parts(node, held[0]) for node in parts_holding(driver, held[0])))
    for point in dict.fromkeys([held[0].low, *(tidy(-a / b) for a, b in lines)]):
        least = tidy(driver.xreplace({held[0]: point})) if point.is_finite else sp.nan
        if least.has(sp.nan, sp.zoo, sp.oo) or driver == least or is_seen_negative(driver - least):
            continue
        slope = _constant(tidy(derivative(least, theta)), (theta,))
        if theta in symbols_of(slope):
            return []
        at_low = tidy(least - slope * theta).xreplace({theta: sp.S.Half}) + slope * low
        gains, pull = [gain], gain * slope
        if leverage:
            gains = [gain - leverage.coefficient, gain + leverage.coefficient]
            pull -= leverage.coefficient * tidy(derivative(leverage.mean, theta))
        slacks = [*alphas * bool(parts), *gains, omega + alphas[0] * at_low + betas[0] * low - low]
        return slacks if high.is_finite else [*slacks, persistence + pull]
    return []
