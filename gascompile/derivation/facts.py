"""The facts of a derived model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import sympy as sp

from gascompile.algebra.branches import switches_of
from gascompile.algebra.derivatives import derivative
from gascompile.algebra.evaluate import evaluate
from gascompile.algebra.nodes import symbols_of
from gascompile.algebra.probes import bounds, chosen, count_of
from gascompile.algebra.signs import covering_points
from gascompile.algebra.stable import stabilise
from gascompile.derivation.derived import DerivedModel
from gascompile.facts import Facts, Layout, SearchHints, StandardRecursion, Support, Update
from gascompile.language.model import Model
from gascompile.language.symbols import Declared, score


def facts_of(derived: DerivedModel) -> Facts:
    recursion = derived.recursion
    parameters, observations = recursion.parameters, recursion.observations
    in_bounds = {
        s for y in observations if y.discrete for end in bounds(y) for s in symbols_of(end)
    }
    return Facts(
        parameters=_names(parameters),
        states=_names(recursion.states),
        moving=_names(derived.dynamics.model.links),
        observations=_names(observations),
        covariates=_names(recursion.covariates),
        regressors=tuple(sorted(set(_names(recursion.ahead.values())))),
        static=_names(derived.static.parameters),
        lows=tuple(_number(p.low, -np.inf) for p in parameters),
        highs=tuple(_number(p.high, np.inf) for p in parameters),
        integers=_names(p for p in parameters if p in in_bounds),
        supports=tuple(_support(y, recursion.logpdf) for y in observations),
        domain=tuple(map(str, recursion.domain)),
        layout=_layout(derived),
        update=_update(derived),
        search=_search_hints(derived),
    )


def _layout(derived: DerivedModel) -> Layout:
    recursion = derived.recursion
    past, lags = (
        tuple((recursion.observations.index(y.source), y.steps) for y in symbols)
        for symbols in (recursion.past, derived.dynamics.lags)
    )
    return Layout(recursion.initial_sources, past, lags)


def _update(derived: DerivedModel) -> Update:
    return Update(
        recursions=tuple(_standard_recursion(derived, f) for f in derived.recursion.states),
        has_long_run=derived.long_run.exists,
        allows_missing=not any(mean is sp.nan for mean in derived.recursion.after_missing),
        constraints=_constraint_texts(derived),
        stationarity=sum(2 * len(weights) for _, weights in derived.polynomials),
    )


def _search_hints(derived: DerivedModel) -> SearchHints:
    model, recursion = derived.dynamics.model, derived.recursion
    in_kinks, links = _in_kinks(model), list(model.links.values())
    return SearchHints(
        guesses=tuple(p.guess for p in recursion.parameters),
        smooth=not any(s.role in ("parameter", "state") for s in in_kinks),
        kinked=tuple(j for j, p in enumerate(recursion.parameters) if p in in_kinks),
        identified=_identified(recursion.states, links),
        linked=tuple(any(f in symbols_of(link) for link in links) for f in recursion.states),
    )


def _names(symbols: Iterable[Declared]) -> tuple[str, ...]:
    return tuple(symbol.name for symbol in symbols)


def _constraint_texts(derived: DerivedModel) -> tuple[str, ...]:
    texts = [constraint.text for constraint in derived.constraints]
    for state, weights in derived.polynomials:
        if len(weights) == 1 and len(str(weights[0])) < 40:
            texts += [f"{weights[0]} < 1", f"{weights[0]} > -1"]
        else:
            texts += [f"the stationarity of {state}"] * (2 * len(weights))
    return tuple(texts)


def _number(end: sp.Expr, otherwise: float) -> float:
    return float(end) if end.is_number else otherwise


def closed_ends(y: Declared, logpdf: sp.Expr) -> tuple[bool, bool]:
    """An end of the support belongs to it if the log-density is finite there."""

    def included(end: sp.Expr) -> bool:
        if end.is_finite is False or y.discrete:
            return end.is_finite is not False
        values = covering_points(sp.Tuple(logpdf, y))
        real = np.flatnonzero(np.isfinite(evaluate(logpdf, values)))
        values = chosen(values, real[:4] if len(real) else np.arange(4))
        return bool(np.isfinite(evaluate(logpdf, {**values, y: evaluate(end, values)})).all())

    return included(y.low), included(y.high)


def _support(y: Declared, logpdf: sp.Expr) -> Support:
    closed = closed_ends(y, logpdf)
    low, high = (str(end).replace("oo", "inf") for end in bounds(y))
    interval = f"{'[' if closed[0] else '('}{low}, {high}{']' if closed[1] else ')'}"
    return Support(
        low=_number(y.low, -np.inf),
        high=_number(y.high, np.inf),
        closed=closed,
        discrete=y.discrete,
        inside=_inside(y),
        constant=y.low.is_number and y.high.is_number,
        text=f"the whole numbers in {interval}" if y.discrete else interval,
    )


def _in_kinks(model: Model) -> set[Declared]:
    """The symbols in which the likelihood may have kinks."""
    parts = sp.Tuple(
        model.logpdf, *model.links.values(), *model.driver.values(), *model.update.values()
    )
    return {s for switch in switches_of(parts) if switch.kind != "bend" for s in switch.symbols}


def _inside(y: Declared) -> float:
    """A plain value of the support, from which lags are first drawn."""
    low, high = _number(y.low, -np.inf), _number(y.high, np.inf)
    candidates = (0.0, 1.0, (low + high) / 2, low + 1, high - 1)
    return next((value for value in candidates if low < value < high), low)


def _identified(states: Sequence[Declared], links: list[sp.Expr]) -> tuple[bool, ...]:
    """The first states that the links tell apart; a static fit leaves the others at 0."""
    values = covering_points(sp.Tuple(*links))
    zeros = np.zeros(count_of(values))
    jacobian = np.array(
        [
            np.concatenate(
                [evaluate(derivative(stabilise(link), f), values) + zeros for link in links]
            )
            for f in states
        ]
    )
    jacobian = np.where(np.isfinite(jacobian), jacobian, 0.0)
    columns: list[np.ndarray] = []
    flags = []
    # Each point counts alike, however steep the links are there.
    for column in jacobian / (np.abs(jacobian).max(axis=0) + 1e-300):
        flags.append(bool(np.linalg.matrix_rank(np.array([*columns, column])) > len(columns)))
        columns += [column] * flags[-1]
    return tuple(flags)


def _standard_recursion(derived: DerivedModel, f: Declared) -> StandardRecursion | None:
    dynamics = derived.dynamics
    if f not in dynamics.coefficients:
        return None
    position = derived.recursion.parameters.index
    omega, *groups = dynamics.coefficients[f]
    scaling = dynamics.model.scaling[f]
    power = None
    if isinstance(scaling, str) and dynamics.model.driver.get(f, score(f)) == score(f):
        power = 0.0 if scaling == "unit" else 0.5 if scaling.endswith("sqrt") else 1.0
    alphas, betas, gammas = (list(map(position, group)) for group in groups)
    return StandardRecursion(position(omega), alphas, betas, gammas, power)
