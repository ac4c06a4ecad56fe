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
from gascompile.derivation.implicit import implicit_states
from gascompile.derivation.mixtures import regimes_of
from gascompile.facts import Facts, Layout, Parts, SearchHints, StandardRecursion, Support, Update
from gascompile.language.coefficients import long_memory
from gascompile.language.declaration import Declaration
from gascompile.language.keywords import of_state
from gascompile.language.parts import KINDS, coefficient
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
    counts = [count for _, count in _long_memory(derived).values()]
    return Layout(recursion.initial_sources, past, lags, max(counts, default=0))


def _long_memory(derived: DerivedModel) -> dict[int, tuple[Declared, int]]:
    found = enumerate(long_memory(derived.dynamics.declared, f) for f in derived.recursion.states)
    return {i: memory for i, memory in found if memory}


def _update(derived: DerivedModel) -> Update:
    owners = dict.fromkeys(part.owner for part in derived.dynamics.parts.values())
    parts = tuple(_parts(derived, f) for f in owners)
    return Update(
        recursions=tuple(_standard_recursion(derived, f) for f in derived.recursion.states),
        has_long_run=derived.long_run.exists,
        allows_missing=not any(mean is sp.nan for mean in derived.recursion.after_missing),
        constraints=_constraint_texts(derived),
        stationarity=sum(2 * len(weights) for _, weights in derived.polynomials),
        parts=parts,
        first_rule=_first_rule(derived.dynamics.model, parts),
        implicit=tuple(map(derived.recursion.states.index, implicit_states(derived.dynamics))),
        long_memory=tuple(
            (i, derived.recursion.parameters.index(d))
            for i, (d, _) in _long_memory(derived).items()
        ),
    )


def _first_rule(model: Declaration, parts: tuple[Parts, ...]) -> str:
    """Seasons never forget their start, so it must come from the data. A level that `ar` adds to
    depends on its coefficients, so the two are estimated together."""
    if model.ar and any(found.slope is not None or found.seasons for found in parts):
        return "estimate"
    return "sample" if any(found.seasons for found in parts) else "unconditional"


def _parts(derived: DerivedModel, f: Declared) -> Parts:
    dynamics = derived.dynamics
    own = [part for part in dynamics.parts.values() if part.owner == f]
    fast, slope, seasons = ([p for p in own if p.kind == kind] for kind in KINDS)
    stems = [("alpha", ""), ("leverage", ""), ("beta", "fast"), *(("alpha", k) for k in KINDS)]
    named = {
        "_".join(filter(None, s)): coefficient(dynamics.declared, s[0], f, s[1]) for s in stems
    }
    names, place = _names(dynamics.parameters), dynamics.states.index
    period = of_state(dynamics.declared, "seasonal", f) or 0
    return Parts(
        owner=place(f),
        coefficients={key: names.index(c.name) for key, c in named.items() if c.name in names},
        power=_power(dynamics.model, f),
        fast=place(fast[0].state) if fast else None,
        slope=place(slope[0].state) if slope else None,
        seasons=tuple(place(part.state) for part in seasons),
        turn=tuple(tuple(float(a.transition.coeff(b.state)) for b in seasons) for a in seasons),
        period=float(period[0] if isinstance(period, tuple) else period),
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
        regimes=tuple(tuple(map(recursion.parameters.index, own)) for own in regimes_of(model)),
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
        atoms=tuple(float(atom) if atom.is_number else None for atom in y.atoms_at),
        moves=not y.discrete
        and any(s.role == "parameter" for s in sp.Tuple(*bounds(y)).free_symbols),
    )


def _in_kinks(model: Declaration) -> set[Declared]:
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
    if f not in dynamics.coefficients or of_state(dynamics.model, "trend", f):
        return None
    position = derived.recursion.parameters.index
    omega, *groups = dynamics.coefficients[f]
    alphas, betas, gammas = (list(map(position, group)) for group in groups)
    alphas += [position(found.coefficient) for found in dynamics.leverages if found.state == f]
    return StandardRecursion(position(omega), alphas, betas, gammas, _power(dynamics.model, f))


def _power(model: Declaration, f: Declared) -> float | None:
    scaling = model.scaling[f]
    if isinstance(scaling, str) and model.driver.get(f, score(f)) == score(f):
        return 0.0 if scaling == "unit" else 0.5 if scaling.endswith("sqrt") else 1.0
    return None
