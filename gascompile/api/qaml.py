"""Quasi approximate maximum likelihood (Buccheri, Corsi, Flandoli and Livieri 2021)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gascompile.api.compiling import compile
from gascompile.continuous.diffusion import Diffusion
from gascompile.inference.result import Result
from gascompile.inference.tables import by_observation
from gascompile.runtime.arguments import positive
from gascompile.runtime.sample import as_floats


@dataclass(frozen=True)
class Qaml:
    """`result` is the fit to the returns over the root of the step, so that its variances, and
    the states of `diffusion`, are per unit of time. The diffusion's x sums those scaled returns."""

    result: Result
    diffusion: Diffusion

    @property
    def params(self) -> pd.Series:
        """The diffusion's coefficients, and for one state `kappa`: its volatility relative to its
        level, at the median of its path."""
        params, states = self.diffusion.params, self.result._facts.states
        if len(states) == 1 and "kappa" not in params:
            level = float(self.result.filtered[states[0]].median())
            params["kappa"] = np.sqrt(self.diffusion.covariance(level)[-1, -1]) / abs(level)
        return params

    @property
    def variance(self) -> pd.Series | pd.DataFrame:
        """The filtered variance per unit of time, at the start of each return."""
        fit = self.result._fit
        return by_observation(
            fit.kernels.facts, fit.conditional.moments()[1], fit.sample.index, "variance"
        )


def qaml(returns: Any, step: float, model: Any = "student_t", **options: Any) -> Qaml:
    """Estimate a stochastic-volatility diffusion from returns that are `step` apart.

    `options` go to the model's `fit`.
    """
    root = np.sqrt(step := positive(step, "The step"))
    scaled = returns / root if hasattr(returns, "iloc") else as_floats(returns, "returns") / root
    result = compile(model).fit(scaled, **options)
    return Qaml(result, result.diffusion(step))
