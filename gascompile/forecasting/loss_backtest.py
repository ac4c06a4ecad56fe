"""The backtest of a model with a loss."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gascompile.data.sample import Sample
from gascompile.errors import DataError, needs_density
from gascompile.estimation.estimate import Setup
from gascompile.evaluation.loss_quantiles import MovingQuantile
from gascompile.evaluation.tables import table
from gascompile.forecasting.backtest import Backtest, about_refits
from gascompile.forecasting.rolling import Rolled
from gascompile.notes import distinct, with_notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TWO_LOSSES = (
    "The two models write their losses differently. This test means something only if both are "
    "the same function of the outcome and the forecasts."
)


class LossBacktest(Backtest):
    """As `Backtest` describes for a loss."""

    _SCORE = "loss"

    def __init__(
        self,
        setup: Setup,
        sample: Sample,
        rolled: Rolled,
        quantiles: Sequence[MovingQuantile],
        notes: Sequence[str],
    ) -> None:
        facts, start = setup.kernels.facts, len(sample) - len(rolled.params)
        index = (pd.RangeIndex(len(sample)) if sample.index is None else sample.index)[start:]
        self._facts, self._y, self._rolled = facts, sample.y[start:], rolled
        self._chosen, self._moving = quantiles, facts.moving
        self._formula = setup.kernels.tree["logpdf"]
        is_alone = len(facts.observations) == 1 and "y" not in facts.moving
        self.forecasts = table(
            index,
            (["y"] if is_alone else facts.observations, self._y),
            (facts.moving, rolled.moving),
            ([q.name for q in quantiles], rolled.moving[:, [q.column for q in quantiles]]),
            (["loss"], -rolled.logpdf[:, None]),
        ).assign(converged=rolled.converged)
        self.notes = distinct(about_refits(rolled, "loss"), notes, sample.notes)
        with_notes(self.forecasts, self.notes)
        self.params = pd.DataFrame(rolled.params, index=index, columns=list(setup.plan.names))

    @property
    def log_score(self) -> float:
        """A model with a loss has none."""
        raise DataError(needs_density("log_score", "Use loss."))

    def _quantiles(self) -> dict[str, tuple[float, int, np.ndarray]]:
        values = self._rolled.moving
        return {q.name: (q.level, q.observation, values[:, q.column]) for q in self._chosen}

    def _hits(self, p: float, i: int, quantile: np.ndarray) -> np.ndarray:
        return self._y[:, i] < quantile

    def _about_scores(self, other: Backtest) -> list[str]:
        return [] if self._formula == getattr(other, "_formula", None) else [_TWO_LOSSES]

    def plot(self) -> Figure:
        """A matplotlib figure of the outcomes with the breaks of their forecast quantiles, or,
        if the model has none, with its moving parameters."""
        from gascompile.display import plots

        index, names = self.forecasts.index, self._facts.observations
        if not self._chosen:
            return plots.filtered(
                table(index, (names, self._y)), self.forecasts[[*self._moving]], None
            )
        levels = list(dict.fromkeys(q.level for q in self._chosen))
        edges = np.full((len(index), len(levels), len(names)), np.nan)
        for p, i, values in self._quantiles().values():
            edges[:, levels.index(p), i] = values
        return plots.breaks(index, names, self._y, levels, edges)
