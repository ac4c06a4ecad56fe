"""A backtest: its forecasts, the tests of their coverage, and comparisons with another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gascompile.data.arguments import whole
from gascompile.data.sample import Sample
from gascompile.data.times import positions_of, times_of
from gascompile.display.text import frame_text, note_lines
from gascompile.errors import DataError
from gascompile.estimation.estimate import Setup, estimate
from gascompile.estimation.optima import RIVAL_WITHIN
from gascompile.evaluation.tables import per_observation, table
from gascompile.facts import Series
from gascompile.forecasting import coverage
from gascompile.forecasting.rolling import Rolled, Schedule
from gascompile.inference.fit import Fit
from gascompile.inference.hypotheses import TestResult, about_measures
from gascompile.inference.notes import about_gaps, centres, data_notes
from gascompile.notes import distinct, warn, with_notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COLUMNS = 8  # quantiles that are printed side by side


class Backtest:
    """One-step forecasts out of sample. Made by `CompiledModel.backtest`.

    Attributes
    ----------
    forecasts : DataFrame
        A row for each that was forecast: the outcome `y`, each quantile as `q0.01`, the log-density
        `loglik`, the `pit`, and whether its fit `converged`. A forecast that failed has NaN. With
        several observations the names are as in `y1`, `q0.01_y1` and `pit_y1`. A model with a
        loss has its moving parameters, their quantiles and the `loss`, and no `loglik` or `pit`.
    params : DataFrame
        For the same rows, the estimates that each forecast used.
    notes : tuple of str
        What a careful user must know about the data and the refits.
    """

    notes: tuple[str, ...] = ()  # for pickles of an earlier release
    _SCORE = "log_score"  # what the forecasts are judged by as a whole

    def __init__(
        self,
        facts: Series,
        sample: Sample,
        schedule: Schedule,
        rolled: Rolled,
        names: Sequence[str],
        notes: Sequence[str],
    ) -> None:
        start, index = (
            schedule.window,
            pd.RangeIndex(len(sample)) if sample.index is None else sample.index,
        )
        self._facts, self._levels = facts, schedule.quantiles
        self._y, self._rolled = sample.y[start:], rolled
        levels = [
            (per_observation(facts, f"q{p:g}"), rolled.quantiles[:, j])
            for j, p in enumerate(self._levels)
        ]
        self.forecasts: pd.DataFrame = table(
            index[start:],
            (["y"] if len(facts.observations) == 1 else facts.observations, self._y),
            *levels,
            (["loglik"], rolled.logpdf[:, None]),
            (per_observation(facts, "pit"), rolled.pit),
        ).assign(converged=rolled.converged)
        self.notes = distinct(about_refits(rolled, "log score"), notes, sample.notes)
        with_notes(self.forecasts, self.notes)
        self.params = pd.DataFrame(rolled.params, index=index[start:], columns=list(names))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if not hasattr(facts := state["_facts"], "discrete"):  # a pickle of release 0.1.0
            facts.discrete = [support.discrete for support in facts.supports]
        vars(self).update(state)

    @property
    def log_score(self) -> float:
        """The mean log-density of the outcomes; higher is better."""
        return float(self.forecasts["loglik"].mean())

    @property
    def loss(self) -> float:
        """The mean loss of the outcomes; lower is better. For a density, minus `log_score`."""
        return float(self._losses(self._SCORE).mean())

    @cached_property
    def tests(self) -> pd.DataFrame:
        """A row for each quantile, with the number of `forecasts`, `hits` and `expected` hits.

        A hit is an outcome below the quantile; for counts and atoms, a randomised PIT below the
        level. The statistics `kupiec`, `independence`, `christoffersen` and `dq` (Engle and
        Manganelli 2004) each have a column such as `dq_pvalue`. `quantile_loss` and `log_score` are
        means. A model with a loss has `loss` in place of `log_score`.
        """
        rows = {}
        for name, (p, i, quantile) in self._quantiles().items():
            y = self._y[:, i]
            usable = np.isfinite(y) & np.isfinite(quantile)
            below = self._hits(p, i, quantile)
            rows[name] = self._tested(below[usable], y[usable], quantile[usable], p)
        tests = pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantile")
        return with_notes(tests, self.notes)

    def _hits(self, p: float, i: int, quantile: np.ndarray) -> np.ndarray:
        y, by_pit = self._y[:, i], self._rolled.pit[:, i] < p
        return np.where(self._facts.discrete[i] | (y == quantile), by_pit, y < quantile)

    def _tested(
        self, hits: np.ndarray, y: np.ndarray, quantile: np.ndarray, p: float
    ) -> dict[str, Any]:
        row: dict[str, Any] = {"forecasts": len(y), "hits": int(hits.sum()), "expected": p * len(y)}
        if not len(y):
            return row
        tests = {
            "kupiec": coverage.kupiec(hits, p),
            "independence": coverage.independence(hits),
            "christoffersen": coverage.christoffersen(hits, p),
            "dq": coverage.dynamic_quantile(hits, quantile, p),
        }
        for name, test in tests.items():
            row |= {name: test.statistic, f"{name}_pvalue": test.pvalue}
        return row | {
            "quantile_loss": coverage.quantile_loss(y, quantile, p).mean(),
            self._SCORE: getattr(self, self._SCORE),
        }

    def _quantiles(self) -> dict[str, tuple[float, int, np.ndarray]]:
        """By the name of its column: each quantile's level, its observation and its forecasts."""
        return {
            name: (p, i, self._rolled.quantiles[:, j, i])
            for j, p in enumerate(self._levels)
            for i, name in enumerate(per_observation(self._facts, f"q{p:g}"))
        }

    def _losses(self, loss: str) -> pd.Series:
        if loss == self._SCORE:
            return pd.Series(-self._rolled.logpdf, self.forecasts.index)
        if loss not in (names := [self._SCORE, *self._quantiles()]):
            raise DataError(f"There is no loss {loss!r}. Use one of: {', '.join(names)}.")
        p, i, quantile = self._quantiles()[loss]
        return pd.Series(coverage.quantile_loss(self._y[:, i], quantile, p), self.forecasts.index)

    def diebold_mariano(
        self, other: Backtest, loss: str | None = None, lags: int | None = None
    ) -> TestResult:
        """Test whether two backtests have the same mean loss, on the rows that they share.

        Parameters
        ----------
        other : Backtest
            Of the same series.
        loss : str, optional
            A row of `tests` such as "q0.01", for that quantile's loss. By default it is
            "log_score", or "loss" for models with a loss.
        lags : int, optional
            Of the Newey-West variance; by default 4 (n / 100)^(2/9) for n rows.

        Returns
        -------
        TestResult
            The statistic is negative where this backtest has the smaller loss.
        """
        if not isinstance(other, Backtest):
            raise DataError("Compare a backtest with another one, from model.backtest(...).")
        if loss is None and self._SCORE != other._SCORE:
            raise DataError(
                "One model has a density and the other a loss. Name a quantile that both forecast, "
                "as in loss='q0.05'."
            )
        loss = self._SCORE if loss is None else loss
        ours, theirs = self._losses(loss), other._losses(loss)
        shared = min(len(ours), len(theirs))
        same_rows = _same_labels(ours.index[-shared:], theirs.index[-shared:])
        if not (
            same_rows and np.array_equal(self._y[-shared:], other._y[-shared:], equal_nan=True)
        ):
            raise DataError(
                "The two backtests forecast different data. Run both on the same series."
            )
        differences = ours.to_numpy()[-shared:] - theirs.to_numpy()[-shared:]
        lags = None if lags is None else whole(lags, "lags", 0)
        test = coverage.diebold_mariano(differences[np.isfinite(differences)], lags)
        own = self._about_scores(other) if loss == self._SCORE else []
        if endless := np.count_nonzero(np.isinf(differences)):
            own.append(f"{endless} rows on which one loss is infinite were left out.")
        warn(*own)
        return replace(test, notes=distinct(own, self.notes, other.notes))

    def _about_scores(self, other: Backtest) -> list[str]:
        return about_measures(self._facts, other._facts)

    def plot(self) -> Figure:
        """A matplotlib figure of the outcomes, their forecast quantiles, and the breaks. Of over
        six series it shows the breaks alone, by row and by series."""
        from gascompile.display import plots

        outcomes = self.forecasts.index, self._facts.observations, self._y
        return plots.breaks(*outcomes, self._levels, self._rolled.quantiles)

    def __repr__(self) -> str:
        mean = getattr(self, self._SCORE)
        score = "" if np.isnan(mean) else f", mean {self._SCORE.replace('_', ' ')} {mean:.5g}"
        lines = [f"{len(self.forecasts)} forecasts{score}"]
        if len(self.tests) > _MOST_COLUMNS:
            lines += ["", frame_text(self.tests.filter(regex="forecasts|hits|expected|_pvalue"))]
        elif len(self.tests):
            lines += [
                "",
                frame_text(self.tests.drop(columns=self._SCORE, errors="ignore").T.rename_axis("")),
            ]
        return "\n".join([*lines, *[""] * bool(self.notes), *note_lines(self.notes)])


