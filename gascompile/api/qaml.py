"""Quasi approximate maximum likelihood (Buccheri, Corsi, Flandoli and Livieri 2021)."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gascompile.api.model import scalar_model
from gascompile.continuous.diffusion import Diffusion, with_thetas
from gascompile.continuous.rescaling import stretched
from gascompile.continuous.units import in_units_of_the_mean, relative_volatility
from gascompile.data.arguments import positive
from gascompile.data.sample import make_sample, require_support
from gascompile.errors import DataError, LimitError
from gascompile.estimation.estimate import estimate, make_setup
from gascompile.evaluation.conditional import Conditional, held, known_values
from gascompile.evaluation.tables import by_observation
from gascompile.inference.fit import Fit
from gascompile.notes import warn
from gascompile.results.result import Result

_NO_ARRAYS = (
    "qaml cannot take it. Fit it to the returns over sqrt(step), and use result.diffusion(step)."
)
_MEAN_NOT_CONVERTED = (
    "No parameters are proportional to this model's mean and leave its variance alone, so in "
    "params the mean is that of the returns over sqrt(step). Read the drift per unit of time "
    "from .mean, or use a centred density whose mean is linear in its parameters."
)


@dataclass(frozen=True)
class Qaml:
    """A diffusion estimated from its returns. Made by `gascompile.qaml`.

    `params`, `mean` and `variance` are those of the log price, per unit of time.

    Attributes
    ----------
    result : Result
        The fit to the returns over sqrt(step). Its variances are per unit of time too, but its
        means are sqrt(step) times those here.
    diffusion : Diffusion
        The limit of that fit. Its x sums the scaled returns.
    """

    result: Result
    diffusion: Diffusion
    _held: np.ndarray = field(repr=False, compare=False)  # the covariates of the diffusion

    @cached_property
    def _per_unit(self) -> tuple[np.ndarray, list[str]]:
        """The parameters per unit of time, and a note if the mean's could not be converted."""
        fit, rates, factor = self.result._fit, self.diffusion.params, self.diffusion.step**-0.5
        values = np.where(rates.index.isin(fit.kernels.facts.parameters), rates, 1 - rates)  # betas
        names = () if factor == 1 else in_units_of_the_mean(fit.conditional)
        if names is None:
            return values, [_MEAN_NOT_CONVERTED]
        try:
            return stretched(fit.kernels, values, names, factor, self._level, self._held), []
        except LimitError:
            return values, [_MEAN_NOT_CONVERTED]

    @cached_property
    def _level(self) -> np.ndarray:
        """The median of each state's path."""
        states = len(self.result._facts.states)
        return np.median(self.result._fit.conditional.carried[:, :states], axis=0)

    def _kappas(self) -> dict[str, float]:
        fit, sde, level = self.result._fit, self.diffusion, self._level
        law = Conditional(fit.kernels, fit.params, level[None], held(self._held, 1))
        covariance = sde.covariance(level)[-len(level) :, -len(level) :]
        kappas = relative_volatility(law, covariance, sde.step)
        if np.allclose(kappas, kappas[0], rtol=1e-6, atol=0):
            return {"kappa": kappas[0]}
        return {
            f"kappa_{y}": v for y, v in zip(self.result._facts.observations, kappas, strict=True)
        }

    @property
    def params(self) -> pd.Series:
        """The coefficients per unit of time, as `model.sde` takes them, and then `kappa`.

        kappa is the volatility of the variance v relative to its level, as in dv = ... + kappa v
        dW, at the median of the filtered states. It depends on neither the link nor the units of
        the returns. Observations that differ in it have one each, such as `kappa_y1`. A model's
        own parameter of that name takes its place.
        """
        values, notes = self._per_unit
        warn(*notes)
        params = with_thetas(self.result._facts, values.copy())
        for name, kappa in self._kappas().items():
            params[name] = params.get(name, kappa)
        return params

    @property
    def notes(self) -> list[str]:
        """Whatever a careful user must know about the fit, and about `params`."""
        return [*self.result.notes, *self._per_unit[1]]

    def _moment(self, which: int, name: str) -> pd.Series | pd.DataFrame:
        fit = self.result._fit
        values = fit.conditional.moments()[which]
        return by_observation(fit.kernels.facts, values, fit.sample.index, name)

    @property
    def mean(self) -> pd.Series | pd.DataFrame:
        """The filtered drift per unit of time, at the start of each return."""
        return self._moment(0, "mean") / np.sqrt(self.diffusion.step)

    @property
    def variance(self) -> pd.Series | pd.DataFrame:
        """The filtered variance per unit of time, at the start of each return."""
        return self._moment(1, "variance")


def qaml(
    returns: Any,
    step: float,
    model: Any = "student_t",
    *,
    x: Any = None,
    held_at: Any = None,
    **options: Any,
) -> Qaml:
    """Estimate a stochastic-volatility diffusion by quasi approximate maximum likelihood.

    Parameters
    ----------
    returns : Series, table or array
        Changes in the log price. They cannot be counts.
    step : float
        The time between returns, in your unit: 1 / 252 for days in years.
    model : optional
        The filter, as anything that `compile` takes, without vectors or matrices.
    x, held_at : optional
        The covariates of each row, and a value for each at which the diffusion holds it.
    **options
        `fixed`, `guess`, `initial`, `starts` and `invertible`, as for a fit to the returns over
        sqrt(step).

    Raises
    ------
    LimitError
        If the model has no diffusion limit at the estimates.
    """
    step, compiled = positive(step, "The step"), scalar_model(model, _NO_ARRAYS)
    kernels = compiled._kernels
    kernels.require_density("qaml")
    if step != 1 and any(kernels.facts.discrete):
        raise DataError(
            "qaml divides the observations by sqrt(step), so they cannot be counts. Use "
            "model.fit(y).diffusion(step)."
        )
    if compiled.covariates and held_at is None:
        raise LimitError(
            "Covariates have no law of their own. Give held_at, with a value at which the "
            f"diffusion holds each of: {', '.join(compiled.covariates)}."
        )
    sample = make_sample(kernels, returns, x)
    require_support(kernels, sample := replace(sample, y=sample.y / np.sqrt(step)))
    result = Result(Fit.of(estimate(make_setup(kernels, **options), sample)), compiled.name)
    return Qaml(result, result.diffusion(step, held_at), known_values(compiled.covariates, held_at))
