"""The result of a fit, as users hold it."""

from __future__ import annotations

import math
import os
from concurrent.futures import Executor
from functools import cache, cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gascompile.errors import DataError
from gascompile.inference import checks, hypotheses, tables
from gascompile.inference.covariance import KINDS
from gascompile.inference.fit import Fit
from gascompile.inference.hypotheses import TestResult
from gascompile.runtime import arguments
from gascompile.runtime.sample import Sample, make_sample

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gascompile.continuous.diffusion import Diffusion
    from gascompile.display.text import Summary


@cache
def _index_of(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


class Result:
    """Estimates and all that follows from them. Tables are built when they are asked for."""

    def __init__(self, fit: Fit, name: str) -> None:
        self._fit, self._facts, self.name = fit, fit.kernels.facts, name

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values.copy(), index=self._names, name=name, copy=False)

    @property
    def _names(self) -> pd.Index:
        return _index_of(self._fit.setup.plan.names).view()

    @property
    def params(self) -> pd.Series:
        return self._series(self._fit.estimates, "params")

    @property
    def _errors(self) -> np.ndarray:
        return np.sqrt(self._fit.precision.covariances["robust"].diagonal())

    @property
    def std_err(self) -> pd.Series:
        """Robust standard errors; NaN for a parameter that is fixed, at a bound or undetermined."""
        return self._series(self._errors, "std_err")

    @property
    def tvalues(self) -> pd.Series:
        return self._series(self._fit.estimates / self._errors, "tvalues")

    @property
    def pvalues(self) -> pd.Series:
        tails = [math.erfc(abs(t) / math.sqrt(2)) for t in self.tvalues]
        return self._series(np.array(tails), "pvalues")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals that miss with probability `alpha`."""
        reach = (
            NormalDist().inv_cdf(1 - arguments.probabilities(alpha, "alpha")[0] / 2) * self._errors
        )
        return pd.DataFrame({"lower": self.params - reach, "upper": self.params + reach})

    def cov(self, kind: str = "robust") -> pd.DataFrame:
        if kind not in KINDS:
            raise DataError(f"There is no covariance {kind!r}. Use one of: {', '.join(KINDS)}.")
        return pd.DataFrame(
            self._fit.precision.covariances[kind], self._names, self._names, copy=True
        )

    @property
    def loglikelihood(self) -> float:
        return self._fit.loglikelihood

    @property
    def nobs(self) -> int:
        return self._fit.sample.nobs

    @property
    def aic(self) -> float:
        return 2 * self._fit.setup.free - 2 * self.loglikelihood

    @property
    def bic(self) -> float:
        return math.log(self.nobs) * self._fit.setup.free - 2 * self.loglikelihood

    @property
    def converged(self) -> bool:
        return self._fit.converged

    @property
    def initial(self) -> dict[str, float]:
        """The first state, f[1]."""
        return dict(zip(self._facts.states, self._fit.first.tolist(), strict=True))

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        return tuple(checks.findings(self._fit, lambda: self._pit))

    @property
    def notes(self) -> list[str]:
        """Whatever a careful user must know about this fit."""
        return list(self._notes)

    @property
    def filtered(self) -> pd.DataFrame:
        return tables.filtered_table(self._facts, self._fit.sample.index, self._fit.path)

    @cached_property
    def _pit(self) -> np.ndarray:
        return checks.pit_of(self._fit)

    @property
    def pit(self) -> pd.Series | pd.DataFrame:
        """The probability integral transform; for counts it is randomised, with a fixed seed."""
        return tables.by_observation(self._facts, self._pit, self._fit.sample.index, "pit")

    def diagnostics(self, lags: int = checks.LAGS) -> pd.DataFrame:
        """Ljung-Box tests on the PIT and the scores, and the filter's Lyapunov exponent."""
        rows = checks.serial_checks(self._fit, self._pit, arguments.whole(lags, "lags"))
        rows.append(
            checks.Check("Lyapunov exponent", checks.lyapunov_exponent(self._fit), math.nan)
        )
        return pd.DataFrame(rows).set_index("name").rename_axis("check")

    def lr_test(self, restricted: Result | Any) -> TestResult:
        """Against a nested fit, or against this one refitted with restrictions such as {"mu":
        0}."""
        if isinstance(restricted, Result):
            return hypotheses.likelihood_ratio(self._fit, restricted._fit)
        return hypotheses.likelihood_ratio(
            self._fit, hypotheses.restricted_fit(self._fit, restricted)
        )

    def wald_test(self, restrictions: Any, kind: str = "robust") -> TestResult:
        """Of restrictions written as for `fixed`."""
        return hypotheses.wald(self._fit, restrictions, self.cov(kind).to_numpy())

    def lm_test(self, restrictions: Any = None) -> TestResult:
        """Of restrictions written as for `fixed`; with none, of this fit's own fixed values."""
        if restrictions is None:
            return hypotheses.lagrange_multiplier(self._fit, list(self._fit.setup.fixed))
        restricted = hypotheses.restricted_fit(self._fit, restrictions)
        return hypotheses.lagrange_multiplier(restricted, list(map(str, restrictions.keys())))

    def movement_test(self, state: str | None = None, lags: int = 5) -> TestResult:
        """Whether a state, or any of them, moves at all."""
        return hypotheses.movement(self._fit, state, arguments.whole(lags, "lags"))

    def bootstrap(
        self,
        replications: int = 500,
        rng: Any = None,
        workers: int | None = None,
        executor: Executor | None = None,
    ) -> pd.DataFrame:
        """Estimates from series simulated at these ones, a row for each."""
        from gascompile.inference.uncertainty import bootstrap

        count = arguments.whole(replications, "replications")
        return bootstrap(self._fit, count, arguments.generator(rng), workers, executor)

    def bands(self, level: float = 0.95, draws: int = 500, rng: Any = None) -> pd.DataFrame:
        """Bands around each state and moving parameter, from the uncertainty of the estimates."""
        from gascompile.inference.uncertainty import bands

        (level,), draws = (
            arguments.probabilities(level, "level"),
            arguments.whole(draws, "draws", 20),
        )
        return bands(self._fit, level, draws, arguments.generator(rng))

    def improvements(self, draws: int = 500, rng: Any = None) -> pd.DataFrame:
        """For each row, whether the update made it likelier (`li`), and how probable that is
        under the uncertainty of the estimates (`cpli`)."""
        from gascompile.inference.uncertainty import improvements

        return improvements(
            self._fit, arguments.whole(draws, "draws", 20), arguments.generator(rng)
        )

    def forecast(
        self,
        horizon: int = 1,
        quantiles: Any = (),
        paths: int = 20_000,
        x: Any = None,
        rng: Any = None,
        cumulative: bool = False,
    ) -> pd.DataFrame:
        """A row for each step ahead: of y there, or with `cumulative` of its sum up to there."""
        from gascompile.inference.forecasting import forecast

        return forecast(self._fit, horizon, quantiles, paths, x, rng, cumulative)

    def append(self, y: Any, x: Any = None) -> Result:
        """A new result that filters on through further rows, with no refit."""
        from gascompile.inference.dates import joined

        old = self._fit.sample
        new = make_sample(self._fit.kernels, [y] if np.isscalar(y) else y, x, all_gaps_allowed=True)
        index = joined(old.index, len(old), new.index, len(new))
        both = np.vstack([old.y, new.y]), np.vstack([old.x[:-1], new.x])
        sample = Sample(*both, index, old.conditioning_rows, (*old.notes, *new.notes))
        return Result(self._fit.with_sample(sample), self.name)

    def diffusion(self, step: float = 1.0, x: Any = None) -> Diffusion:
        """The fitted model as an SDE, where one observation lasts `step`."""
        from gascompile.continuous.diffusion import Diffusion

        params = dict(zip(self._facts.parameters, self._fit.params, strict=True))
        return Diffusion.from_discrete(self._fit.kernels, params, step, x)

    def summary(self) -> Summary:
        """The estimates and the notes, as text that also renders in a notebook."""
        from gascompile.inference.presenting import summary_of

        return summary_of(self)

    def plot(self, kind: str = "filtered", **options: Any) -> Figure:
        """One of "filtered", "news_impact", "pit" and "forecast"; the last takes forecast's
        options."""
        from gascompile.inference.presenting import picture_of

        return picture_of(self, kind, options)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page with the mathematics, estimates, checks and pictures."""
        from gascompile.inference.presenting import write_report

        write_report(self, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, the data and the estimates as JSON, for `gascompile.load`."""
        from gascompile.inference.saving import save

        save(self, path)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
