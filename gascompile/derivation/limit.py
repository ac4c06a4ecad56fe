"""The continuous-time limit, by the recipe of Buccheri, Corsi, Flandoli and Livieri (2021).

The running sum of y and the states drift by their conditional means and diffuse with their
conditional covariance.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from gascompile.algebra.branches import has_branches
from gascompile.algebra.cases import for_a_condition, substituted
from gascompile.algebra.evaluate import evaluate
from gascompile.algebra.nodes import symbols_of
from gascompile.algebra.separation import power_of
from gascompile.algebra.signs import covering_points, is_zero, sign_of
from gascompile.algebra.tidy import size, tidy
from gascompile.derivation.dynamics import Dynamics, Split
from gascompile.derivation.implicit import gain_of, implicit_states, jumps_in, scaled_apart
from gascompile.derivation.persistence import blocks
from gascompile.errors import LimitError
from gascompile.expectation.result import Expectation, strongest, weighted_sum
from gascompile.language.symbols import Declared

_LONGEST_ENTRY = 80


@dataclass(frozen=True)
class Moments:
    """Per observation, in the model's own coefficients. `sums` have a place before the states."""

    dynamics: Dynamics
    sums: tuple[Declared, ...]
    drift: tuple[sp.Expr, ...]
    gains: tuple[sp.Expr, ...]  # the covariance is gains[i] * gains[j] * shocks[i, j]
    shocks: sp.ImmutableMatrix
    conditions: tuple[sp.Basic, ...]
    remarks: tuple[str, ...]

    @property
    def covariance(self) -> sp.Matrix:
        gains = self.gains
        return sp.Matrix(*self.shocks.shape, lambda i, j: gains[i] * gains[j] * self.shocks[i, j])

    @cached_property
    def factor(self) -> tuple[sp.Matrix, dict[sp.Symbol, sp.Expr]]:
        """A lower Cholesky factor with zero columns at zero pivots, and its long entries by
        name."""
        count, lower = self.shocks.rows, sp.zeros(self.shocks.rows)
        names: dict[sp.Symbol, sp.Expr] = {}
        pivots: list[sp.Expr] = []

        def short(entry: sp.Expr) -> sp.Expr:
            if size(entry := tidy(entry)) <= _LONGEST_ENTRY:
                return entry
            names[name := Declared(f"_l{len(names)}", "covariate")] = entry
            return name

        for j, has_noise in enumerate(self._new_noise()):
            column = [
                self.shocks[i, j]
                - sp.Add(*[lower[i, k] * lower[j, k] * pivots[k] for k in range(j)])
                for i in range(j, count)
            ]
            pivot = sp.S.Zero if has_noise is False else short(column[0])
            margin = for_a_condition(pivot - self.shocks[j, j] / 10**12)
            noisy = has_noise or (pivot != 0 and sp.Gt(margin, 0, evaluate=False))
            pivots.append(_where(noisy, pivot))
            for i, entry in enumerate(column if pivot != 0 else (), j):
                lower[i, j] = (
                    1 if i == j else 0 if entry == 0 else _where(noisy, short(entry / pivot))
                )
        roots = [power_of(d, sp.S.Half) if sign_of(d) == 1 else sp.sqrt(d) for d in pivots]
        factor = sp.Matrix(count, count, lambda i, j: self.gains[i] * lower[i, j] * roots[j])
        return factor, names

    def _new_noise(self) -> list[bool | None]:
        """Whether each variable has noise that those before it do not explain; None if that is
        unknown, or so in places only."""
        matrices, covered = self.dynamics.law.checker.matrices(self.shocks, self.conditions)
        counts = np.zeros(self.shocks.rows, dtype=int)
        for matrix in matrices:
            rest = matrix.copy()
            for j in range(len(matrix)):
                if rest[j, j] > 1e-9 * matrix[j, j] > 0:
                    counts[j] += 1
                    rest -= np.outer(rest[j], rest[j]) / rest[j, j]
        branching = has_branches(sp.Tuple(*self.shocks))
        everywhere = counts == len(matrices) if branching else counts > 0
        return [
            True if n and always else None if n or (entry != 0 and not covered) else False
            for n, always, entry in zip(counts, everywhere, self.shocks.diagonal(), strict=True)
        ]


def _where(condition: sp.Basic | bool, value: sp.Expr) -> sp.Expr:
    return sp.Piecewise((value, condition), (0, True))