def _same_labels(a: pd.Index, b: pd.Index) -> bool:
    if a.equals(b):
        return True
    ours, theirs = times_of(a), times_of(b)
    if ours is None or theirs is None:
        return False
    rows = positions_of(ours, theirs)
    return rows is not None and np.array_equal(rows, np.arange(len(a)))


def about_refits(rolled: Rolled, score: str) -> list[str]:
    lost = rolled.lost
    counts = {
        "forecasts are missing: their window could not be fitted, or the filter left its domain. "
        f"The tests and the {score} leave them out.": np.count_nonzero(lost),
        "forecasts come from windows that did not converge.": np.count_nonzero(
            ~rolled.converged & ~lost
        ),
        f"forecasts come from windows with a rival optimum within {RIVAL_WITHIN:g} of the best "
        "log-likelihood, so their estimates may jump from one day to the next.": np.count_nonzero(
            rolled.rivalled
        ),
    }
    return [f"{count} {text}" for text, count in counts.items() if count]


def about_data(setup: Setup, sample: Sample) -> list[str]:
    def means() -> np.ndarray:
        try:
            return centres(Fit.of(estimate(setup, sample)))
        except DataError:
            return np.zeros_like(sample.y)

    kernels = setup.kernels
    return data_notes(kernels.facts, sample, means, not kernels.loss) + about_gaps(kernels, sample)
