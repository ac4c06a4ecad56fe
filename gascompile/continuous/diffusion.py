"""The diffusion limit in numbers."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gascompile.continuous.coarseness import (
    broken_constraints,
    decay_faults,
    drift_rates,
    warn_of_coarse_paths,
    warn_of_coarse_step,
    warn_of_rejections,
    warn_of_swings,
)
from gascompile.continuous.names import sum_names, theta_name
from gascompile.continuous.paths import Paths, fill_in_blocks, steps_kept
from gascompile.continuous.rescaling import rescaled
from gascompile.data import arguments
from gascompile.data.labels import as_pandas
from gascompile.errors import DataError, LimitError
from gascompile.evaluation.conditional import Conditional, held, known_values
from gascompile.evaluation.filtering import long_run
from gascompile.facts import Facts
from gascompile.runtime.kernels import Kernels

if TYPE_CHECKING:
    from gascompile.continuous.laws import LinearSDE


def _thetas(facts: Facts) -> dict[str, str]:
    """The name of 1 - beta, for each beta."""
    betas = [facts.parameters[c.betas[0]] for c in facts.update.recursions if c and c.betas]
    return {beta: theta_name(facts, beta) for beta in betas}


def _with_betas(facts: Facts, params: Any) -> np.ndarray:
    given = arguments.by_name(params, facts.parameters)
    for beta, theta in _thetas(facts).items():
        if theta in given and beta in given:
            raise DataError(f"Give {beta} or {theta}, which is 1 - {beta}, but not both.")
        if theta in given:
            given[beta] = 1 - arguments.number(given.pop(theta), theta)
    return arguments.parameter_array(facts, given)


def with_thetas(facts: Facts, values: np.ndarray) -> pd.Series:
    """Parameters by name, with theta for 1 - beta."""
    params, thetas = pd.Series(values, list(facts.parameters), name="params"), _thetas(facts)
    for beta in thetas:
        params[beta] = 1 - params[beta]
    return params.rename(thetas)


class Diffusion:
    """A model's diffusion limit at given parameters.

    Made by `model.diffusion`, `model.sde` or `result.diffusion`. Every time is in the unit in which
    one observation lasts `step`: years, say, for daily data and step=1/252. The states keep the
    units that they have in the model.

    Attributes
    ----------
    step : float
        How long one observation lasts.
    variables : tuple of str
        The running sum x of the observation (x1, x2, ... for several), and then the states. An
        observation with no variance has no sum.
    params : Series
        The coefficients per unit of time, with theta for 1 - beta, and the density's constants.
    """

    def __init__(
        self, kernels: Kernels, params: np.ndarray, step: float, x: np.ndarray, is_discrete: bool
    ) -> None:
        self._kernels, self._facts, self._params, self._x = kernels, kernels.facts, params, x
        self.step, self._is_from_discrete = step, is_discrete
        arguments.require_in_bounds(
            self._facts, dict(zip(self._facts.parameters, params, strict=True))
        )
        self._with_sums = True
        if self._inside is None and self._summed:
            self._with_sums = False
            del self._inside
        if self._inside is None:
            raise self._refusal()
        self.variables = (*sum_names(self._facts, self._summed), *self._facts.states)

    @classmethod
    def _checked(
        cls, kernels: Kernels, params: Any, step: Any, x: Any, is_discrete: bool = False
    ) -> Diffusion:
        kernels.remembered("limit", _summed)  # raises LimitError, with the reason
        values, step = _with_betas(kernels.facts, params), arguments.positive(step, "The step")
        if kernels.facts.covariates and x is None:
            raise LimitError(
                "Covariates have no law of their own. Give x, with a value at which to hold "
                "each of: "
                f"{', '.join(kernels.facts.covariates)}."
            )
        return cls(
            kernels, values, step, known_values(kernels.facts.covariates, as_pandas(x)), is_discrete
        )

    @classmethod
    def from_discrete(cls, kernels: Kernels, params: Any, step: Any, x: Any) -> Diffusion:
        """What `model.diffusion(params, step, x)` returns, for the model's `kernels`."""
        found = cls._checked(kernels, params, step, x, is_discrete=True)
        warn_of_swings(found._rates, found.step)
        return found

    @classmethod
    def from_rates(cls, kernels: Kernels, params: Any, step: Any, x: Any) -> Diffusion:
        """What `model.sde(params, step, x)` returns, for the model's `kernels`."""
        return cls._checked(kernels, cls._checked(kernels, params, 1.0, x)._rescaled(step), step, x)

    @property
    def _summed(self) -> list[str]:
        return self._kernels.remembered("limit", _summed) if self._with_sums else []

    @property
    def _conditions(self) -> list[str]:
        return self._kernels.derived.limit_conditions(self._with_sums)

    def _coefficients(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        law = Conditional(self._kernels, self._params, states, held(self._x, len(states)))
        drift, covariance = law.limit(len(self._summed) + states.shape[1], self._with_sums)
        return drift / self.step, covariance / self.step

    def _of_states(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (drift, covariance), k = self._coefficients(states), states.shape[1]
        return drift[:, -k:], covariance[:, -k:, -k:]

    @cached_property
    def _inside(self) -> np.ndarray | None:
        """States at which everything is finite: the long-run ones if they are."""
        k = len(self._facts.states)
        states = np.vstack(
            [
                long_run(self._kernels, self._params, self._x)[0],
                np.outer([0.5, 0.0, 5.0, -0.5, 0.1, 50.0], np.ones(k)),
                # Equal states would give a correlation of 1 to those that form a matrix.
                np.random.default_rng(0).uniform(0, 1, (40 * (k > 2), k)) ** 2,
            ]
        )
        drift, covariance = self._coefficients(states)
        finite = np.isfinite(np.hstack([states, drift, covariance.reshape(len(states), -1)])).all(
            axis=1
        )
        return states[np.argmax(finite)] if finite.any() else None

    def _refusal(self) -> LimitError:
        values = {
            s: self._params[i] for i, s in enumerate(self._kernels.derived.dynamics.parameters)
        }
        broken = [
            c
            for c in self._kernels.derived.state_moments.conditions
            if str(c.xreplace(values)) == "False"
        ]
        needs = ", ".join(map(str, broken or self._conditions)) or "a finite variance of the update"
        return LimitError(f"There is no diffusion limit at these parameters: it needs {needs}.")

    def _at(self, f: Any) -> tuple[np.ndarray, np.ndarray]:
        drift, covariance = self._coefficients(arguments.state_array(self._facts, f)[None])
        if not (np.isfinite(drift).all() and np.isfinite(covariance).all()):
            raise arguments.outside_domain(self._facts, self._params, f"at the state {f}")
        return drift[0], covariance[0]

    def drift(self, f: Any) -> np.ndarray:
        """The drift per unit of time.

        Parameters
        ----------
        f : float, sequence or dict
            The states: one number for all, a number for each, or a dict by name.

        Returns
        -------
        ndarray, shape (n,)
            For the n `variables`, in their order.

        Raises
        ------
        DataError
            If `f` puts a moving parameter outside its domain.
        """
        return self._at(f)[0]

    def covariance(self, f: Any) -> np.ndarray:
        """The covariance of the changes per unit of time.

        Parameters
        ----------
        f : float, sequence or dict
            The states: one number for all, a number for each, or a dict by name.

        Returns
        -------
        ndarray, shape (n, n)
            For the n `variables`, in their order.

        Raises
        ------
        DataError
            If `f` puts a moving parameter outside its domain.
        """
        return self._at(f)[1]

    @cached_property
    def _rates(self) -> np.ndarray:
        assert self._inside is not None
        return drift_rates(self._of_states, self._inside)

    def _rescaled(self, step: float) -> np.ndarray:
        ratio = arguments.positive(step, "The step") / self.step
        assert self._inside is not None
        return rescaled(self._kernels, self._params, ratio, self._inside, self._x)

    def _faults_of(self, values: np.ndarray, step: float) -> list[str]:
        if broken := broken_constraints(self._kernels, values):
            # One that a far shorter step breaks too, such as stationarity, is not this step's.
            with suppress(LimitError):
                anyway = broken_constraints(self._kernels, self._rescaled(step / 1000))
                broken = [text for text in broken if text not in anyway]
        faults = decay_faults(self._rates, step)
        return [*faults, f"the parameters break {', '.join(broken)}"] if broken else faults

    def discretize(self, step: float) -> pd.Series:
        """The parameters of the discrete model whose observations last `step`.

        They are right to first order in the step. Warns where it is too long for that: the states
        would revert at another pace than the diffusion's, or the model's constraints be broken.

        Parameters
        ----------
        step : float
            The time between two updates.

        Returns
        -------
        Series
            By the names of `model.parameters`. The density's own constants stay as they are.

        Raises
        ------
        LimitError
            If no values of a declared update's coefficients give this diffusion at that step.
        """
        values = self._rescaled(step)
        # A discrete model answers for itself at its own step, and finer ones are nearer the limit.
        if step > self.step * (1 + 1e-9) or not self._is_from_discrete:
            warn_of_coarse_step(self._faults_of(values, step), step)
        return pd.Series(values, list(self._facts.parameters), name="params")

    @property
    def params(self) -> pd.Series:
        """The coefficients per unit of time, with theta for 1 - beta."""
        return with_thetas(self._facts, self._rescaled(1.0))

    def _start(self, initial: Any) -> np.ndarray:
        if initial is None or (isinstance(initial, str) and initial == "unconditional"):
            initial = long_run(self._kernels, self._params, self._x)[0]
            if not np.isfinite(initial).all():
                raise DataError("The states have no long-run mean to start from. Give initial.")
        self._at(initial)
        return arguments.state_array(self._facts, initial, "initial")

    @cached_property
    def _linear(self) -> LinearSDE | None:
        from gascompile.continuous.laws import linear_form

        assert self._inside is not None
        return linear_form(self._of_states, self._inside)

    def _exact(self) -> LinearSDE:
        from gascompile.continuous.laws import no_exact_law

        if self._linear is None:
            raise no_exact_law()
        return self._linear

    def transition(self, time: float, initial: Any = None) -> Any:
        """The exact law of the states at a later time.

        Parameters
        ----------
        time : float
            How much later, above 0.
        initial : float, sequence or dict, optional
            The states at time 0: one number for all, a number for each, or a dict by name. The
            default is their long-run mean.

        Returns
        -------
        frozen scipy distribution
            Normal (multivariate for several states), noncentral chi-square or log-normal.

        Raises
        ------
        LimitError
            Unless the states are an Ornstein-Uhlenbeck, square-root or geometric process.
        """
        return self._exact().transition(self._start(initial), arguments.positive(time, "The time"))

    def stationary(self) -> Any:
        """The stationary law of a single state.

        Returns
        -------
        frozen scipy distribution
            With `pdf`, `cdf`, `ppf`, `mean`, `rvs` and the rest. Its `dist.name` is "norm",
            "gamma", "invgamma" or "numerical". The last is tabulated on a fine grid, and gives
            inf for a moment whose integral does not converge there.

        Raises
        ------
        LimitError
            If there are several states, or no stationary law at these parameters.
        """
        from gascompile.continuous.laws import numerical_stationary

        if len(self._facts.states) > 1:
            raise LimitError("The stationary law is found for one state only. Simulate the others.")
        if self._linear:
            return self._linear.stationary()
        assert self._inside is not None
        return numerical_stationary(self._of_states, float(self._inside[0]))

    def simulate(
        self,
        horizon: float,
        dt: float,
        paths: int = 1,
        initial: Any = None,
        rng: Any = None,
        keep: str | int = "all",
        workers: int | None = None,
        exact: bool = False,
    ) -> Paths:
        """Draw paths by Euler-Maruyama, or from the exact transition.

        Warns where `dt` is long enough to bias the paths.

        Parameters
        ----------
        horizon : float
            The time at which the paths end, a whole number of times `dt`.
        dt : float
            The length of one step.
        paths : int
            How many to draw.
        initial : float, sequence or dict, optional
            The states at time 0: one number for all, a number for each, or a dict by name. The
            default is their long-run mean.
        rng : int or numpy.random.Generator, optional
            A seed or a generator. The default is a fresh one.
        keep : "all", "ends" or int
            Which points to store: all, the first and the last, or every nth.
        workers : int, optional
            The number of threads, by default one for each core. It does not change the paths.
        exact : bool
            Draw the states alone, from the law of `transition`, with no error from `dt`.

        Returns
        -------
        Paths

        Raises
        ------
        DataError
            If a path diverges, or the paths would not fit in memory.
        LimitError
            If `exact` is asked of a diffusion with no exact transition.
        """
        names = self._facts.states if exact else self.variables
        paths, sums = arguments.whole(paths, "paths"), len(names) - len(self._facts.states)
        steps, every = steps_kept(horizon, dt, keep, paths, len(names))
        start, rng = self._start(initial), arguments.generator(rng)
        out, rejected = np.empty((paths, steps // every + 1, len(names))), 0
        out[:, 0] = [*[0.0] * sums, *start]
        if exact:
            step = self._exact().stepper(dt * every, rng)
            for i in range(1, out.shape[1]):
                out[:, i] = step(out[:, i - 1])
        else:
            kernel, inputs = self._kernels.kernel("euler", self._with_sums), (self._params, self._x)
            fill = partial(kernel, *inputs, dt / self.step, steps, every)
            if (rejected := fill_in_blocks(fill, steps, rng, out, workers)) < 0:
                domain = ", ".join(self._conditions)
                raise DataError(
                    f"A path diverges, or starts outside the domain ({domain}). "
                    "Check the parameters and the start, or take a smaller dt."
                )
            warn_of_coarse_paths(self._rates, dt)
        warn_of_rejections(share := rejected / (paths * steps))
        return Paths(
            np.linspace(0, horizon, out.shape[1]), out[..., :sums], out[..., sums:], share, names
        )

    def __repr__(self) -> str:
        return f"<Diffusion of {', '.join(self.variables)}; one observation lasts {self.step:g}>"


def _summed(derived: Any) -> list[str]:
    """The observations whose running sums have a limit."""
    return [y.name for y in derived.moments.sums]
