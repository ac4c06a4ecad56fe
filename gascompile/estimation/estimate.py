"""Maximum likelihood: what to estimate, whether the data allow it, and the record of a fit."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from gascompile.data import arguments
from gascompile.data.sample import Sample
from gascompile.errors import DataError
from gascompile.estimation.first_state import no_long_run, rule_of
from gascompile.estimation.least_loss import with_sample_states
from gascompile.estimation.optima import Optima
from gascompile.estimation.problems import Problems, problems_of
from gascompile.estimation.space import Space
from gascompile.estimation.static import sample_states
from gascompile.estimation.strategy import Plan, search
from gascompile.evaluation.filtering import long_run
from gascompile.facts import Facts
from gascompile.runtime.kernels import Kernels


@dataclass(frozen=True)
class Setup:
    """How a model is to be fitted, to whatever data."""

    kernels: Kernels
    plan: Plan
    fixed: dict[str, float | str]
    rule: str  # "unconditional", "sample", "estimate" or "given"
    first: np.ndarray | None  # the first state, if it is given

    @cached_property
    def free(self) -> int:
        return self.plan.space.basis.shape[1]

    @cached_property
    def fewest_rows(self) -> int:
        return max(10, 2 * self.free)

    def first_at(self, estimates: np.ndarray, means: np.ndarray, given: np.ndarray) -> np.ndarray:
        """f[1] by the rule, at these estimates. `given` stands where the rule ignores them."""
        count = len(self.kernels.facts.parameters)
        if self.rule == "unconditional":
            return long_run(self.kernels, estimates[:count], means)[0]
        return estimates[count:] if self.rule == "estimate" else given

    def solved(self, problems: Problems) -> tuple[Problems, Optima]:
        """The problems with their first states, and their optima."""
        optima = search(problems := self.started(problems), self.plan)
        return with_sample_states(problems, optima.params), optima

    def problem_of(self, sample: Sample) -> Problems:
        return self.started(problems_of(self.kernels, [sample]))

    def started(self, problems: Problems) -> Problems:
        if self.plan.invertible:
            problems = replace(problems, invertible=True)
        if self.rule == "sample" and self.kernels.loss:
            # What a state stands for depends on the constants in the links and the loss.
            is_free = self.plan.space.slots >= 0
            first = sample_states(problems, np.where(is_free, np.nan, self.plan.given))
            return problems.starting(
                "sample" if self.plan.space.shapes[is_free].any() else "given", first
            )
        if self.rule == "sample":
            return problems.starting("given", sample_states(problems, self.plan.given))
        if self.first is not None:
            return problems.starting("given", np.tile(self.first, (len(problems), 1)))
        return problems.starting("estimate" if self.rule == "estimate" else "unconditional")


@dataclass(frozen=True)
class Estimate:
    """One finished search."""

    setup: Setup
    sample: Sample
    problem: Problems
    optimum: Optima

    @property
    def params(self) -> np.ndarray:
        return self.optimum.params[0]


def make_setup(
    kernels: Kernels,
    fixed: Any = None,
    guess: Any = None,
    initial: Any = None,
    starts: Any = None,
    invertible: Any = False,
) -> Setup:
    if (
        fixed is None
        and guess is None
        and initial is None
        and starts is None
        and invertible is False
    ):
        return _usual_setup(kernels)
    facts, rule = kernels.facts, rule_of(initial)
    if rule is None and facts.update.first_rule != "unconditional":
        rule = facts.update.first_rule
    names = facts.parameters + (arguments.first_names(facts) if rule == "estimate" else ())
    held = {} if fixed is None else arguments.by_name(fixed, names)
    hints = {} if guess is None else arguments.by_name(guess, names)
    arguments.known_names([*held, *hints], names)
    held = {n: str(v) if _is_name(v) else arguments.number(v, n) for n, v in held.items()}
    arguments.require_whole(facts, held)
    if not isinstance(invertible, bool | np.bool_):
        raise DataError(f"invertible is {invertible!r}. Use True or False.")
    count = 0 if starts is None else arguments.whole(starts, "starts", 0)
    arguments.require_memory(50.0 * count * len(names) ** 2, "The search", "Ask for fewer starts.")
    plan = replace(_plan(facts, names, held, hints), starts=count, invertible=bool(invertible))
    if rule in (None, "unconditional"):
        exists = facts.update.has_long_run and (not held or _has_long_run(kernels, plan))
        if rule and not exists:
            raise no_long_run()
        is_mean = exists and (rule or not held or not _is_explosive(kernels, plan))
        rule = "unconditional" if is_mean else "sample"
    first = arguments.state_array(facts, initial, "initial") if rule == "given" else None
    return Setup(kernels, plan, held, str(rule), first)


@cache
def _usual_setup(kernels: Kernels) -> Setup:
    return make_setup(kernels, fixed={})


def _is_name(value: Any) -> bool:
    return isinstance(value, str) or hasattr(value, "role")


def _plan(
    facts: Facts, names: tuple[str, ...], held: Mapping[str, Any], hints: Mapping[str, Any]
) -> Plan:
    def source(name: str) -> str | float:
        trail = [name]
        while isinstance(target := held.get(trail[-1], None), str):
            arguments.known_names([target], names)
            if target in trail:
                raise DataError(
                    f"fixed ties {name} to itself; leave one parameter of the tie free."
                )
            trail.append(target)
        return trail[-1] if target is None else target

    sources = [source(name) for name in names]
    leaders = list(dict.fromkeys(s for s in sources if isinstance(s, str)))
    declared = {
        name: value
        for name, value in zip(facts.parameters, facts.search.guesses, strict=True)
        if value is not None and name not in facts.static
    }
    starts = declared | {name: arguments.number(value, name) for name, value in hints.items()}
    given = np.array([starts.get(s, np.nan) if isinstance(s, str) else s for s in sources])
    arguments.require_in_bounds(facts, {n: v for n, v in zip(names, given, strict=True) if v == v})
    further = len(names) - len(facts.parameters)
    space = Space(
        np.array([leaders.index(s) if isinstance(s, str) else -1 for s in sources]),
        np.array([*facts.lows, *[-np.inf] * further]),
        np.array([*facts.highs, *[np.inf] * further]),
        np.array([name in facts.static for name in names]),
    )
    return Plan(names, space, given)


def _arbitrary_points(space: Space, given: np.ndarray) -> np.ndarray:
    """A few rows of parameters that have the fixed values."""
    plain = np.array(list(map(arguments.inside, space.lows, space.highs)))
    nudges = np.array([[0.0137], [0.2903], [0.8711]])
    free = (plain + nudges / (3 + space.slots))[:, space.leaders]
    return np.where(space.slots < 0, given, free @ space.basis.T)


def _is_explosive(kernels: Kernels, plan: Plan) -> bool:
    """Whether the fixed values alone break stationarity. A fixed point is then no long-run mean."""
    facts = kernels.facts
    count, means = len(facts.states), np.zeros((1, len(facts.covariates) + len(facts.observations)))
    no_rows = (
        np.empty((0, 0)),
        np.empty((1, 0)),
        np.zeros((1, 2), dtype=int),
        np.zeros(1, dtype=int),
    )
    problem = Problems(kernels, *no_rows, means, "given", np.zeros((1, count)))
    at = problem.at(_arbitrary_points(plan.space, plan.given)).run_constraints()
    broken = (at.slacks < -1e-8) & ~(at.normals @ plan.space.basis).any(axis=2)
    return bool(
        broken.all(axis=0)[len(facts.update.constraints) - facts.update.stationarity :].any()
    )


def _has_long_run(kernels: Kernels, plan: Plan) -> bool:
    """Whether the fixed values leave one, tried at arbitrary values of the rest."""
    facts = kernels.facts
    means = np.full(len(facts.covariates) + len(facts.observations), 0.5)
    for params in _arbitrary_points(plan.space, plan.given):
        state, jacobian = long_run(kernels, params, means)
        # Lags whose sum is 1 only up to rounding leave a huge state, not an infinite one.
        if np.isfinite(state).all() and np.abs(jacobian).max() / 1e13 < 1 + np.abs(params).max():
            return True
    return False


def require_fittable(setup: Setup, sample: Sample) -> None:
    facts, least = setup.kernels.facts, setup.fewest_rows if setup.free else 1
    if sample.nobs < least:
        raise DataError(
            f"There are only {sample.nobs} observations, too few for {setup.free} parameters. "
            f"A fit needs at least {least}, and a few hundred to be of use."
        )
    for i, name in enumerate(facts.observations):
        if not setup.free or abs(sample.y.item(0, i) - sample.y.item(-1, i)) > 0:
            continue
        if np.fmin.reduce(sample.y[:, i]) == (value := np.fmax.reduce(sample.y[:, i])):
            raise DataError(f"{name} is constant: every value is {value:g}. Check the column.")
    if facts.regressors:
        _require_distinct_regressors(setup, sample)


def fault_of(setup: Setup, sample: Sample) -> str:
    """Why the sample cannot be fitted; empty if it can."""
    try:
        require_fittable(setup, sample)
    except DataError as error:
        return str(error)
    return ""


def _require_distinct_regressors(setup: Setup, sample: Sample) -> None:
    facts, slots = setup.kernels.facts, setup.plan.space.slots
    for state, c in zip(facts.states, facts.update.recursions, strict=True):
        if not c or not c.gammas:
            continue
        suffix = f"_{state}" if len(facts.states) > 1 else ""
        columns = [np.ones(len(sample))] * int(slots[c.omega] >= 0)
        seen: list[str] = []
        for j in (j for j in c.gammas if slots[j] >= 0):
            name = re.sub(r"^gamma_", "", facts.parameters[j].removesuffix(suffix))
            column = sample.x[:-1, facts.covariates.index(name)]
            if np.ptp(column) == 0 and (columns or column[0] == 0):
                raise DataError(f"The regressor {name} is constant, like omega. Drop it.")
            columns.append(column / np.abs(column).max())
            if np.linalg.matrix_rank(np.transpose(columns)) < len(columns):
                raise DataError(
                    f"The regressor {name} duplicates a combination of "
                    f"{', '.join(seen)} and the constant. Drop one of them."
                )
            seen.append(name)


def _require_distinct_columns(facts: Facts, sample: Sample) -> None:
    """Only once a search has failed, since a model with no correlation can fit such columns."""
    y, names = sample.y[sample.counted], sample.y_columns or facts.observations
    y = (y - y.mean(axis=0)) / np.maximum(y.std(axis=0), 1e-300)
    for count in range(2, y.shape[1] + 1):
        values, vectors = np.linalg.eigh(y[:, :count].T @ y[:, :count] / len(y))
        *others, last = (names[i] for i in np.flatnonzero(np.abs(vectors[:, 0]) > 1e-4))
        if values[0] < 1e-12 and others:
            how = "identical, up to units" if len(others) == 1 else "collinear"
            raise DataError(
                f"The columns {', '.join(others)} and {last} are {how}, so the likelihood has no "
                "maximum. Drop one of them, or give another series in its place."
            )


def estimate(setup: Setup, sample: Sample) -> Estimate:
    require_fittable(setup, sample)
    problem, optimum = setup.solved(problems_of(setup.kernels, [sample]))
    if not optimum.converged[0] and not setup.kernels.loss:
        _require_distinct_columns(setup.kernels.facts, sample)
    if optimum.values[0] == -np.inf:
        needs = ", ".join(setup.kernels.facts.domain) or "finite states"
        raise DataError(
            f"No start values keep the model in its domain ({needs}) on these data. "
            "Check any fixed values and initial, or give guess=."
            + " Check the sign of the loss too, which must have a minimum."
            * bool(setup.kernels.loss)
        )
    return Estimate(setup, sample, problem, optimum)