def limit_moments(dynamics: Dynamics, with_sums: bool = True) -> Moments:
    """Raises LimitError where the model has no limit."""
    model, law = dynamics.model, dynamics.law
    if dynamics.lags or (dynamics.coefficients and model.lags != (1, 1)):
        which = f"{dynamics.lags[0]}" if dynamics.lags else f"lags={model.lags}"
        raise LimitError(
            f"A model with {which} has no limit: it is not Markov in its states with one "
            "persistence each. Use lags=(1, 1) and no past observations."
        )
    if model.fractional:
        raise LimitError(
            "A model with fractional has no diffusion limit: its state depends on all the scores "
            "that it remembers, so it is not Markov. Use components=2 for a slow and a fast part."
        )
    rows = [_next_state(dynamics, f) for f in dynamics.states]
    means = [mean for mean, _, _ in rows]
    for f, mean in zip(dynamics.states, means, strict=True):
        _require_finite(mean, f"The update of {f} has no mean")
    _require_small_steps(dynamics, [mean.value for mean in means])
    for f, term in _implicit_drifts(dynamics).items():
        _require_finite(term, f"The implicit step of {f} has no mean")
        place = dynamics.states.index(f)
        means[place] = weighted_sum([(sp.S.One, means[place]), (sp.S.One, term)])
    variances = {y: law.covariance(y, y) for y in dynamics.observations if with_sums}
    sums = tuple(y for y, variance in variances.items() if variance.exists)
    noises = [*(Split(sp.S.Zero, {}, y) for y in sums), *(noise for _, _, noise in rows)]
    count = len(noises)
    entries = {
        (i, j): _covariance(dynamics, noises[i], noises[j])
        for i in range(count)
        for j in range(i, count)
    }
    for i, f in enumerate(dynamics.states, len(sums)):
        _require_finite(entries[i, i], f"The update of {f} has no finite variance")
    levels = [law.expect(y) for y in sums]
    drift = [m.value for m in levels] + [
        m.value - f for m, f in zip(means, dynamics.states, strict=True)
    ]
    conditions = [c for part in (*levels, *means, *entries.values()) for c in part.conditions]
    return Moments(
        dynamics,
        sums,
        tuple(drift),
        (*[sp.S.One] * len(sums), *(gain for _, gain, _ in rows)),
        sp.ImmutableMatrix(count, count, lambda i, j: entries[min(i, j), max(i, j)].value),
        strongest([*conditions, *dynamics.conditions]),
        tuple(
            f"{y} has no variance, so its running sum has no limit"
            for y in dynamics.observations
            if y not in sums
        ),
    )


def _next_state(dynamics: Dynamics, f: Declared) -> tuple[Expectation, sp.Expr, Split]:
    """The mean of f', and its noise as a gain times the rest."""
    if f in dynamics.coefficients:
        own, mean = dynamics.coefficients[f], dynamics.mean(dynamics.drivers[f])
        total = own.next_state([mean.value], [f], dynamics.model.regressors.get(f, ()))
        if (addition := dynamics.addition(f)) != 0:
            noise = dynamics.split(own.alphas[0] * dynamics.drivers[f] + addition)
            return Expectation(total, mean.conditions), sp.S.One, noise
        noise = dynamics.split(dynamics.drivers[f])
        return Expectation(total, mean.conditions), own.alphas[0], noise
    noise = dynamics.split(dynamics.updates[f])
    mean = dynamics.mean(dynamics.updates[f])
    if noise.rest == 0 and len(noise.weights) == 1:
        ((i, gain),) = noise.weights.items()
        return mean, gain, Split(sp.S.Zero, {i: sp.S.One}, sp.S.Zero)
    return mean, sp.S.One, noise


def _implicit_drifts(dynamics: Dynamics) -> dict[Declared, Expectation]:
    """An implicit driver g is taken after a step of gain * g. So to first order in the gain it has
    the mean gain * E[g dg/df], and alpha times that is as large as the rest of the drift."""
    states = implicit_states(dynamics)
    drivers, weights = scaled_apart(dynamics, states)
    found = {}
    for f in states:
        terms = [(gain_of(dynamics, g), _with_slope(dynamics, drivers, f, g)) for g in states]
        bias = weighted_sum(terms)
        value = dynamics.links.in_parameters(bias.value.xreplace(weights))
        gains = {p.state: p.gain for p in dynamics.parts.values() if p.owner == f}
        for state, gain in {f: dynamics.coefficients[f].alphas[0], **gains}.items():
            if value != 0:
                found[state] = Expectation(tidy(gain * value), bias.conditions)
    return found


def _with_slope(
    dynamics: Dynamics, drivers: dict[Declared, sp.Expr], f: Declared, other: Declared
) -> Expectation:
    """The mean of the other state's driver times the derivative of that of f in that state."""
    g, j = drivers[f], dynamics.states.index(other)

    def mean(expr: sp.Expr) -> Expectation:
        return dynamics.law.expect(dynamics.for_the_law(expr))

    if not jumps_in(dynamics, sp.Tuple(g), [other]):
        return mean(drivers[other] * dynamics.derivative_in_state(g, j))
    if f != other:
        raise LimitError(
            f"The score of {f} jumps as {other} moves, and both are implicit, so the drift of the "
            "limit has no formula here. Make only one of them implicit."
        )
    # A jump has no slope to average. But the derivative of E[g**2] is E[2 g g' + g**2 score].
    square, skew = mean(g**2), mean(g**2 * dynamics.score[j])
    slope = dynamics.derivative_in_state(square.value, j) if square.exists else square.value
    return weighted_sum([(sp.S.Half, Expectation(slope, square.conditions)), (-sp.S.Half, skew)])


