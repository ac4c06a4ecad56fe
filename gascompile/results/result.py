"""The result of a fit, as users hold it."""

from __future__ import annotations

import math
import os
from concurrent.futures import Executor
from dataclasses import replace
from functools import cache, cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gascompile.data import arguments
from gascompile.display.text import Summary
from gascompile.errors import DataError
from gascompile.evaluation import tables
from gascompile.facts import Facts
from gascompile.forecasting import PATHS
from gascompile.inference import checks, hypotheses, notes
from gascompile.inference.covariance import KINDS
from gascompile.inference.fit import Fit
from gascompile.inference.hypotheses import TestResult
from gascompile.notes import distinct, notes_of, warn, with_notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gascompile.continuous.diffusion import Diffusion


@cache
def _index_of(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


class Result:
    """Estimates and all that follows from them. Tables are built when they are asked for."""

    _saved_notes: tuple[str, ...] | None = None  # for pickles of an earlier release

    def __init__(self, fit: Fit, name: str, saved_notes: tuple[str, ...] | None = None) -> None:
        self._fit, self.name, self._saved_notes = fit, name, saved_notes

    @property
    def _facts(self) -> Facts:
        return self._fit.kernels.facts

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
        return self._fit.initial

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        if self._saved_notes is None:
            return notes.all_notes(self._fit)
        # An earlier release may have overlooked something in the labels.
        sample = self._fit.sample
        return distinct(self._saved_notes, notes.label_notes(sample.index, sample.times))

    def _noted(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with this fit's notes before its own. It prints without them, so the grave
        ones are warnings too."""
        grave, own = notes.grave_notes(self._fit), notes_of(table)
        warn(*grave, *own)
        lesser = notes.lesser_notes(self._fit)
        return with_notes(table, grave, lesser, self._saved_notes or (), own)

    @property
    def notes(self) -> list[str]:
        """Whatever a careful user must know about this fit."""
        return list(self._notes)

    @property
    def filtered(self) -> pd.DataFrame:
        return tables.filtered_table(self._facts, self._fit.sample.index, self._fit.path)

    @property
    def pit(self) -> pd.Series | pd.DataFrame:
        """The probability integral transform; for counts it is randomised, with a fixed seed."""
        return tables.by_observation(self._facts, self._fit.pit, self._fit.sample.index, "pit")

    def diagnostics(self, lags: int = checks.LAGS) -> pd.DataFrame:
        """Ljung-Box tests on the PIT and the scores, and the filter's Lyapunov exponent."""
        rows = checks.serial_checks(self._fit, arguments.whole(lags, "lags"))
        rows.append(
            checks.Check("Lyapunov exponent", checks.lyapunov_exponent(self._fit), math.nan)
        )
        return pd.DataFrame(rows).set_index("name").rename_axis("check")

    def lr_test(self, restricted: Result | Any) -> TestResult:
        """The likelihood-ratio test against a nested fit, or against this one refitted with
        restrictions such as {"mu": 0}. Like the other tests, it leaves out appended rows."""
        fit = self._fit.as_fitted
        if isinstance(restricted, Result):
            return self._tested(hypotheses.likelihood_ratio(fit, restricted._fit.as_fitted))
        return self._tested(hypotheses.likelihood_ratio(*hypotheses.nested_fits(fit, restricted)))

    def wald_test(self, restrictions: Any, kind: str = "robust") -> TestResult:
        """The Wald test of restrictions written as for `fixed`, with a `kind` of `cov`."""
        covariance = self.cov(kind).to_numpy()
        return self._tested(hypotheses.wald(self._fit.as_fitted, restrictions, covariance))

    def lm_test(self, restrictions: Any = None) -> TestResult:
        """The score test of restrictions written as for `fixed`; with none, of this fit's own
        fixed values."""
        fit, released = self._fit.as_fitted, list(self._fit.setup.fixed)
        if restrictions is not None:
            fit = hypotheses.restricted_fit(fit, restrictions)
            released = list(map(str, restrictions.keys()))
        return self._tested(hypotheses.lagrange_multiplier(fit, released))

    def movement_test(self, state: str | None = None, lags: int = 5) -> TestResult:
        """Whether a state, or any of them, moves at all."""
        lags = arguments.whole(lags, "lags")
        return self._tested(hypotheses.movement(self._fit.as_fitted, state, lags))

    def _tested(self, test: TestResult) -> TestResult:
        warn(*test.notes)
        return replace(test, notes=distinct(test.notes, notes.grave_notes(self._fit)))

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
        return self._noted(bootstrap(self._fit, count, arguments.generator(rng), workers, executor))

    def bands(self, level: float = 0.95, draws: int = 500, rng: Any = None) -> pd.DataFrame:
        """Bands around each state and moving parameter, from the uncertainty of the estimates."""
        from gascompile.inference.uncertainty import bands

        (level,) = arguments.probabilities(level, "level")
        draws = arguments.whole(draws, "draws", 20)
        return self._noted(bands(self._fit, level, draws, arguments.generator(rng)))

    def improvements(self, draws: int = 500, rng: Any = None) -> pd.DataFrame:
        """For each row, whether the update made it likelier (`li`), and how probable that is
        under the uncertainty of the estimates (`cpli`)."""
        from gascompile.inference.uncertainty import improvements

        draws = arguments.whole(draws, "draws", 20)
        return self._noted(improvements(self._fit, draws, arguments.generator(rng)))

    def forecast(
        self,
        horizon: int = 1,
        quantiles: Any = (),
        paths: int = PATHS,
        x: Any = None,
        rng: Any = None,
        cumulative: bool = False,
    ) -> pd.DataFrame:
        """A row for each step ahead: of y there, or with `cumulative` of its sum up to there.

        A dated `x` is matched by date to the rows after the sample. The table's `attrs["notes"]`
        has the notes on the data, the estimates and the forecast.
        """
        from gascompile.forecasting.forecast import forecast

        return self._noted(forecast(self._fit, horizon, quantiles, paths, x, rng, cumulative))

    def append(self, y: Any, x: Any = None) -> Result:
        """A new result that filters on through further rows, with no refit.

        Rows that the sample has already are refused. Rows that look like another series, or that
        leave a hole in the dates, get a note and a warning.
        """
        from gascompile.results.appending import appended

        longer = appended(self._fit, y, x)
        warn(*(note for note in longer.sample.notes if note not in self._fit.sample.notes))
        return Result(longer, self.name)

    def diffusion(self, step: float = 1.0, x: Any = None) -> Diffusion:
        """The fitted model as an SDE, where one observation lasts `step`."""
        from gascompile.continuous.diffusion import Diffusion

        params = dict(zip(self._facts.parameters, self._fit.params, strict=True))
        warn(*notes.grave_notes(self._fit))
        return Diffusion.from_discrete(self._fit.kernels, params, step, x)

    def summary(self) -> Summary:
        """The estimates and the notes, as text that also renders in a notebook."""
        from gascompile.results.presenting import overview_of

        columns = {"estimate": self.params, "std err": self.std_err, "t": self.tvalues}
        intervals = self.conf_int().set_axis(["2.5%", "97.5%"], axis=1)
        estimates = pd.DataFrame(columns).assign(p=self.pvalues).join(intervals)
        return Summary(self.name, overview_of(self._fit, self.aic, self.bic), estimates, self.notes)

    def plot(self, kind: str = "filtered", **options: Any) -> Figure:
        """One of "filtered", "news_impact", "pit" and "forecast"; the last takes forecast's
        options."""
        from gascompile.results.presenting import picture_of

        return picture_of(self._fit, kind, options)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page with the mathematics, estimates, checks and pictures."""
        from gascompile.results.presenting import write_report

        write_report(path, self._fit, self.summary(), self.diagnostics())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, the data and the estimates as JSON, for `gascompile.load`."""
        from gascompile.results.saving import write_fit

        write_fit(path, self._fit, self.name, self.notes)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def load(path: str | os.PathLike[str]) -> Result:
    """Read what `result.save` wrote."""
    from gascompile.results.saving import read_fit

    return Result(*read_fit(path))
