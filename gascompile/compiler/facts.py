"""What the runtime must know of a model, as plain data, so that a warm start needs no sympy."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from gascompile.algebra.branches import switches_of
from gascompile.algebra.evaluate import evaluate, symbols_of
from gascompile.algebra.probes import bounds, chosen, count_of
from gascompile.algebra.signs import covering_points
from gascompile.algebra.stable import derivative, stabilise
from gascompile.compiler.kernels.lanes import LANES, fits_in_lanes
from gascompile.compiler.kernels.likelihood import first_slopes
from gascompile.compiler.kernels.start import constraint_texts
from gascompile.language.symbols import Declared, score

if TYPE_CHECKING:
    from gascompile.compiler.program import Program


def facts_of(program: Program) -> dict[str, Any]:
    """The fields of `runtime.facts.Facts`."""
    dynamics, recursion = program.dynamics, program.recursion
    model, in_kinks = dynamics.model, _in_kinks(program)
    counts = [y for y in recursion.observations if y.discrete]
    in_bounds_of_counts = {s for y in counts for end in bounds(y) for s in symbols_of(end)}
    return {
        "parameters": [p.name for p in recursion.parameters],
        "states": [f.name for f in recursion.states],
        "observations": [y.name for y in recursion.observations],
        "covariates": [x.name for x in recursion.covariates],
        "moving": [theta.name for theta in model.links],
        "lows": [_number(p.low, -np.inf) for p in recursion.parameters],
        "highs": [_number(p.high, np.inf) for p in recursion.parameters],
        "guesses": [p.guess for p in recursion.parameters],
        "whole": [p.name for p in recursion.parameters if p in in_bounds_of_counts],
        "supports": [_support(program, i) for i in range(len(recursion.observations))],
        "carried": first_slopes(recursion),
        "past": [[recursion.observations.index(y.source), y.steps] for y in recursion.past],
        "lags": [[recursion.observations.index(y.source), y.steps] for y in dynamics.lags],
        "warm_up": 200 + 20 * recursion.conditioning_rows if recursion.past else 0,
        "has_long_run": program.long_run.exists,
        "allows_gaps": not any(mean is sp.nan for mean in recursion.after_missing),
        "smooth": not any(s.role in ("parameter", "state") for s in in_kinks),
        "kinked": [j for j, p in enumerate(recursion.parameters) if p in in_kinks],
        "lanes": LANES if fits_in_lanes(recursion) else 0,
        "constraints": constraint_texts(program.constraints, program.polynomials),
        "domain": [str(rule) for rule in recursion.domain],
        "static": [p.name for p in program.static.parameters],
        "leading": _leading_states(program),
        "linked": [any(f in symbols_of(x) for x in model.links.values()) for f in recursion.states],
        "recursions": [_coefficients(program, f) for f in recursion.states],
        "regressors": sorted({x.name for x in recursion.ahead.values()}),
    }


def _number(end: sp.Expr, otherwise: float) -> float:
    return float(end) if end.is_number else otherwise


def closed_ends(program: Program, i: int) -> tuple[bool, bool]:
    """An end of the support belongs to it if the log-density is finite there."""
    y, logpdf = program.recursion.observations[i], program.recursion.logpdf

    def included(end: sp.Expr) -> bool:
        if end.is_finite is False or y.discrete:
            return end.is_finite is not False
        values = covering_points(sp.Tuple(logpdf, y))
        real = np.flatnonzero(np.isfinite(evaluate(logpdf, values)))
        values = chosen(values, real[:4] if len(real) else np.arange(4))
        return bool(np.isfinite(evaluate(logpdf, {**values, y: evaluate(end, values)})).all())

    return included(y.low), included(y.high)


def _support(program: Program, i: int) -> dict[str, Any]:
    y, closed = program.recursion.observations[i], closed_ends(program, i)
    low, high = (str(end).replace("oo", "inf") for end in bounds(y))
    interval = f"{'[' if closed[0] else '('}{low}, {high}{']' if closed[1] else ')'}"
    return {
        "low": _number(y.low, -np.inf),
        "high": _number(y.high, np.inf),
        "closed": list(closed),
        "discrete": y.discrete,
        "inside": _inside(y),
        "constant": y.low.is_number and y.high.is_number,
        "text": f"the whole numbers in {interval}" if y.discrete else interval,
    }


def _in_kinks(program: Program) -> set[Declared]:
    """The symbols in which the likelihood may have kinks."""
    model = program.dynamics.model
    parts = sp.Tuple(
        model.logpdf, *model.links.values(), *model.driver.values(), *model.update.values()
    )
    return {s for switch in switches_of(parts) if switch.kind != "bend" for s in switch.symbols}


def _inside(y: Declared) -> float:
    """A plain value of the support, from which lags are first drawn."""
    low, high = _number(y.low, -np.inf), _number(y.high, np.inf)
    candidates = (0.0, 1.0, (low + high) / 2, low + 1, high - 1)
    return next((value for value in candidates if low < value < high), low)


def _leading_states(program: Program) -> list[bool]:
    """The first states that the links tell apart; a static fit leaves the others at 0."""
    links = list(program.dynamics.model.links.values())
    values = covering_points(sp.Tuple(*links))
    zeros = np.zeros(count_of(values))
    slopes = np.array(
        [
            np.concatenate(
                [evaluate(derivative(stabilise(link), f), values) + zeros for link in links]
            )
            for f in program.recursion.states
        ]
    )
    slopes = np.where(np.isfinite(slopes), slopes, 0.0)
    columns: list[np.ndarray] = []
    flags = []
    # Each point counts alike, however steep the links are there.
    for column in slopes / (np.abs(slopes).max(axis=0) + 1e-300):
        flags.append(bool(np.linalg.matrix_rank(np.array([*columns, column])) > len(columns)))
        columns += [column] * flags[-1]
    return flags


def _coefficients(program: Program, f: Declared) -> dict[str, Any] | None:
    """Where a standard recursion's coefficients are, and the power of I that scales its score."""
    dynamics = program.dynamics
    if f not in dynamics.coefficients:
        return None
    position = program.recursion.parameters.index
    omega, alphas, betas, gammas = dynamics.coefficients[f]
    scaling = dynamics.model.scaling[f]
    power = None
    if isinstance(scaling, str) and dynamics.model.driver.get(f, score(f)) == score(f):
        power = 0.0 if scaling == "unit" else 0.5 if scaling.endswith("sqrt") else 1.0
    return {
        "omega": position(omega),
        "alphas": list(map(position, alphas)),
        "betas": list(map(position, betas)),
        "gammas": list(map(position, gammas)),
        "power": power,
    }