def _covariance(dynamics: Dynamics, a: Split, b: Split) -> Expectation:
    terms: list[tuple[sp.Expr, Expectation]] = []
    for i, weight in a.weights.items():
        terms += [(weight * other, _of_scores(dynamics, i, j)) for j, other in b.weights.items()]
    for one, other in ((a, b), (b, a)):
        if one.rest != 0:
            terms += [(w, _with_score(dynamics, one.rest, i)) for i, w in other.weights.items()]
    if a.rest != 0 and b.rest != 0:
        pair = (dynamics.for_the_law(noise.rest) for noise in (a, b))
        terms.append((sp.S.One, dynamics.law.covariance(*pair)))
    found = weighted_sum(terms)
    vanishes = a is not b and found.exists and is_zero(found.value)
    return Expectation(sp.S.Zero if vanishes else tidy(found.value), found.conditions)


def _of_scores(dynamics: Dynamics, i: int, j: int) -> Expectation:
    information = dynamics.information(i, j)
    if not information.exists:
        return information
    value = dynamics.scaler.covariance(dynamics.scalings, i, j)
    for n in dict.fromkeys((i, j)):
        value = _where_informed(dynamics, n, value)
    return Expectation(value, information.conditions)


def _with_score(dynamics: Dynamics, g: sp.Expr, i: int) -> Expectation:
    if g not in dynamics.observations:
        found = dynamics.law.expect(dynamics.for_the_law(g * dynamics.explicit_score(i)))
        return Expectation(_where_informed(dynamics, i, found.value), found.conditions)
    # Cov(y, score) is the derivative of the mean of y, which costs no integral.
    mean = dynamics.law.expect(g)
    gradient = [dynamics.derivative_in_state(mean.value, j) for j in range(len(dynamics.states))]
    value = dynamics.scaler.apply(dynamics.scalings[i], i, gradient)
    return Expectation(_where_informed(dynamics, i, value), mean.conditions)


def _where_informed(dynamics: Dynamics, i: int, value: sp.Expr) -> sp.Expr:
    """A branch on which a state has no information brings it no noise."""
    branching = has_branches(dynamics.information(i, i).value)
    return dynamics.where_informed(i, value) if branching else value


def _require_finite(found: Expectation, trouble: str) -> None:
    if not found.exists:
        raise LimitError(
            f"{trouble} under this density, so there is no diffusion limit. "
            "Drive it by the score, or by a bounded function of the observation."
        )


def _require_small_steps(dynamics: Dynamics, means: list[sp.Expr]) -> None:
    links = dynamics.model.links
    in_states = {
        f: substituted(mean, links) for f, mean in zip(dynamics.states, means, strict=True)
    }
    for group, matrix in blocks(in_states):
        if _closest_to_one(matrix) > 0.05:
            raise LimitError(
                f"The update of {', '.join(f.name for f in group)} turns or resets the state at "
                "every step, so its steps never become small and there is no diffusion limit. "
                "Leave seasonal and swapping states out."
            )


def _closest_to_one(matrix: sp.Matrix) -> float:
    """How near to 1 some values of the coefficients bring all the eigenvalues at once."""
    from scipy.optimize import minimize

    symbols = sorted(set().union(*map(symbols_of, matrix)), key=str)
    if matrix.rows == 1 and symbols:
        return 0.0

    def at(point: np.ndarray) -> np.ndarray:
        values = dict(zip(symbols, point, strict=True))
        return np.array([float(evaluate(e, values)) for e in matrix]).reshape(matrix.shape)

    def distance(point: np.ndarray) -> float:
        numbers = at(point)
        return np.abs(np.linalg.eigvals(numbers) - 1).max() if np.isfinite(numbers).all() else 1e9

    if not symbols:
        return distance(np.zeros(0))
    probes = covering_points(sp.Tuple(*matrix))
    start = min(np.transpose([probes[s] for s in symbols]), key=distance)

    def misfit(point: np.ndarray) -> float:
        numbers = at(point)
        if not np.isfinite(numbers).all():
            return 1e9
        # The characteristic polynomial is smooth, where the eigenvalues are not.
        return float(np.sum(np.abs(np.poly(numbers - np.eye(matrix.rows))[1:]) ** 2))

    return distance(minimize(misfit, start, method="BFGS", options={"gtol": 1e-14}).x)
