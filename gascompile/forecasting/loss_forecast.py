"""Forecasts from a model with a loss. With no law to draw from, they are its moving parameters."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gascompile.data import arguments
from gascompile.data.sample import Sample
from gascompile.evaluation.conditional import Conditional
from gascompile.evaluation.filtering import run_filter
from gascompile.evaluation.loss_quantiles import moving_quantiles, moving_values
from gascompile.evaluation.tables import table
from gascompile.forecasting.future import future_of
from gascompile.inference.fit import Fit
from gascompile.notes import with_notes


def loss_forecast(fit: Fit, horizon: Any, quantiles: Any, x: Any) -> pd.DataFrame:
    """The filter runs on through missing rows. The table's notes are those of the forecast."""
    kernels, sample, horizon = fit.kernels, fit.sample, arguments.whole(horizon, "horizon")
    facts, loss = kernels.facts, kernels.loss
    assert loss
    arguments.require_memory(
        8.0 * horizon * facts.layout.width, "The forecast", "Ask for fewer steps."
    )
    chosen = moving_quantiles(kernels, fit.setup.fixed, quantiles)
    index, ahead, notes = future_of(facts, sample, horizon, x)
    y = np.vstack([sample.y, np.full((horizon, len(facts.observations)), np.nan)])
    path = run_filter(kernels, Sample(y, np.vstack([sample.x[:-1], ahead])), fit.params, fit.first)
    values = moving_values(Conditional(kernels, fit.params, path.carried[len(sample) : -1], ahead))
    columns = [q.name for q in chosen], values[:, [q.column for q in chosen]]
    if horizon > 1 and loss.held:
        notes += (
            f"The loss does not tell the mean of the next {', '.join(loss.held)}, so the steps "
            "after the first only keep its value. Use the first step alone.",
        )
    return with_notes(table(index, (facts.moving, values), columns), notes)
