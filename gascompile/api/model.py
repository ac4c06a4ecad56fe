"""A compiled model, as users hold it."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np

from gascompile.data import arguments
from gascompile.data.labels import as_floats, as_pandas, labelled
from gascompile.data.sample import (
    Sample,
    covariate_rows,
    covariate_table,
    make_sample,
    require_support,
)
from gascompile.data.times import in_order, times_of
from gascompile.errors import DataError
from gascompile.estimation.estimate import estimate, make_setup
from gascompile.estimation.starting import estimated_first, first_state
from gascompile.evaluation import tables
from gascompile.evaluation.conditional import Conditional, at_one_point
from gascompile.evaluation.filtering import carried_from, run_filter, simulate_paths
from gascompile.evaluation.likelihood import Shortcut, loglik
from gascompile.inference.fit import Fit
from gascompile.inference.notes import label_notes
from gascompile.notes import notes_of, warn
from gascompile.results.result import Result
from gascompile.runtime.declarations import load_kernels
from gascompile.runtime.kernels import Kernels

if TYPE_CHECKING:
    import pandas as pd

    from gascompile.continuous.diffusion import Diffusion
    from gascompile.continuous.limit import Limit
    from gascompile.derivation.equations import Derivation
    from gascompile.forecasting.backtest import Backtest
    from gascompile.language.model import Model
    from gascompile.optimality.optimality import Optimality


class CompiledModel:
    """Made by `gascompile.compile`. Every method that needs covariates takes them as `x`."""

    def __init__(self, kernels: Kernels, name: str) -> None:
        self._kernels, self._facts, self.name = kernels, kernels.facts, name
        self._shortcut = Shortcut(kernels)
        self.parameters: tuple[str, ...] = kernels.facts.parameters
        self.states: tuple[str, ...] = kernels.facts.states
        self.observations: tuple[str, ...] = kernels.facts.observations
        self.covariates: tuple[str, ...] = kernels.facts.covariates

    def __repr__(self) -> str:
        return (
            f"<{self.name}: states {', '.join(self.states)}; parameters "
            f"{', '.join(self.parameters)}>"
        )

    @property
    def declaration(self) -> Model:
        return self._kernels.model

    @property
    def derivation(self) -> Derivation:
        return self._kernels.derived.equations

    def _law(self, f: Any, params: Any, x: Any) -> Conditional:
        values = arguments.parameter_array(self._facts, params, density_only=True)
        return at_one_point(self._kernels, values, arguments.state_array(self._facts, f), x)

    def _rows(self, values: Any, what: str) -> tuple[np.ndarray, bool]:
        """Rows with a value for each observation, and whether just one row was meant."""
        names, values = self.observations, as_pandas(values)
        if hasattr(values, "columns"):
            return labelled(values, names, what).values, False
        if hasattr(values, "items") and (len(names) > 1 or not hasattr(values, "iloc")):
            given = arguments.by_name(values, names, "observation")
            named = set(given) & set(names)
            values = [given.get(name) for name in names] if named else list(given.values())
        if np.size(values) <= len(names):
            for value in np.ravel(values).tolist():
                arguments.number(value, what, finite=False)
        rows = as_floats(values, what)
        single = rows.ndim < 2 and rows.size in (1, len(names))
        rows = rows.reshape(1, -1) if single else rows[:, None] if rows.ndim == 1 else rows
        spread = single or what == "p" or len(names) == 1  # one number may serve every margin
        if rows.ndim != 2 or not len(rows) or rows.shape[1] not in (len(names), *[1] * spread):
            raise DataError(f"{what} needs a number for each of: {', '.join(names)}.")
        if np.isnan(rows).any():
            raise DataError(f"{what} holds NaN; give numbers.")
        return np.ascontiguousarray(np.broadcast_to(rows, (len(rows), len(names)))), single

    def _by_observation(self, found: np.ndarray, single: bool) -> Any:
        found = found if len(self.observations) > 1 else found[:, 0]
        return found if not single else found[0] if found.ndim > 1 else float(found[0])

    def score(self, y: Any, f: Any, params: Any, x: Any = None) -> np.ndarray:
        """The derivative of the log-density in each state, unscaled. An array of values of y
        gives a row for each."""
        law, (rows, single) = self._law(f, params, x), self._rows(y, "y")
        law = law.repeated(len(rows))
        require_support(self._kernels, Sample(rows.copy(), law.x.copy()))
        return law.score(rows)[0] if single else law.score(rows)

    def information(self, f: Any, params: Any, x: Any = None) -> np.ndarray:
        """The covariance of the score."""
        return self._law(f, params, x).information()[0]

    def cdf(self, y: Any, f: Any, params: Any, x: Any = None) -> Any:
        """A float, or an array for an array of y. With several observations the cdfs are the
        marginal ones, and each row of y has a value for each observation."""
        law, (rows, single) = self._law(f, params, x), self._rows(y, "y")
        return self._by_observation(law.repeated(len(rows)).cdf(rows), single)

    def quantile(self, p: Any, f: Any, params: Any, x: Any = None) -> Any:
        """A float, or an array for an array of p. With several observations the quantiles are the
        marginal ones: a list as long as the observations gives each its own level, and a column,
        or a list of another length, gives a row for each level."""
        rows, single = self._rows(p, "p")
        arguments.probabilities(rows.ravel(), "p")
        law = self._law(f, params, x).repeated(len(rows))
        return self._by_observation(law.quantile(rows), single)

    def _run(
        self, y: Any, params: Any, x: Any, initial: Any
    ) -> tuple[Sample, np.ndarray, np.ndarray, np.ndarray]:
        """The data, the parameters, the first state and its Jacobian."""
        sample = make_sample(self._kernels, y, x)
        values = arguments.parameter_array(self._facts, params)
        told = notes_of(y)  # reading the file has warned of these
        warn(*label_notes(sample.index, sample.times), *(n for n in sample.notes if n not in told))
        initial = estimated_first(self._facts, params, initial)
        return sample, values, *first_state(self._kernels, values, initial, sample.means, sample)

    def loglik(self, y: Any, params: Any, x: Any = None, initial: Any = None) -> float:
        """The log-likelihood; minus infinity where the model leaves its domain."""
        index = y.index if hasattr(y, "iloc") else None
        if x is None and initial is None and in_order(times_of(index)):
            if (value := self._shortcut(y, params)) is not None:
                return value
        sample, values, first, _ = self._run(y, params, x, initial)
        return loglik(self._kernels, sample, values, first)

    def gradient(self, y: Any, params: Any, x: Any = None, initial: Any = None) -> np.ndarray:
        """The exact gradient of the log-likelihood, in the order of `parameters`."""
        sample, values, first, jacobian = self._run(y, params, x, initial)
        gradient, outer = np.empty(len(values)), np.empty((len(values), len(values)))
        kernel = self._kernels.module("likelihood")._gradient
        if kernel(sample.y, sample.x, values, first, jacobian, gradient, outer, False) == -np.inf:
            run_filter(self._kernels, sample, values, first)  # which names the row
            raise arguments.outside_domain(self._facts, values, "on these data")
        return gradient

    def filter(self, y: Any, params: Any, x: Any = None, initial: Any = None) -> pd.DataFrame:
        """A row for each observation: the states, the moving parameters and its log-density."""
        sample, values, first, _ = self._run(y, params, x, initial)
        path = run_filter(self._kernels, sample, values, first)
        return tables.filtered_table(self._facts, sample.index, path)

    def simulate(
        self, params: Any, n: int, rng: Any = None, x: Any = None, initial: Any = None
    ) -> pd.DataFrame:
        """n rows of the observations, the states and the moving parameters."""
        facts, n = self._facts, arguments.whole(n, "n")
        arguments.require_memory(8.0 * n, "The simulation", "Ask for fewer rows.")
        values, given = arguments.parameter_array(facts, params), covariate_table(facts, x, n)
        rows = covariate_rows(facts, given, n)
        warn(*given.notes, *label_notes(given.index, given.times))
        means = np.append(rows[:-1].mean(axis=0), [support.inside for support in facts.supports])
        first, _ = first_state(
            self._kernels, values, estimated_first(facts, params, initial), means, None
        )
        start, rng = carried_from(facts, first), arguments.generator(rng)
        drawn = simulate_paths(self._kernels, values, start, rows, 1, rng, facts.layout.burn_in)
        parts = (facts.observations, drawn.y[0]), (facts.states, drawn.states[0, :-1])
        return tables.table(given.index, *parts, (facts.moving, drawn.moving[0]))

    def fit(
        self, y: Any, fixed: Any = None, guess: Any = None, x: Any = None, initial: Any = None
    ) -> Result:
        """Maximum likelihood. `fixed={"nu": 5, "b": "a"}` holds one parameter and ties another."""
        setup = make_setup(self._kernels, fixed, guess, initial)
        return Result(Fit.of(estimate(setup, make_sample(self._kernels, y, x))), self.name)

    def fit_many(
        self,
        frame: Any,
        workers: int | None = None,
        executor: Executor | None = None,
        *,
        fixed: Any = None,
        guess: Any = None,
        x: Any = None,
        initial: Any = None,
    ) -> pd.DataFrame:
        """A row for each column. One that cannot be fitted has NaN, and the reason in `error`.
        `notes` has those on the data and the estimates. A column of dates is not a series."""
        from gascompile.inference.many import fit_many

        return fit_many(
            make_setup(self._kernels, fixed, guess, initial), frame, x, workers, executor
        )

    def backtest(
        self,
        y: Any,
        window: int,
        refit_every: int = 1,
        expanding: bool = False,
        quantiles: Any = (0.01, 0.05),
        workers: int | None = None,
        executor: Executor | None = None,
        *,
        fixed: Any = None,
        guess: Any = None,
        x: Any = None,
        initial: Any = None,
    ) -> Backtest:
        """Forecast each row after the first `window` from the rows before it."""
        from gascompile.forecasting.backtest import Backtest
        from gascompile.forecasting.rolling import Schedule, roll

        setup = make_setup(self._kernels, fixed, guess, initial)
        sample = make_sample(self._kernels, y, x)
        sample.require_order()
        window = arguments.whole(window, "window", setup.fewest_rows)
        if window >= len(sample):
            raise DataError(
                f"The window of {window} leaves none of the {len(sample)} rows to forecast. "
                "Shorten it."
            )
        every = arguments.whole(refit_every, "refit_every")
        schedule = Schedule(window, every, bool(expanding), arguments.probabilities(quantiles))
        return Backtest(setup, sample, schedule, roll(setup, sample, schedule, workers, executor))

    def news_impact(self, f: Any, params: Any, y: Any = None, x: Any = None) -> pd.DataFrame:
        """The next states and moving parameters after each value of y, and the scores."""
        from gascompile.evaluation.impact import news_impact

        values = arguments.parameter_array(self._facts, params)
        state = arguments.state_array(self._facts, f)
        return news_impact(at_one_point(self._kernels, values, state, x), y)

    def optimality(
        self, params: Any, truth: Any = None, true_params: Any = None, **held: Any
    ) -> Optimality:
        """Whether the update brings this density closer to that of `truth`, another declaration.

        With several states, `state=` names the one to study and `at=` gives the others' values.
        """
        from gascompile.optimality.optimality import Optimality, Slice

        own = Slice.of(self._kernels, params, **held)
        if truth is None and true_params is None:
            return Optimality(own, own)
        kernels = self._kernels if truth is None else compile(truth)._kernels
        same = kernels.facts.states == self.states and kernels.facts.covariates == self.covariates
        return Optimality(
            own,
            Slice.of(
                kernels,
                {} if true_params is None else true_params,
                density_only=True,
                **(held if same else {}),
            ),
        )

    def limit(self) -> Limit:
        """The continuous-time limit, as a symbolic SDE. Raises LimitError where there is none."""
        from gascompile.continuous.limit import limit_of

        return limit_of(self._kernels.derived.moments, self._kernels.facts)

    def diffusion(self, params: Any, step: float = 1.0, x: Any = None) -> Diffusion:
        """The limit in numbers. `params` are per observation, and one observation lasts `step`."""
        from gascompile.continuous.diffusion import Diffusion

        return Diffusion.from_discrete(self._kernels, params, step, x)

    def sde(self, params: Any, step: float = 1.0, x: Any = None) -> Diffusion:
        """The limit with given coefficients per unit of time, as in `Diffusion.params`."""
        from gascompile.continuous.diffusion import Diffusion

        return Diffusion.from_rates(self._kernels, params, step, x)


def compile(model: Any, **changes: Any) -> CompiledModel:
    """Compile a catalogue name, the path of a declaration, or a Model.

    Keywords replace those of Model, each as a whole, as text or sympy. A new name in a link is a
    new state, unless `parameters=` or `covariates=` lists it.
    """
    if isinstance(model, CompiledModel):
        return (
            CompiledModel(load_kernels(model.declaration, changes)[0], model.name)
            if changes
            else model
        )
    return CompiledModel(*load_kernels(model, changes))
